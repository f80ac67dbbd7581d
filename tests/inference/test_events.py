import pickle
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegops.inference.alarms import Alarm, AlarmTracker
from eegops.inference.events import (
    find_candidates,
    find_events,
    find_short_runs,
    short_run_warnings,
)
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Segment


def trace_of(seizure, onset_s=0.0):
    """Windows of 4 s every 1 s."""
    rows, seizure = len(seizure), np.array(seizure)
    probabilities = np.stack([1 - seizure, seizure], axis=1)
    time_s = onset_s + 2.0 + np.arange(rows)
    return Trace(time_s, probabilities, probabilities[:, None], np.empty((rows, 0)))


def test_only_runs_that_last_become_events():
    positive = np.array([0, 1, 0, 0, 1, 1, 1, 0.0])
    trace = Trace(
        np.arange(2.0, 10), np.column_stack([1 - positive, positive]), positive, np.empty((8, 0))
    )
    decision = Decision(threshold=0.5, min_duration_s=3)
    (event,) = find_events(trace, Segment(0, 0, 11), 1, decision, 1)
    assert (event.onset_s, event.duration_s) == (5.5, 3)


def test_an_alarm_starts_once_it_has_lasted_long_enough():
    tracker = AlarmTracker(Decision(threshold=0.5, min_duration_s=2), 1, 1.0, 0.0)
    trace = trace_of([0, 1, 0, 1, 0.5, 0.75, 0])
    alarms = [tracker.push(trace[row : row + 1]) for row in range(len(trace))]
    assert alarms[:4] == [[]] * 4
    assert alarms[4:] == [[Alarm("start", 4.5, 2, 0.75)], [], [Alarm("end", 4.5, 3, 0.75)]]


def test_events_reach_the_ends_of_their_segment():
    trace, segment = trace_of([1, 1, 0, 0, 1], 50.0), Segment(50.0, 0.0, 8.25)
    events = find_events(trace, segment, 1.0, Decision(threshold=0.5), 1)
    assert [(event.onset_s, event.offset_s) for event in events] == [(50, 53.5), (55.5, 58.25)]


def track(trace, segment, decision, cuts):
    tracker = AlarmTracker(decision, 1, 1.0, segment.onset_s)
    blocks = (trace[first:end] for first, end in pairwise([0, *cuts, len(trace)]))
    alarms = [alarm for block in blocks for alarm in tracker.push(block)]
    return alarms + tracker.finish(segment.onset_s + segment.duration_s), tracker.warnings()


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([0.125, 0.5, 0.625, 0.875]), max_size=60),
    st.sampled_from([None, 0.25, 0.5, 0.75]),
    st.integers(0, 5),
    st.lists(st.integers(0, 60), max_size=30).map(sorted),
)
def test_any_cutting_into_blocks_gives_the_batch_events(seizure, threshold, min_duration_s, cuts):
    decision = Decision(threshold=threshold, min_duration_s=min_duration_s)
    trace, segment = trace_of(seizure, 50.0), Segment(50.0, 0.0, len(seizure) + 3.0)
    events = find_events(trace, segment, 1.0, decision, 1)
    short_runs = find_short_runs(trace, segment, 1.0, decision, 1)
    positive = [p >= threshold if threshold else p > 0.5 for p in seizure]
    lengths = [len(list(run)) for is_positive, run in groupby(positive) if is_positive]
    assert [run.duration_s for run in short_runs] == [n for n in lengths if n < min_duration_s]
    assert len(events) + len(short_runs) == len(lengths)

    alarms, warnings = track(trace, segment, decision, cuts)
    assert [alarm.state for alarm in alarms] == ["start", "end"] * len(events)
    assert [(a.onset_s, a.duration_s, a.confidence) for a in alarms[1::2]] == [
        pytest.approx((e.onset_s, e.duration_s, e.confidence)) for e in events
    ]
    assert warnings == short_run_warnings(short_runs, decision)
    assert alarms == track(trace, segment, decision, range(len(trace)))[0]


HYSTERESIS = Decision(threshold=0.8, low_threshold=0.4, merge_gap_s=3)


def spans_of(find, seizure, decision):
    trace, segment = trace_of(seizure), Segment(0, 0, len(seizure) + 3)
    found = find(trace, segment, 1.0, decision, 1)
    return [(one.onset_s - 1.5, one.offset_s - 1.5, one.confidence) for one in found]


