"""Scoring a `Detector` on recordings, read from their files as a user's would be."""

import statistics
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.event_curve import STANDARD_RATES, count_items, event_curve, ranked_counts
from eegops.evaluation.event_scoring import false_alarm_note, score_events, with_tolerance
from eegops.evaluation.intervals import group_weights, intervals, share_interval
from eegops.evaluation.metrics import Floats, by_group, compute_metrics, log_loss
from eegops.evaluation.scored_set import ScoredSet, event_pair
from eegops.inference.detector import Detection, Detector, detect_in_lockstep
from eegops.parallel import Workers
from eegops.recordings.recording import Recording, SampleSource
from eegops.recordings.spans import spans_overlap, to_spans
from eegops.reporting import progress

_LATENCY_REPEATS = 15
# The block in hand, and the excerpts by which a disturbance is sized.
_KEPT_BLOCKS = 8
# A worker opens the networks anew for each job.
_SHORT_RECORDINGS_A_JOB = 200


@dataclass(frozen=True)
class DetectorVariant:
    """A detector, and a change that is made to each recording first, such as added noise."""

    detector: Detector
    alter: Callable[[Recording], Recording] | None = None


def predict_recordings(
    detector: Detector,
    task: Task,
    entries: Sequence[Entry],
    alter: Callable[[Recording], Recording] | None = None,
    workers: Workers | None = None,
) -> ScoredSet:
    """Run the detector over these recordings, each first passed through `alter`."""
    return predict_variants(DetectorVariant(detector, alter), task, entries, {}, (), workers)[0]


def predict_variants(
    main: DetectorVariant,
    task: Task,
    entries: Sequence[Entry],
    others: Mapping[str, DetectorVariant],
    groups: Collection[str],
    workers: Workers | None = None,
) -> tuple[ScoredSet, dict[str, ScoredSet | EegopsError]]:
    """Score `main` on all the recordings and `others` on those of `groups`, reading each once.

    An error of `main` is raised. That of another is returned as its result.
    """
    if error := _class_mismatch(main.detector, task):
        raise error
    mismatches = {name: _class_mismatch(other.detector, task) for name, other in others.items()}
    errors = {name: error for name, error in mismatches.items() if error}
    names = [name for name in others if name not in errors]
    variants = [main, *(others[name] for name in names)]
    jobs = [(entry, len(variants) if entry.group in groups else 1) for entry in entries]
    size = 1 if task.dataset.continuous else _SHORT_RECORDINGS_A_JOB
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    main_detections: list[Detection] = []
    other_detections: dict[str, list[Detection]] = {name: [] for name in names}
    with progress("Scoring", len(entries)) as advance:
        results = (workers or Workers()).map(partial(_detect_batch, variants), batches)
        for first, *rest in chain.from_iterable(results):
            if isinstance(first, EegopsError):
                raise first
            main_detections.append(first)
            for name, result in zip(names, rest, strict=False):
                if isinstance(result, EegopsError):
                    errors.setdefault(name, result)
                else:
                    other_detections[name].append(result)
            advance(1)
    scored = _scored_set(task, main, entries, main_detections)
    if isinstance(scored, EegopsError):
        raise scored
    shared = [entry for entry in entries if entry.group in groups]
    scored_others = {
        name: _scored_set(task, others[name], shared, detections)
        for name, detections in other_detections.items()
        if name not in errors
    }
    return scored, {**scored_others, **errors}


def _class_mismatch(detector: Detector, task: Task) -> EegopsError | None:
    if detector.classes == task.classes:
        return None
    return EegopsError(
        f"The model tells {', '.join(detector.classes)} apart, and the task '{task.name}' "
        f"has {', '.join(task.classes)}. Score it on its own task."
    )


def _scored_set(
    task: Task, variant: DetectorVariant, entries: Sequence[Entry], detections: Sequence[Detection]
) -> ScoredSet | EegopsError:
    scored = ScoredSet(task, tuple(entries), tuple(detections)).labelled_only()
    if any(len(detection.trace) for detection in scored.detections):
        return scored
    return EegopsError(
        f"No held-out recording of '{task.dataset.name}' is {variant.detector.window_s:.3g} s "
        "long, so nothing can be scored. Add longer recordings, or review more of them."
    )


def _detect_batch(
    variants: Sequence[DetectorVariant], jobs: Sequence[tuple[Entry, int]]
) -> list[list[Detection | EegopsError]]:
    """For each (entry, n), run the first n readers over that recording. It may run on a worker."""
    results = []
    for entry, count in jobs:
        recording = entry.open()
        if count > 1:
            recording = replace(recording, source=_CachedSource(recording.source))
        runs = [
            (r.detector, r.alter(recording) if r.alter else recording) for r in variants[:count]
        ]
        results.append(detect_in_lockstep(runs))
    return results


