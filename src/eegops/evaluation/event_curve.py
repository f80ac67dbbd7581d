"""Event sensitivity against false alarms a day, at every threshold.

The events are those of `inference.events.find_runs`. They are counted by the same SzCORE rules as
in `event_scoring`, but for all recordings at once, which a search over decisions needs.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import (
    DAY_S,
    RULES,
    background_s,
    excused_spans,
    true_seizures,
    with_tolerance,
)
from eegops.evaluation.metrics import Floats
from eegops.evaluation.predictions import EventPair
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection, by_segment
from eegops.inference.events import Timeline, find_runs
from eegops.inference.manifest import Decision
from eegops.recordings.spans import holds, merge_spans, to_spans

# Even steps in the log odds, since quiet detectors work far out in the tail. Highest first.
_LOG_ODDS = np.arange(10, -7.01, -0.125)
THRESHOLDS = np.array(
    [round(1 / (1 + math.exp(-x)), 2 + math.ceil(abs(x) / math.log(10))) for x in _LOG_ODDS]
)

# The false alarms a day at which every curve is read.
STANDARD_RATES = (1, 5, 24)

_RANKS = 300
_VARYING = {"threshold": None, "candidate_threshold": None}
# Recordings are laid end to end this far apart, so that no rule merges events of two.
_RECORDING_GAP_S = 1000
_BUDGET_FACTORS = (0.2, 0.5, 1, 2, 5)


@dataclass(frozen=True)
class Curve:
    """One value for each of `thresholds`. Sensitivity is the mean over patients with seizures.

    `false_alarms_per_day` is pooled, and `mean_false_alarms_per_day` the mean over patients.
    `patients_with_false_alarms` counts those who have one at this threshold or a higher.
    `items_per_day` counts false alarms as a reader meets them: near ones are not merged.
    """

    sensitivity: Floats
    false_alarms_per_day: Floats
    mean_false_alarms_per_day: Floats
    patients_with_false_alarms: NDArray[np.int64]
    thresholds: Floats
    items_per_day: Floats

    def points(self) -> list[dict[str, float]]:
        """Convert to JSON values, without the thresholds that change nothing.

        The points end where false alarms peak: below that, they merge into fewer and longer ones.
        """
        rows = np.column_stack([self.sensitivity, self.false_alarms_per_day]).round(4)
        rows = rows[: np.flatnonzero(rows[:, 1] == rows[:, 1].max())[-1] + 1]
        changed = np.r_[True, np.diff(rows, axis=0).any(axis=1)]
        points = np.column_stack([self.thresholds[: len(rows)], rows])[changed].tolist()
        keys = "threshold", "sensitivity", "false_alarms_per_day"
        return [dict(zip(keys, point, strict=True)) for point in points]


def sensitivity_at(points: Sequence[dict[str, float]], false_alarms_per_day: float) -> float:
    """Find the highest sensitivity before the curve first goes over this rate."""
    within = takewhile(lambda point: point["false_alarms_per_day"] <= false_alarms_per_day, points)
    return max((point["sensitivity"] for point in within), default=0.0)


def curve_score(points: Sequence[dict[str, float]], budget: float) -> float:
    """Average the sensitivity over rates around a budget of false alarms a day, to rank models.

    At the budget alone, one false alarm more or less would decide the order.
    """
    return float(np.mean([sensitivity_at(points, factor * budget) for factor in _BUDGET_FACTORS]))


@dataclass(frozen=True)
class CurveCounts:
    """The `detected` seizures, `false` alarms and false `items`, each (n_thresholds, n_patients).

    Patients are in the order of their names. `recorded_days` is all of a patient's time, and
    `background_days` that in which an alarm is false.
    """

    thresholds: Floats
    seizures: NDArray[np.int64]
    recorded_days: Floats
    background_days: Floats
    detected: NDArray[np.int64]
    false: NDArray[np.int64]
    items: NDArray[np.int64]

    def weighted(self, weights: Floats) -> tuple[Floats, Floats]:
        """Compute sensitivity and pooled false alarms a day, for weights (draws, n_patients)."""
        has_seizures = self.seizures > 0
        shares, own = (
            self.detected[:, has_seizures] / self.seizures[has_seizures],
            weights[:, has_seizures],
        )
        sensitivity = own @ shares.T / np.maximum(own.sum(axis=1, keepdims=True), 1e-12)
        days = np.maximum(weights @ self.background_days, 1 / DAY_S)
        return sensitivity, weights @ self.false.T / days[:, None]

    def sensitivity_at(self, false_alarms_per_day: float | Floats, weights: Floats) -> Floats:
        """As `sensitivity_at`, for each row of weights. The rate may be one for each row."""
        sensitivity, rates = self.weighted(weights)
        allowed = np.reshape(false_alarms_per_day, (-1, 1)) * (1 + 1e-9)
        return np.max(sensitivity * (np.maximum.accumulate(rates, axis=1) <= allowed), axis=1)

    def curve(self) -> Curve:
        sensitivity, rates = self.weighted(np.ones((1, len(self.seizures))))
        recorded = self.recorded_days > 0
        return Curve(
            sensitivity[0],
            rates[0],
            (self.false[:, recorded] / self.recorded_days[recorded]).mean(axis=1),
            np.maximum.accumulate(self.false > 0).sum(axis=1),
            self.thresholds,
            self.items.sum(axis=1) / max(self.background_days.sum(), 1 / DAY_S),
        )


def event_curve(scored: ScoredSet) -> Curve:
    """Compute the curve at `THRESHOLDS`, from which a model's own is chosen."""
    return _count(scored, THRESHOLDS).curve()


