"""Choosing the threshold, the smoothing and the shortest event on validation groups."""

from collections.abc import Sequence

import numpy as np

from eegops.evaluation.event_scores import score_events
from eegops.evaluation.scoring import Scored
from eegops.inference.manifest import Decision

_THRESHOLDS = np.r_[np.linspace(0.1, 0.9, 17).round(2), 0.93, 0.95, 0.97, 0.98, 0.99, 0.995]
_MIN_DURATIONS_S = (2.0, 4.0, 6.0, 10.0)
# F1 scores this close count as equal, and the setting nearest to the usual one is taken.
_TIE = 0.005


def choose_decision(unsmoothed: Scored, usual: Decision, smoothings: Sequence[int]) -> Decision:
    """The smoothing and threshold of the best window F1, then the duration of the best event F1."""
    tried = []
    for steps in smoothings:
        smoothed = unsmoothed.under(usual.model_copy(update={"smoothing_steps": steps})).predictions
        seizure = smoothed.truth == smoothed.positive
        for threshold in _THRESHOLDS.tolist():
            alarm = smoothed.probabilities[:, smoothed.positive] >= threshold
            f1 = 2 * (alarm & seizure).sum() / max(alarm.sum() + seizure.sum(), 1)
            distance = (abs(threshold - 0.5), abs(steps - usual.smoothing_steps))
            tried.append((f1, distance, {"smoothing_steps": steps, "threshold": threshold}))
    chosen = usual.model_copy(update=_best(tried))
    if not unsmoothed.pairs:
        return chosen

    tried = []
    for duration_s in _MIN_DURATIONS_S:
        update = {"min_duration_s": duration_s}
        pairs = unsmoothed.under(chosen.model_copy(update=update)).pairs
        f1 = score_events(pairs)["event"]["f1"] or 0.0
        tried.append((f1, (abs(duration_s - usual.min_duration_s), 0), update))
    return chosen.model_copy(update=_best(tried))


def _best(tried: list[tuple[float, tuple[float, int], dict[str, float]]]) -> dict[str, float]:
    top = max(f1 for f1, _, _ in tried)
    return min((row for row in tried if row[0] >= top - _TIE), key=lambda row: row[1])[2]