class _CachedSource:
    """Keeps the latest blocks of a recording, for detectors that read it in lockstep."""

    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self._rows = lru_cache(_KEPT_BLOCKS)(lambda start_s, stop_s: dict[int, Floats]())

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> list[Floats]:
        rows = self._rows(start_s, stop_s)
        if missing := [channel for channel in channels if channel not in rows]:
            rows.update(zip(missing, self._source.read(missing, start_s, stop_s), strict=True))
        return [rows[channel] for channel in channels]


def compute_scores(scored: ScoredSet) -> dict[str, Any]:
    """Compute all scores, as JSON. `metrics` holds fractions, and `events` rates and delays."""
    predictions = scored.predictions
    metrics = compute_metrics(predictions)
    votes = [one.trace.votes.argmax(axis=2) for one in scored.detections if len(one.trace)]
    # Folds that were tuned apart may differ in their number of votes.
    ends = np.cumsum([len(decided) for decided in votes])
    truths = np.split(predictions.truth[:, None], ends[:-1])
    right = [(decided == truth).ravel() for decided, truth in zip(votes, truths, strict=True)]
    # Of each input window's likeliest class, before voting, smoothing and the threshold.
    metrics["window_accuracy"] = float(np.concatenate(right).mean())
    summary: dict[str, Any] = {
        "metrics": metrics,
        "intervals": {name: list(bounds) for name, bounds in intervals(predictions).items()},
        "log_loss": log_loss(predictions),
        "units": len(predictions),
        "groups": len(set(predictions.group)),
        "by_group": by_group(predictions),
        "events": event_summary(scored) if scored.event_pairs else None,
    }
    if events := summary["events"]:
        for name in ("sensitivity", "precision", "f1"):
            if events["event"][name] is not None:
                metrics[f"event_{name}"] = events["event"][name]
        if bounds := events["intervals"]["sensitivity"]:
            summary["intervals"]["event_sensitivity"] = bounds
    return summary


def latency_ms(detector: Detector, recording: Recording) -> float:
    """Time `detect` on one window of the recording: the median of several calls."""
    longest = max(recording.segments, key=lambda segment: segment.duration_s)
    one_window = replace(longest, duration_s=min(detector.window_s * 1.01, longest.duration_s))
    clip = replace(recording, stretches=(one_window,))
    times_s = []
    for _ in range(_LATENCY_REPEATS):
        started = time.perf_counter()
        detector.detect(clip)
        times_s.append(time.perf_counter() - started)
    return 1000 * statistics.median(times_s)


def event_summary(scored: ScoredSet) -> dict[str, Any]:
    """Compute the event scores and their curve, as JSON.

    With too little background, a `note` replaces the rates of false alarms. Pooled rates stay,
    since their intervals say how little is known.
    """
    summary, note = score_events(scored.event_pairs), false_alarm_note(scored.event_pairs)
    pooled = {key: summary[key] for key in ("totals", "by_site")}
    return {
        **(_without_false_alarm_rates(summary) if note else summary),
        **pooled,
        "curve": event_curve(scored).points() if scored.can_score_curve else None,
        "sensitivity_at": _sensitivity_at_standard_rates(scored)
        if scored.can_score_curve
        else None,
        "with_candidates": scores_with_candidates(scored) if scored.has_probabilities else None,
        "note": note,
    }


def scores_with_candidates(scored: ScoredSet) -> dict[str, Any]:
    """Score events and candidates together: the seizures among them, and the other items."""
    pairs, items = [], 0
    for entry, detection in scored.items():
        # With no channels, candidates are not localised.
        listed = (*detection.events, *replace(detection, channels_used=()).candidates)
        pair = event_pair(entry, detection.segments, sorted(listed, key=lambda e: e.onset_s))
        near = with_tolerance(to_spans(entry.events))
        false = [
            e
            for e in pair.hypothesis
            if not any(spans_overlap((e.onset_s, e.offset_s), s) for s in near)
        ]
        items += int(count_items([event.duration_s for event in false]).sum())
        pairs.append(pair)
    totals = score_events(pairs)["totals"]
    has_rate = totals["false_alarms_per_day"] is not None
    return {
        **{key: totals[key] for key in ("seizures", "detected", "sensitivity")},
        "interval": totals["intervals"]["sensitivity"],
        "items": items,
        "items_per_day": 24 * items / totals["hours"] if has_rate else None,
    }


def _sensitivity_at_standard_rates(scored: ScoredSet) -> list[dict[str, Any]]:
    counts = ranked_counts(scored)
    weights, patients = group_weights(len(counts.seizures)), int(np.sum(counts.seizures > 0))
    drawn = {rate: counts.sensitivity_at(rate, weights) for rate in STANDARD_RATES}
    return [
        {
            "false_alarms_per_day": rate,
            "sensitivity": float(values[0]),
            "interval": list(share_interval(values, patients)) if patients > 1 else None,
        }
        for rate, values in drawn.items()
    ]


def _without_false_alarm_rates(scores: Any) -> Any:
    if not isinstance(scores, dict):
        return scores
    return {
        key: None if key == "false_alarms_per_day" else _without_false_alarm_rates(value)
        for key, value in scores.items()
    }
