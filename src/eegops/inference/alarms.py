"""Live alarms: the events of `events.find_runs`, announced as the rows of a stream arrive."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from eegops.errors import EegopsError
from eegops.inference.decisions import is_positive
from eegops.inference.events import (
    Runs,
    StepCounts,
    Timeline,
    describe_short_runs,
    find_runs,
    short_run_warnings,
)
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event

_SHORT_RUNS_KEPT = 100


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
        The mean probability of a seizure in its windows that are over the threshold.
    """

    state: Literal["start", "end"]
    onset_s: float
    duration_s: float
    confidence: float


class _Ongoing(NamedTuple):
    """The event whose alarm is on, with the sum of its positive rows that are no longer kept."""

    onset_s: float
    total: float = 0.0
    rows: int = 0


class AlarmTracker:
    """Turns the rows of a `Stream` into alarms, which are the events of `Detector.detect`.

    `Detector.alarm_tracker` makes one. Its memory does not grow with the signal.

    Parameters
    ----------
    decision : Decision
        The rule from probabilities to events.
    positive : int
        The column of the probabilities that means a seizure.
    step_s : float
        The time between two rows, in seconds.
    onset_s : float
        The time of the signal's first sample, in seconds.

    Attributes
    ----------
    delay_s : float
        The time from an event's first row over the threshold to the row that starts its alarm, in
        seconds.
    """

    def __init__(self, decision: Decision, positive: int, step_s: float, onset_s: float) -> None:
        self._decision, self._positive, self._step_s = decision, positive, step_s
        self._segment_onset_s = onset_s
        steps = StepCounts.of(decision, step_s)
        self.delay_s = (steps.shortest - 1) * step_s
        # These many rows hold an open event's latest core, and all that the next may extend over.
        self._rows_kept = 2 * (steps.extension + steps.shortest) + steps.gap + 1
        self._recent: Timeline | None = None
        self._ongoing: _Ongoing | None = None
        self._ended_s = -math.inf
        self._short_runs: list[Event] = []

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
        if self._recent is None:
            return self._update(block.starting_at(self._segment_onset_s))
        return self._update(Timeline.join([self._recent, block]))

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
        return [] if self._recent is None else self._update(self._recent.ending_at(end_s))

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
        alarms, cut = [], max(len(timeline) - self._rows_kept, 0)
        for run in np.flatnonzero(runs.offset_s > self._ended_s):
            if not self._ongoing:
                self._ongoing = _Ongoing(float(runs.onset_s[run]))
                alarms.append(self._alarm("start", self._ongoing, timeline[: runs.confirmed[run]]))
            if runs.is_open[run]:
                self._ongoing = self._with_rows(self._ongoing, timeline[:cut])
            else:
                alarms.append(self._alarm("end", self._ongoing, timeline[: runs.end[run]]))
                self._ongoing, self._ended_s = None, float(runs.offset_s[run])
        self._note_short_runs(timeline, runs)
        self._recent = timeline[cut:]
        return alarms

    def _note_short_runs(self, timeline: Timeline, runs: Runs) -> None:
        """Add those that have just ended, and drop those that an event has since extended over."""
        new = runs.too_short[runs.too_short[:, 1] >= len(self._recent or ())]
        noted = [
            *self._short_runs,
            *describe_short_runs(timeline, new, self._step_s, self._positive),
        ]
        events = list(zip(runs.onset_s, runs.offset_s, strict=True))
        self._short_runs = [
            run for run in noted if not any(a < run.offset_s and run.onset_s < b for a, b in events)
        ][-_SHORT_RUNS_KEPT:]

    def _with_rows(self, event: _Ongoing, rows: Timeline) -> _Ongoing:
        counted = is_positive(rows.probabilities, self._decision, self._positive)
        values = rows.probabilities[counted & (rows.time_s > event.onset_s), self._positive]
        return _Ongoing(event.onset_s, event.total + float(values.sum()), event.rows + len(values))

    def _alarm(self, state: Literal["start", "end"], event: _Ongoing, rows: Timeline) -> Alarm:
        onset_s, total, count = self._with_rows(event, rows)
        duration_s = round(float(rows.offset_s[-1]) - onset_s, 6)
        return Alarm(state, round(onset_s, 6), duration_s, total / count)
