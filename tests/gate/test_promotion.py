import getpass
import json
import os
import shutil

import mlflow
import pytest

from eegops.datasets.splits import leaky_window_folds
from eegops.settings import load_settings
from eegops.tracking.references import resolve
from eegops.workflows import promote as workflow
from tests.bundles import make_bundle, short_task, wave
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import NAME, damage, deeds, logged, promote, registry, store

FORCE = ("--force", "--reason", "the ward [b]asked[/b]")


@pytest.fixture
def task(mlflow_home):
    return short_task(mlflow_home / "short", per_class=15)


@pytest.fixture
def sound(home, task):
    return make_bundle(home / "sound", task)


@pytest.fixture
def deaf(home, task):
    return make_bundle(home / "deaf", task, threshold_uv=500)


def test_a_sound_bundle_becomes_champion_with_its_card_and_checks(sound):
    result = run("promote", "--bundle", sound.folder)
    assert result.exit_code == 0
    for expected in ("sensitivity", "at least 0.8", "(simulated EEG)", "this test set once"):
        assert expected in result.stdout
    assert resolve().bundle.manifest == sound.manifest
    assert "MLFLOW_TRACKING_URI" not in os.environ

    client = store().client
    version = client.get_model_version_by_alias(NAME, "champion")
    assert version.tags["check.sensitivity"].startswith("passed")
    assert run("card").stdout.strip() in version.description
    assert "model_card.md" in [file.path for file in client.list_artifacts(version.run_id)]
    (record,) = registry()["history"]
    assert (record["action"], record["user"]) == ("promoted", getpass.getuser())


def test_mlflow_itself_loads_the_champion(sound):
    promote(sound)
    mlflow.set_tracking_uri(store().uri)
    try:
        model = mlflow.pyfunc.load_model(f"models:/{NAME}@champion")
    finally:
        mlflow.set_tracking_uri(None)
    assert model.predict(wave(True)[None])["seizure"][0] > 0.9


def test_promoting_the_champion_again_changes_nothing_and_needs_no_data(home, sound):
    first, before = promote(sound), registry()
    shutil.rmtree(home / "short")
    again = promote(sound)
    assert (again["outcome"], again["promoted"], again["judged_times"]) == ("unchanged", True, 1)
    assert again["checks"] == first["checks"]
    assert registry() == before


def test_a_refused_model_stays_registered_and_can_be_forced(sound, deaf):
    promote(sound)
    refused = promote(deaf, exit_code=1)
    assert (refused["promoted"], refused["version"], refused["champion"]) == (False, 2, 1)
    assert [version["status"] for version in registry()["versions"]] == ["champion", "refused"]
    assert "sensitivity: 0, must be at least 0.8" in registry()["history"][-1]["reason"]

    forced = promote(deaf, *FORCE)
    assert (forced["outcome"], forced["version"], forced["judged_times"]) == ("forced", 2, 3)
    assert resolve().version == 2
    assert deeds() == [("promoted", 1), ("refused", 2), ("forced", 2)]
    shown = run("registry").stdout
    assert FORCE[-1] in shown
    assert "group(s) 3 times" in shown


def test_force_does_not_move_a_leaky_model(home, task):
    fold = leaky_window_folds(task, 3, seed=0, with_validation=True)[0]
    result = promote(make_bundle(home / "leaky", task, split=fold), *FORCE, exit_code=1)
    assert "cannot be forced" in result["message"]
    assert registry()["champion"] is None


def test_force_does_not_move_a_model_that_will_not_load(sound):
    run_id = logged(sound)
    damage(f"runs:/{run_id}")
    result = run_json("promote", run_id, *FORCE, exit_code=1)
    assert [(check["name"], check["passed"]) for check in result["checks"]] == [("loads", False)]
    assert (registry()["champion"], deeds()) == (None, [("refused", 1)])


def test_a_damaged_champion_fails_the_comparison_until_forced_out(home, task, sound):
    promote(sound)
    damage(None)
    twin = make_bundle(home / "twin", task, slope=4)
    refused = promote(twin, "--pipeline", exit_code=1)
    (check,) = [check for check in refused["checks"] if not check["passed"]]
    assert "--force" in check["detail"]
    assert promote(twin, *FORCE)["champion"] == resolve().version == 2


def test_a_damaged_champion_is_restored_from_its_bundle(sound):
    promote(sound)
    damage(None)
    assert promote(sound, "--pipeline")["outcome"] == "promoted"
    assert resolve().bundle.manifest == sound.manifest


