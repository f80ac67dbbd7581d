"""Detected seizures against true ones, by the rules of the SzCORE benchmark."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from eegops.evaluation.predictions import EventPair
from eegops.recordings.labels.seizure_times import merge_overlaps
from eegops.recordings.recording import Event

SCORES = ("sensitivity", "precision", "f1", "false_alarms_per_day")

_RULES = EventScoring.Parameters()
_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S


@dataclass(frozen=True)
class _Counts:
    true: int
    found: int
    false: int
    duration_s: float


def score_events(pairs: Sequence[EventPair]) -> dict[str, Any]:
    """`event` and `sample` scores, overall and `by_patient`. What is undefined is None.

    Counts are summed within a patient, and scores are then averaged over patients.
    """
    grouped = defaultdict(list)
    for pair in pairs:
        grouped[pair.group].append(pair)
    patients: dict[str, dict[str, Any]] = {}
    delays_s = []
    for group, own in sorted(grouped.items()):
        events, samples, own_delays_s = [], [], []
        for reference, hypothesis in map(_annotations, _scorable(own)):
            scoring = EventScoring(reference, hypothesis, _RULES)
            events.append(_counts(scoring))
            samples.append(_counts(SampleScoring(reference, hypothesis)))
            own_delays_s += _delays_s(reference, scoring)
        delays_s += own_delays_s
        patients[group] = {
            "event": _scores(events),
            "sample": _scores(samples),
            "detection_delay_s": _median(own_delays_s),
            "seizures": sum(counts.true for counts in events),
            "detected": sum(counts.found for counts in events),
            "false_alarms": sum(counts.false for counts in events),
            "background_hours": _background_s(own) / _HOUR_S,
        }
    return {
        **{
            kind: {name: _mean(own[kind][name] for own in patients.values()) for name in SCORES}
            for kind in ("event", "sample")
        },
        "detection_delay_s": _median(delays_s),
        "background_hours": _background_s(pairs) / _HOUR_S,
        "by_patient": patients,
    }


def false_alarm_note(pairs: Sequence[EventPair]) -> str | None:
    """Why these recordings cannot give a false-alarm rate, or None if they can."""
    background_s = _background_s(pairs)
    if background_s < _HOUR_S:
        cause = f"hold {int(background_s / 60)} min of background, and it takes an hour or more"
    elif _background_s(pairs, tolerance=True) < sum(pair.duration_s for pair in pairs) / 2:
        cause = "are mostly seizures and the time around them, where no alarm counts as false"
    else:
        return None
    return f"No false-alarm rate is given: the recordings {cause}."


def false_alarm_offsets(pairs: Sequence[EventPair]) -> list[float]:
    """Seconds from each false alarm to the next onset in its recording, if there is one."""
    offsets_s = []
    for pair in _scorable(pairs):
        scoring = EventScoring(*_annotations(pair), _RULES)
        for start_s, stop_s in scoring.hyp.events:
            ahead_s = [e.onset_s - start_s for e in pair.reference if e.onset_s > start_s]
            span = slice(round(start_s * scoring.fs), round(stop_s * scoring.fs))
            if ahead_s and not scoring.tpMask[span].any():
                offsets_s.append(float(min(ahead_s)))
    return offsets_s


def _scorable(pairs: Iterable[EventPair]) -> list[EventPair]:
    return [pair for pair in pairs if pair.duration_s >= 1]


def _annotations(pair: EventPair) -> tuple[Annotation, Annotation]:
    seconds = int(round(pair.duration_s, 2))
    return _annotation(pair.reference, seconds), _annotation(pair.hypothesis, seconds)


def _annotation(events: Iterable[Event], seconds: int) -> Annotation:
    """Times as an events file holds them, then cut down to whole seconds, as SzCORE does."""
    spans: list[tuple[int, int]] = []
    for event in sorted(events, key=lambda event: event.onset_s):
        start = max(int(round(event.onset_s, 2)), 0)
        stop = min(int(round(event.offset_s, 2)), seconds)
        if start >= stop:
            continue
        if spans and start <= spans[-1][1]:
            start, earlier_stop = spans.pop()
            stop = max(stop, earlier_stop)
        spans.append((start, stop))
    return Annotation(spans, 1, seconds)


def _counts(scoring: EventScoring | SampleScoring) -> _Counts:
    duration_s = scoring.numSamples / scoring.fs
    return _Counts(int(scoring.refTrue), int(scoring.tp), int(scoring.fp), duration_s)


def _scores(counts: Sequence[_Counts]) -> dict[str, float | None]:
    true = sum(own.true for own in counts)
    found = sum(own.found for own in counts)
    false = sum(own.false for own in counts)
    days = sum(own.duration_s for own in counts) / _DAY_S
    parts = (found, true), (found, found + false), (2 * found, true + found + false), (false, days)
    return {name: a / b if b else None for name, (a, b) in zip(SCORES, parts, strict=True)}


def _delays_s(reference: Annotation, scoring: EventScoring) -> list[float]:
    """From each detected seizure's onset to the first second of alarm within its tolerance."""
    # Seizures are merged as for scoring, but not split: only the first piece has an onset.
    seizures = EventScoring._mergeNeighbouringEvents(reference, _RULES.minDurationBetweenEvents)
    delays_s = []
    for onset_s, offset_s in seizures.events:
        first = round(max(onset_s - _RULES.toleranceStart, 0) * scoring.fs)
        alarm = scoring.hyp.mask[first : round((offset_s + _RULES.toleranceEnd) * scoring.fs)]
        if alarm.any():
            delays_s.append(float((first + alarm.argmax()) / scoring.fs - onset_s))
    return delays_s


def _background_s(pairs: Iterable[EventPair], tolerance: bool = False) -> float:
    """The time outside seizures and, with `tolerance`, outside the margins around them."""
    before_s, after_s = (_RULES.toleranceStart, _RULES.toleranceEnd) if tolerance else (0, 0)
    total_s = 0.0
    for pair in pairs:
        wide = (
            Event(e.onset_s - before_s, e.duration_s + before_s + after_s) for e in pair.reference
        )
        total_s += pair.duration_s - sum(
            max(min(event.offset_s, pair.duration_s) - max(event.onset_s, 0), 0)
            for event in merge_overlaps(wide)
        )
    return total_s


def _mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return statistics.fmean(defined) if defined else None


def _median(values: Sequence[float]) -> float | None:
    return statistics.median(values) if values else None
