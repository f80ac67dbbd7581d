"""The 76 candidate features of Boonyakitanont and others (2019), Table I.

`docs/models.md` gives the definitions that the paper leaves out.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import power_of
from eegops.dsp.steps import Batch, Layout
from eegops.errors import unknown

Floats = NDArray[np.float64]

WAVELET_BANDS = ("a5", "d5", "d4", "d3", "d2", "d1")

_ROWS_IN_CACHE = 64
_AMPLITUDE_BINS = 32
_TOLERANCE = 0.2


class _Series:
    """Rows (n_rows, n_samples), with the intermediate results that their features share."""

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
        return np.sqrt(_safe_ratio(self.slope.variance, self.variance))

    @cached_property
    def entropies(self) -> tuple[Floats, Floats]:
        return template_entropies(self.values)

    @cached_property
    def power(self) -> Floats:
        return power_of(np.fft.rfft(self.centred))

    @cached_property
    def frequencies_hz(self) -> Floats:
        return np.fft.rfftfreq(self.values.shape[1], 1 / self.rate_hz).astype(np.float64)

    @cached_property
    def mean_frequency_hz(self) -> Floats:
        return _safe_ratio(np.vecdot(self.power, self.frequencies_hz), self.power.sum(axis=1))

    @cached_property
    def bands(self) -> dict[str, "_Series"]:
        import pywt

        with warnings.catch_warnings(action="ignore"):
            bands = pywt.wavedec(self.values, "db4", level=5)
        return {n: _Series(b, self.rate_hz) for n, b in zip(WAVELET_BANDS, bands, strict=True)}


def _safe_ratio(part: Floats, whole: Floats) -> Floats:
    """Divide, with zero where the signal is flat."""
    return np.divide(part, whole, out=np.zeros(part.shape), where=np.abs(whole) > 1e-18)


def _moment(series: _Series, factor: Floats, order: int) -> Floats:
    moment = np.vecdot(series.squares, factor) / series.values.shape[1]
    return _safe_ratio(moment, series.variance ** (order / 2))


def _sign_changes(values: Floats) -> Floats:
    return np.count_nonzero(np.diff(values > 0), axis=1).astype(np.float64)


def _nonlinear_energy(series: _Series) -> Floats:
    x = series.values
    return (np.vecdot(x[:, 1:-1], x[:, 1:-1]) - np.vecdot(x[:, :-2], x[:, 2:])) / (x.shape[1] - 2)


def _bandwidth_hz(series: _Series) -> Floats:
    spread = (series.frequencies_hz - series.mean_frequency_hz[:, None]) ** 2
    return np.sqrt(_safe_ratio(np.vecdot(series.power, spread), series.power.sum(axis=1)))


def _entropy_bits(weights: Floats) -> Floats:
    """Compute the entropy of each row's weights, taken as a distribution. Zeros give zero."""
    shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-30)
    return -(shares * np.log2(np.maximum(shares, 1e-30))).sum(axis=-1)


def _shannon_entropy(rows: Floats) -> Floats:
    """Compute the entropy, in bits, of a histogram of 32 equal bins over each row's range."""
    low, extent = rows.min(axis=1, keepdims=True), np.ptp(rows, axis=1, keepdims=True)
    bins = ((rows - low) * (_AMPLITUDE_BINS / np.maximum(extent, 1e-30))).astype(np.int64)
    cells = np.minimum(bins, _AMPLITUDE_BINS - 1) + _AMPLITUDE_BINS * np.arange(len(rows))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(rows) * _AMPLITUDE_BINS)
    return _entropy_bits(counts.reshape(len(rows), _AMPLITUDE_BINS).astype(np.float64))


def template_entropies(rows: Floats) -> tuple[Floats, Floats]:
    """Compute approximate and sample entropy, with m = 2 and r = 0.2 standard deviations."""
    approximate, sample = np.empty(len(rows)), np.empty(len(rows))
    for index, row in enumerate(rows):
        twos, threes = _count_matches(row, _TOLERANCE * row.std(ddof=1))
        approximate[index] = np.log(twos / len(twos)).mean() - np.log(threes / len(threes)).mean()
        # Sample entropy leaves out a template's match with itself, and the last template of 2.
        shorter = twos.sum() - 2 * twos[-1] + 1 - len(threes)
        sample[index] = np.log(max(shorter, 1) / max(threes.sum() - len(threes), 1))
    return approximate, sample