def test_an_event_extends_over_the_low_threshold_and_across_short_dips():
    seizure = [0, 0.5, 0, 0, 0, 0, 0.5, 0.875, 0, 0, 0, 0.5, 1, 0.5, 0, 0, 0, 0, 0.5, 0]
    assert spans_of(find_events, seizure, HYSTERESIS) == [(6, 14, 0.9375)]
    plain = Decision(threshold=0.8)
    assert spans_of(find_events, seizure, plain) == [(7, 8, 0.875), (12, 13, 1)]


def test_a_high_background_cannot_swallow_the_next_seizure():
    seizure = np.full(500, 0.5)
    seizure[[100, 300]] = 1
    assert spans_of(find_events, seizure, HYSTERESIS) == [(40, 161, 1), (240, 361, 1)]


# Levels that last, so that the limit of an extension is reached.
LEVELS = st.lists(
    st.tuples(st.sampled_from([0.125, 0.5, 0.5, 0.875]), st.sampled_from([1, 2, 4, 30, 59, 61])),
    max_size=16,
).map(lambda runs: [level for level, length in runs for _ in range(length)])


@settings(max_examples=200)
@given(
    LEVELS,
    st.sampled_from([None, 0.4, 0.9]),
    st.sampled_from([0, 1, 4, 60]),
    st.integers(0, 3),
    st.lists(st.integers(0, 500), max_size=30).map(sorted),
)
def test_live_hysteresis_gives_the_batch_events_and_is_never_late(seizure, low, gap_s, min_s, cuts):
    plain = Decision(threshold=0.8, min_duration_s=min_s)
    decision = plain.model_copy(update={"low_threshold": low, "merge_gap_s": gap_s})
    trace, segment = trace_of(seizure, 50.0), Segment(50.0, 0.0, len(seizure) + 3.0)
    events = find_events(trace, segment, 1.0, decision, 1)
    alarms, warnings = track(trace, segment, decision, cuts)
    assert [(a.state, a.onset_s, a.duration_s, a.confidence) for a in alarms[1::2]] == [
        ("end", e.onset_s, e.duration_s, pytest.approx(e.confidence)) for e in events
    ]
    assert [(a.state, a.onset_s) for a in alarms[::2]] == [("start", e.onset_s) for e in events]
    assert (alarms, warnings) == track(trace, segment, decision, range(0, len(trace), 3))
    short_runs = find_short_runs(trace, segment, 1.0, decision, 1)
    assert warnings == short_run_warnings(short_runs, decision)
    assert all(first.offset_s < second.onset_s for first, second in pairwise(events))

    # Each plain alarm comes when one of these starts, or while one is on.
    raised_s = [alarm.onset_s + alarm.duration_s for alarm in alarms[::2]]
    plain_s = [a.onset_s + a.duration_s for a in track(trace, segment, plain, ())[0][::2]]
    assert set(raised_s) <= set(plain_s)
    on = list(zip(raised_s, events, strict=True))
    assert all(any(start_s <= at_s <= e.offset_s for start_s, e in on) for at_s in plain_s)

    for candidate in find_candidates(trace, segment, 1.0, decision, 1):
        assert all(candidate.offset_s < e.onset_s or e.offset_s < candidate.onset_s for e in events)


def test_candidates_are_the_peaks_that_make_no_event():
    seizure = np.zeros(400)
    seizure[[50, 51, 100, 200, 201, 220, 300]] = 0.625, 0.75, 0.45, 1, 1, 0.75, 0.875
    decision = Decision(threshold=0.8, min_duration_s=2)
    assert decision.for_candidates().threshold == pytest.approx(0.5)
    assert spans_of(find_candidates, seizure, decision) == [(50, 52, 0.75), (300, 301, 0.875)]
    lower = decision.model_copy(update={"candidate_threshold": 0.4})
    assert (100, 101, 0.45) in spans_of(find_candidates, seizure, lower)


def test_an_endless_alarm_takes_constant_memory():
    tracker, sizes = AlarmTracker(Decision(threshold=0.5, min_duration_s=3), 1, 1.0, 0.0), []
    for onset_s in range(0, 5000, 100):
        tracker.push(trace_of([0.5, 1.0] * 50, onset_s))
        sizes.append(len(pickle.dumps(tracker)))
    assert sizes[-1] < sizes[0] + 10
    assert tracker.finish(5003) == [Alarm("end", 0, 5003, 0.75)]


def test_the_warning_of_short_runs_names_the_argument():
    (warning,) = short_run_warnings([Event(5, 2, confidence=0.9)], Decision(min_duration_s=4))
    assert warning.endswith("(probability 0.90). To keep such runs, lower `min_duration_s`.")
