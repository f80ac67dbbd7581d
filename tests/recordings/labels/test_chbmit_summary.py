import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.chbmit_summary import read_summary
from eegops.recordings.recording import Event

SUMMARY = """File Name: chb01_01.edf
File Start Time: 25:42:54
Number of Seizures in File: 0

Channels changed:
Channel 1: FP1-F7

File Name: chb01_16+.edf
Number of Seizures in File: 2
Seizure Start Time:  10 seconds
Seizure End Time: 20 seconds
Seizure 2 Start Time: 2996 seconds
Seizure 2 End Time: 3036 seconds
"""


def test_a_summary(home):
    (home / "s.txt").write_text(SUMMARY, encoding="utf-16", newline="\r\n")
    expected = {"chb01_01.edf": (), "chb01_16+.edf": (Event(10, 10), Event(2996, 40))}
    assert read_summary(home / "s.txt") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("File: 2", "File: 3", "line 8.*does not match"),
        ("Seizure 2 End Time: 3036 seconds", "", "line 8.*does not match"),
        ("3036", "36", "cannot run"),
        ("3036", "3,036", "line 13"),
        ("16+", "01", "repeated"),
        ("File Name: chb01_16+.edf", "", "no 'File Name:' above"),
        (SUMMARY, "<html>", "no 'File Name:'"),
    ],
)
def test_a_damaged_summary(home, old, new, message):
    (home / "s.txt").write_text(SUMMARY.replace(old, new))
    with pytest.raises(EegopsError, match=message):
        read_summary(home / "s.txt")


def test_the_real_summaries_give_198_seizures_in_141_files(real_data):
    paths = list(real_data("scalp/chbmit-annotations").glob("*-summary.txt"))
    counts = [len(events) for path in paths for events in read_summary(path).values() if events]
    assert (len(paths), sum(counts), len(counts)) == (24, 198, 141)
