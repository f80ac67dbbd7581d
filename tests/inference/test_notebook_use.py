"""A `Detector` in a notebook: reprs, tables, wrong arguments, and live alarms by public calls."""

import numpy as np
import pytest

from eegops import Detector, EegopsError
from tests.imports import CHANNELS, detector_of, network
from tests.imports import swelling_noise as noise


@pytest.fixture
def detector():
    return detector_of(network())


def test_reprs_are_a_line_and_a_prediction_is_a_table(detector):
    assert repr(detector).startswith(f"<Detector net ({detector.manifest.digest[:8]})")
    prediction = detector.predict(10 * noise(4), 32, CHANNELS)
    assert repr(prediction) == "<Prediction seizure: background 0.000, seizure 1.000>"
    table = prediction.to_dataframe().set_index("class")
    assert table["probability"].to_dict() == prediction.probabilities
    assert table["predicted"].tolist() == [False, True]


def test_live_alarms_are_the_events_of_detect(detector):
    names, signal = ["O1-O2", *CHANNELS], noise(60, channels=3)
    stream = detector.stream(names, onset_s=100, rate_hz=32)
    tracker, alarms = detector.alarm_tracker(100, min_duration_s=2), []
    for block in np.split(signal, 120, axis=1):
        alarms += tracker.push(stream.push(block))
    alarms += tracker.push(stream.finish()) + tracker.finish(160)
    events = detector.detect(signal, 32, names, min_duration_s=2).events
    assert len(events) > 1
    ended = [(alarm.onset_s - 100, alarm.duration_s) for alarm in alarms if alarm.state == "end"]
    assert ended == [(event.onset_s, event.duration_s) for event in events]
    with pytest.raises(EegopsError, match="has finished"):
        stream.push(signal)


@pytest.mark.parametrize("wrong", [object(), "x", {1: 2}, [[None]], np.ones(3), 1j])
def test_a_wrong_type_is_an_eegops_error(detector, wrong):
    good = {"signal": noise(8), "rate_hz": 32, "channels": CHANNELS}
    live = {"channels": CHANNELS, "rate_hz": 32}
    calls = [
        (Detector, {}, ["bundle"]),
        (detector.predict, good, [*good, "observe"]),
        (detector.detect, good, [*good, "threshold", "min_duration_s", "block_s", "advance"]),
        (detector.stream, live, [*live, "onset_s", "observe"]),
        (detector.stream(**live).push, {}, ["rows"]),
        (detector.alarm_tracker, {}, ["onset_s", "threshold"]),
        (detector.alarm_tracker().push, {}, ["trace"]),
    ]
    for function, arguments, names in calls:
        for name in names:
            with pytest.raises(EegopsError):
                function(**arguments | {name: wrong})


def test_a_block_that_would_be_misread_is_refused(detector):
    stream = detector.stream(CHANNELS, rate_hz=32)
    for block, message in [
        (noise(1).T, r"shape \(32, 2\)"),
        ([[1, 2], [1]], "differ in length"),
        ([[1], [np.nan]], "no finite number"),
    ]:
        with pytest.raises(EegopsError, match=message):
            stream.push(block)
    with pytest.raises(EegopsError, match="no sampling rate"):
        detector.stream(CHANNELS)
