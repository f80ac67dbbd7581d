"""Scores belong to a digest: a bundle that was changed by hand loses them, wherever it lies."""

import json

import pytest

from eegops.files import sha256_file
from eegops.inference.bundle import open_bundle
from eegops.tracking.references import resolve
from tests.bundles import make_bundle, short_task, write_network
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import NAME, logged, promote, registry, store


def edit_json(path, change):
    stored = json.loads(path.read_text())
    change(stored)
    path.write_text(json.dumps(stored))


def swap_network(folder):
    write_network(folder / "unit.onnx", threshold_uv=45.0)
    mended = {"sha256": sha256_file(folder / "unit.onnx")}
    edit_json(folder / "manifest.json", lambda m: m["model"]["networks"][0].update(mended))


def edit_threshold(folder):
    edit_json(folder / "manifest.json", lambda m: m["decision"].update(threshold=0.6))


def as_released(bundle):
    edit_json(bundle.folder / "scores.json", lambda scores: scores.pop("bundle_sha256", None))
    return bundle


@pytest.fixture
def bundle(mlflow_home):
    return make_bundle(mlflow_home / "model", short_task(mlflow_home / "short"))


@pytest.mark.parametrize("change", [swap_network, edit_threshold])
def test_a_changed_folder_runs_but_has_no_scores(bundle, change):
    original = logged(bundle)
    assert run_json("card", bundle.folder)["scores"]["metrics"]["f1"] == 1
    change(bundle.folder)
    card = run_json("card", bundle.folder)
    assert (card["scores"]["metrics"], card["scores_by_patient"]) == ({}, {})
    assert "changed after it was scored" in run("card", bundle.folder).stdout
    assert run_json("predict", "short/seizure00.npy", "--model", bundle.folder, "--rate", 200)

    refused = promote(bundle, exit_code=1)
    assert [check["name"] for check in refused["checks"] if not check["passed"]] == ["same_scores"]
    assert set(store().client.get_run(refused["run_id"]).data.metrics) == {"parameters"}
    assert [row["run_id"] for row in run_json("compare")] == [original]
    assert run_json("status")["best_run"]["run_id"] == original


@pytest.mark.slow
def test_a_change_inside_the_store_is_known_by_the_runs_tag(bundle, home):
    other = logged(make_bundle(home / "other", short_task(home / "short", keep=True), slope=1))
    run_id = promote(as_released(bundle))["run_id"]
    assert run_json("card", run_id)["scores"]["metrics"]["f1"] == 1
    swap_network(resolve(run_id).bundle.folder)

    for reference in (run_id, NAME):
        assert "changed since it was logged" in error_of("card", reference)
    assert [row["run_id"] for row in run_json("compare")] == [other]
    assert f"({run_id[:8]})" in run("compare").stderr
    assert run_json("status")["best_run"]["run_id"] == other
    assert "changed since it was logged" in registry()["versions"][0]["problem"]
    assert [m["run_id"] for m in run_json("ensemble", "--dataset", "./short")["members"]] == [other]


def test_released_scores_are_not_logged_for_another_digest(bundle):
    run_id = logged(as_released(bundle))
    swap_network(bundle.folder)
    assert f"those of the run {run_id[:8]}" in error_of("promote", "--bundle", bundle.folder)


def test_an_export_ties_released_scores_to_their_model(home):
    run_json("export", "pretrained", "copy")
    assert (
        open_bundle(home / "copy").scores()["test"] == resolve("pretrained").bundle.scores()["test"]
    )
    edit_threshold(home / "copy")
    assert open_bundle(home / "copy").scores() == {}
