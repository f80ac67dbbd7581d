from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.recordings.szcore import format_events, write_events
from tests.recordings.annotated import read_events

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
START = datetime(2020, 1, 2, 3, 4, 5)


def read_from_text(home, text):
    (home / "e.tsv").write_text(text, encoding="utf-8-sig")
    return read_events(home / "e.tsv")


def test_the_written_form():
    assert format_events([Event(1.234, 10, "sz", 0.876, ("Fp1", "F7"))], 60, START) == (
        HEADER + "1.23\t10.00\tsz\t0.88\tFp1,F7\t2020-01-02 03:04:05\t60.00\n"
    )
    assert format_events([], 2, None) == HEADER + "0.00\t2.00\tbckg\tn/a\tn/a\tn/a\t2.00\n"


def test_a_channel_name_stays_text_in_its_cell():
    row = format_events([Event(0, 1, channels=('=A1\t"x"',))], 2, None).splitlines()[1]
    assert row.split("\t")[4] == "'=A1 x"


def test_seizures_are_sorted_and_merged_and_other_rows_left_out(home):
    rows = "50\t5\tsz_foc_ia\n0\t99\tbckg\n12\t8,5\tSZ\n10\t5\tsz\n30\tn/a\teyes open\n\t\t\n"
    table = read_from_text(home, "Exported events\nOnset\tDuration\ttrial_type\n" + rows)
    assert table.events == (Event(10, 10.5), Event(50, 5, "sz_foc_ia"))
    assert table.duration_s is None


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1\tn/a\tsz\n", "line 2.*no duration"),
        ("1\t0\tsz\n", "line 2.*no duration"),
        ("-1\t5\tsz\n", "line 2.*cannot run"),
        ("soon\t5\tsz\n", "line 2.*'soon'"),
        ("1,234\t5\tsz\n", "line 2.*thousands"),
        ("9\t-5\tsz\n", "line 2.*ends before it begins"),
        ("50\t20\tsz\t\t\t\t60\n", "line 2.*recordingDuration is 60"),
        ("1\t2\tsz\t\t\t\t60\n5\t2\tsz\t\t\t\t70\n", "line 3.*same in every row"),
        ('1\t2\tsz\t\t"Fp1\n5\t2\tsz\n', "line 2.*quotation"),
    ],
)
def test_bad_rows(home, rows, message):
    with pytest.raises(EegopsError, match=message):
        read_from_text(home, HEADER + rows)


@given(st.lists(st.integers(0, 360_000), unique=True, max_size=12).map(sorted))
def test_events_survive_a_round_trip(tmp_path_factory, edges):
    pairs = zip(edges[::2], edges[1::2], strict=False)
    events = tuple(Event(a / 100, (b - a) / 100, "sz", 0.5, ("Cz",)) for a, b in pairs)
    path = tmp_path_factory.getbasetemp() / "e.tsv"
    write_events(path, events, 3600, START)
    table = read_events(path)
    assert (table.events, table.duration_s) == (events, 3600)
