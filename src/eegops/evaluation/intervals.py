"""95% intervals. Windows of one group are not independent, so groups are resampled.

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
from eegops.evaluation.metrics import METRICS, Floats, scored_classes, weighted_metrics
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


def intervals(predictions: Predictions) -> dict[str, Interval]:
    """Bootstrap an interval for each defined metric. One group gives none."""
    names, group = np.unique(predictions.group, return_inverse=True)
    if len(names) < 2:
        return {}
    drawn = weighted_metrics(predictions, group, group_weights(len(names)))
    effective = effective_groups(predictions, group)
    return {
        name: share_interval(v, effective[name]) for name, v in drawn.items() if not np.isnan(v[0])
    }


def mean_interval(shares: ArrayLike) -> Interval | None:
    """Bootstrap the interval of a mean of one fraction for each patient. One gives none."""
    values = np.asarray(shares, float)
    if len(values) < 2:
        return None
    weights = group_weights(len(values))
    return share_interval(weights @ values / weights.sum(axis=1), len(values))


def rate_interval(counts: ArrayLike, days: ArrayLike, pooled: bool) -> Interval | None:
    """Give the interval of events a day, `pooled` or as the mean over two or more patients.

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


def paired_difference(a: Predictions, b: Predictions, measure: str) -> Difference:
    """Compute a metric of `a` less that of `b`, with both scored on the same bootstrap draws."""
    if measure not in METRICS:
        raise unknown("measure", measure, METRICS)
    a, b = (p.select(np.lexsort((p.time_s, p.recording))) for p in (a, b))
    if not _same_rows(a, b):
        raise EegopsError(
            "The two models were not scored on the same rows, so they cannot be paired. Score "
            "both on the same task and recordings."
        )
    names, group = np.unique(a.group, return_inverse=True)
    weights = group_weights(len(names))
    first, second = (weighted_metrics(p, group, weights)[measure] for p in (a, b))
    if np.isnan(first[0] - second[0]):
        raise EegopsError(
            f"The {measure} is undefined on these recordings, which lack a class. Compare by "
            "another measure, or add recordings."
        )
    return difference(first, second, len(names))


def difference(first: Floats, second: Floats, groups: int) -> Difference:
    """Subtract two models' scores, each computed under every row of one `group_weights`."""
    gaps = first - second
    return Difference(float(gaps[0]), *share_interval(gaps, groups, worst=-1.0))


def binomial_interval(accuracy: float, n: int) -> Interval:
    """Give the normal approximation that San-Segundo uses, which takes `n` rows as independent."""
    if n < 1 or not 0 <= accuracy <= 1:
        raise EegopsError(
            f"An interval needs a fraction from 0 to 1 and a row or more, not {accuracy} of {n}."
        )
    reach = 1.96 * math.sqrt(accuracy * (1 - accuracy) / n)
    return max(accuracy - reach, 0.0), min(accuracy + reach, 1.0)


def group_weights(groups: int) -> Floats:
    """Draw the Bayesian bootstrap's weights (draws, groups). The first row is the data as it is."""
    weights = np.random.default_rng(0).standard_exponential((1 + _DRAWS, groups))
    weights[0] = 1
    return weights


def share_interval(values: Floats, groups: float, worst: float = 0.0) -> Interval:
    """Take percentiles of the draws, with an unseen group at the worst or the best score."""
    unseen = betaincinv(_UNSEEN, groups, (np.arange(_DRAWS) + 0.5) / _DRAWS)
    seen = (1 - unseen) * values[1:]
    low = np.quantile(seen + unseen * worst, _TAIL)
    high = np.quantile(seen + unseen, 1 - _TAIL)
    return float(min(low, values[0])), float(min(max(high, values[0]), 1))


def effective_groups(predictions: Predictions, group: NDArray[np.int64]) -> dict[str, float]:
    """Give Kish's effective number of groups for each metric."""

    def count(rows: NDArray[np.bool_]) -> float:
        sizes = np.bincount(group, rows)
        return max(sizes.sum() ** 2 / max(sizes @ sizes, 1), 1)

    everyone, scored = count(np.ones(len(predictions), bool)), scored_classes(predictions)
    positives = len(scored) ** 2 / sum(1 / count(predictions.truth == k) for k in scored)
    negatives = count(predictions.truth != predictions.positive) if len(scored) == 1 else everyone
    own = {"accuracy": everyone, "sensitivity": positives, "specificity": negatives}
    return {name: min(own.get(name, min(positives, negatives)), everyone) for name in METRICS}


def _same_rows(a: Predictions, b: Predictions) -> bool:
    return (
        (a.classes, a.positive) == (b.classes, b.positive)
        and np.array_equal(a.recording, b.recording)
        and np.array_equal(a.group, b.group)
        and np.array_equal(a.truth, b.truth)
        and np.allclose(a.time_s, b.time_s, rtol=0, atol=_SAME_TIME_S)
    )
