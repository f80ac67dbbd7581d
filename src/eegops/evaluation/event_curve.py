"""Seizures found against false alarms a day, at every threshold.

It counts as `event_scores` does, for all recordings at once, which a search over decisions needs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegops.evaluation.event_scoring import DAY_S, RULES, background_s, true_seizures
from eegops.evaluation.metrics import Floats
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.decisions import steps_to_alarm
from eegops.inference.detection import by_segment

# Even steps in the log odds, since quiet detectors work far out in the tail. Highest first.
THRESHOLDS = np.array(
    [
        round(1 / (1 + math.exp(-odds)), 2 + math.ceil(abs(odds) / math.log(10)))
        for odds in np.arange(10, -7.01, -0.125)
    ]
)

# Recordings are laid end to end this far apart, so that no rule joins events of two.
_APART_S = 1000
_AROUND_BUDGET = (0.2, 0.5, 1, 2, 5)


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
        """As JSON, without the thresholds that change nothing.

        It ends where false alarms peak: below that, they merge into fewer and longer ones.
        """
        rows = np.column_stack([self.sensitivity, self.false_alarms_per_day]).round(4)
        rows = rows[: np.flatnonzero(rows[:, 1] == rows[:, 1].max())[-1] + 1]
        changed = np.r_[True, np.diff(rows, axis=0).any(axis=1)]
        return [
            {"threshold": threshold, "sensitivity": found, "false_alarms_per_day": rate}
            for threshold, (found, rate), kept in zip(
                THRESHOLDS.tolist(), rows.tolist(), changed, strict=False
            )
            if kept
        ]


def found_within(points: Sequence[dict[str, float]], false_alarms_per_day: float) -> float:
    """The highest sensitivity before the curve first goes over this rate."""
    best = 0.0
    for point in points:
        if point["false_alarms_per_day"] > false_alarms_per_day:
            break
        best = max(best, point["sensitivity"])
    return best


def curve_score(points: Sequence[dict[str, float]], budget: float) -> float:
    """What models are ranked by: the share of seizures found, averaged over rates around a budget.

    At the budget alone, one false alarm more or less would decide the order.
    """
    return float(np.mean([found_within(points, factor * budget) for factor in _AROUND_BUDGET]))


def event_curve(scored: ScoredSet) -> Curve:
    """Of smoothed answers, each under the shortest event of its own decision."""
    pairs, step_s = {pair.recording: pair for pair in scored.pairs}, scored.task.step_s
    groups = {group: n for n, group in enumerate(sorted({p.group for p in pairs.values()}))}
    rows, seizures, days, at_s = [], [], np.zeros(len(groups)), 0
    for entry, detection in scored.items():
        if (pair := pairs.get(entry.id)) is None or pair.duration_s < 1:
            continue
        group, end_s = groups[pair.group], int(round(pair.duration_s, 2))
        for segment, trace in by_segment(detection):
            level = _sustained(
                trace.probabilities[:, scored.task.positive],
                steps_to_alarm(detection.decision, step_s),
            )
            edges_s = np.r_[segment.onset_s, trace.time_s[1:] - step_s / 2]
            edges_s = np.r_[edges_s, segment.onset_s + segment.duration_s][: len(trace) + 1]
            edges_s = at_s + np.minimum(np.floor(edges_s.round(2)), end_s)
            # A last row that is never in alarm ends every run with its stretch.
            rows.append(np.column_stack([np.r_[level, 0], edges_s, np.full(len(edges_s), group)]))
        seizures += [
            (
                at_s + max(onset_s - RULES.toleranceStart, 0),
                at_s + min(offset_s + RULES.toleranceEnd, end_s),
                group,
            )
            for onset_s, offset_s in true_seizures(pair)
        ]
        days[group] += (end_s - pair.gaps_s) / DAY_S
        at_s += end_s + _APART_S
    table, truth = np.concatenate(rows), np.array(seizures).reshape(-1, 3)
    counts = np.array([_count(table, truth, one, len(groups)) for one in THRESHOLDS])
    true = np.bincount(truth[:, 2].astype(int), minlength=len(groups))
    found, false = counts[:, 0, true > 0] / true[true > 0], counts[:, 1]
    return Curve(
        found.sum(axis=1) / max(found.shape[1], 1),
        false.sum(axis=1) * DAY_S / max(background_s(pairs.values(), tolerance=True), 1),
        (false[:, days > 0] / days[days > 0]).mean(axis=1),
        np.maximum.accumulate(false > 0).sum(axis=1),
    )


def _sustained(probability: Floats, steps: int) -> Floats:
    """For each row, the highest threshold at which it lies in a run of `steps` or more."""
    if len(probability) < steps:
        return np.zeros(len(probability))
    lowest = sliding_window_view(probability, steps).min(axis=1)
    return np.asarray(sliding_window_view(np.pad(lowest, steps - 1), steps).max(axis=1))


def _count(table: Floats, truth: Floats, threshold: float, groups: int) -> NDArray[np.int64]:
    """(2, groups): seizures found, and false alarms. Rows of `table`: level, start, group."""
    runs = np.flatnonzero(np.diff(table[:, 0] >= threshold, prepend=False)).reshape(-1, 2)
    runs = runs[table[runs[:, 1], 1] > table[runs[:, 0], 1]]
    starts, stops, owners = table[runs[:, 0], 1], table[runs[:, 1], 1], table[runs[:, 0], 2]
    first = np.r_[True, starts[1:] - stops[:-1] >= RULES.minDurationBetweenEvents][: len(runs)]
    starts, stops, owners = starts[first], stops[np.roll(first, -1)], owners[first]
    pieces = np.ceil((stops - starts) / RULES.maxEventDuration).astype(int)
    turn = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    starts = np.repeat(starts, pieces) + turn * RULES.maxEventDuration
    stops = np.minimum(np.repeat(stops, pieces), starts + RULES.maxEventDuration)
    found = _overlap(truth[:, 0], truth[:, 1], starts, stops)
    false = ~_overlap(starts, stops, truth[:, 0], truth[:, 1])
    counted = truth[found, 2], np.repeat(owners, pieces)[false]
    return np.array([np.bincount(own.astype(int), minlength=groups) for own in counted])


def _overlap(starts: Floats, stops: Floats, firsts: Floats, ends: Floats) -> NDArray[np.bool_]:
    """Which spans meet any of the others, whose `firsts` and `ends` both ascend."""
    return np.searchsorted(firsts, stops) > np.searchsorted(ends, starts, side="right")
