"""From probabilities to events.

`find_runs` is the rule: when a run of positive windows is long enough to be an event, and where
that starts and ends. Batch detection (`find_events`), live streams (`alarms.AlarmTracker`) and
the curve over thresholds (`evaluation.event_curve`) all apply it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.inference.decisions import Probabilities, is_positive
from eegops.inference.localisation import focal_channels
from eegops.inference.manifest import MAX_EXTENSION_S, Decision
from eegops.inference.trace import Columns, Trace
from eegops.recordings.recording import Event, Segment
from eegops.reporting import argument, on_command_line

Rows = NDArray[np.intp]

_SHORT_RUNS_NAMED = 5
# No candidate is listed this near to an event.
_BESIDE_EVENT_S = 30.0


@dataclass(frozen=True)
class Timeline(Columns):
    """Rows of probabilities, each with the span of time that it stands for.

    A row stands for the step around `time_s`, the centre of its window. The first and the last of
    a segment also stand for the margin that no centre reaches. `probabilities` has the shape
    (n_steps, n_classes), and the other fields (n_steps,).
    """

    time_s: NDArray[np.float64]
    probabilities: Probabilities
    onset_s: NDArray[np.float64]
    offset_s: NDArray[np.float64]
    ends_segment: NDArray[np.bool_]

    @staticmethod
    def of_block(trace: Trace, step_s: float) -> "Timeline":
        """Make the timeline of rows from the middle of a segment."""
        time_s, ends_segment = trace.time_s, np.zeros(len(trace), bool)
        onset_s, offset_s = time_s - step_s / 2, time_s + step_s / 2
        return Timeline(time_s, trace.probabilities, onset_s, offset_s, ends_segment)

    @staticmethod
    def of_segment(trace: Trace, step_s: float, segment: Segment) -> "Timeline":
        timeline = Timeline.of_block(trace, step_s).starting_at(segment.onset_s)
        return timeline.ending_at(segment.onset_s + segment.duration_s)

    def starting_at(self, start_s: float) -> "Timeline":
        """Make the first row the first of a segment that starts at this time."""
        onset_s = self.onset_s.copy()
        onset_s[:1] = start_s
        return replace(self, onset_s=onset_s)

    def ending_at(self, end_s: float) -> "Timeline":
        """Make the last row the last of a segment that ends at this time."""
        offset_s, ends_segment = self.offset_s.copy(), self.ends_segment.copy()
        offset_s[-1:], ends_segment[-1:] = end_s, True
        return replace(self, offset_s=offset_s, ends_segment=ends_segment)


@dataclass(frozen=True)
class Runs:
    """The events of a timeline, in order. Each field has the shape (n_events,), but the last.

    An event is the rows `first:end`, and is certain once the rows up to `confirmed` are known. It
    is open if rows that are still to come may extend it. `too_short` (n, 2) has the first and end
    row of each finished run of positive rows that neither makes an event nor lies in one.
    """

    first: Rows
    end: Rows
    confirmed: Rows
    onset_s: NDArray[np.float64]
    offset_s: NDArray[np.float64]
    is_open: NDArray[np.bool_]
    too_short: Rows


class StepCounts(NamedTuple):
    """A decision's times as numbers of rows."""

    shortest: int
    gap: int
    extension: int

    @staticmethod
    def of(decision: Decision, step_s: float) -> "StepCounts":
        extends = decision.low_threshold or decision.merge_gap_s
        return StepCounts(
            max(math.ceil(decision.min_duration_s / step_s - 0.01), 1),
            int(decision.merge_gap_s / step_s + 0.01),
            int(MAX_EXTENSION_S / step_s + 0.01) if extends else 0,
        )


def find_runs(timeline: Timeline, step_s: float, decision: Decision, positive: int) -> Runs:
    """Find the events. None crosses the end of a segment.

    A run of positive rows that is long enough is a core. An episode is a run of rows over the low
    threshold, with its short dips. Each core extends over its episode, as far as `MAX_EXTENSION_S`,
    and those that then touch are one event.
    """
    steps, n_rows = StepCounts.of(decision, step_s), len(timeline)
    segment_ends = np.flatnonzero(timeline.ends_segment) + 1
    above = raised = is_positive(timeline.probabilities, decision, positive)
    if decision.low_threshold:
        raised = above | (timeline.probabilities[:, positive] >= decision.low_threshold)
    runs, episodes = _runs(above, 0, segment_ends), _runs(raised, steps.gap, segment_ends)
    is_core = runs[:, 1] - runs[:, 0] >= steps.shortest
    cores = runs[is_core]
    episode = np.searchsorted(episodes[:, 0], cores[:, 0], "right") - 1
    starts = np.ones(len(cores), bool)
    starts[1:] = (np.diff(episode) > 0) | (cores[1:, 0] - cores[:-1, 1] > 2 * steps.extension)
    core_first, core_end = cores[starts, 0], cores[np.roll(starts, -1), 1]
    episode_first, episode_end = episodes[episode[starts]].T
    first = np.maximum(episode_first, core_first - steps.extension)
    end = np.minimum(episode_end, core_end + steps.extension)

    open_from = segment_ends[-1] if len(segment_ends) else 0
    is_open = (first >= open_from) & (n_rows <= episode_end + steps.gap)
    is_open &= n_rows < core_end + 2 * steps.extension + steps.shortest
    short = runs[~is_core & ((runs[:, 1] < n_rows) | (runs[:, 0] < open_from))]
    in_event = np.searchsorted(first, short[:, 1]) > np.searchsorted(end, short[:, 0], "right")
    return Runs(
        first=first,
        end=end,
        confirmed=core_first + steps.shortest,
        onset_s=timeline.onset_s[first],
        offset_s=timeline.offset_s[end - 1],
        is_open=is_open,
        too_short=short[~in_event],
    )


