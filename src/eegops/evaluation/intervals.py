"""95% intervals. Rows of one group are not independent, so it is groups that are counted.

A plain bootstrap knows only the patients that it has, and with few it is far too sure. These
intervals also allow for a patient unlike any of them. `benchmarks/coverage.py` measures how often
they hold the true value.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv, gammaincinv, stdtrit

from eegops.errors import EegopsError, unknown
from eegops.evaluation.metrics import MEASURES, Floats, scored_classes, weighted_measures
from eegops.evaluation.predictions import Predictions

Interval = tuple[float, float]

_DRAWS = 1000
_TAIL = 0.025
_SAME_TIME_S = 0.05
# The weight of the patient who was not seen, as in Jeffreys' interval for a proportion.
_UNSEEN = 0.5


@dataclass(frozen=True)
class Difference:
    """The first model's score less the second's, and its interval."""

    value: float
    low: float
    high: float


def intervals(p: Predictions, seed: int = 0) -> dict[str, Interval]:
    """An interval for each defined measure. One group gives none."""
    names, group = np.unique(p.group, return_inverse=True)
    if len(names) < 2:
        return {}
    drawn = weighted_measures(p, group, group_weights(len(names), seed))
    telling = _telling_groups(p, group)
    return {
        name: _bounds(values, telling[name])
        for name, values in drawn.items()
        if not np.isnan(values[0])
    }


def mean_interval(shares: ArrayLike) -> Interval | None:
    """For the mean of one share for each patient. One patient gives none."""
    values = np.asarray(shares, float)
    if len(values) < 2:
        return None
    weights = group_weights(len(values))
    return _bounds(weights @ values / weights.sum(axis=1), len(values))


def rate_interval(counts: ArrayLike, days: ArrayLike, pooled: bool) -> Interval | None:
    """For events a day, `pooled` or as the mean over patients. One patient gives none.

    It is the exact Poisson interval of a smaller count: the one whose scatter equals that between
    these patients. However alike they look, their rates are taken to vary by as much as their mean.
    """
    observed = np.asarray(days, float) > 0
    events, time = np.asarray(counts, float)[observed], np.asarray(days, float)[observed]
    if (patients := len(time)) < 2:
        return None
    weights = time / time.sum() if pooled else np.full(patients, 1 / patients)
    rates = events / time
    rate, an_event = float(weights @ rates), float((weights**2 / time).sum())
    seen = (weights**2 @ (rates - rate) ** 2) * patients / (patients - 1)
    # With few patients the scatter is itself uncertain, which Student's t allows for.
    doubt = (stdtrit(patients - 1, 1 - _TAIL) / 1.96) ** 2
    between = max(seen - rate * an_event, rate**2 * (weights @ weights)) * doubt
    unit = an_event + (between / rate if rate else 0.0)
    count = rate / unit
    low = unit * gammaincinv(count, _TAIL) if rate else 0.0
    return float(low), float(unit * gammaincinv(count + 1, 1 - _TAIL))


def paired_difference(a: Predictions, b: Predictions, measure: str, seed: int = 0) -> Difference:
    """`a` less `b`, with both scored on the same draws."""
    if measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    a, b = _in_order(a), _in_order(b)
    if not _same_rows(a, b):
        raise EegopsError(
            "The two models were not scored on the same rows, so they cannot be paired. Score "
            "both on the same task and recordings."
        )
    names, group = np.unique(a.group, return_inverse=True)
    weights = group_weights(len(names), seed)
    first, second = (weighted_measures(p, group, weights)[measure] for p in (a, b))
    if np.isnan(first[0] - second[0]):
        raise EegopsError(
            f"The {measure} is undefined on these recordings, which lack a class. Compare by "
            "another measure, or add recordings."
        )
    return difference(first, second, len(names))


def difference(first: Floats, second: Floats, groups: int) -> Difference:
    """From two models' scores under each row of one `group_weights`."""
    gaps = first - second
    return Difference(float(gaps[0]), *_bounds(gaps, groups, worst=-1.0))


def binomial_interval(accuracy: float, n: int) -> Interval:
    """San-Segundo's interval for a fraction. It takes the `n` rows for independent."""
    if n < 1 or not 0 <= accuracy <= 1:
        raise EegopsError(
            f"An interval needs a fraction from 0 to 1 and a row or more, not {accuracy} of {n}."
        )
    reach = 1.96 * math.sqrt(accuracy * (1 - accuracy) / n)
    return max(accuracy - reach, 0.0), min(accuracy + reach, 1.0)


def group_weights(groups: int, seed: int = 0) -> Floats:
    """The Bayesian bootstrap's weights (draws, groups). The first row is the data as it is."""
    weights = np.random.default_rng(seed).standard_exponential((1 + _DRAWS, groups))
    weights[0] = 1
    return weights


def _bounds(values: Floats, groups: float, worst: float = 0.0) -> Interval:
    """Percentiles of the draws, with a share of each going to the worst or the best score."""
    unseen = betaincinv(_UNSEEN, groups, (np.arange(_DRAWS) + 0.5) / _DRAWS)
    seen = (1 - unseen) * values[1:]
    low = np.quantile(seen + unseen * worst, _TAIL)
    high = np.quantile(seen + unseen, 1 - _TAIL)
    return float(min(low, values[0])), float(min(max(high, values[0]), 1))


def _telling_groups(p: Predictions, group: NDArray[np.int64]) -> dict[str, float]:
    """How many groups of equal size each measure rests on (Kish's effective count)."""

    def count(rows: NDArray[np.bool_]) -> float:
        sizes = np.bincount(group, rows)
        return max(sizes.sum() ** 2 / max(sizes @ sizes, 1), 1)

    everyone, scored = count(np.ones(len(p), bool)), scored_classes(p)
    positives = len(scored) ** 2 / sum(1 / count(p.truth == k) for k in scored)
    negatives = count(p.truth != p.positive) if len(scored) == 1 else everyone
    own = {"accuracy": everyone, "sensitivity": positives, "specificity": negatives}
    return {name: min(own.get(name, min(positives, negatives)), everyone) for name in MEASURES}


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
