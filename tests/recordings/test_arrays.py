import subprocess
import sys

import numpy as np
import pytest

from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array, named_channels


def test_an_array_becomes_a_recording_that_keeps_its_own_copy():
    samples = np.ones((2, 8))
    recording = from_array(samples, 4, ["eeg t3-ref", ""])
    samples[:] = 0
    assert [channel.name for channel in recording.channels] == ["T7", "#2"]
    assert (recording.duration_s, np.sum(recording.read())) == (2, 16)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([], "empty"),
        ([[1, 2], [3]], "differ in length"),
        (["1", "2"], "other than numbers"),
        ([1, None], "other than numbers"),
        ([[1.5, True]], "other than numbers"),
        ([10**400], "other than numbers"),
        ([1, float("nan")], "Sample 2 of channel 1"),
        ([[1], [1e300]], "Sample 1 of channel 2"),
        (3, "shape"),
        (np.zeros((5000, 2)), "shape"),
    ],
)
def test_bad_samples(samples, message):
    with pytest.raises(EegopsError, match=message):
        from_array(samples, 100)


@pytest.mark.parametrize("rate_hz", [0, -1, float("nan"), float("inf"), "256", True, None, 1e-9])
def test_bad_rates(rate_hz):
    with pytest.raises(EegopsError, match="sampling rate"):
        from_array([1, 2], rate_hz)


@pytest.mark.parametrize("labels", ["Cz", [1], [], ["C3", "C4"]])
def test_bad_names(labels):
    with pytest.raises(EegopsError, match="name"):
        from_array([1, 2], 100, labels)


def test_a_streams_channels_are_named_like_a_files():
    assert [channel.name for channel in named_channels(["FP1-F7", " "], 256)] == ["Fp1-F7", "#2"]


def test_reading_imports_no_heavy_library():
    code = "import sys, eegops.recordings.read; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "numpy" in loaded.split()
    assert {"pandas", "scipy", "pyedflib"}.isdisjoint(loaded.split())
