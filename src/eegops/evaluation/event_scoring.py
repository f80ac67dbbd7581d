"""Detected seizures against true ones, by the rules of the SzCORE benchmark."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from eegops.evaluation.intervals import Interval, mean_interval, rate_interval
from eegops.evaluation.predictions import EventPair
from eegops.recordings.labels.seizure_times import merge_overlaps
from eegops.recordings.recording import Event

SCORES = ("sensitivity", "precision", "f1", "false_alarms_per_day")

RULES = EventScoring.Parameters()
_HOUR_S = 3600
DAY_S = 24 * _HOUR_S
_SHORTEST_BACKGROUND_S = 600


@dataclass(frozen=True)
class _Counts:
    true: int
    found: int
    false: int
    duration_s: float


@dataclass(frozen=True)
class _Counted:
    pair: EventPair
    events: _Counts
    samples: _Counts
    delays_s: list[float]


def score_events(pairs: Sequence[EventPair]) -> dict[str, Any]:
    """`event` and `sample` scores: overall, `by_patient` and `by_site`. What is undefined is None.

    As in SzCORE, counts are summed within a patient, and scores are then averaged over patients.
    `totals` and each site also pool their false alarms, over the time in which one would count.
    """
    counted = [_count(pair) for pair in _scorable(pairs)]
    patients = {group: _patient(own) for group, own in _by(counted, "group").items()}
    overall = {
        kind: {name: _mean(own[kind][name] for own in patients.values()) for name in SCORES}
        for kind in ("event", "sample")
    }
    totals, alarms = _totals(counted), [own["false_alarms"] for own in patients.values()]
    days = [sum(r.events.duration_s for r in own) / DAY_S for own in _by(counted, "group").values()]
    return {
        **overall,
        "intervals": {
            "sensitivity": totals["intervals"]["sensitivity"],
            "false_alarms_per_day": _listed(rate_interval(alarms, days, pooled=False)),
        },
        "detection_delay_s": _median([delay_s for one in counted for delay_s in one.delays_s]),
        "background_hours": background_s(pairs) / _HOUR_S,
        "totals": totals,
        "by_site": {site: _totals(own) for site, own in _by(counted, "site").items() if site},
        "by_patient": patients,
        "review_note": review_note(pairs),
    }


def review_note(pairs: Sequence[EventPair]) -> str | None:
    """The mark of a score whose truth began as a model's detections."""
    prompted = [pair for pair in pairs if pair.prompted_by]
    if not prompted:
        return None
    models = sorted({model for pair in prompted for model in pair.prompted_by})
    return (
        f"Not independent: the labels of {len(prompted)} of {len(pairs)} recording(s) began from "
        f"the detections of {', '.join(models)}. A seizure that it missed is easily missed in "
        "review too, which favours it and the models made from it."
    )


def false_alarm_note(pairs: Sequence[EventPair]) -> str | None:
    """Why these recordings cannot give a false-alarm rate, or None if they can."""
    outside_s, away_s = background_s(pairs), background_s(pairs, tolerance=True)
    if outside_s < _HOUR_S:
        # The counts of false alarms that stand beside this note are over the shorter time.
        outside_min, away_min = (min(round(time_s / 60), 59) for time_s in (outside_s, away_s))
        part = f" ({away_min} min of it away from seizures)" * (away_min != outside_min)
        cause = f"hold {outside_min} min of background{part}, and it takes an hour or more"
    elif away_s < sum(p.duration_s - p.gaps_s for p in pairs) / 2:
        cause = "are mostly seizures and the time around them, where no alarm counts as false"
    else:
        return None
    return f"No false-alarm rate is given: the recordings {cause}."


