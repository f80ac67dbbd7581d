"""What every family must do."""

import numpy as np
import pytest
from onnxruntime import InferenceSession

import eegops
from eegops.dsp.steps import Layout, apply_steps
from eegops.models.families import families, get_family, hyperparameters
from eegops.models.p1dcnn import VARIANTS
from eegops.settings import load_settings
from eegops.training.backend import keras
from eegops.training.onnx_export import served_outputs, to_onnx
from eegops.workflows import demo
from tests.commands import error_of, run_json
from tests.tiny import SCALP, SHORT, flags


def predictor(onnx_model, steps):
    session = InferenceSession(onnx_model, providers=["CPUExecutionProvider"])
    return lambda windows, layout: session.run(
        None, {"input": apply_steps(steps, windows, layout)}
    )[0]


def check_flat_input(family, predict, windows, layout):
    """Check a front end and its network alone, since a `Detector` overrules flat windows."""
    flat, last_flat = np.zeros_like(windows), windows.copy()
    last_flat[:, -1] = 0
    for batch in flat, last_flat:
        assert np.isfinite(predict(batch, layout)).all(), "A probability is not finite."
    if family.any_channels:
        padded = np.pad(windows, ((0, 0), (0, 1), (0, 0)))
        with_flat = predict(padded, Layout(layout.rate_hz, (*layout.channels, "flat")))
        # Logarithms tell small probabilities apart.
        logarithms = np.log(np.stack([with_flat, predict(windows, layout)]) + 1e-30)
        assert np.allclose(*logarithms, atol=1e-3), "It counts a flat channel."
    if family.history_steps is not None:
        assert not predict(flat, layout)[..., 1].any(), "It finds a seizure in zeros."


@pytest.mark.parametrize("name", families())
def test_it_learns_exports_exactly_and_takes_a_flat_signal(name, mlflow_home):
    family = get_family(name)
    data = ("simulated", "--task", "AB-E") if "short" in family.takes else ("simulated-scalp",)
    budget = flags(SHORT, SCALP, {"train.steps": 150, "train.trials": 1})
    run = run_json("train", "--model", name, "--dataset", *data, *budget, "--out", "model")
    assert run["simulated"]
    assert run["metrics"]["auroc"] > 0.8

    model, rng = eegops.load("model").manifest.model, np.random.default_rng(0)
    layout = Layout(model.preparation.rate_hz, model.preparation.channels)
    windows = rng.normal(0, 40, (15, len(layout.channels), model.framing.window)).astype("f")
    for exported in model.networks:
        predict = predictor(mlflow_home / "model" / exported.file, exported.front_end)
        inputs = apply_steps(exported.front_end, windows, layout)
        network = family.network(family.Params(**exported.hyperparameters), inputs.shape[1:], 2)
        network.load_weights(mlflow_home / "model" / "keras" / f"{exported.name}.weights.h5")
        expected = served_outputs(network(inputs))[0]
        np.testing.assert_allclose(predict(windows, layout), expected, atol=1e-4)
        check_flat_input(family, predict, windows, layout)


class BadFamily(eegops.Family):
    """Its logit is a function of the channels' mean deviation, which is 0 for a flat signal."""

    def __init__(self, function, any_channels=False, history_steps=None):
        self.function, self.any_channels, self.history_steps = function, any_channels, history_steps

    def network(self, params, shape, classes):
        inputs = keras.Input((None, shape[1]))
        deviation = keras.ops.mean(keras.ops.std(inputs, axis=2), axis=1, keepdims=True)
        return keras.Model(inputs, self.function(deviation))


@pytest.mark.parametrize(
    ("family", "fault"),
    [
        (BadFamily(keras.ops.log), "not finite"),
        (BadFamily(keras.ops.tanh, any_channels=True), "counts a flat channel"),
        (BadFamily(keras.ops.cos, history_steps=0), "finds a seizure in zeros"),
    ],
)
def test_the_flat_input_check_fails_for_a_bad_family(family, fault):
    windows = np.random.default_rng(0).normal(size=(3, 2, 16)).astype("f")
    predict = predictor(to_onnx(family.network(None, (2, 16), 2), fault), ())
    with pytest.raises(AssertionError, match=fault):
        check_flat_input(family, predict, windows, Layout(16, ("C3", "C4")))


def counts(name, shape, classes, **params):
    """Count the parameters of each layer that has any, BatchNorm apart."""
    family = get_family(name)
    layers = family.network(family.Params(**params), shape, classes).layers
    return [layer.count_params() for layer in layers if layer.weights and "norm" not in layer.name]


@pytest.mark.parametrize(
    ("variant", "two", "three"),
    [
        (variant, *pair)
        for variant, pair in zip(
            VARIANTS,
            np.repeat([[21366, 21387], [41106, 41147], [8326, 8347], [14946, 14987]], 2, axis=0),
            strict=True,
        )
    ],
)
def test_ullahs_parameter_counts(variant, two, three):
    assert [sum(counts("p1dcnn", (1, 512), n, variant=variant)) for n in (2, 3)] == [two, three]


def test_the_other_papers_parameter_counts():
    assert counts("transform-cnn", (1, 178), 2, input="raw") == [192, 5152, 241792, 4128, 33]
    assert sum(counts("feature-ann", (18, 10), 2)) == 1889
    assert sum(counts("multichannel-cnn", (18, 1024), 2)) == pytest.approx(7945, rel=0.1)
    assert counts("topomap-ensemble", (766, 884), 2) == [448, 520, 132, 5431328, 66]
    assert sum(counts("ictalnet", (1, 636), 5)) < 250_000


def test_a_family_says_why_it_cannot_use_data_and_which_can():
    error = error_of(
        "train", "--model", "multichannel-cnn", "--dataset", "simulated", *flags(SHORT)
    )
    assert "takes continuous recordings" in error
    assert "ictalnet, p1dcnn, transform-cnn, feature-ann" in error


def test_the_demos_model_trains_with_noise_of_the_size_that_it_names():
    family, rng = get_family("p1dcnn"), np.random.default_rng(0)
    params = hyperparameters(family, load_settings(demo.SETTINGS), flip_sign=False)
    clean = rng.normal(0, 50, (2000, 1, 512)).astype("f")
    added = (family.augment(params, clean.copy(), rng) - clean).std(axis=-1) / 50
    assert (added == 0).mean() == pytest.approx(0.5, abs=0.05)
    assert added.max() == pytest.approx(0.1, rel=0.15)
