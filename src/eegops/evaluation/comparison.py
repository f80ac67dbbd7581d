"""The metric by which two models, or one with and without a disturbance, are compared."""

from dataclasses import dataclass

import numpy as np

from eegops.evaluation.event_scoring import pooled_f1, score_events
from eegops.evaluation.intervals import Difference, difference, group_weights, paired_difference
from eegops.evaluation.measures import label_of
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.scored_set import ScoredSet


@dataclass(frozen=True)
class ComparisonMetric:
    """A metric by name, as in `gate.measure`. F1 is of events if false alarms can be counted.

    On short clips an alarm that never ends finds every seizure, so windows are scored there.
    """

    name: str
    of_events: bool

    @staticmethod
    def on(scored: ScoredSet, name: str) -> "ComparisonMetric":
        return ComparisonMetric(name, name == "f1" and scored.can_score_curve)

    def __str__(self) -> str:
        return "event F1" if self.of_events else self.name

    def label(self, scored: ScoredSet) -> str:
        """Name it so that it is not taken for `event_f1`, which is the mean over patients."""
        if self.of_events:
            return "pooled event F1"
        return label_of(self.name, True) if scored.task.dataset.continuous else self.name

    def of(self, scored: ScoredSet) -> float | None:
        if not self.of_events:
            return compute_metrics(scored.predictions).get(self.name)
        events = score_events(scored.event_pairs)
        return float(pooled_f1(events, np.ones((1, len(events["by_patient"]))))[0])

    def gain(self, ours: ScoredSet, theirs: ScoredSet) -> Difference:
        """Compute our score less theirs, with an interval that is paired by group."""
        if not self.of_events:
            return paired_difference(ours.predictions, theirs.predictions, self.name)
        first, second = score_events(ours.event_pairs), score_events(theirs.event_pairs)
        weights = group_weights(patients := len(first["by_patient"]))
        return difference(pooled_f1(first, weights), pooled_f1(second, weights), patients)

    def one_seizure(self, scored: ScoredSet) -> float:
        """Compute what one more missed seizure would cost: the least change in event F1."""
        if not self.of_events:
            return 0.0
        totals = score_events(scored.event_pairs)["totals"]
        found, rest = totals["detected"], totals["seizures"] + totals["false_alarms"]
        if not found:
            return 0.0
        return float(2 * found / (rest + found) - 2 * (found - 1) / (rest + found - 1))
