"""An imported network is a model like any other, in every command."""

import json
import sys
from pathlib import Path

import mlflow
import pytest
import yaml

import eegops
from eegops.api.registry import import_model
from eegops.inference.bundle import open_bundle
from eegops.tracking.run_predictions import find_predictions
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task, split_of
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import logged, store
from tests.imports import CHANNELS, network
from tests.processes import call_json
from tests.serving.services import ask, service

pytestmark = pytest.mark.usefixtures("mlflow_home")

# Its rate, channels and step all differ from those of `make_bundle`.
SPEC = {"rate_hz": 64, "channels": CHANNELS, "window_s": 25, "highpass_hz": 0.5}
UNKNOWN = "independence of the patients that it is scored on is unknown"


def imported(path="unet.onnx", out=None, **spec):
    return import_model(network(1600, 25, path=path), SPEC | spec, out)


def test_the_command_logs_a_model_that_loads_everywhere(home):
    Path("spec.yaml").write_text(yaml.safe_dump(SPEC))
    words = "import", network(1600, 25, path="U Net.onnx"), "--spec", "spec.yaml"
    result = run_json(*words, "--out", "bundle")
    assert result["name"] == "U-Net"
    assert result["run_id"][:8] in run(*words).stdout, "The same import is the same run."
    assert json.loads(Path("bundle/manifest.json").read_text())["format_version"] == 3
    assert run_json("export", result["model_uri"], "copy")["digest"] == result["digest"]
    network(1600, 25, path="U Net.onnx", level_uv=1)
    assert "holds another bundle" in error_of(*words, "--out", "bundle")
    assert "called U-Net too" in run(*words).stderr

    signal = scalp_signal()
    (event,) = eegops.load(result["model_uri"]).detect(signal, RATE_HZ, SCALP_CHANNELS).events
    assert (event.onset_s, event.offset_s) == pytest.approx((20, 40), abs=0.5)
    location = store().client.get_logged_model(result["model_uri"][8:]).artifact_location
    table = mlflow.pyfunc.load_model(location).predict(signal[None, :2], {"rate_hz": 200.0})
    own = eegops.load("copy").predict(signal, RATE_HZ, SCALP_CHANNELS).probabilities
    assert table.to_dict("records") == [own]

    card = run_json("card", result["run_id"])
    assert (card["scored"], card["scores"]["metrics"], card["data"]["dataset"]) == (
        False,
        {},
        "unknown",
    )
    assert UNKNOWN in " ".join(card["limits"])
    assert "Trained on: unknown" in run("card", "bundle").stdout
    assert "To score the imported U-Net" in error_of("compare")
    assert "evaluate it with" in error_of("compare", "imported.U-Net")
    assert f"evaluate --model {result['run_id'][:8]}" in run("status", result["run_id"]).stdout


def test_python_refuses_wrong_arguments_and_keeps_our_names_apart():
    with pytest.raises(eegops.EegopsError, match="`model` takes text or a path"):
        import_model(b"graph", SPEC)
    with pytest.raises(eegops.EegopsError, match="`spec` takes text or a path"):
        import_model("net.onnx", [SPEC])
    model = imported("scalpnet.onnx", trained_on="siena")
    assert (
        repr(model)
        == f"<ImportedModel scalpnet-imported, run {model.run_id[:8]}, trained on siena>"
    )


def test_a_score_says_what_is_known_of_its_independence(home):
    scalp_task(home / "chbmit-4ch", patients=2, duration_s=45)
    scalp_task(home / "ward", patients=3)
    evaluate = "evaluate", "--dataset", "./ward", "--model"
    result = run_json(*evaluate, imported(name="theirs").run_id)
    assert (result["model"], result["metrics"]["event_sensitivity"]) == ("theirs", 1)
    assert UNKNOWN in result["notes"][-1]
    stored = find_predictions(store(), "theirs", 5).predictions
    assert (stored.model, stored.cautions) == ("theirs", (result["notes"][-1],))

    by_name = imported(trained_on=["CHB-MIT"]).run_id
    assert "every patient" in error_of("evaluate", "--dataset", "./chbmit-4ch", "--model", by_name)
    result = run_json(*evaluate, imported(trained_on=["./chbmit-4ch"]).run_id)
    assert list(result["events"]["by_patient"]) == ["p2"]
    assert UNKNOWN not in " ".join(result["notes"])