def _runs(mask: NDArray[np.bool_], gap: int, segment_ends: Rows) -> Rows:
    """Find the first and end row (n_runs, 2) of each run, bridging up to `gap` rows."""
    rows = np.flatnonzero(mask)
    starts = np.ones(len(rows), bool)
    starts[1:] = (np.diff(rows) > gap + 1) | (
        np.diff(np.searchsorted(segment_ends, rows, "right")) > 0
    )
    return np.column_stack([rows[starts], rows[np.roll(starts, -1)] + 1])


def find_events(
    trace: Trace,
    segment: Segment,
    step_s: float,
    decision: Decision,
    positive: int,
    channels: Sequence[str] = (),
) -> list[Event]:
    """Find the events of one segment. `channels` names the columns of `trace.channel_scores`."""
    runs = find_runs(Timeline.of_segment(trace, step_s, segment), step_s, decision, positive)
    return [
        _event(trace, runs, run, decision, positive, channels, np.mean)
        for run in range(len(runs.first))
    ]


def find_candidates(
    trace: Trace,
    segment: Segment,
    step_s: float,
    decision: Decision,
    positive: int,
    channels: Sequence[str] = (),
) -> list[Event]:
    """Find the near misses of one segment. A candidate's confidence is its peak probability."""
    timeline, lower = Timeline.of_segment(trace, step_s, segment), decision.for_candidates()
    events = find_runs(timeline, step_s, decision, positive)
    runs = find_runs(_silenced_near(timeline, events, positive), step_s, lower, positive)
    return [
        _event(trace, runs, run, lower, positive, channels, np.max)
        for run in range(len(runs.first))
    ]


def _silenced_near(timeline: Timeline, events: Runs, positive: int) -> Timeline:
    """Zero the probability in and beside the events, which a reader sees with them."""
    probabilities, ends_segment = timeline.probabilities.copy(), timeline.ends_segment.copy()
    firsts = np.searchsorted(timeline.time_s, events.onset_s - _BESIDE_EVENT_S)
    ends = np.searchsorted(timeline.time_s, events.offset_s + _BESIDE_EVENT_S)
    for first, end in zip(firsts, ends, strict=True):
        probabilities[first:end, positive], ends_segment[first] = 0, True
    return replace(timeline, probabilities=probabilities, ends_segment=ends_segment)


def _event(
    trace: Trace,
    runs: Runs,
    run: int,
    decision: Decision,
    positive: int,
    channels: Sequence[str],
    summarise: Callable[[Probabilities], Any],
) -> Event:
    rows = trace[runs.first[run] : runs.end[run]]
    rows = rows[is_positive(rows.probabilities, decision, positive)]
    onset_s, offset_s = float(runs.onset_s[run]), float(runs.offset_s[run])
    confidence = float(summarise(rows.probabilities[:, positive]))
    return Event(onset_s, offset_s - onset_s, "sz", confidence, focal_channels(rows, channels))


def find_short_runs(
    trace: Trace, segment: Segment, step_s: float, decision: Decision, positive: int
) -> list[Event]:
    """Find the runs of one segment that are too short to be events."""
    timeline = Timeline.of_segment(trace, step_s, segment)
    runs = find_runs(timeline, step_s, decision, positive)
    return describe_short_runs(timeline, runs.too_short, step_s, positive)


def short_run_warnings(runs: Sequence[Event], decision: Decision) -> list[str]:
    """Name the longest of the runs that were dropped, in one warning or none."""
    if not runs:
        return []
    longest_first = sorted(runs, key=lambda run: (-run.duration_s, -(run.confidence or 0)))
    listing = ", ".join(
        f"{run.duration_s:g} s at {run.onset_s:.0f} s (probability {run.confidence:.2f})"
        for run in longest_first[:_SHORT_RUNS_NAMED]
    )
    if len(runs) > _SHORT_RUNS_NAMED:
        listing += f", and {len(runs) - _SHORT_RUNS_NAMED} more"
    option = argument("min_duration_s") + (" (min_duration_s)" if on_command_line() else "")
    return [
        f"Over the threshold, but dropped as too short (under {decision.min_duration_s:g} s): "
        f"{listing}. To keep such runs, lower {option}."
    ]


def describe_short_runs(
    timeline: Timeline, runs: Rows, step_s: float, positive: int
) -> list[Event]:
    """Make events of these runs, without the margins, which add no steps."""
    return [
        Event(
            float(timeline.time_s[first] - step_s / 2),
            float((end - first) * step_s),
            confidence=float(timeline.probabilities[first:end, positive].mean()),
        )
        for first, end in runs
    ]
