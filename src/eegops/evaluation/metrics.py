"""Measures of a model's decisions and probabilities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.evaluation.predictions import Predictions

Floats = NDArray[np.float64]

MEASURES = ("accuracy", "sensitivity", "specificity", "precision", "f1", "g_mean", "auroc")

_LEAST_PROBABILITY = 1e-7


def measure(p: Predictions) -> dict[str, float]:
    """The `MEASURES` that are defined: of `p.positive` for two classes, else macro-averaged."""
    values = weighted_measures(p, np.zeros(len(p), np.int64), np.ones((1, 1)))
    return {name: float(value[0]) for name, value in values.items() if not np.isnan(value[0])}


def confusion(p: Predictions) -> NDArray[np.int64]:
    """Counts of shape (true class, decided class)."""
    return _confusions(p, np.zeros(len(p), np.int64), 1)[0]


def by_group(p: Predictions) -> dict[str, dict[str, float]]:
    """Each group's measures, and its number of rows as `units`."""
    order = np.argsort(p.group, kind="stable")
    names, starts = np.unique(p.group[order], return_index=True)
    return {
        str(name): {"units": len(rows), **measure(p.select(rows))}
        for name, rows in zip(names, np.split(order, starts)[1:], strict=True)
    }


def log_loss(p: Predictions) -> float:
    """Cross-entropy in nats, with every class that is present weighing the same."""
    given = p.probabilities[np.arange(len(p)), p.truth]
    totals = np.bincount(p.truth, -np.log(np.maximum(given, _LEAST_PROBABILITY)))
    counts = np.bincount(p.truth)
    return float(np.mean(totals[counts > 0] / counts[counts > 0]))


def scored_classes(p: Predictions) -> list[int]:
    """The classes that a measure is averaged over."""
    return [p.positive] if len(p.classes) == 2 else list(range(len(p.classes)))


def weighted_measures(
    p: Predictions, group: NDArray[np.int64], weights: Floats
) -> dict[str, Floats]:
    """Each measure for each row of `weights` (draws, groups), or NaN where it is undefined.

    `group` numbers the group of each row of `p`, and a weight is how often that group counts.
    """
    counts = np.tensordot(weights, _confusions(p, group, weights.shape[1]), axes=1)
    total, scored = counts.sum(axis=(1, 2)), scored_classes(p)
    hits = counts[:, scored, scored]
    true, said = counts.sum(axis=2)[:, scored], counts.sum(axis=1)[:, scored]
    others = total[:, None] - true
    sensitivity = _mean(_ratio(hits, true))
    # With no true negative, rounding can leave a weighted count just below zero.
    specificity = _mean(_ratio(np.maximum(others - (said - hits), 0), others))
    wins = [_wins(p.probabilities[:, k], p.truth == k, group, weights) for k in scored]
    return {
        "accuracy": _ratio(np.trace(counts, axis1=1, axis2=2), total),
        "sensitivity": sensitivity,
        "specificity": specificity,
        # A class that is present and never found has a precision of 0, not an undefined one.
        "precision": _mean(_ratio(hits, np.where(said > 0, said, true))),
        "f1": _mean(_ratio(2 * hits, true + said)),
        "g_mean": np.sqrt(sensitivity * specificity),
        "auroc": _mean(_ratio(np.stack(wins, axis=1), true * others)),
    }


def _confusions(p: Predictions, group: NDArray[np.int64], groups: int) -> NDArray[np.int64]:
    size = len(p.classes)
    cells = (group * size + p.truth) * size + p.decided
    return np.bincount(cells, minlength=groups * size * size).reshape(groups, size, size)


def _wins(
    score: Floats, positive: NDArray[np.bool_], group: NDArray[np.int64], weights: Floats
) -> Floats:
    """The weight of the pairs in which a positive row outscores a negative one; a tie is half."""
    order = np.argsort(score)
    positives, negatives = order[positive[order]], order[~positive[order]]
    below = np.searchsorted(score[negatives], score[positives], "left")
    up_to = np.searchsorted(score[negatives], score[positives], "right")
    positive_group, negative_group = group[positives], group[negatives]

    def beaten(weight: Floats) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(weight[negative_group])])
        return (running[below] + running[up_to]) / 2

    draws, groups = weights.shape
    if groups >= draws:
        return np.array([beaten(weight) @ weight[positive_group] for weight in weights])
    # With few groups, one pass over the rows for each group serves every draw.
    between = [np.bincount(positive_group, beaten(one), groups) for one in np.eye(groups)]
    return ((weights @ np.array(between)) * weights).sum(axis=1)


def _ratio(part: NDArray[Any], whole: NDArray[Any]) -> Floats:
    return np.divide(part, whole, out=np.full(whole.shape, np.nan), where=whole > 0)


def _mean(by_class: Floats) -> Floats:
    return _ratio(np.nansum(by_class, axis=1), (~np.isnan(by_class)).sum(axis=1))
