"""Metrics over windows: accuracy, sensitivity, F1, AUROC and others.

They are computed for a thousand bootstrap weightings at once, which scikit-learn cannot do.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.evaluation.predictions import Predictions

Floats = NDArray[np.float64]

METRICS = ("accuracy", "sensitivity", "specificity", "precision", "f1", "g_mean", "auroc")

_LEAST_PROBABILITY = 1e-7


def compute_metrics(predictions: Predictions) -> dict[str, float]:
    """Compute the defined metrics: of the positive class of two, else macro-averaged."""
    values = weighted_metrics(predictions, np.zeros(len(predictions), np.int64), np.ones((1, 1)))
    return {name: float(value[0]) for name, value in values.items() if not np.isnan(value[0])}


def confusion(predictions: Predictions) -> NDArray[np.int64]:
    """Count the confusion matrix, of shape (true class, predicted class)."""
    return _confusions(predictions, np.zeros(len(predictions), np.int64), 1)[0]


def by_group(predictions: Predictions) -> dict[str, dict[str, float]]:
    """Compute each group's metrics, with its number of windows under the stored key `units`."""
    order = np.argsort(predictions.group, kind="stable")
    names, starts = np.unique(predictions.group[order], return_index=True)
    return {
        str(name): {"units": len(rows), **compute_metrics(predictions.select(rows))}
        for name, rows in zip(names, np.split(order, starts)[1:], strict=True)
    }


def log_loss(predictions: Predictions) -> float:
    """Compute the cross-entropy in nats, with every class that is present weighing the same."""
    given = predictions.probabilities[np.arange(len(predictions)), predictions.truth]
    totals = np.bincount(predictions.truth, -np.log(np.maximum(given, _LEAST_PROBABILITY)))
    counts = np.bincount(predictions.truth)
    return float(np.mean(totals[counts > 0] / counts[counts > 0]))


def scored_classes(predictions: Predictions) -> list[int]:
    """List the classes that a metric is averaged over."""
    n_classes = len(predictions.classes)
    return [predictions.positive] if n_classes == 2 else list(range(n_classes))


def weighted_metrics(
    predictions: Predictions, group: NDArray[np.int64], weights: Floats
) -> dict[str, Floats]:
    """Compute each metric for each row of `weights` (draws, groups). Undefined is NaN.

    `group` numbers the group of each row, and a weight is how often that group counts.
    """
    counts = np.tensordot(weights, _confusions(predictions, group, weights.shape[1]), axes=1)
    total, scored = counts.sum(axis=(1, 2)), scored_classes(predictions)
    true_positives = counts[:, scored, scored]
    true, predicted = counts.sum(axis=2)[:, scored], counts.sum(axis=1)[:, scored]
    others = total[:, None] - true
    sensitivity = _mean(_ratio(true_positives, true))
    # With no true negative, rounding can leave a weighted count just below zero.
    specificity = _mean(_ratio(np.maximum(others - (predicted - true_positives), 0), others))
    wins = [
        _mann_whitney_u(predictions.probabilities[:, k], predictions.truth == k, group, weights)
        for k in scored
    ]
    return {
        "accuracy": _ratio(np.trace(counts, axis1=1, axis2=2), total),
        "sensitivity": sensitivity,
        "specificity": specificity,
        # A class that is present and never found has a precision of 0, not an undefined one.
        "precision": _mean(_ratio(true_positives, np.where(predicted > 0, predicted, true))),
        "f1": _mean(_ratio(2 * true_positives, true + predicted)),
        "g_mean": np.sqrt(sensitivity * specificity),
        "auroc": _mean(_ratio(np.stack(wins, axis=1), true * others)),
    }


def _confusions(
    predictions: Predictions, group: NDArray[np.int64], groups: int
) -> NDArray[np.int64]:
    size = len(predictions.classes)
    cells = (group * size + predictions.truth) * size + predictions.decided
    return np.bincount(cells, minlength=groups * size * size).reshape(groups, size, size)


def _mann_whitney_u(
    score: Floats, positive: NDArray[np.bool_], group: NDArray[np.int64], weights: Floats
) -> Floats:
    """Compute the weighted Mann-Whitney U: pairs in which the positive row scores higher."""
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
