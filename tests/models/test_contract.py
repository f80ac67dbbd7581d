"""What every family must do."""

import numpy as np
import pytest
from eegops.training.engine.onnx_graph import answers

import eegops
from eegops.dsp.steps import Layout, apply_steps
from eegops.models.families import families, get_family, hyperparameters
from eegops.models.p1dcnn import VARIANTS
from eegops.settings import load_settings
from eegops.workflows import demo
from tests.commands import error_of, run_json
from tests.tiny import SCALP, SHORT, flags


@pytest.mark.parametrize("name", families())
def test_it_learns_exports_exactly_and_takes_a_flat_signal(name, mlflow_home):
    family = get_family(name)
    data = ("simulated", "--task", "AB-E") if "short" in family.takes else ("simulated-scalp",)
    budget = flags(SHORT, SCALP, {"train.steps": 150, "train.trials": 1})
    run = run_json("train", "--model", name, "--dataset", *data, *budget, "--out", "model")
    assert run["simulated"]
    assert run["metrics"]["auroc"] > 0.8

    detector = eegops.load("model")
    model, rng = detector.manifest.model, np.random.default_rng(0)
    layout = Layout(detector.rate_hz, model.preparation.channels)
    windows = rng.normal(0, 40, (15, len(layout.channels), model.framing.window)).astype("f")
    networks, starts = detector._networks, np.arange(15) * model.framing.window
    if model.history is None:
        votes = networks.answer_at(np.hstack(windows), starts, layout)[1]
    else:
        votes = np.concatenate([networks.answer_along(one, 1, layout)[1] for one in windows])
    ours = votes.reshape(15, len(model.networks), -1)
    for column, exported in enumerate(model.networks):
        inputs = apply_steps(exported.front_end, windows, layout)
        network = family.network(family.Params(**exported.hyperparameters), inputs.shape[1:], 2)
        network.load_weights(mlflow_home / "model" / "keras" / f"{exported.name}.weights.h5")
        expected = np.reshape(answers(network(inputs))[0], (15, -1))
        np.testing.assert_allclose(ours[:, column], expected, atol=1e-4)
        assert np.isfinite(network(apply_steps(exported.front_end, 0 * windows, layout))[0]).all()

    names = layout.channels if len(layout.channels) > 1 else None
    flat = detector.predict(np.zeros((len(layout.channels), 4096)), detector.rate_hz, names)
    assert flat.probabilities[detector.classes[detector.manifest.positive]] == 0


def counts(name, shape, classes, **params):
    """The parameters of each layer that has any, BatchNorm apart."""
    family = get_family(name)
    layers = family.network(family.Params(**params), shape, classes).layers
    return [one.count_params() for one in layers if one.weights and "norm" not in one.name]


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
