"""The detector that ships in the package."""

import json
from pathlib import Path

import numpy as np
import pytest

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.evaluation.detection_plot import detection_picture
from tests.bundles import make_bundle, short_task
from tests.commands import error_of, run, run_json
from tests.tiny import SCALP, flags

FOLDER = Path(eegops.__file__).with_name("pretrained")


@pytest.fixture
def night(home):
    write_scalp_recording(home / "night.edf", 400, [eegops.Event(200, 50)], patient=2)
    return "night.edf"


def test_detect_needs_no_other_step(home, night):
    result = run("detect", night, "--plot")
    assert "pretrained scalp detector" in result.stderr
    onset_s, _, kind, *_ = result.stdout.splitlines()[1].split("\t")
    assert (kind, len(result.stdout.splitlines())) == ("sz", 2)
    assert 195 < float(onset_s) < 215
    assert sorted(path.name for path in home.iterdir()) == ["night.edf", "night_events.png"]
    assert run_json("detect", night)[0]["model"]["name"] == "pretrained"


def test_a_signal_with_no_rate_is_refused(home):
    np.savetxt(home / "night.csv", signal := np.random.default_rng(0).normal(0, 20, 5000))
    assert "--rate" in error_of("detect", "night.csv")
    assert run_json("detect", "night.csv", "--rate", "250")[0]["events"] == []
    with pytest.raises(eegops.EegopsError, match="rate_hz"):
        eegops.load("pretrained").detect(signal)


def test_the_picture_shows_the_warnings(home, night):
    warnings = ["No seizure was looked for at 25-55 s, for $5 or $6."]
    figure = detection_picture(eegops.read(night), np.ones(1), np.ones(1), 0.905, [], warnings)
    assert "looked for at 25-55 s" in figure.get_supxlabel()
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "threshold 0.905"


def test_a_champion_that_cannot_take_the_file_points_to_it(mlflow_home, night):
    make_bundle(mlflow_home / "model", short_task(mlflow_home / "short"))
    run_json("promote", "--bundle", "model")
    error = error_of("detect", night)
    assert "champion, short-labels version 1" in error
    assert "--model pretrained" in error.splitlines()[-1]
    assert "Warning: The champion was trained on short recordings." in error
    warning = "The champion was trained on short recordings. For scalp EEG, add --model pretrained."
    assert "pretrained" not in error_of("detect", "missing.edf").replace(warning, "")


def test_it_is_small_and_its_card_credits_its_data_and_tells_its_limits():
    assert sum(path.stat().st_size for path in FOLDER.rglob("*") if path.is_file()) < 3e6
    card = run("card", "pretrained").stdout
    for words in (
        "Guttag",
        "Detti",
        "Schalk",
        "Mumtaz",
        "van Hees",
        "Nasrabadi",
        "Elce",
        "newborns",
    ):
        assert words in card
    origin = json.loads((FOLDER / "manifest.json").read_text())["provenance"]
    assert not origin["simulated"]
    for reference in (origin["reference"], *origin["further_references"]):
        assert reference.startswith(
            ("$EEGOPS_DATA_MIRROR/scalp/", "$EEGOPS_DATA_MIRROR/seizure-free/")
        )


def test_adapting_it_keeps_its_decision_its_credit_and_what_it_has_seen(mlflow_home):
    budget = flags(SCALP, {"train.steps": 20, "train.trials": 1})
    done = run_json("train", "--from", "pretrained", "--dataset", "simulated-scalp", *budget)
    ours, first = eegops.load(done["model_uri"]).manifest, eegops.load("pretrained").manifest
    assert (ours.family, ours.decision) == ("scalpnet", first.decision)
    assert done["events"]["totals"]["detected"] > 0
    assert "Guttag" in ours.provenance.citation
    assert set(first.provenance.trained_groups) < set(ours.provenance.trained_groups)
    card = run("card", done["model_uri"]).stdout
    assert "Of a model that it was made from: Never measured: long monitoring" in card
    assert "--from pretrained" in error_of("train")


def test_it_gives_its_stored_scores_on_its_held_out_people(real_data):
    detector = eegops.load("pretrained")
    stored = detector.bundle.scores()["test"]["events"]["by_patient"]
    patient = next(name for name in stored if name.startswith("PN"))
    clips = sorted(real_data(f"scalp/siena-17ch/{patient}").glob("*_seizure.edf"))
    found = sum(bool(detector.detect(clip).events) for clip in clips)
    assert (len(clips), found) == (stored[patient]["seizures"], stored[patient]["detected"])
