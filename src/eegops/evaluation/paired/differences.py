"""Models' scores on the same patients, and which of their differences the data can tell.

Patients are resampled, for all models together. A curve is read anew in each draw, so an interval
also holds the doubt about where its threshold lies. `benchmarks/equal_models.py` measures how often
two equal models are called different.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.evaluation.event_curve import STANDARD_RATES, CurveCounts, ranked_counts
from eegops.evaluation.event_scoring import DAY_S, background_s, score_events
from eegops.evaluation.intervals import (
    Difference,
    corrected,
    difference,
    group_weights,
    intervals,
    rate_difference,
    share_interval,
)
from eegops.evaluation.measures import (
    AT_EQUAL_FALSE_ALARMS,
    DELAY,
    EVENT_SENSITIVITY,
    FALSE_ALARMS,
    at_rate,
)
from eegops.evaluation.metrics import Floats, weighted_metrics
from eegops.evaluation.paired.pairing import align_windows
from eegops.evaluation.scored_set import ScoredSet

SHORT_MEASURES = ("accuracy", "f1", "auroc")
# Of continuous recordings with too little background for a curve.
_CLIP_MEASURES = ("f1", "auroc")
_LEVEL = 0.05


@dataclass(frozen=True)
class PairedDifference:
    """One model's score less another's, on the same patients.

    Attributes
    ----------
    first, second : str
        The two models.
    measure : str
        The score, by its key in a model's `metrics`.
    value : float
        The first model's score less the second's.
    low, high : float or None
        Its interval, widened so that all those of the comparison hold together 95% of the time.
        One patient gives none.
    p_value : float or None
        Corrected for the number of differences in the same way, by Bonferroni.
    better : str or None
        The better model, or None if the data cannot tell.
    """

    first: str
    second: str
    measure: str
    value: float
    low: float | None = None
    high: float | None = None
    p_value: float | None = None
    better: str | None = None


@dataclass
class Measured:
    """One model's scores. `draws` holds those that are tested, under each row of the weights."""

    metrics: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, list[float]] = field(default_factory=dict)
    draws: dict[str, Floats] = field(default_factory=dict)
    events: dict[str, Any] | None = None
    counts: CurveCounts | None = None

    def per_patient(self, key: str) -> Floats:
        assert self.events
        return np.array([patient[key] for patient in self.events["by_patient"].values()], float)