def pooled_f1(events: Mapping[str, Any], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """The event F1 of `score_events`' summed counts, for each row of weights (draws, patients)."""
    names = ("seizures", "detected", "false_alarms")
    counts = np.array([[own[name] for name in names] for own in events["by_patient"].values()])
    true, found, false = (weights @ counts).T
    return np.asarray(2 * found / np.maximum(true + found + false, 1e-12))


def true_seizures(pair: EventPair) -> list[tuple[float, float]]:
    """The reference events as they are scored: merged, then split."""
    reference, _ = _annotations(pair)
    return list(EventScoring(reference, reference, RULES).ref.events)


def false_alarm_offsets(pairs: Sequence[EventPair]) -> list[float]:
    """Seconds from each false alarm to the next onset in its recording, if there is one."""
    offsets_s = []
    for pair in _scorable(pairs):
        scoring = EventScoring(*_annotations(pair), RULES)
        for start_s, stop_s in scoring.hyp.events:
            ahead_s = [e.onset_s - start_s for e in pair.reference if e.onset_s > start_s]
            span = slice(round(start_s * scoring.fs), round(stop_s * scoring.fs))
            if ahead_s and not scoring.tpMask[span].any():
                offsets_s.append(float(min(ahead_s)))
    return offsets_s


def _count(pair: EventPair) -> _Counted:
    reference, hypothesis = _annotations(pair)
    scoring = EventScoring(reference, hypothesis, RULES)
    events, samples = (
        _Counts(int(one.refTrue), int(one.tp), int(one.fp), one.numSamples / one.fs - pair.gaps_s)
        for one in (scoring, SampleScoring(reference, hypothesis))
    )
    return _Counted(pair, events, samples, _delays_s(reference, scoring))


def _by(counted: Iterable[_Counted], field: str) -> dict[str, list[_Counted]]:
    grouped = defaultdict(list)
    for one in counted:
        grouped[getattr(one.pair, field)].append(one)
    return dict(sorted(grouped.items()))


def _patient(own: Sequence[_Counted]) -> dict[str, Any]:
    return {
        "event": _scores([one.events for one in own]),
        "sample": _scores([one.samples for one in own]),
        "detection_delay_s": _median([delay_s for one in own for delay_s in one.delays_s]),
        **_sums(own),
        "background_hours": background_s(one.pair for one in own) / _HOUR_S,
    }


def _sums(counted: Sequence[_Counted]) -> dict[str, int]:
    return {
        "seizures": sum(one.events.true for one in counted),
        "detected": sum(one.events.found for one in counted),
        "false_alarms": sum(one.events.false for one in counted),
    }


def _totals(counted: Sequence[_Counted]) -> dict[str, Any]:
    """Seizures found, as the mean over patients, and false alarms pooled over `hours`."""
    patients = _by(counted, "group").values()
    sums = [_sums(own) for own in patients]
    shares = [own["detected"] / own["seizures"] for own in sums if own["seizures"]]
    alarms = [own["false_alarms"] for own in sums]
    days = [background_s((one.pair for one in own), tolerance=True) / DAY_S for own in patients]
    measurable = sum(days) * DAY_S >= _SHORTEST_BACKGROUND_S
    return {
        "patients": len(patients),
        **_sums(counted),
        "hours": 24 * sum(days),
        "sensitivity": _mean(shares),
        "false_alarms_per_day": sum(alarms) / sum(days) if measurable else None,
        "detection_delay_s": _median([delay_s for one in counted for delay_s in one.delays_s]),
        "intervals": {
            "sensitivity": _listed(mean_interval(shares)),
            "false_alarms_per_day": (
                _listed(rate_interval(alarms, days, pooled=True)) if measurable else None
            ),
        },
    }


def _listed(interval: Interval | None) -> list[float] | None:
    return None if interval is None else list(interval)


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


def _scores(counts: Sequence[_Counts]) -> dict[str, float | None]:
    true = sum(own.true for own in counts)
    found = sum(own.found for own in counts)
    false = sum(own.false for own in counts)
    days = sum(own.duration_s for own in counts) / DAY_S
    parts = (found, true), (found, found + false), (2 * found, true + found + false), (false, days)
    return {name: a / b if b else None for name, (a, b) in zip(SCORES, parts, strict=True)}


def _delays_s(reference: Annotation, scoring: EventScoring) -> list[float]:
    """From each detected seizure's onset to the first second of alarm within its tolerance."""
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
    """The recorded time outside seizures and, with `tolerance`, outside the margins around them."""
    before_s, after_s = (RULES.toleranceStart, RULES.toleranceEnd) if tolerance else (0, 0)
    total_s = 0.0
    for pair in pairs:
        taken = [
            Event(e.onset_s - before_s, e.duration_s + before_s + after_s) for e in pair.reference
        ]
        taken += [Event(start_s, stop_s - start_s) for start_s, stop_s in pair.gaps]
        total_s += pair.duration_s - sum(
            max(min(event.offset_s, pair.duration_s) - max(event.onset_s, 0), 0)
            for event in merge_overlaps(taken)
        )
    return total_s


def _mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return statistics.fmean(defined) if defined else None


def _median(values: Sequence[float]) -> float | None:
    return statistics.median(values) if values else None
