"""What each format version stored, from simulated EEG. These files are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegops
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.splits import stored_split
from eegops.datasets.task import make_task
from eegops.datasets.windows.store import PreparedSignal
from eegops.dsp.steps import Step, apply_steps
from eegops.settings import load_settings
from eegops.tracking.card import model_card
from tests.commands import run_json

STORED = Path(__file__).with_name("stored")
FIRST, SECOND = STORED / "version-1", STORED / "version-2"


def stored_signal():
    (folder,) = FIRST.glob("windows/signal-*")
    return PreparedSignal.open(folder)


@pytest.mark.parametrize("name", ["ensemble", "scalp"])
def test_a_bundle_gives_the_probabilities_that_it_gave(name):
    detector, signal = eegops.load(FIRST / name), stored_signal()
    expected = json.loads((FIRST / "answers.json").read_text())[name]
    assert detector.manifest.digest == expected["digest"]
    for span, probabilities in zip(signal.segments, expected["probabilities"], strict=True):
        (samples,) = signal.windows(np.array([span.offset]), span.samples)
        answer = detector.predict(samples, span.rate_hz)
        assert answer.probabilities == pytest.approx(probabilities, abs=1e-4)
    assert "simulated" in json.dumps(model_card(detector.bundle))


def test_stored_features_are_those_that_are_computed_now():
    (folder,) = FIRST.glob("windows/features-*")
    index, signal = json.loads((folder / "index.json").read_text()), stored_signal()
    windows = signal.windows(np.load(folder / "starts.npy"), index["window"])
    computed = apply_steps([Step(**step) for step in index["steps"]], windows, signal.layout)
    np.testing.assert_allclose(computed, np.load(folder / "features.npy"), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "bundle"),
    [("scalpnet", SECOND / "scalpnet"), ("version-1/scalp", FIRST / "scalp")],
    ids=["manifest 2", "manifest 1"],
)
def test_a_bundle_detects_what_it_detected(name, bundle):
    expected = json.loads((SECOND / "predictions.json").read_text())[name]
    (found,) = run_json("detect", SECOND / "ward/night.edf", "--model", bundle, "--trace")
    assert found["model"]["digest"] == expected["digest"]
    assert found["trace"]["time_s"] == expected["time_s"]
    assert found["trace"]["probability"] == pytest.approx(expected["probability"], abs=1e-4)
    (event,), (then,) = found["events"], expected["events"]
    assert event == then | {"confidence": pytest.approx(then["confidence"], abs=1e-4)}


def test_a_review_log_gives_the_labels_that_it_gave(home):
    shutil.copytree(SECOND / "reviews", home / "reviews")
    (now,) = run_json("data", "labels", SECOND / "ward")["recordings"]
    (then,) = json.loads((SECOND / "labels.json").read_text())
    assert {key: now[key] for key in then} == then


def test_a_split_that_grew_keeps_each_group_in_its_set(home):
    def sets():
        task = make_task(open_dataset("simulated", settings))
        return stored_split(task, settings.split, settings.workspace).assignment

    (file,) = SECOND.glob("splits/simulated/*.json")
    then = json.loads(file.read_text())["sides"]
    shutil.copytree(SECOND / "splits", home / "data/splits")
    settings = load_settings({"data.simulated.recordings_per_class": 7})
    assert sets() == then
    settings = load_settings({"data.simulated.recordings_per_class": 7, "data_folder": "other"})
    assert sets() != then, "A new split must differ, or the stored one would prove nothing."
