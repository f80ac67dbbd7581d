"""Event sensitivity against false alarms a day, at every threshold.

The events are those of `inference.events.find_runs`. They are counted by the same SzCORE rules as
in `event_scoring`, but for all recordings at once, which a search over decisions needs.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import DAY_S, RULES, background_s, true_seizures
from eegops.evaluation.metrics import Floats
from eegops.evaluation.predictions import EventPair
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection, by_segment
from eegops.inference.events import Timeline, find_runs
from eegops.inference.manifest import Decision

# Even steps in the log odds, since quiet detectors work far out in the tail. Highest first.
_LOG_ODDS = np.arange(10, -7.01, -0.125)
THRESHOLDS = np.array(
    [round(1 / (1 + math.exp(-x)), 2 + math.ceil(abs(x) / math.log(10))) for x in _LOG_ODDS]
)

# Recordings are laid end to end this far apart, so that no rule merges events of two.
_RECORDING_GAP_S = 1000
_BUDGET_FACTORS = (0.2, 0.5, 1, 2, 5)


@dataclass(frozen=True)
class Curve:
    """One value for each of `THRESHOLDS`. Sensitivity is the mean over patients with seizures.

    `false_alarms_per_day` is pooled, and `mean_false_alarms_per_day` the mean over patients.
    `patients_with_false_alarms` counts those who have one at this threshold or a higher.
    """

    sensitivity: Floats
    false_alarms_per_day: Floats
    mean_false_alarms_per_day: Floats
    patients_with_false_alarms: NDArray[np.int64]

    def points(self) -> list[dict[str, float]]:
        """Convert to JSON values, without the thresholds that change nothing.

        The points end where false alarms peak: below that, they merge into fewer and longer ones.
        """
        rows = np.column_stack([self.sensitivity, self.false_alarms_per_day]).round(4)
        rows = rows[: np.flatnonzero(rows[:, 1] == rows[:, 1].max())[-1] + 1]
        changed = np.r_[True, np.diff(rows, axis=0).any(axis=1)]
        points = np.column_stack([THRESHOLDS[: len(rows)], rows])[changed].tolist()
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


def event_curve(scored: ScoredSet) -> Curve:
    """Compute the curve of smoothed detections. Each keeps its decision, but for the threshold."""
    pairs = {pair.recording: pair for pair in scored.event_pairs}
    groups = sorted({pair.group for pair in pairs.values()})
    by_decision = defaultdict(list)
    for entry, detection in scored.items():
        if (pair := pairs.get(entry.id)) and pair.duration_s >= 1:
            decision = detection.decision.model_copy(update={"threshold": None})
            by_decision[decision].append((pair, detection))

    true, days = np.zeros(len(groups), np.int64), np.zeros(len(groups))
    detected, false = np.zeros((2, len(THRESHOLDS), len(groups)), np.int64)
    for decision, items in by_decision.items():
        recordings = _Recordings(items, groups, scored.task)
        true += recordings.seizure_counts
        days += recordings.days
        for row, threshold in enumerate(THRESHOLDS.tolist()):
            counts = recordings.count(decision.model_copy(update={"threshold": threshold}))
            detected[row] += counts[0]
            false[row] += counts[1]

    sensitivity = detected[:, true > 0] / true[true > 0]
    return Curve(
        sensitivity.sum(axis=1) / max(sensitivity.shape[1], 1),
        false.sum(axis=1) * DAY_S / max(background_s(pairs.values(), tolerance=True), 1),
        (false[:, days > 0] / days[days > 0]).mean(axis=1),
        np.maximum.accumulate(false > 0).sum(axis=1),
    )


class _Recordings:
    """Recordings laid end to end on one clock, so that a decision is scored on all at once."""

    def __init__(
        self, items: Sequence[tuple[EventPair, Detection]], groups: Sequence[str], task: Task
    ) -> None:
        self._task = task
        self._groups = np.array([groups.index(pair.group) for pair, _ in items])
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

    def count(self, decision: Decision) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Count each group's detected seizures, and its false alarms."""
        runs = find_runs(self._timeline, self._task.step_s, decision, self._task.positive)
        events = np.flatnonzero(runs.is_event)
        recordings = self._row_recordings[runs.first[events]]
        # SzCORE works in whole seconds, from times that are written with two decimals.
        onsets_s, offsets_s = (
            self._on_clock(np.floor(times_s[events].round(2)), recordings)
            for times_s in (runs.onset_s, runs.offset_s)
        )
        groups = self._groups[recordings]
        onsets_s, offsets_s, groups = _merge_and_split(onsets_s, offsets_s, groups)
        detected = _overlaps(*self._seizures_s, onsets_s, offsets_s)
        false = ~_overlaps(onsets_s, offsets_s, *self._seizures_s)
        return self._per_group(self._seizure_groups[detected]), self._per_group(groups[false])

    def _on_clock(self, times_s: Floats, recordings: NDArray[np.intp]) -> Floats:
        return self._starts_s[recordings] + np.minimum(times_s, self._durations_s[recordings])

    def _per_group(self, groups: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.bincount(groups, minlength=len(self.days))


def _merge_and_split(
    onsets_s: Floats, offsets_s: Floats, groups: NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Apply SzCORE's rules: drop empty events, merge those that are close, split the long ones."""
    keep = offsets_s > onsets_s
    onsets_s, offsets_s, groups = onsets_s[keep], offsets_s[keep], groups[keep]

    first = np.ones(len(onsets_s), bool)
    first[1:] = onsets_s[1:] - offsets_s[:-1] >= RULES.minDurationBetweenEvents
    onsets_s, offsets_s, groups = onsets_s[first], offsets_s[np.roll(first, -1)], groups[first]

    n_parts = np.ceil((offsets_s - onsets_s) / RULES.maxEventDuration).astype(int)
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
