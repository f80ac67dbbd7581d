"""From probabilities to events.

`find_runs` is the rule: what a run of positive windows is, when it is long enough to be an event,
and where it starts and ends. Batch detection (`find_events`), live streams (`AlarmTracker`) and
the curve over thresholds (`evaluation.event_curve`) all apply it.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.inference.decisions import Probabilities, is_positive
from eegops.inference.localisation import focal_channels
from eegops.inference.manifest import Decision
from eegops.inference.trace import Columns, Trace
from eegops.recordings.recording import Event, Segment
from eegops.reporting import argument, on_command_line

_SHORT_RUNS_NAMED = 5
_SHORT_RUNS_KEPT_LIVE = 100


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
    """The runs of positive rows in a timeline, in order. Each field has the shape (n_runs,).

    A run is the rows `first:end`. It is an event if it holds all of the rows `first:confirmed`,
    and it is open if rows that are still to come may extend it.
    """

    first: NDArray[np.intp]
    end: NDArray[np.intp]
    confirmed: NDArray[np.intp]
    onset_s: NDArray[np.float64]
    offset_s: NDArray[np.float64]
    is_open: NDArray[np.bool_]

    @property
    def is_event(self) -> NDArray[np.bool_]:
        return self.confirmed <= self.end


def min_event_steps(decision: Decision, step_s: float) -> int:
    """Count the consecutive positive windows that make an event."""
    return max(math.ceil(decision.min_duration_s / step_s - 0.01), 1)


def find_runs(timeline: Timeline, step_s: float, decision: Decision, positive: int) -> Runs:
    """Find the runs of positive rows. None crosses the end of a segment."""
    above = is_positive(timeline.probabilities, decision, positive)
    joins_next = above[:-1] & above[1:] & ~timeline.ends_segment[:-1]
    first = np.flatnonzero(above & np.r_[True, ~joins_next])
    last = np.flatnonzero(above & np.r_[~joins_next, True])
    return Runs(
        first=first,
        end=last + 1,
        confirmed=first + min_event_steps(decision, step_s),
        onset_s=timeline.onset_s[first],
        offset_s=timeline.offset_s[last],
        is_open=(last == len(timeline) - 1) & ~timeline.ends_segment[last],
    )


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
    events = []
    for run in np.flatnonzero(runs.is_event):
        rows = trace[runs.first[run] : runs.end[run]]
        onset_s, offset_s = float(runs.onset_s[run]), float(runs.offset_s[run])
        confidence = float(rows.probabilities[:, positive].mean())
        focus = focal_channels(rows, channels)
        events.append(Event(onset_s, offset_s - onset_s, "sz", confidence, focus))
    return events


def find_short_runs(
    trace: Trace, segment: Segment, step_s: float, decision: Decision, positive: int
) -> list[Event]:
    """Find the runs of one segment that are too short to be events."""
    timeline = Timeline.of_segment(trace, step_s, segment)
    return _short_runs(timeline, find_runs(timeline, step_s, decision, positive), step_s, positive)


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


def _short_runs(timeline: Timeline, runs: Runs, step_s: float, positive: int) -> list[Event]:
    """List the finished runs that are no events, without the margins, which add no steps."""
    short = ~runs.is_event & ~runs.is_open
    return [
        Event(
            float(timeline.time_s[first] - step_s / 2),
            float((end - first) * step_s),
            confidence=float(timeline.probabilities[first:end, positive].mean()),
        )
        for first, end in zip(runs.first[short], runs.end[short], strict=True)
    ]


@dataclass(frozen=True)
class Alarm:
    """The start or the end of an event in a live signal.

    Attributes
    ----------
    state : {"start", "end"}
        Which of the two it is.
    onset_s : float
        The start of the event, in seconds.
    duration_s : float
        Its length in seconds. At the start, it is the length so far.
    confidence : float
        The mean probability of a seizure over that length.
    """

    state: Literal["start", "end"]
    onset_s: float
    duration_s: float
    confidence: float


class AlarmTracker:
    """Turns the rows of a `Stream` into alarms, which are the events of `Detector.detect`.

    `Detector.alarm_tracker` makes one. Its memory does not grow with the signal.

    Parameters
    ----------
    decision : Decision
        The threshold and the shortest event.
    positive : int
        The column of the probabilities that means a seizure.
    step_s : float
        The time between two rows, in seconds.
    onset_s : float
        The time of the signal's first sample, in seconds.

    Attributes
    ----------
    delay_s : float
        The time from an event's first row to the row that starts its alarm, in seconds.
    """

    def __init__(self, decision: Decision, positive: int, step_s: float, onset_s: float) -> None:
        self._decision, self._positive, self._step_s = decision, positive, step_s
        self._segment_onset_s = onset_s
        self.delay_s = (min_event_steps(decision, step_s) - 1) * step_s
        self._open_rows: Timeline | None = None
        self._alarm_is_on = False
        self._dropped_count, self._dropped_sum = 0, 0.0
        self._short_runs = deque[Event](maxlen=_SHORT_RUNS_KEPT_LIVE)

    def push(self, trace: Trace) -> list[Alarm]:
        """Take the next rows of the stream.

        Parameters
        ----------
        trace : Trace
            What `Stream.push` or `Stream.finish` returned.

        Returns
        -------
        list of Alarm
            The alarms that these rows start or end.
        """
        if not isinstance(trace, Trace):
            raise EegopsError(f"`trace` takes what a stream returned, not {trace!r:.40}.")
        if not len(trace):
            return []
        block = Timeline.of_block(trace, self._step_s)
        if self._open_rows is None:
            return self._update(block.starting_at(self._segment_onset_s))
        return self._update(Timeline.join([self._open_rows, block]))

    def finish(self, end_s: float) -> list[Alarm]:
        """End the signal, after the rows of `Stream.finish` have been pushed.

        Parameters
        ----------
        end_s : float
            The time at which the signal ends, in seconds.

        Returns
        -------
        list of Alarm
            The end of the alarm that is on, if one is.
        """
        return [] if self._open_rows is None else self._update(self._open_rows.ending_at(end_s))

    def warnings(self) -> list[str]:
        """Name the latest runs over the threshold that were too short to be events.

        Returns
        -------
        list of str
            One warning, or none.
        """
        return short_run_warnings(self._short_runs, self._decision)

    def _update(self, timeline: Timeline) -> list[Alarm]:
        runs = find_runs(timeline, self._step_s, self._decision, self._positive)
        self._short_runs += _short_runs(timeline, runs, self._step_s, self._positive)
        alarms = []
        for run in np.flatnonzero(runs.is_event):
            first, onset_s = runs.first[run], runs.onset_s[run]
            if not self._alarm_is_on:
                rows = timeline[first : runs.confirmed[run]]
                alarms.append(self._alarm("start", rows, onset_s, rows.offset_s[-1]))
            self._alarm_is_on = bool(runs.is_open[run])
            if not self._alarm_is_on:
                rows = timeline[first : runs.end[run]]
                alarms.append(self._alarm("end", rows, onset_s, runs.offset_s[run]))
                self._dropped_count, self._dropped_sum = 0, 0.0
        self._keep_open_run(timeline, runs)
        return alarms

    def _keep_open_run(self, timeline: Timeline, runs: Runs) -> None:
        """Keep the open run's ends. Its middle cannot change the outcome, so is only summed."""
        keep = np.zeros(len(timeline), bool)
        for run in np.flatnonzero(runs.is_open):
            middle = slice(runs.confirmed[run], runs.end[run] - 1)
            keep[runs.first[run] :], keep[middle] = True, False
            dropped = timeline.probabilities[middle, self._positive]
            self._dropped_count += len(dropped)
            self._dropped_sum += float(dropped.sum())
        self._open_rows = timeline[keep]

    def _alarm(
        self, state: Literal["start", "end"], rows: Timeline, onset_s: float, offset_s: float
    ) -> Alarm:
        total = float(rows.probabilities[:, self._positive].sum()) + self._dropped_sum
        confidence = total / (len(rows) + self._dropped_count)
        duration_s = round(float(offset_s - onset_s), 6)
        return Alarm(state, round(float(onset_s), 6), duration_s, confidence)
