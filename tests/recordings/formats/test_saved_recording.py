from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array
from eegops.recordings.breaks import TimedSegment
from eegops.recordings.formats import saved_recording
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Segment

SAMPLES = np.random.default_rng(0).normal(0, 20, (2, 700))
RATE_HZ = 173.61
RECORDING = replace(
    from_array(SAMPLES, RATE_HZ, ["T3", "ECG"], "a.eegops"),
    stretches=(Segment(0, 0, 300 / RATE_HZ), TimedSegment(9, 300 / RATE_HZ, 400 / RATE_HZ, 70)),
    start=datetime(2020, 1, 2, 3, 4, 5, 678),
    annotations=(Event(1, 2, "発作?"),),
    warnings=("A warning.",),
)
CONTENT = b"".join(saved_recording.encode_recording(RECORDING))


def reopened(home, content):
    (home / "a.eegops").write_bytes(content)
    return read(home / "a.eegops")


def test_everything_comes_back_whatever_the_size_of_the_blocks(home, monkeypatch):
    monkeypatch.setattr(saved_recording, "BLOCK_SAMPLES", 98)
    assert b"".join(saved_recording.encode_recording(RECORDING)) == CONTENT
    recording = reopened(home, CONTENT)
    assert recording == RECORDING
    assert np.array_equal(recording.read(), SAMPLES)
    assert np.array_equal(recording.read([1], 1, 2), [SAMPLES[1, 174:347]])


def test_a_newer_version_is_refused(home):
    with pytest.raises(EegopsError, match="Upgrade"):
        reopened(home, CONTENT.replace(b'"format_version": 1', b'"format_version": 2'))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(1, len(CONTENT) - 1) | st.integers(1, CONTENT.index(b"\n")))
def test_a_file_that_is_cut_short_is_refused(home, size):
    with pytest.raises(EegopsError, match="damaged"):
        reopened(home, CONTENT[:size])
