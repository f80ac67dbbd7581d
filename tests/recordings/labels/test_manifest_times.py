from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.labels.manifest_table import read_manifest
from eegops.settings import DataSettings
from tests.datasets.sample_folders import TIMES, edf, manifest, noise, times

TEN = datetime(2020, 1, 2, 10)


def recording(folder, start=TEN):
    edf(folder / "a.edf", noise(0, samples=128 * 60), start=start)


def spans(folder, *rows, mode=None):
    manifest(folder, TIMES, *(f"a.edf,p,{row}" for row in rows))
    return times(read_manifest(folder / "manifest.csv", DataSettings(manifest_times=mode))[0])


def workbook(folder, *rows):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Seizures")
    for row in (["Ward 3"], [], [*TIMES.split(","), "site"], *rows):
        sheet.append(row)
    book.save(folder / "manifest.xlsx")
    return read_manifest(folder / "manifest.xlsx", DataSettings())


@pytest.mark.parametrize(
    "row",
    [
        *(
            "10:00:15,10:00:40",
            "10.00.15,10.00.40",
            "10:00:15 AM,10:00:40 am",
            "0:00:15,00:00:40.0",
        ),
        *("2020-01-02 10:00:15,2020-01-02T10:00:40", "02.01.2020 10:00:15,1/2/2020 10:00:40"),
        *("0.416840278,0.417129630", "0.000173611,0.000462963", "43832.41684028,43832.41712963"),
    ],
)
def test_times_as_people_and_spreadsheets_write_them(home, row):
    recording(home)
    assert spans(home, row) == [(15, 40)]


@given(st.integers(100, 86_399), st.booleans())
def test_any_start_gives_the_same_seconds_even_past_midnight(tmp_path_factory, start_s, as_days):
    folder, start = tmp_path_factory.getbasetemp(), TEN.replace(hour=0) + timedelta(0, start_s)
    recording(folder, start)
    clock = [f"{start + timedelta(0, s):%H:%M:%S}" for s in (15, 40)]
    days = [f"{(start_s + s) % 86_400 / 86_400:.9f}" for s in (15, 40)]
    assert spans(folder, ",".join(days if as_days else clock), mode="clock") == [(15, 40)]


def test_where_both_modes_fit_a_setting_decides(home):
    recording(home, datetime(2020, 1, 2, 23, 59, 50))
    with pytest.raises(EegopsError, match=r"data\.manifest_times"):
        spans(home, "00:00:05,00:00:30")
    assert spans(home, "00:00:05,00:00:30", mode="clock") == [(15, 40)]
    assert spans(home, "00:00:05,00:00:30", mode="elapsed") == [(5, 30)]
    assert spans(home, "23:59:55,00:00:01", "00:00:05,00:00:30") == [(5, 11), (15, 40)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("11:00:15,11:00:40", "line 2.*starts at 2020-01-02 10:00:00 and lasts 60 s"),
        ("15,15.5", "line 2.*under a second"),
        ("0.5,0.501", "line 2.*under a second"),
        ("2020-13-45 10:00:15,10:00:40", "YYYY-MM-DD"),
    ],
)
def test_times_that_cannot_be_right(home, row, message):
    recording(home)
    with pytest.raises(EegopsError, match=message):
        spans(home, row)


@pytest.mark.parametrize(
    "pair",
    [
        (15, 40.0),
        ("15", "40 s"),
        (time(10, 0, 15), time(10, 0, 40)),
        (timedelta(0, 15), timedelta(0, 40)),
        (TEN + timedelta(0, 15), TEN + timedelta(0, 40)),
    ],
)
def test_a_workbook(home, pair):
    recording(home)
    (home / "b.edf").touch()
    entries = workbook(home, ["a.edf", 7, *pair, "Oslo"], [], ["b.edf", "007", None, None, "Rome"])
    rows = [(entry.patient, entry.site, times(entry)) for entry in entries]
    assert rows == [("7", "Oslo", [(15, 40)]), ("007", "Rome", [])]


def test_a_formula_with_no_value_is_not_taken_for_no_seizure(home):
    recording(home)
    with pytest.raises(EegopsError, match=r"row 4.*formula"):
        workbook(home, ["a.edf", "p", "=5*3", "=5*8", "Oslo"])
    (home / "manifest.xlsx").write_bytes(b"PK\3\4 cut")
    with pytest.raises(EegopsError, match="damaged"):
        read_manifest(home / "manifest.xlsx", DataSettings())


def test_a_row_that_is_struck_out_is_not_taken(home):
    recording(home)
    workbook(home, ["a.edf", "p", 15, 40, "Oslo"])
    book = openpyxl.load_workbook(home / "manifest.xlsx")
    book["Seizures"]["C4"].font = openpyxl.styles.Font(strike=True)
    book.save(home / "manifest.xlsx")
    with pytest.raises(EegopsError, match=r"row 4.*struck out"):
        read_manifest(home / "manifest.xlsx", DataSettings())
