"""Detected seizures against true ones, by the rules of the SzCORE benchmark."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from eegops.evaluation.intervals import Interval, mean_interval, rate_interval
from eegops.evaluation.predictions import EventPair
from eegops.recordings.labels.raters import describe_rule
from eegops.recordings.labels.seizure_times import merge_overlaps
from eegops.recordings.recording import Event
from eegops.recordings.spans import (
    Span,
    Spans,
    events_without,
    merge_spans,
    subtract_spans,
    to_spans,
)

SCORES = ("sensitivity", "precision", "f1", "false_alarms_per_day")

RULES = EventScoring.Parameters()
_HOUR_S = 3600
DAY_S = 24 * _HOUR_S
_SHORTEST_BACKGROUND_S = 600


class EventOutcomes(NamedTuple):
    """A recording's seizures and false alarms, in whole seconds, merged and split as by SzCORE."""

    found: list[Span]
    missed: list[Span]
    false_alarms: list[Span]


class _Counts(NamedTuple):
    true: int
    found: int
    false: int
    duration_s: float


class _RecordingCounts(NamedTuple):
    pair: EventPair
    events: _Counts
    samples: _Counts
    delays_s: list[float]


def score_events(pairs: Sequence[EventPair]) -> dict[str, Any]:
    """Compute `event` and `sample` scores, as JSON: overall, `by_patient` and `by_site`.

    What is undefined is None. As in SzCORE, counts are summed within a patient, and scores are
    then averaged over patients. `totals` and each site also pool their false alarms, over the time
    in which one would count.
    """
    counted = [_count(pair) for pair in pairs if pair.duration_s >= 1]
    groups, sites = _group_by(counted, "group"), _group_by(counted, "site")
    patients = {group: _patient_scores(recordings) for group, recordings in groups.items()}
    overall = {
        kind: {name: _mean(patient[kind][name] for patient in patients.values()) for name in SCORES}
        for kind in ("event", "sample")
    }
    totals = _totals(counted)
    alarms = [patient["false_alarms"] for patient in patients.values()]
    days = [sum(r.events.duration_s for r in recordings) / DAY_S for recordings in groups.values()]
    return {
        **overall,
        "intervals": {
            "sensitivity": totals["intervals"]["sensitivity"],
            "false_alarms_per_day": _as_list(rate_interval(alarms, days, pooled=False)),
        },
        "detection_delay_s": _median_delay_s(counted),
        "background_hours": background_s(pairs) / _HOUR_S,
        "totals": totals,
        "by_site": {site: _totals(recordings) for site, recordings in sites.items() if site},
        "by_patient": patients,
        "review_note": review_note(pairs),
    }


def review_note(pairs: Sequence[EventPair]) -> str | None:
    """Say which labels began as a model's detections, and which join several raters'."""
    notes = []
    if prompted := [pair for pair in pairs if pair.prompted_by]:
        models = sorted({model for pair in prompted for model in pair.prompted_by})
        notes.append(
            f"Not independent: the labels of {len(prompted)} of {len(pairs)} recording(s) began "
            f"from the detections of {', '.join(models)}. A seizure that it missed is easily "
            "missed in review too, which favours it and the models made from it."
        )
    for rule, count in Counter(pair.rater_rule for pair in pairs if pair.rater_rule).items():
        notes.append(
            f"The labels of {count} of {len(pairs)} recording(s) are several raters', joined by "
            f"{describe_rule(rule)}."
        )
    return " ".join(notes) or None


def with_tolerance(spans: Iterable[Span]) -> list[Span]:
    """Widen seizures to the time in which a detection finds them."""
    return [(start - RULES.toleranceStart, end + RULES.toleranceEnd) for start, end in spans]


def excused_spans(uncertain: Spans, seizures: Sequence[Event]) -> Spans:
    """Find the time in which a detection would be a hit if the uncertain spans were seizures."""
    return subtract_spans(with_tolerance(uncertain), with_tolerance(to_spans(seizures)))


def excuse_near_doubts(
    detected: Sequence[Event], uncertain: Spans, seizures: Sequence[Event]
) -> tuple[Event, ...]:
    return events_without(detected, excused_spans(uncertain, seizures))


