from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array
from eegops.recordings.labels.siena_list import read_seizure_list
from eegops.recordings.recording import Event

LIST = """Seizure n 1 (in sleep):
File name: PN06-1.edf
Registration start time:  23.50.00
Registration end time: 00.40.00
Seizure start time: 23.59.30
Seizure end time: 00.00.30
"""


def recording(clock, duration_s=3000):
    start = datetime.fromisoformat(f"2016-01-01 {clock}")
    return replace(from_array(np.zeros(duration_s), 1), start=start)


def read_list(home, text):
    (home / "list.txt").write_text(text)
    return read_seizure_list(home / "list.txt", {"PN06-1.edf": recording("23:50:00")})


def test_times_pass_midnight_and_later_seizures_share_the_file(home, reported):
    text = LIST + "\nSeizure n2\nStart time: 00:10.00 (CLINICAL ONSET)\nEnd time: 00:10:20\n"
    assert read_list(home, text) == {"PN06-1.edf": (Event(570, 60), Event(1200, 20))}
    assert reported() == ""


@pytest.mark.parametrize(
    ("right", "misprint", "warning"),
    [
        ("PN06-1", "PNO6-1", "read as PN06-1.edf"),
        ("PN06-1", "PN06-", "read as PN06-1.edf"),
        ("PN06-1", "PN06", "read as PN06-1.edf"),
        ("23.50.00", "20.50.00", "header's time is used"),
        ("  23.50.00", "2 3.50.00", "read as '23.50.00'"),
        ("00.00.30", "01.00.30", "an hour less"),
        ("00.00.30", "00.00.30 opure 00.00.09", "the first one"),
        ("23.59.30", "23.59.24 (CLINICAL ONSET); 23.59.30 (ELECTRIC ONSET)", "the electrical one"),
    ],
)
def test_misprints_are_repaired_with_a_warning(home, reported, right, misprint, warning):
    assert read_list(home, LIST.replace(right, misprint)) == {"PN06-1.edf": (Event(570, 60),)}
    assert warning in reported()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("PN06-1", "PN06-2", "line 2.*not one of the patient's files.*times are those of PN06-1"),
        ("PN06-1", "PN07-1", "line 2.*not one of the patient's files"),
        ("PN06-1", "PN06-l", "line 2.*not one of the patient's files"),
        ("23.59.30", "22.00.00", "line 5.*outside"),
        ("00.00.30", "23.59.00", "line 5.*outside"),
        ("23.59.30", "unknown", "line 5.*not a time"),
        ("Seizure end time: 00.00.30", "", "line 1.*no end time"),
        (LIST, "<html>", "no seizure is listed"),
    ],
)
def test_what_cannot_be_repaired_is_an_error(home, right, wrong, message):
    with pytest.raises(EegopsError, match=message):
        read_list(home, LIST.replace(right, wrong))


SECOND = """Seizure n 2
File name: PN06-2.edf
Registration start time: 23.40.00
Seizure start time: 23.55.00
Seizure end time: 23.55.20
"""


def read_second_file_alone(home, text):
    """Its hours hold the first file's seizure too, which is on another day."""
    (home / "list.txt").write_text(text)
    return read_seizure_list(home / "list.txt", {"PN06-2.edf": recording("23:40:00")})


@pytest.mark.parametrize("first", ["PN06-1", "PNO6-1", "PN06-4.5.6"])
@pytest.mark.parametrize("second", ["PN06-2", "PNO6-2", "PN06-"])
def test_a_file_gets_its_own_seizures_when_others_are_absent(home, reported, first, second):
    text = LIST.replace("PN06-1", first) + SECOND.replace("PN06-2", second)
    assert read_second_file_alone(home, text) == {"PN06-2.edf": (Event(900, 20),)}
    assert f"absent or not chosen: {first}.edf" in reported()


@pytest.mark.parametrize(
    "text",
    [
        LIST.replace("PN06-1", "PN06-"),
        LIST.replace("PN06-1", "PN06") + SECOND,
        LIST.replace("Registration start time:  23.50.00", "") + SECOND,
    ],
    ids=["no number, alone", "no number", "no start time"],
)
def test_a_seizure_that_may_be_of_either_file_is_not_guessed(home, text):
    with pytest.raises(EegopsError, match=r"line 2.*not one of the patient's files"):
        read_second_file_alone(home, text)


def test_a_patients_only_file_needs_neither_its_number_nor_its_start(home):
    text = LIST.replace("PN06-1", "PN06").replace("23.50.00", "20.50.00")
    assert read_list(home, text) == {"PN06-1.edf": (Event(570, 60),)}
    with pytest.raises(EegopsError, match="not one of the patient's files"):
        read_list(home, text + SECOND)


def test_the_real_list_of_pn00(real_data):
    clocks = ["19:39:33", "02:18:17", "18:15:44", "20:51:43", "22:22:04"]
    recordings = {f"PN00-{n}.edf": recording(c, 2500) for n, c in enumerate(clocks, start=1)}
    seizures = read_seizure_list(
        real_data("scalp/siena-annotations/Seizures-list-PN00.txt"), recordings
    )
    assert [events[0].duration_s for events in seizures.values()] == [70, 54, 60, 74, 67]
    assert seizures["PN00-3.edf"] == (Event(765, 60),)


def test_the_real_list_of_pn16_for_one_of_its_files(real_data):
    path = real_data("scalp/siena-annotations/Seizures-list-PN16.txt")
    seizures = read_seizure_list(path, {"PN16-2.edf": recording("00:53:55", 9297)})
    assert seizures == {"PN16-2.edf": (Event(8574, 107),)}
