import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import argrelmax, argrelmin, periodogram

from eegops.dsp.features.handcrafted import (
    FEATURE_NAMES,
    PAPER_FEATURES,
    WAVELET_BANDS,
    features,
    template_entropies,
)
from eegops.dsp.features.selection import improvement_rate, rank_features, select_features
from eegops.dsp.steps import Layout
from eegops.errors import EegopsError

RATE_HZ = 256
LAYOUT = Layout(RATE_HZ, ("#1",))
SIGNAL = (5 + 20 * np.random.default_rng(0).gamma(3, size=1024) - 60).astype(np.float32)


def value(name, signal=SIGNAL):
    return features(np.asarray(signal, np.float32)[None, None], LAYOUT, [name]).item()


def statistics_of(x):
    return {
        "mean": np.mean(x),
        "absolute_mean": np.linalg.norm(x, 1) / len(x),
        "variance": np.var(x),
        "skewness": stats.skew(x),
        "kurtosis": stats.kurtosis(x, fisher=False),
        "max": max(x),
        "min": min(x),
        "energy": np.linalg.norm(x) ** 2,
        "line_length": np.linalg.norm(x[1:] - x[:-1], 1),
    }


@pytest.fixture(scope="module")
def expected():
    """Every feature, by SciPy, PyWavelets, mne-features or a plain loop."""
    from mne_features import univariate

    x = SIGNAL.astype(np.float64)
    at_hz, power = periodogram(x, RATE_HZ, scaling="spectrum")
    power[-1] *= 2
    mean_hz = np.average(at_hz, weights=power)

    def mobility(y):
        return np.std(np.diff(y)) / np.std(y)

    bands = zip(WAVELET_BANDS, pywt.wavedec(x, "db4", level=5), strict=True)
    return {
        **statistics_of(x),
        **{f"{b}.{name}": v for b, own in bands for name, v in statistics_of(own).items()},
        "coefficient_of_variation": stats.variation(x),
        "nonlinear_energy": np.mean([x[n] ** 2 - x[n - 1] * x[n + 1] for n in range(1, 1023)]),
        "shannon_entropy": stats.entropy(np.histogram(x, 32)[0], base=2),
        "approximate_entropy": univariate.compute_app_entropy(x[None])[0],
        "sample_entropy": univariate.compute_samp_entropy(x[None])[0],
        "zero_crossings": univariate.compute_zero_crossings(x[None])[0],
        "local_extrema": len(argrelmax(x)[0]) + len(argrelmin(x)[0]),
        "mobility": mobility(x),
        "complexity": mobility(np.diff(x)) / mobility(x),
        "mean_frequency": mean_hz,
        "bandwidth": np.sqrt(np.average((at_hz - mean_hz) ** 2, weights=power)),
        "spectral_entropy": stats.entropy(power, base=2),
        "peak_frequency": at_hz[power.argmax()],
        "peak_amplitude": np.sqrt(2 * power.max()),
    }


def test_there_are_76_and_the_papers_ten_are_among_them():
    assert len(set(FEATURE_NAMES)) == 76
    assert len(set(PAPER_FEATURES) & set(FEATURE_NAMES)) == 10


@pytest.mark.parametrize("name", FEATURE_NAMES)
def test_each_feature_agrees_with_another_way_to_it(name, expected):
    assert value(name) == pytest.approx(expected[name], rel=1e-4)


def test_a_sine_gives_its_frequency_and_amplitude():
    sine = 30 * np.sin(2 * np.pi * 8 * np.arange(1024) / RATE_HZ + 0.1)
    assert value("peak_frequency", sine) == 8
    assert value("peak_amplitude", sine) == pytest.approx(30)
    assert value("local_extrema", sine) == 64


@given(st.lists(st.integers(-6, 6), min_size=8, max_size=200))
def test_template_entropy_equals_comparing_every_pair(values):
    x = np.array(values, float)
    near = np.abs(x[:, None] - x) <= 0.2 * x.std(ddof=1)
    twos = near[:-1, :-1] & near[1:, 1:]
    threes = twos[:-1, :-1] & near[2:, 2:]
    approximate = np.log(twos.mean(axis=1)).mean() - np.log(threes.mean(axis=1)).mean()
    assert template_entropies(x[None])[0][0] == pytest.approx(approximate, abs=1e-9)


def test_flat_channels_give_finite_features_and_strange_names_are_refused():
    assert np.isfinite(features(np.full((2, 3, 256), 7, np.float32), LAYOUT)).all()
    with pytest.raises(EegopsError, match="Did you mean 'variance'"):
        value("varience")


def test_the_rate_of_two_gaussians_is_the_worked_one():
    rng, labels = np.random.default_rng(0), np.arange(8000) % 2
    values = rng.normal(2.0 * labels)
    worked = 1 - stats.norm.cdf(-1) / 0.5
    assert improvement_rate(values, labels) == pytest.approx(worked, abs=0.03)
    assert improvement_rate(np.exp(5 * values), labels) == improvement_rate(values, labels)
    assert improvement_rate(rng.normal(size=8000), labels) < 0.03


def test_selection_tells_left_from_right_and_drops_what_is_redundant():
    rng, labels = np.random.default_rng(0), np.arange(6000) % 2
    values = rng.normal(size=(6000, 2, 76))
    variance, energy = FEATURE_NAMES.index("variance"), FEATURE_NAMES.index("energy")
    values[:, 0, variance] += 3 * labels
    values[:, :, energy] = 1024 * values[:, :, variance]
    ranking = rank_features(values, labels, ("F7-T7", "F8-T8"))
    assert {rank.name for rank in ranking[:2]} == {"variance", "energy"}
    assert ranking[0].left > 0.8 > 0.05 > ranking[0].right
    assert select_features(ranking, values) == ("variance",)