def false_alarm_note(pairs: Sequence[EventPair]) -> str | None:
    """Say why these recordings cannot give a false-alarm rate, or None if they can."""
    cause = background_shortfall(pairs)
    return cause and f"There is no firm rate of false alarms: the recordings {cause}."


def background_shortfall(pairs: Sequence[EventPair]) -> str | None:
    """Give the cause for `false_alarm_note`, as words that follow "the recordings"."""
    outside_s, away_s = background_s(pairs), background_s(pairs, tolerance=True)
    if outside_s < _HOUR_S:
        # The counts of false alarms that stand beside this note are over the shorter time.
        outside_min, away_min = (min(round(time_s / 60), 59) for time_s in (outside_s, away_s))
        part = f" ({away_min} min of it away from seizures)" if away_min != outside_min else ""
        return f"hold {outside_min} min of background{part}, and it takes an hour or more"
    if away_s < sum(p.duration_s - p.gaps_s for p in pairs) / 2:
        return "are mostly seizures and the time around them, where no alarm counts as false"
    return None


def pooled_f1(events: Mapping[str, Any], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Compute event F1 from `score_events`' counts, for each row of weights (draws, patients)."""
    names = ("seizures", "detected", "false_alarms")
    counts = [[patient[name] for name in names] for patient in events["by_patient"].values()]
    true, found, false = (weights @ np.array(counts)).T
    return np.asarray(2 * found / np.maximum(true + found + false, 1e-12))


def true_seizures(pair: EventPair) -> list[tuple[float, float]]:
    """Give the labelled seizures as SzCORE scores them: near ones merged, and long ones split."""
    reference, _ = _annotations(pair)
    return list(EventScoring(reference, reference, RULES).ref.events)


def event_outcomes(pair: EventPair) -> EventOutcomes:
    """List the seizures that were found and missed, and the false alarms, as they are counted."""
    outcomes = EventOutcomes([], [], [])
    if pair.duration_s < 1:
        return outcomes
    scoring = EventScoring(*_annotations(pair), RULES)

    def touches(mask: NDArray[np.bool_], start_s: float, stop_s: float) -> bool:
        return bool(mask[round(max(start_s, 0) * scoring.fs) : round(stop_s * scoring.fs)].any())

    for span in scoring.ref.events:
        is_found = touches(scoring.hyp.mask, *with_tolerance([span])[0])
        (outcomes.found if is_found else outcomes.missed).append(span)
    outcomes.false_alarms.extend(s for s in scoring.hyp.events if not touches(scoring.tpMask, *s))
    return outcomes


def false_alarm_offsets(pairs: Sequence[EventPair]) -> list[float]:
    """Give the seconds from each false alarm to the next onset in its recording, if any."""
    return [
        float(min(ahead_s))
        for pair in pairs
        for start_s, _ in event_outcomes(pair).false_alarms
        if (ahead_s := [e.onset_s - start_s for e in pair.reference if e.onset_s > start_s])
    ]


def _count(pair: EventPair) -> _RecordingCounts:
    reference, hypothesis = _annotations(pair)
    scoring = EventScoring(reference, hypothesis, RULES)
    events, samples = (
        _Counts(int(s.refTrue), int(s.tp), int(s.fp), s.numSamples / s.fs - pair.gaps_s)
        for s in (scoring, SampleScoring(reference, hypothesis))
    )
    return _RecordingCounts(pair, events, samples, _delays_s(reference, scoring))


def _group_by(counted: Iterable[_RecordingCounts], field: str) -> dict[str, list[_RecordingCounts]]:
    grouped = defaultdict(list)
    for recording in counted:
        grouped[getattr(recording.pair, field)].append(recording)
    return dict(sorted(grouped.items()))


def _patient_scores(recordings: Sequence[_RecordingCounts]) -> dict[str, Any]:
    return {
        "event": _scores([recording.events for recording in recordings]),
        "sample": _scores([recording.samples for recording in recordings]),
        "detection_delay_s": _median_delay_s(recordings),
        **_sums(recordings),
        "background_hours": background_s(recording.pair for recording in recordings) / _HOUR_S,
    }


def _sums(counted: Sequence[_RecordingCounts]) -> dict[str, int]:
    return {
        "seizures": sum(recording.events.true for recording in counted),
        "detected": sum(recording.events.found for recording in counted),
        "false_alarms": sum(recording.events.false for recording in counted),
    }


def _totals(counted: Sequence[_RecordingCounts]) -> dict[str, Any]:
    """Sum the counts. Sensitivity is the mean over patients, and false alarms are pooled."""
    patients = _group_by(counted, "group").values()
    sums = [_sums(recordings) for recordings in patients]
    shares = [patient["detected"] / patient["seizures"] for patient in sums if patient["seizures"]]
    alarms = [patient["false_alarms"] for patient in sums]
    days = [background_s((r.pair for r in group), tolerance=True) / DAY_S for group in patients]
    measurable = sum(days) * DAY_S >= _SHORTEST_BACKGROUND_S
    rate_bounds = rate_interval(alarms, days, pooled=True) if measurable else None
    return {
        "patients": len(patients),
        **_sums(counted),
        "hours": 24 * sum(days),
        "sensitivity": _mean(shares),
        "false_alarms_per_day": sum(alarms) / sum(days) if measurable else None,
        "detection_delay_s": _median_delay_s(counted),
        "intervals": {
            "sensitivity": _as_list(mean_interval(shares)),
            "false_alarms_per_day": _as_list(rate_bounds),
        },
    }


def _as_list(interval: Interval | None) -> list[float] | None:
    return None if interval is None else list(interval)


def _annotations(pair: EventPair) -> tuple[Annotation, Annotation]:
    seconds = int(round(pair.duration_s, 2))
    return _annotation(pair.reference, seconds), _annotation(pair.hypothesis, seconds)


def _annotation(events: Iterable[Event], seconds: int) -> Annotation:
    """Round times as an events file does, then cut them down to whole seconds, as SzCORE does."""
    spans = [(int(round(e.onset_s, 2)), int(round(e.offset_s, 2))) for e in events]
    return Annotation(list(merge_spans((max(a, 0), min(b, seconds)) for a, b in spans)), 1, seconds)


def _scores(counts: Sequence[_Counts]) -> dict[str, float | None]:
    true, found, false, duration_s = map(sum, zip(*counts, strict=True))
    days = duration_s / DAY_S
    parts = (found, true), (found, found + false), (2 * found, true + found + false), (false, days)
    return {name: a / b if b else None for name, (a, b) in zip(SCORES, parts, strict=True)}


def _delays_s(reference: Annotation, scoring: EventScoring) -> list[float]:
    """Time each detected seizure, from its onset to the first alarm within its tolerance."""
    # Seizures are merged as for scoring, but not split: only the first piece has an onset.
    seizures = EventScoring._mergeNeighbouringEvents(reference, RULES.minDurationBetweenEvents)
    delays_s = []
    for onset_s, offset_s in seizures.events:
        first = round(max(onset_s - RULES.toleranceStart, 0) * scoring.fs)
        alarm = scoring.hyp.mask[first : round((offset_s + RULES.toleranceEnd) * scoring.fs)]
        if alarm.any():
            delays_s.append(float((first + alarm.argmax()) / scoring.fs - onset_s))
    return delays_s


def background_s(pairs: Iterable[EventPair], tolerance: bool = False) -> float:
    """Sum the recorded time outside seizures and, with `tolerance`, outside SzCORE's margins."""
    lead_s, tail_s = (RULES.toleranceStart, RULES.toleranceEnd) if tolerance else (0, 0)
    total_s = 0.0
    for pair in pairs:
        taken = [Event(e.onset_s - lead_s, e.duration_s + lead_s + tail_s) for e in pair.reference]
        taken += [Event(start_s, stop_s - start_s) for start_s, stop_s in pair.gaps]
        total_s += pair.duration_s - sum(
            max(min(event.offset_s, pair.duration_s) - max(event.onset_s, 0), 0)
            for event in merge_overlaps(taken)
        )
    return total_s


def _mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return statistics.fmean(defined) if defined else None


def _median_delay_s(recordings: Sequence[_RecordingCounts]) -> float | None:
    delays_s = [delay_s for recording in recordings for delay_s in recording.delays_s]
    return statistics.median(delays_s) if delays_s else None
