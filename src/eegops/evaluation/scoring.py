"""Scoring a `Detector` on recordings, read from their files as a user's would be."""

import statistics
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from eegops import console
from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.event_curve import event_curve
from eegops.evaluation.event_scores import false_alarm_note, score_events
from eegops.evaluation.intervals import intervals
from eegops.evaluation.predictions import EventPair, Predictions, gaps_of
from eegops.evaluation.shared_reading import Reader, read_through
from eegops.evaluation.window_measures import Floats, by_group, log_loss, measure
from eegops.inference import decisions
from eegops.inference.detector import Detector
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.parallel import Workers
from eegops.recordings.recording import Event, Recording, Stretch
from eegops.recordings.spans import events_without, holds, spans_of, stretches_without

_LATENCY_REPEATS = 15
# A worker opens the networks anew for each job.
_SHORT_RECORDINGS_A_JOB = 200


@dataclass(frozen=True)
class Answer:
    """What a model said about one recording, under `decision`."""

    entry: Entry
    stretches: tuple[Stretch, ...]
    trace: Trace
    events: tuple[Event, ...]
    decision: Decision

    def where_read(self) -> "Answer":
        """Without the time that nobody has read, which then counts as a gap."""
        if not (unread := self.entry.reviewed.unread):
            return self
        stretches = stretches_without(self.stretches, unread)
        trace = self.trace[holds(spans_of(stretches), self.trace.time_s)]
        events = events_without(self.events, unread)
        return replace(self, stretches=stretches, trace=trace, events=events)

    def by_stretch(self) -> Iterator[tuple[Stretch, Trace]]:
        for stretch in self.stretches:
            bounds_s = [stretch.onset_s, stretch.onset_s + stretch.duration_s]
            yield stretch, self.trace[slice(*np.searchsorted(self.trace.time_s, bounds_s))]


@dataclass(frozen=True)
class Scored:
    """Answers beside the truth. Without `whole`, they cover only some units of each recording."""

    task: Task
    answers: tuple[Answer, ...]
    whole: bool = True

    @cached_property
    def trace(self) -> Trace:
        return Trace.join([answer.trace for answer in self.answers])

    @cached_property
    def predictions(self) -> Predictions:
        return Predictions.join([self._predictions(answer) for answer in self.answers])

    @cached_property
    def pairs(self) -> list[EventPair]:
        """Empty unless events can be scored, which takes whole, continuous recordings."""
        if not (self.task.dataset.continuous and self.whole):
            return []
        return [
            EventPair(
                e.id, e.group, end_s, e.events, a.events, gaps, e.site, e.reviewed.prompted_by
            )
            for a in self.answers
            for e, gaps in [(a.entry, gaps_of(a.stretches))]
            if (end_s := max((s.onset_s + s.duration_s for s in a.stretches), default=0.0))
        ]

    @cached_property
    def has_curve(self) -> bool:
        """Whether there are seizures, and enough background for a rate of false alarms."""
        return any(pair.reference for pair in self.pairs) and not false_alarm_note(self.pairs)

    def under(self, decision: Decision) -> "Scored":
        """The answers that another decision would give, from answers that were not smoothed."""
        return replace(self, answers=tuple(self._under(a, decision) for a in self.answers))

    def with_probabilities(self, probabilities: Floats, decision: Decision) -> "Scored":
        """What other answers for the same rows, one recording after another, would give."""
        ends = np.cumsum([len(answer.trace) for answer in self.answers])
        answers = (
            replace(answer, trace=replace(answer.trace, probabilities=own))
            for answer, own in zip(self.answers, np.split(probabilities, ends[:-1]), strict=True)
        )
        return replace(self, answers=tuple(answers)).under(decision)

    def _under(self, answer: Answer, decision: Decision) -> Answer:
        traces, events = [answer.trace[:0]], []
        for stretch, raw in answer.by_stretch():
            steps, rule = decision.smoothing_steps, decision.smoothing_rule
            traces.append(
                replace(raw, probabilities=decisions.smooth(raw.probabilities, steps, rule))
            )
            events += decisions.find_events(
                replace(traces[-1], channel_scores=raw.channel_scores[:, :0]),
                stretch,
                self.task.step_s,
                decision,
                self.task.positive,
            )
        return replace(answer, trace=Trace.join(traces), events=tuple(events), decision=decision)

    def _predictions(self, answer: Answer) -> Predictions:
        task, trace = self.task, answer.trace
        return Predictions(
            classes=task.classes,
            positive=task.positive,
            truth=task.truth(answer.entry, trace.time_s),
            decided=decisions.decide(trace.probabilities, answer.decision, task.positive),
            probabilities=trace.probabilities,
            group=np.full(len(trace), answer.entry.group),
            recording=np.full(len(trace), answer.entry.id),
            time_s=trace.time_s,
        )


def score(
    detector: Detector,
    task: Task,
    entries: Sequence[Entry],
    alter: Callable[[Recording], Recording] | None = None,
    workers: Workers | None = None,
) -> Scored:
    """Run the detector over these recordings, each first passed through `alter`."""
    return score_beside(Reader(detector, alter), task, entries, {}, (), workers)[0]


