"""95% intervals. Rows of one group are not independent, so whole groups are resampled."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, unknown
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.window_measures import MEASURES, Floats, weighted_measures

_DRAWS = 1000
_SAME_TIME_S = 0.05


@dataclass(frozen=True)
class Difference:
    """The first model's score less the second's, and its interval."""

    value: float
    low: float
    high: float


def intervals(p: Predictions, seed: int = 0) -> dict[str, tuple[float, float]]:
    """A percentile bootstrap interval for each defined measure. One group gives none."""
    group, weights = _resample(p, seed)
    if weights.shape[1] < 2:
        return {}
    drawn = weighted_measures(p, group, weights)
    return {name: _bounds(values) for name, values in drawn.items() if not np.isnan(values[0])}


def paired_difference(a: Predictions, b: Predictions, measure: str, seed: int = 0) -> Difference:
    """`a` less `b`, with both scored on the same draws. One group gives an interval of no width."""
    if measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    a, b = _in_order(a), _in_order(b)
    if not _same_rows(a, b):
        raise EegopsError(
            "The two models were not scored on the same rows, so they cannot be paired. Score "
            "both on the same task and recordings."
        )
    group, weights = _resample(a, seed)
    first, second = (weighted_measures(p, group, weights)[measure] for p in (a, b))
    differences = first - second
    if np.isnan(differences[0]):
        raise EegopsError(
            f"The {measure} is undefined on these recordings, which lack a class. Compare by "
            "another measure, or add recordings."
        )
    return Difference(float(differences[0]), *_bounds(differences))


def binomial_interval(accuracy: float, n: int) -> tuple[float, float]:
    """San-Segundo's interval for a fraction. It takes the `n` rows for independent."""
    if n < 1 or not 0 <= accuracy <= 1:
        raise EegopsError(
            f"An interval needs a fraction from 0 to 1 and a row or more, not {accuracy} of {n}."
        )
    reach = 1.96 * math.sqrt(accuracy * (1 - accuracy) / n)
    return max(accuracy - reach, 0.0), min(accuracy + reach, 1.0)


def _resample(p: Predictions, seed: int) -> tuple[NDArray[np.int64], Floats]:
    """Each row's group, and weights (draws, groups) whose first row is the data as it is."""
    names, group = np.unique(p.group, return_inverse=True)
    count, rng = len(names), np.random.default_rng(seed)
    weights = np.ones((1 + _DRAWS, count))
    for weight in weights[1:]:
        weight[:] = np.bincount(rng.integers(count, size=count), minlength=count)
    return group, weights


def _bounds(values: Floats) -> tuple[float, float]:
    low, high = np.nanpercentile(values, [2.5, 97.5])
    return float(low), float(high)


def _in_order(p: Predictions) -> Predictions:
    return p.select(np.lexsort((p.time_s, p.recording)))


def _same_rows(a: Predictions, b: Predictions) -> bool:
    return (
        (a.classes, a.positive) == (b.classes, b.positive)
        and np.array_equal(a.recording, b.recording)
        and np.array_equal(a.group, b.group)
        and np.array_equal(a.truth, b.truth)
        and np.allclose(a.time_s, b.time_s, rtol=0, atol=_SAME_TIME_S)
    )
