"""A model's detections on a set of recordings, beside their labels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import excuse_near_doubts, false_alarm_note
from eegops.evaluation.predictions import EventPair, Predictions, gaps_of
from eegops.inference.decisions import decide
from eegops.inference.detection import Detection, smooth_and_decide
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Segment
from eegops.recordings.spans import events_without, holds, segments_without, to_spans


@dataclass(frozen=True)
class ScoredSet:
    """A model's detections beside the truth, one for each of `entries`.

    Unless it is `whole`, a detection covers only some windows of its recording, as in a leaky fold.
    """

    task: Task
    entries: tuple[Entry, ...]
    detections: tuple[Detection, ...]
    whole: bool = True

    @staticmethod
    def of(task: Task, items: Iterable[tuple[Entry, Detection]], whole: bool = True) -> "ScoredSet":
        items = list(items)
        return ScoredSet(task, tuple(e for e, _ in items), tuple(d for _, d in items), whole)

    @staticmethod
    def pool(sets: Sequence["ScoredSet"]) -> "ScoredSet":
        """Concatenate several sets of one task, such as the test sets of all folds."""
        items = (item for one in sets for item in one.items())
        return ScoredSet.of(sets[0].task, items, sets[0].whole)

    def items(self) -> Iterator[tuple[Entry, Detection]]:
        return zip(self.entries, self.detections, strict=True)

    def where(self, keep: Callable[[Entry], bool]) -> "ScoredSet":
        return ScoredSet.of(self.task, (one for one in self.items() if keep(one[0])), self.whole)

    def labelled_only(self) -> "ScoredSet":
        """Drop the time that is unread or uncertain, which then counts as a gap.

        Events stay whole until they are scored, so that one rater's labels can score them too.
        """
        return replace(self, detections=tuple(starmap(_labelled_part, self.items())))

    def with_decision(self, decision: Decision) -> "ScoredSet":
        """Apply another decision to detections that were not smoothed."""
        # With no channels, events are not localised, which scores do not need.
        plain = (replace(detection, channels_used=()) for detection in self.detections)
        return replace(self, detections=tuple(smooth_and_decide(one, decision) for one in plain))

    def with_probabilities(
        self, probabilities: NDArray[np.float64], decision: Decision
    ) -> "ScoredSet":
        """Decide on other probabilities (n_windows, n_classes) for the rows of `trace`."""
        ends = np.cumsum([len(detection.trace) for detection in self.detections])
        parts = zip(self.detections, np.split(probabilities, ends[:-1]), strict=True)
        detections = (replace(d, trace=replace(d.trace, probabilities=rows)) for d, rows in parts)
        return replace(self, detections=tuple(detections)).with_decision(decision)

    def longest(self) -> Entry:
        """Find the recording with the most scored windows."""
        return max(self.items(), key=lambda item: len(item[1].trace))[0]

    @property
    def has_probabilities(self) -> bool:
        """False for another program's events, which come with no trace."""
        return any(len(detection.trace) for detection in self.detections)

    @cached_property
    def trace(self) -> Trace:
        """The rows of all the recordings, one recording after another."""
        return Trace.join([detection.trace for detection in self.detections])

    @cached_property
    def predictions(self) -> Predictions:
        return Predictions.join(list(starmap(self._predictions, self.items())))

    @cached_property
    def event_pairs(self) -> list[EventPair]:
        """Empty unless events can be scored, which takes whole, continuous recordings."""
        if not (self.task.dataset.continuous and self.whole):
            return []
        pairs = (event_pair(entry, one.segments, one.events) for entry, one in self.items())
        return [pair for pair in pairs if pair.duration_s]

    @cached_property
    def can_score_curve(self) -> bool:
        """Whether there are seizures, and enough background for a rate of false alarms."""
        return any(pair.reference for pair in self.event_pairs) and not false_alarm_note(
            self.event_pairs
        )

    def _predictions(self, entry: Entry, detection: Detection) -> Predictions:
        task, trace = self.task, detection.trace
        return Predictions(
            classes=task.classes,
            positive=task.positive,
            truth=task.truth(entry, trace.time_s),
            decided=decide(trace.probabilities, detection.decision, task.positive),
            probabilities=trace.probabilities,
            group=np.full(len(trace), entry.group),
            recording=np.full(len(trace), entry.id),
            time_s=trace.time_s,
        )


def event_pair(entry: Entry, segments: Sequence[Segment], detected: Sequence[Event]) -> EventPair:
    """Pair a recording's labelled seizures with the events that were detected in `segments`."""
    labelled = events_without(detected, entry.unlabelled)
    return EventPair(
        recording=entry.id,
        group=entry.group,
        duration_s=max((one.onset_s + one.duration_s for one in segments), default=0.0),
        reference=entry.events,
        hypothesis=excuse_near_doubts(labelled, entry.uncertain, entry.events),
        gaps=gaps_of(segments),
        site=entry.site,
        prompted_by=entry.reviewed.prompted_by,
        rater_rule=entry.rater_rule,
    )


def _labelled_part(entry: Entry, detection: Detection) -> Detection:
    if not (unlabelled := entry.unlabelled):
        return detection
    segments = segments_without(detection.segments, unlabelled)
    trace = detection.trace[holds(to_spans(segments), detection.trace.time_s)]
    return replace(detection, segments=segments, trace=trace)
