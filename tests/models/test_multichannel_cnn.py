"""Overlapping windows that share their convolutions get the logits that they would get alone."""

import numpy as np
import pytest

import eegops
from eegops.dsp.windows import Framing, cut
from eegops.models.multichannel_cnn import MultichannelCnn
from eegops.recordings.channels import ELECTRODES
from eegops.training.onnx_export import to_onnx
from tests.commands import run_json
from tests.tiny import SCALP, flags

FAMILY = MultichannelCnn()


@pytest.mark.parametrize(("window", "step"), [(1024, 256), (1024, 512), (192, 64), (704, 192)])
def test_a_run_gives_the_logits_of_its_windows(window, step):
    rng = np.random.default_rng(window)
    network = FAMILY.network(FAMILY.Params(), (3, window), 2)
    network.set_weights([one + rng.uniform(0, 0.1, one.shape) for one in network.get_weights()])
    sliding_logits = FAMILY.sliding_logits(Framing(window, step, window, window))
    for count in 1, 2, 7:
        runs = rng.normal(size=(2, 3, window + (count - 1) * step)).astype("f")
        windows = np.concatenate([cut(run, np.arange(count) * step, window) for run in runs])
        np.testing.assert_allclose(sliding_logits(network, runs), network(windows), rtol=1e-5)


@pytest.mark.parametrize(("window", "step"), [(1000, 256), (1024, 250), (1024, 1024), (128, 64)])
def test_other_framings_do_not_share(window, step):
    assert FAMILY.sliding_logits(Framing(window, step, window, window)) is None


def test_detect_gives_runs_to_the_network_and_finds_what_windows_find(mlflow_home, monkeypatch):
    budget = flags(SCALP, {"train.steps": 20, "train.trials": 1})
    run_json("train", "--model", FAMILY.name, *budget, "--out", "model")
    signal = np.random.default_rng(0).normal(size=(len(ELECTRODES), 100 * 256)).cumsum(axis=1)
    signal[:, 40 * 256 : 50 * 256] *= 8
    cuts = []
    monkeypatch.setattr("eegops.inference.networks.cut", lambda *a: cuts.append(a) or cut(*a))
    shared = eegops.load("model").detect(signal, 256, ELECTRODES).trace
    assert not cuts

    monkeypatch.setattr("eegops.inference.networks.STEP_PROPERTY", "absent")
    alone = eegops.load("model").detect(signal, 256, ELECTRODES).trace
    assert cuts
    assert np.ptp(alone.probabilities[:, 1]) > 1e-3
    np.testing.assert_array_equal(shared.time_s, alone.time_s)
    np.testing.assert_allclose(shared.probabilities, alone.probabilities, atol=1e-5)


def test_equal_weights_give_equal_bytes():
    first, second = (FAMILY.network(FAMILY.Params(), (3, 256), 2) for _ in range(2))
    second.set_weights(first.get_weights())
    sliding = FAMILY.sliding_logits(Framing(256, 64, 256, 256))
    assert to_onnx(first, "one sliding", sliding, 64) == to_onnx(
        second, "another sliding", sliding, 64
    )
