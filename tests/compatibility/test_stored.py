"""What each format version stored, from simulated EEG. These files are never made again."""

import json
from pathlib import Path

import numpy as np
import pytest

import eegops
from eegops.datasets.windows.window_store import PreparedSignal
from eegops.dsp.steps import Step, apply_steps
from eegops.registry.card import model_card

VERSIONS = sorted(Path(__file__).with_name("stored").iterdir())
pytestmark = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)


def signal_of(stored):
    (folder,) = stored.glob("windows/signal-*")
    return PreparedSignal.open(folder)


@pytest.mark.parametrize("name", ["ensemble", "scalp"])
def test_a_bundle_gives_the_answers_that_it_gave(stored, name):
    detector, signal = eegops.load(stored / name), signal_of(stored)
    expected = json.loads((stored / "answers.json").read_text())[name]
    assert detector.manifest.digest == expected["digest"]
    for span, probabilities in zip(signal.spans, expected["probabilities"], strict=True):
        (samples,) = signal.windows(np.array([span.offset]), span.samples)
        answer = detector.predict(samples, span.rate_hz)
        assert answer.probabilities == pytest.approx(probabilities, abs=1e-4)
    assert "simulated" in json.dumps(model_card(detector.bundle))


def test_stored_features_are_those_that_are_computed_now(stored):
    (folder,) = stored.glob("windows/features-*")
    index, signal = json.loads((folder / "index.json").read_text()), signal_of(stored)
    windows = signal.windows(np.load(folder / "starts.npy"), index["window"])
    computed = apply_steps([Step(**step) for step in index["steps"]], windows, signal.layout)
    np.testing.assert_allclose(computed, np.load(folder / "features.npy"), rtol=1e-3, atol=1e-3)
