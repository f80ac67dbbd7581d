"""Tables of one recording's events, as vendors, clinics and converters write them."""

from datetime import datetime

import openpyxl
import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.event_table import read_event_table
from eegops.recordings.read import read
from eegops.recordings.spans import to_spans
from eegops.settings import DataSettings
from tests.datasets.sample_folders import edf, noise


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "a.edf"
    return read(edf(path, noise(0, samples=128 * 100), start=datetime(2020, 1, 2, 10)))


@pytest.fixture
def labels(tmp_path, recording):
    def read_labels(*lines, name="a_events.tsv", **settings):
        (tmp_path / name).write_text("\n".join(lines).replace("|", "\t"), encoding="utf-8")
        data = DataSettings(**settings)
        found = read_event_table(tmp_path / name, data, lambda: recording).labels(
            data.seizure_duration_s
        )
        return list(to_spans(found.events)), list(found.uncertain_spans)

    return read_labels


@pytest.mark.parametrize(
    "lines",
    [
        ["onset|duration|trial_type|value", "20|1|seizure|onset", "50|1|seizure|offset"],
        ["onset|duration|trial_type|description", "20|30|clinical|GTCS", "60|0|photic|onset"],
        ["onset|duration|trial_type|value|sample", "20|30|seizure|2|2560", "60|0|HV|1|7680"],
        ["onset|duration|trial_type|value", "20|30|Comment|seizure", "60|0|n/a|n/a"],
        ["onset|duration|eventType|lateralization|vigilance", "20|30|sz_foc_a_nm|left|asleep"],
        ["onset|duration|eventType|side", "20|30|sz|left", "60|-7|impd|n/a"],
        ["onset|duration|trial_type", '5|0|"help" she said', '20|30|"sz"'],
        ["onset|duration|is_seizure", "0|20|0", "20|30|1", "50|9|FALSE"],
        ["Onset,Duration,Annotation", "+20.0000000,30,seizure"],
        [",onset,duration,description", "0,20,30,seizure"],
        ["Start time;End time;Event", "10:00:20;10:00:50;Seizure", "09:00:00;;Lights on"],
        ["Seizure start (ms),Seizure end (ms)", "20000,50000"],
        ["onset_sample,offset_sample,label", "2560,6400,sz"],
        ["start,duration,type", "43832.416898148,30,seizure"],
        ["Time|Annotation", "d1 10:00:20|Seizure Onset", "d1 10:00:50|Seizure End"],
        ["onset|duration|label|reviewer", "20|30|sz|A", "60|0|eyes open|B"],
        ["start,duration,type", "0:00:20,0:00:30,seizure"],
        ["start,duration,type", "0.416898148,30,seizure"],
    ],
)
def test_tables_that_are_understood(labels, lines):
    assert labels(*lines) == ([(20, 50)], [])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("status", "rejected"), ("comment", "artifact"), ("value", "0"), ("p", "0.2"), ("ok", "no")],
)
def test_a_cell_that_could_change_a_row_makes_it_uncertain(labels, heading, cell):
    lines = f"onset|duration|trial_type|{heading}", "5|5|sz|n/a", f"20|30|sz|{cell}"
    assert labels(*lines) == ([(5, 10)], [(20, 50)])
    assert labels(*lines, columns={heading: "ignore"}) == ([(5, 10), (20, 50)], [])


def test_a_column_of_zeros_and_ones_is_asked_about(labels):
    lines = "onset|duration|trial_type|value", "0|20|seizure|0", "20|30|seizure|1"
    assert labels(*lines) == ([], [(0, 50)])
    assert labels(*lines, columns={"value": "seizure"}) == ([(20, 50)], [])
    notes = {"seizure, value=0": "background", "seizure, value=1": "seizure"}
    assert labels(*lines, notes=notes) == ([(20, 50)], [])


def test_rows_that_do_not_say_what_they_are(labels):
    assert labels("onset|duration", "20|30") == ([], [(20, 50)])
    assert labels("onset|duration|notes", "20|30|arm jerks") == ([], [(20, 50)])
    assert labels("onset|duration", "20|30", name="a_seizures.tsv") == ([(20, 50)], [])
    assert labels("onset|duration", "20|30", notes={"(no label)": "seizure"}) == ([(20, 50)], [])


@pytest.mark.parametrize(
    ("lines", "columns"),
    [
        (
            ["Export", "Von;Bis;Art", "20,0;50,0;Seizure"],
            {"Von": "onset", "bis": "offset", "Art": "label"},
        ),
        (
            ["Tag,Zeit,Dauer", "02.01.2020,10:00:20,0.5"],
            {"Tag": "date", "Zeit": "onset", "Dauer": "duration_min"},
        ),
        (["20.0|50.0|seizure", "60|61|blink"], {"1": "onset", "2": "offset", "3": "label"}),
        (["20|onset", "50|offset"], {"1": "onset", "2": "label"}),
        (["2560 6400"], {"1": "onset_samples", "2": "offset_samples"}),
    ],
)
def test_settings_read_any_table(labels, lines, columns):
    with pytest.raises(EegopsError, match=r"names the onset[^$]*data:\n  columns:\n    \""):
        labels(*lines)
    assert labels(*lines, columns=columns) == ([(20, 50)], [])


def test_a_table_of_onsets_alone(labels):
    with pytest.raises(EegopsError, match=r"data\.seizure_duration_s"):
        labels("seizure_onset", "20")
    assert labels("seizure_onset", "20", seizure_duration_s=30) == ([(20, 50)], [])


def test_a_header_alone_means_no_events(labels):
    assert labels("onset|duration|eventType") == ([], [])
    with pytest.raises(EegopsError, match="is empty"):
        labels("")


def test_temple_universitys_older_format(labels):
    lines = "version = tse_v1.0.0", "", "0.0 20.0 bckg 1.0", "20.0 50.0 fnsz 1.0"
    assert labels(*lines, name="a.tse") == ([(20, 50)], [])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Ward 3"], ["Onset", "Offset", "Label"], [20, 50, "seizure"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    table = read_event_table(tmp_path / "a.xlsx", DataSettings())
    assert to_spans(table.labels().events) == ((20, 50),)


def test_an_open_quotation_mark_hides_no_row(labels):
    with pytest.raises(EegopsError, match="line 2: a quotation mark is not closed"):
        labels("onset|duration|trial_type", '5|9|"I feel odd', "20|30|sz", '60|0|better now"')


@pytest.mark.parametrize(
    ("lines", "uncertain"),
    [
        (["onset|duration|eventType|rater", "20|30|sz|A", "0|100|bckg|B"], (20, 50)),
        (["onset|duration|label", "0|20|0", "20|30|1"], (0, 50)),
        (["onset|duration|seizure", "0|20|x", "20|30|"], (0, 50)),
    ],
)
def test_raters_and_flags_that_leave_a_doubt(labels, lines, uncertain):
    assert labels(*lines) == ([], [uncertain])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["onset|duration|offset|label", "15|25|90|sz"], "15 to 90 is not its duration of 25 s"),
        (["patient|onset|duration|label", "a|5|5|sz", "b|20|5|sz"], "more than one patient"),
        (
            ["# orig_time : 2020-01-02 10:00:30.000000", "# onset, duration, description"],
            "counts from",
        ),
    ],
)
def test_a_table_that_contradicts_itself_or_its_recording(labels, lines, message):
    with pytest.raises(EegopsError, match=message):
        labels(*lines)
