import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.inference.decisions import find_events
from eegops.inference.events import Alarm, AlarmWatch
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Segment


def trace_of(seizure, onset_s=0.0):
    """Windows of 4 s every 1 s."""
    rows, seizure = len(seizure), np.array(seizure)
    probabilities = np.stack([1 - seizure, seizure], axis=1)
    time_s = onset_s + 2.0 + np.arange(rows)
    return Trace(time_s, probabilities, probabilities[:, None], np.empty((rows, 0)))


def test_an_alarm_starts_once_it_has_lasted_long_enough():
    watch = AlarmWatch(Decision(threshold=0.5, min_duration_s=2), 1, 1.0, 0.0)
    trace = trace_of([0, 1, 0, 1, 0.5, 0.75, 0])
    told = [watch.push(trace[row : row + 1]) for row in range(len(trace))]
    assert told[:4] == [[]] * 4
    assert told[4:] == [[Alarm("start", 4.5, 2, 0.75)], [], [Alarm("end", 4.5, 3, 0.75)]]


@given(
    st.lists(st.sampled_from([0.1, 0.6, 0.9]), min_size=1, max_size=40),
    st.integers(0, 4),
    st.integers(1, 9),
)
def test_alarms_are_the_events_of_batch_detection(seizure, min_duration_s, block):
    decision = Decision(threshold=0.5, min_duration_s=min_duration_s)
    trace, segment = trace_of(seizure, 50.0), Segment(50.0, 0.0, len(seizure) + 3.0)
    watch = AlarmWatch(decision, 1, 1.0, segment.onset_s)
    alarms = [a for at in range(0, len(trace), block) for a in watch.push(trace[at : at + block])]
    alarms += watch.finish(segment.onset_s + segment.duration_s)
    events = find_events(trace, segment, 1.0, decision, 1)
    assert [alarm.state for alarm in alarms] == ["start", "end"] * len(events)
    assert [(a.onset_s, a.duration_s, a.confidence) for a in alarms[1::2]] == [
        pytest.approx((e.onset_s, e.duration_s, e.confidence)) for e in events
    ]
