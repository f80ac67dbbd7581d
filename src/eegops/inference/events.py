"""Alarms on a live trace. They are the events of `decisions.find_events`, told as they happen."""

from dataclasses import dataclass
from typing import Literal

from eegops.inference import decisions
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event

_DROPPED_KEPT = 100


@dataclass(frozen=True)
class Alarm:
    """The start or the end of an event. At its start, the figures are those so far."""

    state: Literal["start", "end"]
    onset_s: float
    duration_s: float
    confidence: float


class AlarmWatch:
    """Follows one unbroken stretch, which begins at `onset_s`, in constant memory."""

    def __init__(self, decision: Decision, positive: int, step_s: float, onset_s: float) -> None:
        self._decision, self._positive, self._step_s = decision, positive, step_s
        self._needed = decisions.steps_to_alarm(decision, step_s)
        self.delay_s = (self._needed - 1) * step_s
        # The present run of positive decisions. Only the very first can begin with the stretch.
        self._onset_s: float | None = onset_s
        self._offset_s, self._steps, self._total = onset_s, 0, 0.0
        self._dropped: list[Event] = []

    def warnings(self) -> list[str]:
        """Of the runs that were too short, the latest."""
        return decisions.short_run_warnings(self._dropped, self._decision)

    def push(self, trace: Trace) -> list[Alarm]:
        decided = decisions.decide(trace.probabilities, self._decision, self._positive)
        probabilities = trace.probabilities[:, self._positive].tolist()
        alarms = []
        for time_s, probability, label in zip(
            trace.time_s.tolist(), probabilities, decided.tolist(), strict=True
        ):
            if label != self._positive:
                alarms += self.finish(self._offset_s)
                continue
            if self._onset_s is None:
                self._onset_s = time_s - self._step_s / 2
            self._offset_s = time_s + self._step_s / 2
            self._steps, self._total = self._steps + 1, self._total + probability
            if self._steps == self._needed:
                alarms.append(self._alarm("start", self._offset_s))
        return alarms

    def finish(self, end_s: float) -> list[Alarm]:
        """End the alarm that is on, if one is."""
        alarms = [self._alarm("end", end_s)] if self._steps >= self._needed else []
        if 0 < self._steps < self._needed:
            length_s, confidence = self._steps * self._step_s, self._total / self._steps
            self._dropped.append(Event(self._offset_s - length_s, length_s, confidence=confidence))
            del self._dropped[:-_DROPPED_KEPT]
        self._onset_s, self._steps, self._total = None, 0, 0.0
        return alarms

    def _alarm(self, state: Literal["start", "end"], offset_s: float) -> Alarm:
        assert self._onset_s is not None
        onset_s, duration_s = round(self._onset_s, 6), round(offset_s - self._onset_s, 6)
        return Alarm(state, onset_s, duration_s, self._total / self._steps)