def test_with_no_run_named_the_best_on_the_newest_data_is_taken(home, task, sound, deaf):
    best = logged(sound)
    logged(deaf)
    assert run_json("promote")["run_id"] == best
    newer = make_bundle(home / "newer", task, slope=2, origin={"split_sha256": "f" * 64})
    assert logged(newer) == run_json("promote")["run_id"]
    assert f"only of {NAME}" in error_of("promote", "--dataset", "simulated")


def test_a_pipeline_goes_on_after_a_refusal_only_while_there_is_a_champion(home, sound, deaf):
    promote(deaf, "--pipeline", exit_code=1)
    promote(sound, "--pipeline")
    for _ in range(2):
        result = promote(deaf, "--pipeline", "--report", "reports/promotion.json")
        assert (result["outcome"], result["judged_times"]) == ("refused", 3)
    assert json.loads((home / "reports/promotion.json").read_text())["checks"] == result["checks"]
    assert deeds() == [("refused", 1), ("promoted", 2), ("refused", 1)]
    changed = promote(deaf, "--pipeline", "--set", "gate.floors.sensitivity=null")
    assert changed["judged_times"] == 4
    assert "check.sensitivity" not in store().client.get_model_version(NAME, "1").tags


def test_a_dvc_experiment_never_moves_the_champion(sound, monkeypatch):
    monkeypatch.setenv("DVC_EXP_NAME", "brave-owl")
    result = promote(sound, "--pipeline", *FORCE)
    assert (result["promoted"], result["outcome"]) == (False, "skipped")
    assert run_json("registry") == []


def test_another_name_has_its_own_champion_but_wears_the_same_held_out_set(sound):
    promote(sound)
    result = workflow.promote(settings=load_settings(), name="demo")
    assert (result.promoted, result.name, result.version) == (True, "demo", 1)
    assert result.judged_times == 2
    assert "eegops rollback NAME" in error_of("rollback")


def test_data_is_found_in_a_moved_workspace_or_where_dataset_says(home, task, monkeypatch):
    make_bundle(home / "model", task, origin={"reference": "./short"})
    moved = home.rename(home.with_name(f"{home.name} déplacé"))
    monkeypatch.setenv("EEGOPS_HOME", str(moved))
    monkeypatch.chdir(moved / "model")
    (moved / "short").rename(moved / "renamed")
    assert "--dataset" in error_of("promote", "--bundle", ".")
    other = short_task(moved / "other", per_class=3)
    for entry in other.entries:
        entry.path.write_bytes(entry.path.read_bytes()[:-8] + bytes(8))
    assert "none of the" in error_of("promote", "--bundle", ".", "--dataset", moved / "other")
    assert run_json("registry") == []
    strict = ("--set", "gate.max_latency_ms=0.001", "--dataset", moved / "renamed")
    assert run_json("promote", "--bundle", ".", *strict, exit_code=1)["judged_times"] == 1
    (moved / "renamed").rename(moved / "short")
    assert run_json("promote", "--bundle", ".")["judged_times"] == 2


def test_a_long_card_and_a_long_reason_fit_mlflows_columns(home, task):
    bundle = make_bundle(home / "long", task, threshold_uv=500, origin={"terms": "term " * 2000})
    promote(bundle, "--force", "--reason", '"' * 1000)
    client = store().client
    assert len(client.get_model_version(NAME, "1").description) <= 5000
    assert max(map(len, client.get_registered_model(NAME).tags.values())) <= 5000


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["promote"], "eegops train"),
        (["promote", "0" * 32], "no run"),
        (["promote", "--force"], "--reason"),
        (["promote", "--force", "--reason", " "], "Say briefly why"),
        (["promote", "--bundle", "nowhere"], "not a bundle"),
        (["promote", "0" * 32, "--bundle", "."], "not both"),
        (["promote", "--set", "gate.floor.f1=1"], "gate.floors"),
        (["rollback"], "no champion"),
        (["registry", "it's"], "no model"),
        (["card"], "no champion"),
    ],
)
def test_bad_input_gets_one_message(mlflow_home, arguments, expected):
    assert expected in error_of(*arguments)


def test_an_empty_workspace_is_left_empty(home):
    assert "eegops train" in error_of("promote")
    assert "eegops promote" in error_of("rollback")
    assert run_json("registry") == []
    assert list(home.iterdir()) == []
