"""From votes to a class for each window: joining, smoothing, calibrating and thresholding."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegops.inference.manifest import Decision, Rule
from eegops.inference.trace import Trace

Probabilities = NDArray[np.float64]

_MIN_PROBABILITY = 1e-7


def join(votes: NDArray[Any], rule: Rule, weights: NDArray[Any] | None = None) -> Probabilities:
    """Combine votes (n_windows, n_voters, n_classes) into probabilities (n_windows, n_classes).

    `weights` are numbers of whole votes. Under the rule `vote`, the mean probability is added as
    one more vote. It can never outweigh a whole one, so the likeliest class is the majority's,
    and the mean breaks ties and ranks the windows.
    """
    n_voters, n_classes = votes.shape[1:]
    total: Any = n_voters if weights is None else weights.sum(axis=-1, keepdims=True)
    weights = np.ones(n_voters) if weights is None else weights
    mean: Probabilities = np.vecmat(weights, votes) / total
    if rule == "mean":
        return mean
    mean += np.vecmat(weights, np.eye(n_classes)[votes.argmax(axis=2)])
    return mean / (total + 1)


def smooth(probabilities: Probabilities, steps: int, rule: Rule) -> Probabilities:
    """Apply a centred moving mean or vote over `steps` rows, and over fewer at the two ends."""
    half = steps // 2
    if not half or not len(probabilities):
        return probabilities
    padded = np.pad(probabilities, ((half, half), (0, 0)))
    present = sliding_window_view(np.pad(np.ones(len(probabilities)), half), 2 * half + 1)
    return join(sliding_window_view(padded, 2 * half + 1, axis=0).transpose(0, 2, 1), rule, present)


def smooth_trace(trace: Trace, decision: Decision) -> Trace:
    steps, rule = decision.smoothing_steps, decision.smoothing_rule
    return replace(trace, probabilities=smooth(trace.probabilities, steps, rule))


def calibrate(
    probabilities: Probabilities, scale: float, bias: Sequence[float] | None
) -> Probabilities:
    """Compute softmax(scale × log probability + bias) for each row."""
    logits = scale * np.log(np.maximum(probabilities, _MIN_PROBABILITY)) + np.asarray(bias or 0.0)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def is_positive(
    probabilities: Probabilities, decision: Decision, positive: int
) -> NDArray[np.bool_]:
    """Tell in which rows the positive class reaches the threshold or, with none, is likeliest."""
    if decision.threshold is None:
        return np.equal(probabilities.argmax(axis=1), positive)
    return probabilities[:, positive] >= decision.threshold


def decide(probabilities: Probabilities, decision: Decision, positive: int) -> NDArray[np.int64]:
    """Choose the class of each row: `positive` where `is_positive`, else the likeliest other."""
    others = np.where(np.arange(probabilities.shape[1]) == positive, -1, probabilities)
    return np.where(is_positive(probabilities, decision, positive), positive, others.argmax(axis=1))


def no_seizure(n_classes: int, positive: int) -> Probabilities:
    """Make probabilities (n_classes,) that are 0 for the positive class and even for the rest."""
    return (np.arange(n_classes) != positive) / (n_classes - 1)