def ranked_counts(scored: ScoredSet) -> CurveCounts:
    """Count at thresholds just above the model's own probabilities in background.

    These go by rank, so two models that order the windows alike get the same curve, however
    they are calibrated.
    """
    background = [
        one.probability[~holds(merge_spans(with_tolerance(to_spans(e.events))), one.trace.time_s)]
        for e, one in scored.items()
    ]
    # At the precision that predictions are stored with, so that they give the same curve again.
    levels = np.sort(np.concatenate([*background, [0.0]]).astype(np.float32))[::-1]
    ranks = np.geomspace(1, len(levels), _RANKS).astype(int) - 1
    thresholds = np.nextafter(np.unique(levels[ranks])[::-1], np.float32(2))
    return _count(scored, thresholds.astype(float), np.float32)


def _count(scored: ScoredSet, thresholds: Floats, precision: type = float) -> CurveCounts:
    """Count on smoothed detections. Each keeps its decision, but for the threshold."""
    pairs = {pair.recording: pair for pair in scored.event_pairs}
    groups = {name: at for at, name in enumerate(sorted({pair.group for pair in pairs.values()}))}
    by_decision, background_days = defaultdict(list), np.zeros(len(groups))
    for entry, detection in scored.items():
        if (pair := pairs.get(entry.id)) and pair.duration_s >= 1:
            decision = detection.decision.model_copy(update=_VARYING)
            by_decision[decision].append((pair, _for_counting(entry, detection, precision)))
            background_days[groups[pair.group]] += background_s([pair], tolerance=True) / DAY_S

    true, days = np.zeros(len(groups), np.int64), np.zeros(len(groups))
    counts = np.zeros((3, len(thresholds), len(groups)), np.int64)
    for decision, items in by_decision.items():
        recordings = _Recordings(items, groups, scored.task)
        true += recordings.seizure_counts
        days += recordings.days
        for row, threshold in enumerate(thresholds.tolist()):
            counts[:, row] += recordings.count(decision.at_threshold(threshold))
    return CurveCounts(thresholds, true, days, background_days, *counts)


def _for_counting(entry: Entry, detection: Detection, precision: type) -> Detection:
    """Round the probabilities, and silence those near uncertain time, where no alarm counts."""
    trace = detection.trace
    counts = ~holds(excused_spans(entry.uncertain, entry.events), trace.time_s)
    probabilities = (trace.probabilities.astype(precision) * counts[:, None]).astype(float)
    return replace(detection, trace=replace(trace, probabilities=probabilities))


