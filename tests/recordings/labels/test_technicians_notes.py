"""Notes as technicians type them, and tables that spread one over several columns."""

import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.szcore import read_events
from eegops.recordings.recording import Event
from tests.recordings.annotated import seizures


@pytest.mark.parametrize(
    "notes",
    [
        [(20, 0, "Seizure no. 2 start"), (50, 0, "Seizure no. 2 end")],
        [(20, 30, "Seizure No. 2")],
        [(20, 30, "non-convulsive status")],
        [(20, 30, "sz w/o clinical signs")],
        [(20, 0, "sz onset"), (30, 0, "clinical end"), (50, 0, "EEG end")],
        [(20, 0, "sz onset"), (30, 0, "sz clinical end"), (50, 0, "electrographic end")],
        [(20, 0, "EEG start"), (30, 0, "clinical onset"), (50, 0, "sz end")],
        [(0, 0, "EEG start"), (20, 0, "clinical onset"), (50, 0, "sz end"), (99, 0, "EEG end")],
        [(20, 0, "sz onset"), (30, 0, "sz doesn't stop"), (50, 0, "sz resolved")],
        [(20, 0, "sz 10:15 start"), (30, 0, "left clonic"), (50, 0, "sz 30 s end")],
    ],
)
def test_one_seizure(notes):
    assert seizures(*notes) == (Event(20, 30),)


@pytest.mark.parametrize(
    "text",
    [
        "isn't a seizure",
        "w/o sz",
        "seizure (non-epileptic)",
        "possible PNES",
        "tonic EMG",
        "seizure=0",
    ],
)
def test_no_seizure(text):
    assert seizures((20, 30, text)) == ()


@pytest.mark.parametrize(
    "text",
    [
        *("seizure vs PNES", "sz ?PNES", "seizure, not psychogenic", "sz, no epileptic movements"),
        *("last seizure 2 days ago", "hx of seizures", "ictal-interictal continuum", "sz artifact"),
        *("seizure is not seen", "electrographic event", "tonic", "発作", "nöbet"),
    ],
)
def test_an_ambiguous_note(text):
    with pytest.raises(EegopsError, match=r"may or may not.*data\.seizure_words"):
        seizures((20, 30, text))


@pytest.mark.parametrize(
    "notes",
    [
        [(20, 0, "sz 1 start"), (90, 0, "sz 2 end")],
        [(5, 1, "eyes open"), (20, 1, "seizure")],
        [(5, 5, "photic"), (20, 5, "sz onset")],
        [(20, 30, "seizure"), (70, 0, "another sz")],
    ],
)
def test_a_seizure_whose_end_is_not_marked(notes):
    with pytest.raises(EegopsError, match="no end marker"):
        seizures(*notes)


def test_labels_of_epochs_keep_their_length():
    assert seizures((0, 2, "normal"), (2, 2, "seizure"), (4, 2, "normal")) == (Event(2, 2),)


def table(tmp_path, columns, *rows):
    path = tmp_path / "a_events.tsv"
    path.write_text("\n".join([f"onset|duration|{columns}", *rows]).replace("|", "\t"))
    return [(event.onset_s, event.offset_s) for event in read_events(path).events]


@pytest.mark.parametrize(
    "lines",
    [
        ["trial_type|value", "20|1|seizure|onset", "50|1|seizure|offset"],
        ["trial_type|description", "20|30|clinical|GTCS", "60|0|photic|onset"],
        ["trial_type|sub_type", "20|30|seizure|focal", "60|30|seizure|PNES"],
        ["eventType|comment", "20|30|sz|until the end", "60|30|bckg|like a seizure"],
        ["description", "20|30|seizure"],
        ["trial_type", '5|0|"help" she said', '20|30|"sz"'],
    ],
)
def test_a_note_in_a_table(tmp_path, lines):
    assert table(tmp_path, *lines) == [(20, 50)]


def test_an_open_quotation_mark_hides_no_row(tmp_path):
    with pytest.raises(EegopsError, match="line 2: a quotation mark is not closed"):
        table(tmp_path, "trial_type", '5|9|"I feel odd', "20|30|sz", '60|0|better now"')
