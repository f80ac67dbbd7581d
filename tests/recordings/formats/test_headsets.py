from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.read import read

SAMPLES = np.random.default_rng(0).normal(0, 30, (4, 2048)).round(2)
TITLE = "%OpenBCI Raw EXG Data\n%Number of channels = 4\n%Sample Rate = 250 Hz\n"
HEADINGS = (
    "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, EXG Channel 3, Accel Channel 0, "
    "Other, Other, Timestamp, Marker Channel, Timestamp (Formatted)\n"
)
MIND_MONITOR = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery,Elements\n"


def cells(n, between=","):
    return between.join(map(str, SAMPLES[:, n]))


def arrival(n, rate_hz, burst):
    return datetime(2020, 1, 1, 23, 59, 58) + timedelta(seconds=n // burst * burst / rate_hz)


def openbci(n, burst=10):
    time = arrival(n, 250, burst)
    return f"{n % 256}, {cells(n)}, 0.1, 0, 0, {time.timestamp()}, {int(n == 500)}, {time}\n"


def old_openbci(n):
    return f"{n % 256}, {cells(n)}, 0.0, 0.0, 0.0, {arrival(n, 250, 60):%H:%M:%S.%f}\n"


def mind_monitor(n):
    time = arrival(n, 256, 12).isoformat(" ", "milliseconds")
    return f"{time},,,,,,,/muse/elements/blink\n" * (n in (0, 512)) + f"{time},NaN,{cells(n)},90\n"


def read_export(folder, head, row, rows=range(2048)):
    (folder / "a.txt").write_text(head + "".join(map(row, rows)))
    return read(folder / "a.txt")


@pytest.mark.parametrize(
    ("head", "row", "rate_hz", "notes_s"),
    [
        (TITLE + HEADINGS, openbci, 250, [2]),
        (TITLE, old_openbci, 250, []),
        ("", lambda n: f"{n % 201},{cells(n)},{'0,' * 8}{1.6e9 + n / 200},0\n", 200, []),
        (MIND_MONITOR, mind_monitor, 256, [0, 2]),
        (MIND_MONITOR, lambda n: mind_monitor(n).replace("2020-01-", "1/2020/"), 256, [0, 2]),
        ("timestamps,TP9,AF7,AF8,TP10\n", lambda n: f"{1.6e9 + n / 256:.3f},{cells(n)}\n", 256, []),
    ],
    ids=["OpenBCI", "old OpenBCI", "BrainFlow", "Mind Monitor", "other dates", "muselsl"],
)
def test_only_the_eeg_is_read_and_at_the_headsets_rate(home, head, row, rate_hz, notes_s):
    recording = read_export(home, head, row)
    np.testing.assert_array_equal(recording.read(), SAMPLES)
    assert {channel.rate_hz for channel in recording.channels} == {rate_hz}
    assert [note.onset_s for note in recording.annotations] == notes_s
    assert (len(recording.segments), recording.warnings) == (1, ())


@pytest.mark.parametrize(
    ("width", "rate_hz"), [(24, 250), (24, 1000), (24, 500), (25, 1600), (32, 125), (32, 250)]
)
def test_brainflows_rate_is_that_of_its_time_stamps(home, width, rate_hz):
    def row(n):
        return f"{n % 256},{cells(n)},{'0,' * (width - 7)}{1.6e9 + n // 10 * 10 / rate_hz},0\n"

    recording = read_export(home, "", row, [*range(900), *range(903, 2048)])
    assert (recording.channels[0].rate_hz, recording.end_s) == (
        rate_hz,
        pytest.approx(2048 / rate_hz),
    )


def test_muse_channels_are_electrodes(home):
    channels = read_export(home, MIND_MONITOR, mind_monitor).channels
    assert [channel.name for channel in channels] == ["TP9", "AF7", "AF8", "TP10"]


@given(first=st.integers(300, 900), lost=st.integers(1, 200), burst=st.integers(1, 30))
def test_lost_packets_leave_a_gap_and_shift_nothing(tmp_path_factory, first, lost, burst):
    rows, folder = [*range(first), *range(first + lost, 1400)], tmp_path_factory.getbasetemp()
    recording = read_export(folder, TITLE + HEADINGS, lambda n: openbci(n, burst), rows)
    assert [segment.onset_s * 250 for segment in recording.segments] == pytest.approx(
        [0, first + lost]
    )
    assert "1 gap(s)" in recording.warnings[0]


def test_a_pause_shows_in_the_time_stamps(home):
    recording = read_export(home, MIND_MONITOR, mind_monitor, [*range(1200), *range(1500, 2048)])
    assert [segment.onset_s * 256 for segment in recording.segments] == [0, 1500]


@pytest.mark.parametrize(
    ("head", "row", "rows", "message"),
    [
        (MIND_MONITOR, mind_monitor, range(1, 2048, 256), "recording interval to Constant"),
        (TITLE.replace("250", "125") + HEADINGS, openbci, range(2048), "by its time stamps"),
        (TITLE + HEADINGS, lambda n: openbci(n).replace(cells(5), "1,,2,3"), range(9), "line 10"),
        (TITLE + HEADINGS, openbci, [], "no samples"),
    ],
)
def test_exports_that_cannot_be_trusted(home, head, row, rows, message):
    with pytest.raises(EegopsError, match=message):
        read_export(home, head, row, rows)


@pytest.mark.parametrize("damage", ["[", "[[", "[[[", "[[[["])
def test_a_file_that_only_begins_like_an_export_is_refused_as_a_table(home, damage):
    (home / "a.csv").write_text("TimeStamp,Delta_TP9,RAW_TP10" + damage)
    with pytest.raises(EegopsError, match=r"a\.csv"):
        read(home / "a.csv", 256)