class _Recordings:
    """Recordings laid end to end on one clock, so that a decision is scored on all at once."""

    def __init__(
        self, items: Sequence[tuple[EventPair, Detection]], groups: Mapping[str, int], task: Task
    ) -> None:
        self._task = task
        self._groups = np.array([groups[pair.group] for pair, _ in items])
        self._durations_s = np.array([int(round(pair.duration_s, 2)) for pair, _ in items])
        self._starts_s = np.r_[0, np.cumsum(self._durations_s + _RECORDING_GAP_S)[:-1]]
        recorded_s = self._durations_s - [pair.gaps_s for pair, _ in items]
        self.days = np.bincount(self._groups, recorded_s / DAY_S, minlength=len(groups))

        timelines, row_recordings, seizures = [], [], []
        for recording, (pair, detection) in enumerate(items):
            for segment, trace in by_segment(detection):
                timelines.append(Timeline.of_segment(trace, task.step_s, segment))
                row_recordings.append(np.full(len(trace), recording))
            seizures += [(*span, recording) for span in true_seizures(pair)]
        self._timeline = Timeline.join(timelines)
        self._row_recordings = np.concatenate(row_recordings)

        onsets_s, offsets_s, recordings = np.array(seizures).reshape(-1, 3).T
        recordings = recordings.astype(int)
        self._seizures_s = (
            self._on_clock(np.maximum(onsets_s - RULES.toleranceStart, 0), recordings),
            self._on_clock(offsets_s + RULES.toleranceEnd, recordings),
        )
        self._seizure_groups = self._groups[recordings]
        self.seizure_counts = self._per_group(self._seizure_groups)

    def count(self, decision: Decision) -> tuple[NDArray[np.intp], ...]:
        """Count each group's detected seizures, its false alarms, and its false items."""
        runs = find_runs(self._timeline, self._task.step_s, decision, self._task.positive)
        recordings = self._row_recordings[runs.first]
        # SzCORE works in whole seconds, from times that are written with two decimals.
        onsets_s, offsets_s = (
            self._on_clock(np.floor(times_s.round(2)), recordings)
            for times_s in (runs.onset_s, runs.offset_s)
        )
        groups = self._groups[recordings]
        is_false = ~_overlaps(onsets_s, offsets_s, *self._seizures_s)
        items = np.repeat(groups, is_false * count_items(offsets_s - onsets_s))
        onsets_s, offsets_s, groups = _merge_and_split(onsets_s, offsets_s, groups)
        detected = _overlaps(*self._seizures_s, onsets_s, offsets_s)
        false = ~_overlaps(onsets_s, offsets_s, *self._seizures_s)
        return tuple(map(self._per_group, (self._seizure_groups[detected], groups[false], items)))

    def _on_clock(self, times_s: Floats, recordings: NDArray[np.intp]) -> Floats:
        return self._starts_s[recordings] + np.minimum(times_s, self._durations_s[recordings])

    def _per_group(self, groups: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.bincount(groups, minlength=len(self.days))


def count_items(durations_s: ArrayLike) -> NDArray[np.intp]:
    """Count the pieces into which SzCORE splits events of these lengths."""
    return np.ceil(np.asarray(durations_s) / RULES.maxEventDuration).astype(np.intp)


def _merge_and_split(
    onsets_s: Floats, offsets_s: Floats, groups: NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Apply SzCORE's rules: drop empty events, merge those that are close, split the long ones."""
    keep = offsets_s > onsets_s
    onsets_s, offsets_s, groups = onsets_s[keep], offsets_s[keep], groups[keep]

    first = np.ones(len(onsets_s), bool)
    first[1:] = onsets_s[1:] - offsets_s[:-1] >= RULES.minDurationBetweenEvents
    onsets_s, offsets_s, groups = onsets_s[first], offsets_s[np.roll(first, -1)], groups[first]

    n_parts = count_items(offsets_s - onsets_s)
    part = np.arange(n_parts.sum()) - np.repeat(np.cumsum(n_parts) - n_parts, n_parts)
    onsets_s = np.repeat(onsets_s, n_parts) + part * RULES.maxEventDuration
    offsets_s = np.minimum(np.repeat(offsets_s, n_parts), onsets_s + RULES.maxEventDuration)
    return onsets_s, offsets_s, np.repeat(groups, n_parts)


def _overlaps(
    onsets_s: Floats, offsets_s: Floats, other_onsets_s: Floats, other_offsets_s: Floats
) -> NDArray[np.bool_]:
    """Tell which spans overlap any of the others, whose onsets and offsets both ascend."""
    started = np.searchsorted(other_onsets_s, offsets_s)
    return started > np.searchsorted(other_offsets_s, onsets_s, side="right")
