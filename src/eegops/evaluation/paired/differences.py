"""Models' scores on the same patients, and which of their differences the data can tell.

A difference gets a paired t-test, with its standard error from resampling patients. A curve is read
anew in each draw, so that holds the doubt about where its threshold lies. `intervals.difference`,
which guards the gate, allows for a worst patient instead, and so tells few models apart.
`benchmarks/equal_models.py` measures how often two equal models are called different.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from eegops.evaluation.event_curve import STANDARD_RATES, CurveCounts, ranked_counts
from eegops.evaluation.event_scoring import DAY_S, background_s, score_events
from eegops.evaluation.intervals import (
    effective_groups,
    group_weights,
    intervals,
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


class _Sample(NamedTuple):
    """What a measure rests on: `patients`, and as many `effective` ones of equal weight.

    `step` is what one more seizure, false alarm or window would change it by.
    """

    patients: int
    effective: float
    step: float


class PairedScores:
    """The scores of models whose sets hold the same recordings, as `pair_sets` gives them."""

    def __init__(self, sets: Mapping[str, ScoredSet]) -> None:
        first = next(iter(sets.values()))
        self.continuous, self.has_curves = first.task.dataset.continuous, first.can_score_curve
        self.models = {name: Measured() for name in sets}
        self._samples: dict[str, _Sample] = {}
        self.days: NDArray[Any] = np.zeros(0)
        if self.continuous:
            self._score_events(sets)
        self._score_windows({name: one for name, one in sets.items() if one.has_probabilities})

    @property
    def untested_rates(self) -> list[int]:
        """The standard rates at which the background is too short for even one false alarm."""
        has_counts = any(model.counts for model in self.models.values())
        return [rate for rate in STANDARD_RATES if has_counts and rate * self.days.sum() < 1]

    @property
    def fewest_patients(self) -> int:
        """How many it takes for any difference to be called.

        Fewer might all favour one of two equal models by chance, as in a sign test.
        """
        return math.floor(math.log2(max(math.comb(len(self.models), 2), 1) / _LEVEL)) + 2

    @property
    def has_too_few_patients(self) -> bool:
        return any(sample.patients < self.fewest_patients for sample in self._samples.values())

    def differences(self, pairs: Sequence[tuple[str, str]] = ()) -> list[PairedDifference]:
        """Compare these pairs of models, or all, by each measure that both have."""
        pairs = pairs or list(combinations(self.models, 2))
        found = [(pair, *one) for pair in pairs for one in self._gaps(*pair)]
        tests = sum(self._samples[measure].patients > 1 for _, measure, _ in found)
        return [
            _test(pair, measure, gaps, self._samples[measure], tests, len(pairs))
            for pair, measure, gaps in found
        ]

    def _score_events(self, sets: Mapping[str, ScoredSet]) -> None:
        pairs = [pair for pair in next(iter(sets.values())).event_pairs if pair.duration_s >= 1]
        _, patient = np.unique([pair.group for pair in pairs], return_inverse=True)
        days = np.bincount(patient, [background_s([p], tolerance=True) / DAY_S for p in pairs])
        self.days, weights = days, group_weights(len(days))
        for name, scored in sets.items():
            model = self.models[name]
            model.events = score_events(scored.event_pairs)
            seizures, totals = model.per_patient("seizures"), model.events["totals"]
            if self.has_curves and scored.has_probabilities:
                model.counts = ranked_counts(scored)
                for rate in STANDARD_RATES:
                    self._add_sensitivity(
                        model, at_rate(rate), model.counts.sensitivity_at(rate, weights)
                    )
            if seizures.any():
                shares = model.per_patient("detected") / np.maximum(seizures, 1)
                draws = weights @ shares / (weights @ (seizures > 0))
                self._add_sensitivity(model, EVENT_SENSITIVITY, draws)
            if totals["false_alarms_per_day"] is not None:
                draws = weights @ model.per_patient("false_alarms") / (weights @ days)
                model.metrics[FALSE_ALARMS], model.draws[FALSE_ALARMS] = float(draws[0]), draws
                effective = days.sum() ** 2 / (days @ days)
                self._samples[FALSE_ALARMS] = _Sample(
                    int(np.sum(days > 0)), effective, 1 / days.sum()
                )
            others = {"event_f1": model.events["event"]["f1"], DELAY: totals[DELAY]}
            model.metrics |= {key: value for key, value in others.items() if value is not None}
            own = {EVENT_SENSITIVITY: "sensitivity", FALSE_ALARMS: "false_alarms_per_day"}
            model.intervals |= {k: v for k in own if (v := totals["intervals"][own[k]])}

    def _add_sensitivity(self, model: Measured, key: str, draws: Floats) -> None:
        seizures = model.per_patient("seizures")
        patients, model.metrics[key] = int(np.sum(seizures > 0)), float(draws[0])
        if patients > 1:
            model.intervals[key] = list(share_interval(draws, patients))
        if key not in map(at_rate, self.untested_rates):
            model.draws[key] = draws
            self._samples[key] = _Sample(patients, patients, 1 / seizures.sum())

    def _score_windows(self, sets: Mapping[str, ScoredSet]) -> None:
        if not sets or self.has_curves:
            return
        for name, scored in zip(sets, align_windows(list(sets.values())), strict=True):
            predictions, model = scored.predictions, self.models[name]
            if self.continuous and len(np.unique(predictions.truth)) < 2:
                return
            groups, group = np.unique(predictions.group, return_inverse=True)
            draws = weighted_metrics(predictions, group, group_weights(len(groups)))
            bounds, effective = intervals(predictions), effective_groups(predictions, group)
            for key in _CLIP_MEASURES if self.continuous else SHORT_MEASURES:
                if not np.isnan(draws[key][0]):
                    model.metrics[key], model.draws[key] = float(draws[key][0]), draws[key]
                    model.intervals |= {key: list(bounds[key])} if key in bounds else {}
                    self._samples[key] = _Sample(len(groups), effective[key], 1 / len(predictions))

    def _gaps(self, first: str, second: str) -> Iterator[tuple[str, Floats]]:
        """Yield each measure that both models have, and their difference in each draw."""
        ours, theirs = self.models[first], self.models[second]
        if bool(ours.counts) != bool(theirs.counts):
            # Events alone are one point, so the other's curve is read at their false alarms.
            rates = (theirs if ours.counts else ours).draws[FALSE_ALARMS]
            found = [
                one.counts.sensitivity_at(rates, group_weights(len(self.days)))
                if one.counts
                else one.draws[EVENT_SENSITIVITY]
                for one in (ours, theirs)
            ]
            self._samples[AT_EQUAL_FALSE_ALARMS] = self._samples[EVENT_SENSITIVITY]
            yield AT_EQUAL_FALSE_ALARMS, found[0] - found[1]
        yield from ((k, v - theirs.draws[k]) for k, v in ours.draws.items() if k in theirs.draws)


def _test(
    pair: tuple[str, str], measure: str, gaps: Floats, sample: _Sample, tests: int, pairs: int
) -> PairedDifference:
    value, is_rate = float(gaps[0]), measure == FALSE_ALARMS
    if sample.patients < 2:
        return PairedDifference(*pair, measure, value)
    freedom = max(sample.effective - 1, 1)
    # The Bayesian bootstrap's variance is (n - 1) / (n + 1) of the unbiased one. The step keeps
    # models that happen to agree on everyone from seeming certain to be equal.
    error = math.sqrt(np.mean((gaps[1:] - value) ** 2) * (freedom + 2) / freedom + sample.step**2)
    reach = float(stdtrit(freedom, 1 - _LEVEL / 2 / tests)) * error
    low, high = value - reach, value + reach
    unanimous = pairs * 0.5 ** (sample.patients - 1)
    p_value = min(max(2 * tests * float(stdtr(freedom, -abs(value) / error)), unanimous), 1.0)
    if unanimous >= _LEVEL:
        low, high = min(low, 0.0), max(high, 0.0)
    if not is_rate:
        low, high = max(low, -1.0), min(high, 1.0)
    better = pair[(value > 0) == is_rate] if p_value < _LEVEL else None
    return PairedDifference(*pair, measure, value, low, high, p_value, better)
