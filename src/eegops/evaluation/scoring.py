"""Scoring a `Detector` on recordings, read from their files as a user's would be."""

import statistics
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.event_curve import event_curve
from eegops.evaluation.event_scoring import false_alarm_note, score_events
from eegops.evaluation.intervals import intervals
from eegops.evaluation.metrics import by_group, log_loss, measure
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detector import Detection, Detector, detect_in_step
from eegops.parallel import Workers
from eegops.recordings.recording import Recording, SampleSource
from eegops.reporting import progress

_LATENCY_REPEATS = 15
# A worker opens the networks anew for each job.
_SHORT_RECORDINGS_A_JOB = 200


@dataclass(frozen=True)
class Reader:
    """A detector, and what is done to each recording before it."""

    detector: Detector
    alter: Callable[[Recording], Recording] | None = None


def score(
    detector: Detector,
    task: Task,
    entries: Sequence[Entry],
    alter: Callable[[Recording], Recording] | None = None,
    workers: Workers | None = None,
) -> ScoredSet:
    """Run the detector over these recordings, each first passed through `alter`."""
    return score_beside(Reader(detector, alter), task, entries, {}, (), workers)[0]


def score_beside(
    main: Reader,
    task: Task,
    entries: Sequence[Entry],
    others: Mapping[str, Reader],
    groups: Collection[str],
    workers: Workers | None = None,
) -> tuple[ScoredSet, dict[str, ScoredSet | EegopsError]]:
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
    detections: list[list[Detection]] = [[] for _ in readers]
    with progress("Scoring", len(entries)) as advance:
        results = (workers or Workers()).map(partial(read_through, readers), batches)
        for found in chain.from_iterable(results):
            for number, one in enumerate(found):
                if not isinstance(one, EegopsError):
                    detections[number].append(one)
                elif number:
                    faults.setdefault(names[number - 1], one)
                else:
                    raise one
            advance(1)
    shared = [entry for entry in entries if entry.group in groups]
    first = _unless_empty(task, main, entries, detections[0])
    if isinstance(first, EegopsError):
        raise first
    rest = {
        name: _unless_empty(task, others[name], shared, own)
        for name, own in zip(names, detections[1:], strict=True)
        if name not in faults
    }
    return first, {**rest, **faults}


def _wrong_classes(detector: Detector, task: Task) -> EegopsError | None:
    if detector.classes == task.classes:
        return None
    return EegopsError(
        f"The model tells {', '.join(detector.classes)} apart, and the task '{task.name}' "
        f"has {', '.join(task.classes)}. Score it on its own task."
    )


def _unless_empty(
    task: Task, reader: Reader, entries: Sequence[Entry], detections: Sequence[Detection]
) -> ScoredSet | EegopsError:
    scored = ScoredSet(task, tuple(entries), tuple(detections)).labelled_only()
    if any(len(detection.trace) for detection in scored.detections):
        return scored
    return EegopsError(
        f"No held-out recording of '{task.dataset.name}' is {reader.detector.unit_s:.3g} s long, "
        "so nothing can be scored. Add longer recordings, or review more of them."
    )


def summarise(scored: ScoredSet) -> dict[str, Any]:
    """The scores as JSON. `metrics` holds fractions; rates and delays are under `events`."""
    predictions = scored.predictions
    metrics = measure(predictions)
    votes = [one.trace.votes.argmax(axis=2) for one in scored.detections if len(one.trace)]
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
    longest = max(recording.segments, key=lambda segment: segment.duration_s)
    one_unit = replace(longest, duration_s=min(detector.unit_s * 1.01, longest.duration_s))
    clip = replace(recording, stretches=(one_unit,))
    times_s = []
    for _ in range(_LATENCY_REPEATS):
        started = time.perf_counter()
        detector.detect(clip)
        times_s.append(time.perf_counter() - started)
    return 1000 * statistics.median(times_s)


def event_summary(scored: ScoredSet) -> dict[str, Any]:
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


Row = NDArray[np.float64]
Found = Detection | EegopsError

# The block in hand, and the excerpts by which a disturbance is sized.
_KEPT_BLOCKS = 8


def read_through(readers: Sequence[Reader], jobs: Sequence[tuple[Entry, int]]) -> list[list[Found]]:
    """For each recording, what so many of the first `readers` found. It may run on a worker."""
    return [_found(readers[:count], entry.open()) for entry, count in jobs]


def _found(readers: Sequence[Reader], recording: Recording) -> list[Found]:
    if len(readers) > 1:
        recording = replace(recording, source=_RecentBlocks(recording.source))
    runs = [(one.detector, one.alter(recording) if one.alter else recording) for one in readers]
    return detect_in_step(runs)


class _RecentBlocks:
    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self._rows: Callable[[float, float], dict[int, Row]] = lru_cache(_KEPT_BLOCKS)(
            lambda start_s, stop_s: {}
        )

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> list[Row]:
        rows = self._rows(start_s, stop_s)
        if lacking := [channel for channel in channels if channel not in rows]:
            rows.update(zip(lacking, self._source.read(lacking, start_s, stop_s), strict=True))
        return [rows[channel] for channel in channels]