class PairedScores:
    """The scores of models whose sets hold the same recordings, as `pair_sets` gives them."""

    def __init__(self, sets: Mapping[str, ScoredSet]) -> None:
        first = next(iter(sets.values()))
        self.continuous, self.has_curves = first.task.dataset.continuous, first.can_score_curve
        self.models = {name: Measured() for name in sets}
        # How many patients each tested measure rests on.
        self._patients: dict[str, int] = {}
        self.days: NDArray[Any] = np.zeros(0)
        if self.continuous:
            self._score_events(sets)
        self._score_windows({name: one for name, one in sets.items() if one.has_probabilities})

    @property
    def untested_rates(self) -> list[int]:
        """The standard rates at which the background is too short for even one false alarm."""
        has_counts = any(model.counts for model in self.models.values())
        return [rate for rate in STANDARD_RATES if has_counts and rate * self.days.sum() < 1]

    def differences(self) -> list[PairedDifference]:
        """Compare each pair of models by each measure that both have."""
        found = [
            (first, second, *result)
            for first, second in combinations(self.models, 2)
            for result in self._compare(self.models[first], self.models[second])
        ]
        tested = sum(patients > 1 for *_, patients in found)
        return [_judge(*one, tested) for one in found]

    def _score_events(self, sets: Mapping[str, ScoredSet]) -> None:
        pairs = [pair for pair in next(iter(sets.values())).event_pairs if pair.duration_s >= 1]
        _, patient = np.unique([pair.group for pair in pairs], return_inverse=True)
        self.days = np.bincount(patient, [background_s([p], tolerance=True) / DAY_S for p in pairs])
        self._weights = group_weights(len(self.days))
        for name, scored in sets.items():
            model = self.models[name]
            model.events = score_events(scored.event_pairs)
            seizures = model.per_patient("seizures")
            self._with_seizures = int(np.count_nonzero(seizures))
            if self.has_curves and scored.has_probabilities:
                model.counts = ranked_counts(scored)
                for rate in STANDARD_RATES:
                    self._add(
                        model, at_rate(rate), model.counts.sensitivity_at(rate, self._weights)
                    )
            if self._with_seizures:
                weights = self._weights * (seizures > 0)
                shares = model.per_patient("detected") / np.maximum(seizures, 1)
                self._add(model, EVENT_SENSITIVITY, weights @ shares / weights.sum(axis=1))
            totals = model.events["totals"]
            others = {
                FALSE_ALARMS: totals["false_alarms_per_day"],
                "event_f1": model.events["event"]["f1"],
                DELAY: totals[DELAY],
            }
            model.metrics |= {key: value for key, value in others.items() if value is not None}
            for key, own in (
                (EVENT_SENSITIVITY, "sensitivity"),
                (FALSE_ALARMS, "false_alarms_per_day"),
            ):
                if bounds := totals["intervals"][own]:
                    model.intervals[key] = bounds

    def _add(self, model: Measured, key: str, draws: Floats) -> None:
        model.metrics[key], self._patients[key] = float(draws[0]), self._with_seizures
        if self._with_seizures > 1:
            model.intervals[key] = list(share_interval(draws, self._with_seizures))
        if key not in map(at_rate, self.untested_rates):
            model.draws[key] = draws

    def _score_windows(self, sets: Mapping[str, ScoredSet]) -> None:
        if not sets or self.has_curves:
            return
        for name, scored in zip(sets, align_windows(list(sets.values())), strict=True):
            predictions, model = scored.predictions, self.models[name]
            groups, group = np.unique(predictions.group, return_inverse=True)
            draws = weighted_metrics(predictions, group, group_weights(len(groups)))
            bounds = intervals(predictions)
            for key in _CLIP_MEASURES if self.continuous else SHORT_MEASURES:
                if np.isnan(draws[key][0]) or (self.continuous and not self._with_seizures):
                    continue
                model.metrics[key], model.draws[key] = float(draws[key][0]), draws[key]
                self._patients[key] = self._with_seizures if self.continuous else len(groups)
                if key in bounds:
                    model.intervals[key] = list(bounds[key])

    def _compare(self, ours: Measured, theirs: Measured) -> Iterator[tuple[str, Difference, int]]:
        """Yield each measure, the difference in it, and the patients that this rests on."""
        if bool(ours.counts) != bool(theirs.counts):
            # Events alone are one point, so the other's curve is read at their false alarms.
            point = theirs if ours.counts else ours
            rates = self._weights @ point.per_patient("false_alarms") / (self._weights @ self.days)
            first, second = (
                one.counts.sensitivity_at(rates, self._weights)
                if one.counts
                else one.draws[EVENT_SENSITIVITY]
                for one in (ours, theirs)
            )
            yield (
                AT_EQUAL_FALSE_ALARMS,
                difference(first, second, self._with_seizures),
                self._with_seizures,
            )
        for key in (key for key in ours.draws if key in theirs.draws):
            patients = self._patients[key]
            yield key, difference(ours.draws[key], theirs.draws[key], patients), patients
        if FALSE_ALARMS in ours.metrics and FALSE_ALARMS in theirs.metrics:
            alarms = [one.per_patient("false_alarms") for one in (ours, theirs)]
            patients = int(np.count_nonzero(self.days))
            yield FALSE_ALARMS, rate_difference(alarms[0], alarms[1], self.days), patients


def _judge(
    first: str, second: str, measure: str, plain: Difference, patients: int, tested: int
) -> PairedDifference:
    if patients < 2:
        return PairedDifference(first, second, measure, plain.value)
    wide, p_value = corrected(plain, tested)
    low, high, is_rate = wide.low, wide.high, measure == FALSE_ALARMS
    if not is_rate:
        low, high = max(low, -1.0), min(high, 1.0)
    better = None
    if p_value < _LEVEL:
        better = first if (wide.value > 0) != is_rate else second
    return PairedDifference(first, second, measure, wide.value, low, high, p_value, better)
