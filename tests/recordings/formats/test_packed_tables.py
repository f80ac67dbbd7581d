import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from eegops.errors import EegopsError
from eegops.recordings.discovery import scan_folder
from eegops.recordings.formats import byte_stores, parquet
from eegops.recordings.montage import derivable_channels
from eegops.recordings.read import read
from tests.recordings.vendor_files import MICROVOLTS

SAMPLES = MICROVOLTS[:, :1500]
ELAPSED = pd.to_timedelta(np.arange(1500) * 5, unit="ms")
TIMES = {
    "seconds": pd.Index(np.arange(1500) / 200, name="time"),
    "durations": ELAPSED,
    "dates": pd.Timestamp("2020-01-01 23:59:58", tz="UTC") + ELAPSED,
}


def table(index=None):
    return pd.DataFrame(SAMPLES.T, index, ["C3", "C4"])


def write(frame, path):
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_csv(path)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
@pytest.mark.parametrize("times", TIMES)
def test_tables_as_pandas_saves_them(home, name, times):
    recording = read(write(table(TIMES[times]), home / name))
    assert [(c.name, c.rate_hz) for c in recording.channels] == [("C3", 200), ("C4", 200)]
    np.testing.assert_array_equal(recording.read(), SAMPLES)
    assert (recording.annotations, recording.warnings) == ((), ())


def test_parquet_with_no_headings_or_times(home):
    recording = read(write(pd.DataFrame((SAMPLES.T * 10).astype(int)), home / "a.parquet"), 100)
    assert ([c.name for c in recording.channels], recording.duration_s) == (["#1", "#2"], 15)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.csv", np.arange(1500) // 800),
        ("a.csv", np.zeros(1500)),
        ("a.csv", np.arange(1500) % 3 - 1),
        ("a.parquet", np.arange(1500) > 1200),
    ],
)
def test_a_column_of_flags_is_no_eeg(home, name, flags):
    frame = table().set_axis(["ch1", "ch2"], axis=1).assign(ch3=0, seizure=flags)
    recording = read(write(frame, home / name), 200)
    assert derivable_channels(recording.channels) == ("ch1", "ch2", "ch3")
    assert recording.warnings[0].endswith("data.channels says so: seizure.")


@pytest.mark.parametrize("name", ["a.csv.gz", "a.parquet"])
def test_a_packed_table_is_named_in_a_folder_and_refused_if_cut_off_or_too_large(
    home, monkeypatch, name
):
    path = write(table(), home / name)
    assert "Name each one" in scan_folder(home).left_out[path]
    for module in (byte_stores, parquet):
        monkeypatch.setattr(module, "MAX_TEXT_BYTES", 10_000)
    with pytest.raises(EegopsError, match="unpacks to over"):
        read(path, 200)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(EegopsError, match=r"damaged gzip|cannot be read as Parquet"):
        read(path, 200)


def test_a_missing_sample_in_parquet_is_an_error(home):
    frame = table()
    frame.loc[700, "C4"] = np.nan
    with pytest.raises(EegopsError, match="line 702: column 2 is empty"):
        read(write(frame, home / "a.parquet"), 200)


def test_parquet_without_pyarrow(home, monkeypatch):
    path = write(table(), home / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(EegopsError, match="needs pyarrow"):
        read(path, 200)


@pytest.mark.parametrize(
    ("name", "what"),
    [("a.npz", "NumPy archive"), ("a.xlsx", "Excel"), ("a.pkl", "pickle"), ("a.csv.xz", "xz")],
)
def test_other_formats_are_named(home, name, what):
    (home / name).write_bytes(gzip.compress(b"1\n2\n"))
    with pytest.raises(EegopsError, match=what):
        read(home / name, 200)