def score_beside(
    main: Reader,
    task: Task,
    entries: Sequence[Entry],
    others: Mapping[str, Reader],
    groups: Collection[str],
    workers: Workers | None = None,
) -> tuple[Scored, dict[str, Scored | EegopsError]]:
    """Score `main` on all the recordings and, in the same reading, `others` on those of `groups`.

    A failure of `main` is raised. That of another is its result.
    """
    if fault := _wrong_classes(main.detector, task):
        raise fault
    faults = {n: f for n, one in others.items() if (f := _wrong_classes(one.detector, task))}
    names = [name for name in others if name not in faults]
    readers = [main, *(others[name] for name in names)]
    jobs = [(entry, len(readers) if entry.group in groups else 1) for entry in entries]
    size = 1 if task.dataset.continuous else _SHORT_RECORDINGS_A_JOB
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    answers: list[list[Answer]] = [[] for _ in readers]
    with console.progress("Scoring", len(entries)) as advance:
        results = (workers or Workers()).map(partial(read_through, readers), batches)
        for entry, found in zip(entries, chain.from_iterable(results), strict=True):
            for number, one in enumerate(found):
                if not isinstance(one, EegopsError):
                    stretches, said = one
                    answer = Answer(entry, stretches, said.trace, said.events, said.decision)
                    answers[number].append(answer.where_read())
                elif number:
                    faults.setdefault(names[number - 1], one)
                else:
                    raise one
            advance(1)
    first, *rest = map(partial(_unless_empty, task), readers, answers)
    if isinstance(first, EegopsError):
        raise first
    return first, {**dict(zip(names, rest, strict=True)), **faults}


def _wrong_classes(detector: Detector, task: Task) -> EegopsError | None:
    if detector.classes == task.classes:
        return None
    return EegopsError(
        f"The model tells {', '.join(detector.classes)} apart, and the task '{task.name}' "
        f"has {', '.join(task.classes)}. Score it on its own task."
    )


def _unless_empty(task: Task, reader: Reader, answers: Sequence[Answer]) -> Scored | EegopsError:
    if any(len(answer.trace) for answer in answers):
        return Scored(task, tuple(answers))
    return EegopsError(
        f"No held-out recording of '{task.dataset.name}' is {reader.detector.unit_s:.3g} s long, "
        "so nothing can be scored. Add longer recordings, or review more of them."
    )


def summarise(scored: Scored) -> dict[str, Any]:
    """The scores as JSON. `metrics` holds fractions; rates and delays are under `events`."""
    predictions = scored.predictions
    metrics = measure(predictions)
    votes = [answer.trace.votes.argmax(axis=2) for answer in scored.answers if len(answer.trace)]
    # Folds that were tuned apart may differ in their number of votes.
    ends = np.cumsum([len(said) for said in votes])
    truths = np.split(predictions.truth[:, None], ends[:-1])
    right = [(said == truth).ravel() for said, truth in zip(votes, truths, strict=True)]
    metrics["window_accuracy"] = float(np.concatenate(right).mean())
    summary: dict[str, Any] = {
        "metrics": metrics,
        "intervals": {name: list(bounds) for name, bounds in intervals(predictions).items()},
        "log_loss": log_loss(predictions),
        "units": len(predictions),
        "groups": len(set(predictions.group)),
        "by_group": by_group(predictions),
        "events": event_summary(scored) if scored.pairs else None,
    }
    for name in ("sensitivity", "precision", "f1") if scored.pairs else ():
        if (value := summary["events"]["event"][name]) is not None:
            metrics[f"event_{name}"] = value
    if scored.pairs and (bounds := summary["events"]["intervals"]["sensitivity"]):
        summary["intervals"]["event_sensitivity"] = bounds
    return summary


def latency_ms(detector: Detector, recording: Recording) -> float:
    """The median time from the samples of one unit to its decision."""
    longest = max(recording.stretches, key=lambda stretch: stretch.duration_s)
    one_unit = replace(longest, duration_s=min(detector.unit_s * 1.01, longest.duration_s))
    clip = replace(recording, stretches=(one_unit,))
    times_s = []
    for _ in range(_LATENCY_REPEATS):
        started = time.perf_counter()
        detector.detect(clip)
        times_s.append(time.perf_counter() - started)
    return 1000 * statistics.median(times_s)


def event_summary(scored: Scored) -> dict[str, Any]:
    """Pooled rates stay even under a `note`, since their intervals say how little is known."""
    summary, note = score_events(scored.pairs), false_alarm_note(scored.pairs)
    pooled = {key: summary[key] for key in ("totals", "by_site")}
    return {
        **(_without_false_alarm_rates(summary) if note else summary),
        **pooled,
        "curve": event_curve(scored).points() if scored.has_curve else None,
        "note": note,
    }


def _without_false_alarm_rates(scores: Any) -> Any:
    if not isinstance(scores, dict):
        return scores
    return {
        key: None if key == "false_alarms_per_day" else _without_false_alarm_rates(value)
        for key, value in scores.items()
    }