def _count_matches(row: Floats, tolerance: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Count, for each template of 2 and of 3 samples, those that lie within the tolerance of it.

    The samples near to one are consecutive once sorted, so their set, as bits, is the difference
    of two running sums. That compares 64 pairs at a time.
    """
    order = np.argsort(row)
    ranked, bits = row[order], _sample_bits(len(row))
    running = np.zeros((len(row) + 1, bits.shape[1]), np.uint64)
    np.cumsum(bits.take(order, axis=0), axis=0, out=running[1:])
    low, high = np.empty_like(order), np.empty_like(order)
    low[order] = np.searchsorted(ranked, ranked - tolerance, "left")
    high[order] = np.searchsorted(ranked, ranked + tolerance, "right")
    near = np.ascontiguousarray((running.take(high, axis=0) - running.take(low, axis=0)).T)
    twos = near[:-2, :-1] & near[1:-1, 1:]
    threes = twos[:, :-1] & near[2:, 2:]
    return tuple(np.bitwise_count(sets).sum(axis=0, dtype=np.int64) for sets in (twos, threes))


@cache
def _sample_bits(samples: int) -> NDArray[np.uint64]:
    """Assign each sample a bit: bit b of word w stands for sample b × words + w.

    Two further words repeat the first ones, so that a shift in time is a shift by whole words.
    """
    words = -(-samples // 64)
    bit, rest = np.divmod(np.arange(samples)[:, None] - np.arange(words + 2), words)
    present = (rest == 0) & (bit >= 0)
    return present.astype(np.uint64) << np.maximum(bit, 0).astype(np.uint64)


_DEFINITIONS: dict[str, Callable[[_Series], Floats]] = {
    "mean": lambda s: s.mean,
    "variance": lambda s: s.variance,
    "coefficient_of_variation": lambda s: _safe_ratio(np.sqrt(s.variance), s.mean),
    "skewness": lambda s: _moment(s, s.centred, 3),
    "kurtosis": lambda s: _moment(s, s.squares, 4),
    "max": lambda s: s.values.max(axis=1),
    "min": lambda s: s.values.min(axis=1),
    "energy": lambda s: np.vecdot(s.values, s.values),
    "nonlinear_energy": _nonlinear_energy,
    "line_length": lambda s: np.abs(s.slope.values).sum(axis=1),
    "shannon_entropy": lambda s: _shannon_entropy(s.values),
    "approximate_entropy": lambda s: s.entropies[0],
    "sample_entropy": lambda s: s.entropies[1],
    "zero_crossings": lambda s: _sign_changes(s.values),
    "local_extrema": lambda s: _sign_changes(s.slope.values),
    "mobility": lambda s: s.mobility,
    "complexity": lambda s: _safe_ratio(s.slope.mobility, s.mobility),
    "mean_frequency": lambda s: s.mean_frequency_hz,
    "bandwidth": _bandwidth_hz,
    "spectral_entropy": lambda s: _entropy_bits(s.power),
    "peak_frequency": lambda s: s.frequencies_hz[s.power.argmax(axis=1)],
    "peak_amplitude": lambda s: 2 * np.sqrt(s.power.max(axis=1)) / s.values.shape[1],
    "absolute_mean": lambda s: np.abs(s.values).mean(axis=1),
}
_BAND_FEATURES = (
    *("mean", "absolute_mean", "variance", "skewness", "kurtosis"),
    *("max", "min", "energy", "line_length"),
)

FEATURE_NAMES = (
    *(name for name in _DEFINITIONS if name != "absolute_mean"),
    *(f"{band}.{name}" for band in WAVELET_BANDS for name in _BAND_FEATURES),
)
PAPER_FEATURES = (
    *("variance", "nonlinear_energy", "shannon_entropy"),
    *(f"{band}.variance" for band in WAVELET_BANDS),
    "a5.line_length",
)


def features(batch: Batch, layout: Layout, names: Sequence[str] = FEATURE_NAMES) -> Batch:
    """Compute the features in `names`, and only those: (n_windows, n_channels, n_features)."""
    if unknown_names := set(names) - set(FEATURE_NAMES):
        raise unknown("feature", min(unknown_names), FEATURE_NAMES)
    rows = batch.reshape(-1, batch.shape[-1])
    result = np.empty((len(rows), len(names)), np.float32)
    for first in range(0, len(rows), _ROWS_IN_CACHE):
        chunk = slice(first, first + _ROWS_IN_CACHE)
        series = _Series(rows[chunk].astype(np.float64), layout.rate_hz)
        for column, name in enumerate(names):
            band, _, feature = name.rpartition(".")
            result[chunk, column] = _DEFINITIONS[feature](series.bands[band] if band else series)
    return result.reshape(*batch.shape[:-1], len(names))