@pytest.mark.slow
def test_it_competes_on_the_champions_test_patients_and_is_rolled_back(home):
    task = scalp_task(home / "scalp")
    ours = make_bundle(home / "ours", task)
    assert run_json("promote", "--bundle", ours.folder)["version"] == 1
    theirs = imported()
    assert [row["model"] for row in run_json("compare")] == ["logistic"]
    assert run_json("promote")["outcome"] == "unchanged"
    assert "no data of its own" in error_of("promote", theirs.run_id)

    seen = eegops.promote(imported(trained_on="scalp").run_id, dataset="./scalp")
    assert repr(seen).endswith("refused, failed unseen_groups>")
    loose = {"gate.max_loss": 0.1}
    promotion = eegops.promote(theirs.model_uri, dataset="./scalp", settings=loose)
    assert (promotion.name, promotion.champion) == ("scalp-seizure", 3)
    assert UNKNOWN in promotion.message
    checks = promotion.to_dataframe().set_index("name")
    assert not checks.loc["independent", "judged"]
    assert checks.loc["unseen_groups", "value"] == len(split_of(task).test)
    assert "against version 1's" in checks.loc["against_champion", "detail"]
    assert run_json("registry", theirs.run_id)[0]["champion"] == 3
    assert run_json("status")["champion"]["model"] == "unet"
    assert run_json("detect", "scalp/p0.edf")[0]["model"]["digest"] == theirs.digest
    assert run_json("rollback")["version"] == 1


@pytest.mark.slow
def test_an_ensemble_takes_it_beside_ours_and_inherits_the_doubt(home):
    task = scalp_task(home / "scalp")
    logged(make_bundle(home / "ours", task, slope=0.5, threshold_uv=500))
    imported(), imported("seen.onnx", trained_on="scalp")
    printed = run("ensemble", "--dataset", "./scalp", "--out", "joined", "--json")
    result = json.loads(printed.stdout)
    assert "unet" in [member["model"] for member in result["members"]]
    assert "Left out: seen, imported" in printed.stderr
    assert result["metrics"]["event_sensitivity"] == 1
    assert UNKNOWN in result["notes"][-1]
    assert open_bundle(Path("joined")).manifest.format_version == 4
    assert UNKNOWN in " ".join(run_json("card", "joined")["limits"])
    assert UNKNOWN in run_json("promote", result["run_id"])["message"]


def test_it_cannot_be_fine_tuned(home):
    scalp_task(home / "scalp")
    words = "train", "--model", "scalpnet", "--dataset", "./scalp", "--from", imported().run_id
    assert "imported as ONNX" in error_of(*words)
    assert "imported as ONNX" in error_of("train", *words[3:])


@pytest.mark.slow
def test_it_is_served_streamed_and_packaged(home, monkeypatch):
    model, signal = imported(out="bundle"), scalp_signal()
    detection = eegops.load("bundle").detect(signal, RATE_HZ, SCALP_CHANNELS)
    with service(model.model_uri) as served, served.stream() as stream:
        assert UNKNOWN in " ".join(served.client.get("/model").json()["limits"])
        assert ask(stream, {"rate_hz": RATE_HZ, "channels": SCALP_CHANNELS})["delay_s"] >= 25
        replies = [
            ask(stream, {"signal": signal[:, at : at + 2000].tolist()})
            for at in range(0, 12000, 2000)
        ]
        replies.append(ask(stream, {"end": True}))
        assert served.client.get("/drift").json()["drifted"] is False
    live = [value for reply in replies for value in reply["probability"]]
    assert live == pytest.approx(detection.probability, abs=1e-5)
    assert [a["state"] for reply in replies for a in reply["alarms"]] == ["start", "end"]

    monkeypatch.setenv("BENTOML_HOME", str(home / "bentoml"))
    built = call_json(sys.executable, "-m", "eegops", "package", "--model", "bundle")
    assert built["digest"] == model.digest
