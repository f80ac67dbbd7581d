"""The 76 candidate features of Boonyakitanont and others (2019), Table I.

`docs/models.md` gives the definitions that the paper leaves out.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from eegops.dsp.features.entropy import Floats, entropy_bits, shannon_entropy, template_entropies
from eegops.dsp.steps import Batch, Layout
from eegops.errors import unknown

WAVELET_BANDS = ("a5", "d5", "d4", "d3", "d2", "d1")

_ROWS_IN_CACHE = 64


class _Series:
    """Rows (rows, samples), and what several of their features share."""

    def __init__(self, values: Floats, rate_hz: float) -> None:
        self.values, self.rate_hz = values, rate_hz

    @cached_property
    def mean(self) -> Floats:
        return self.values.mean(axis=1)

    @cached_property
    def centred(self) -> Floats:
        return self.values - self.mean[:, None]

    @cached_property
    def squares(self) -> Floats:
        return self.centred * self.centred

    @cached_property
    def variance(self) -> Floats:
        return self.squares.mean(axis=1)

    @cached_property
    def slope(self) -> "_Series":
        return _Series(np.diff(self.values), self.rate_hz)

    @cached_property
    def mobility(self) -> Floats:
        return np.sqrt(_ratio(self.slope.variance, self.variance))

    @cached_property
    def entropies(self) -> tuple[Floats, Floats]:
        return template_entropies(self.values)

    @cached_property
    def power(self) -> Floats:
        spectrum = np.fft.rfft(self.centred)
        return spectrum.real**2 + spectrum.imag**2

    @cached_property
    def frequencies_hz(self) -> Floats:
        return np.fft.rfftfreq(self.values.shape[1], 1 / self.rate_hz).astype(np.float64)

    @cached_property
    def mean_frequency_hz(self) -> Floats:
        return _ratio(np.vecdot(self.power, self.frequencies_hz), self.power.sum(axis=1))

    @cached_property
    def bands(self) -> dict[str, "_Series"]:
        import pywt

        with warnings.catch_warnings(action="ignore"):
            bands = pywt.wavedec(self.values, "db4", level=5)
        return {n: _Series(b, self.rate_hz) for n, b in zip(WAVELET_BANDS, bands, strict=True)}


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the signal is flat."""
    return np.divide(part, whole, out=np.zeros(part.shape), where=np.abs(whole) > 1e-18)


def _moment(series: _Series, factor: Floats, order: int) -> Floats:
    moment = np.vecdot(series.squares, factor) / series.values.shape[1]
    return _ratio(moment, series.variance ** (order / 2))


def _sign_changes(values: Floats) -> Floats:
    return np.count_nonzero(np.diff(values > 0), axis=1).astype(np.float64)


def _nonlinear_energy(series: _Series) -> Floats:
    x = series.values
    return (np.vecdot(x[:, 1:-1], x[:, 1:-1]) - np.vecdot(x[:, :-2], x[:, 2:])) / (x.shape[1] - 2)


def _bandwidth_hz(series: _Series) -> Floats:
    spread = (series.frequencies_hz - series.mean_frequency_hz[:, None]) ** 2
    return np.sqrt(_ratio(np.vecdot(series.power, spread), series.power.sum(axis=1)))


_DEFINITIONS: dict[str, Callable[[_Series], Floats]] = {
    "mean": lambda s: s.mean,
    "variance": lambda s: s.variance,
    "coefficient_of_variation": lambda s: _ratio(np.sqrt(s.variance), s.mean),
    "skewness": lambda s: _moment(s, s.centred, 3),
    "kurtosis": lambda s: _moment(s, s.squares, 4),
    "max": lambda s: s.values.max(axis=1),
    "min": lambda s: s.values.min(axis=1),
    "energy": lambda s: np.vecdot(s.values, s.values),
    "nonlinear_energy": _nonlinear_energy,
    "line_length": lambda s: np.abs(s.slope.values).sum(axis=1),
    "shannon_entropy": lambda s: shannon_entropy(s.values),
    "approximate_entropy": lambda s: s.entropies[0],
    "sample_entropy": lambda s: s.entropies[1],
    "zero_crossings": lambda s: _sign_changes(s.values),
    "local_extrema": lambda s: _sign_changes(s.slope.values),
    "mobility": lambda s: s.mobility,
    "complexity": lambda s: _ratio(s.slope.mobility, s.mobility),
    "mean_frequency": lambda s: s.mean_frequency_hz,
    "bandwidth": _bandwidth_hz,
    "spectral_entropy": lambda s: entropy_bits(s.power),
    "peak_frequency": lambda s: s.frequencies_hz[s.power.argmax(axis=1)],
    "peak_amplitude": lambda s: 2 * np.sqrt(s.power.max(axis=1)) / s.values.shape[1],
    "absolute_mean": lambda s: np.abs(s.values).mean(axis=1),
}
_OF_EACH_BAND = (
    *("mean", "absolute_mean", "variance", "skewness", "kurtosis"),
    *("max", "min", "energy", "line_length"),
)

FEATURE_NAMES = (
    *(name for name in _DEFINITIONS if name != "absolute_mean"),
    *(f"{band}.{name}" for band in WAVELET_BANDS for name in _OF_EACH_BAND),
)
PAPER_FEATURES = (
    *("variance", "nonlinear_energy", "shannon_entropy"),
    *(f"{band}.variance" for band in WAVELET_BANDS),
    "a5.line_length",
)


def features(batch: Batch, layout: Layout, names: Sequence[str] = FEATURE_NAMES) -> Batch:
    """(windows, channels, features). Only what `names` needs is computed."""
    if stray := set(names) - set(FEATURE_NAMES):
        raise unknown("feature", min(stray), FEATURE_NAMES)
    rows = batch.reshape(-1, batch.shape[-1])
    result = np.empty((len(rows), len(names)), np.float32)
    for first in range(0, len(rows), _ROWS_IN_CACHE):
        span = slice(first, first + _ROWS_IN_CACHE)
        series = _Series(rows[span].astype(np.float64), layout.rate_hz)
        for column, name in enumerate(names):
            band, _, feature = name.rpartition(".")
            result[span, column] = _DEFINITIONS[feature](series.bands[band] if band else series)
    return result.reshape(*batch.shape[:-1], len(names))
