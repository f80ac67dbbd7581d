"""`evaluate` with several models, `score --name` and `compare`, from the files to the report."""

import csv
import shutil
from types import SimpleNamespace

import pytest

import eegops
from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from tests.bundles import make_bundle, scalp_task, short_task
from tests.commands import error_of, run, run_json

UNSEEN = dict.fromkeys(
    ("trained_groups", "tuned_groups", "trained_recordings", "tuned_recordings"), ()
)
MODELS = ("--model", "./sharp", "--model", "./blind")


def two_models(home, task):
    make_bundle(home / "sharp", task, origin=UNSEEN)
    make_bundle(home / "blind", task, origin=UNSEEN, threshold_uv=5000.0, slope=1.0)


def vendor_events(home):
    """It misses the seizure of p0."""
    for number in range(5):
        found = [Event(22, 10)] if number else []
        write_events(home / f"vendor/p{number}_events.tsv", found, 60, None)


def test_models_and_another_programs_events_are_compared(mlflow_home):
    two_models(mlflow_home, scalp_task(mlflow_home / "scalp"))
    vendor_events(mlflow_home)
    evaluated = run_json("evaluate", *MODELS, "--dataset", "./scalp")
    assert [model["metrics"]["event_sensitivity"] for model in evaluated["models"]] == [1, 0]
    sharp, blind = (model["run_id"] for model in evaluated["models"])
    vendor = run_json("score", "scalp", "vendor", "--name", "the 'vendor'")["run_id"]

    # Stored predictions need neither the models nor the vendor's files.
    for folder in ("sharp", "blind", "vendor"):
        shutil.rmtree(folder)
    result = run_json("compare", sharp[:8], blind, "the 'vendor'", "--report", "report")
    assert result["models"][:2] == evaluated["models"]
    assert (result["models"][2]["run_id"], result["recordings"]) == (vendor, 5)
    assert "the 'vendor': What this program was trained on is unknown" in result["notes"][0]
    with (mlflow_home / "report/errors.csv").open() as file:
        first, *others = csv.DictReader(file)
    assert (first["file"], first["patient"]) == (str(mlflow_home / "scalp/p0.edf"), "p0")
    assert (first["onset_s"], first["duration_s"]) == ("20.0", "20.0")
    assert first["detected_by"] == f"logistic {sharp[:8]}"
    assert first["wrong_for"] == f"logistic {blind[:8]}; the 'vendor'"
    assert len(others) == 4
    assert (mlflow_home / "report/index.html").read_text().count("The EEG at this error") == 4

    comparison = eegops.compare([sharp, blind])
    first_error = comparison.to_dataframe("errors").iloc[0]
    assert comparison.plot_error(first_error)._repr_png_().startswith(b"\x89PNG")
    shutil.copy("scalp/p1.edf", "scalp/p0.edf")
    with pytest.raises(eegops.EegopsError, match="has changed since the run"):
        comparison.plot_error(0)
    assert run_json("compare", "logistic", vendor)["models"][0]["run_id"] == blind
    assert "Did you mean 'logistic'" in error_of("compare", "logistc", vendor)
    assert "same run" in error_of("compare", sharp, sharp[:6])
    assert "no run 'abcdef'" in error_of("compare", sharp, "abcdef")


def test_short_recordings_are_compared_by_their_windows(mlflow_home):
    two_models(mlflow_home, short_task(mlflow_home / "short"))
    comparison = eegops.evaluate(["./sharp", "./blind"], "./short")
    table = comparison.to_dataframe()
    assert table[["accuracy", "f1", "auroc"]].to_numpy().tolist() == [[1, 1, 1], [0.5, 0, 1]]
    better = [one.better for one in comparison.differences]
    assert better == [table.index[0], table.index[0], None]
    errors = comparison.to_dataframe("errors")
    assert (len(errors), set(errors.kind)) == (20, {"missed seizure"})
    assert "AUROC" in eegops.compare(comparison).save_report("report").read_text()


def test_events_tables_alone_can_be_compared(mlflow_home):
    vendor_events(mlflow_home)
    for number in range(5):
        write_events(mlflow_home / f"truth/p{number}_events.tsv", [Event(20, 20)], 60, None)
    scores = [eegops.score("truth", found, name=found) for found in ("vendor", "truth")]
    assert repr(scores[0]).startswith("<EventScores | vendor on 5 recording(s) | event sensitivity")
    assert scores[0].to_dataframe().value["event_sensitivity"] == 0.8
    comparison = eegops.compare(*scores)
    assert comparison.differences[0].value == pytest.approx(-0.2)
    assert "is not at hand" in comparison.save_report("report").read_text()
    with pytest.raises(eegops.EegopsError, match="Give `score` a `name`"):
        eegops.compare(eegops.score("truth", "vendor"), "truth")


def test_a_model_stands_for_its_evaluation_and_events_lead(mlflow_home):
    task = scalp_task(mlflow_home / "scalp")
    make_bundle(mlflow_home / "model", task)
    promoted = run_json("promote", "--bundle", "model")["run_id"]
    assert "holds a model, and no predictions" in error_of("compare", promoted, "--report", "r")
    text = run("evaluate", "--model", promoted, "--dataset", "./scalp").stdout
    assert text.index("event sensitivity, mean over patients") < text.index("window sensitivity")
    assert "\nsensitivity" not in text
    (model,) = run_json("compare", "scalp-seizure", "--report", "r")["models"]
    assert model["held_out"] == "patients that it has not seen"


def test_a_bare_network_is_sent_to_import(home):
    (home / "net.onnx").touch()
    assert "eegops import net.onnx --spec" in error_of("evaluate", "--model", "net.onnx")
    with pytest.raises(eegops.EegopsError, match="eegops import"):
        eegops.load("net.onnx")


def test_a_result_stands_for_its_model(home):
    make_bundle(home / "model", scalp_task(home / "scalp"))
    assert eegops.load(SimpleNamespace(model_uri="model")).manifest.family == "logistic"


def test_tables_with_no_duration_get_one_warning(home):
    for number in range(5):
        write_events(home / f"truth/p{number}_events.tsv", [Event(20, 20)], 60, None)
        (home / "found").mkdir(exist_ok=True)
        (home / f"found/p{number}_events.tsv").write_text("onset\tduration\teventType\n22\t9\tsz\n")
    assert run("score", "truth", "found").stderr.count("recordingDuration") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("compare", "--report", "r"), "the runs that you name"),
        (("score", "a", "b", "--name", " "), "--name takes one line"),
        (("evaluate", "--model", "scalpnet", "--model", "scalpnet"), "named twice"),
        (("evaluate", "--model", "scalpnet", "--model", "ictalnt"), "Did you mean 'ictalnet'"),
        (("evaluate", "--model", "p1dcnn", "--model", "ictalnet", "--protocol", "paper"), "paired"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message):
    assert message in error_of(*arguments)
