import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.manifest_table import ManifestEntry, read_manifest
from eegops.recordings.recording import Event

HEADER = "file,patient,seizure_onset_s,seizure_offset_s\n"


@pytest.fixture
def entries(home):
    (home / "p").mkdir()
    for name in ("a.edf", "p/é b.edf"):
        (home / name).touch()

    def read(text, encoding="utf-8"):
        (home / "manifest.csv").write_bytes(text.encode(encoding))
        return read_manifest(home / "manifest.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a.edf,P1,30,40\np/é b.edf,P2,,\n./a.edf,P1,1.5,9\n",
        "My study;;;\r\n\r\nFile; Patient ;Seizure onset (s);Seizure offset (s);Notes\r\n"
        'a.edf;P1;1,5;9;"two\r\nlines"\r\na.edf ;p 1;30 s;40\r\np\\é b.edf;P2;n/a;n/a\r\n;;;\r\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_manifest_of_times(entries, home, text, encoding):
    assert entries(text, encoding) == (
        ManifestEntry("a.edf", home / "a.edf", "P1", None, (Event(1.5, 7.5), Event(30, 10)), None),
        ManifestEntry("p/é b.edf", home / "p/é b.edf", "P2", None, (), None),
    )


def test_a_manifest_of_labels_with_no_patients(entries, reported):
    result = entries("file,patient,label,rate_hz\na.edf,,Ictal,173.61\np/é b.edf,,ictal,\n")
    assert [(e.patient, e.label, e.rate_hz) for e in result] == [
        (None, "Ictal", 173.61),
        (None, "Ictal", None),
    ]
    assert "names no patients" in reported()


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_manifest(entries, home):
    (home / "manifest.csv").write_bytes("file,patient,label\np/é b.edf,Jos".encode() + b"\xe9,x\n")
    assert read_manifest(home / "manifest.csv")[0].patient == "José"


def test_one_person_spelled_two_ways_is_one_patient(entries, reported):
    assert {e.patient for e in entries(HEADER + "a.edf,P 01,,\np/é b.edf,p01,,\n")} == {"P 01"}
    assert "'p01' is taken to be 'P 01'" in reported()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "lists no recordings"),
        ("a.edf,P1,,\n", "no header row"),
        ("file,patient\na.edf,P1\n", "needs the columns"),
        ("file,label,Label\na.edf,x,y\n", "two columns"),
        ("file,label\na.edf,x\np/é b.edf,\n", "line 3.*label is missing"),
        ("file,label,rate_hz\na.edf,x,0\n", "sampling rate.*line 2"),
        (HEADER + "p/../../a.edf,P1,,\n", "line 2.*outside"),
        (HEADER + "/a.edf,P1,,\n", "line 2.*outside"),
        (HEADER + "C:\\a.edf,P1,,\n", "line 2.*outside"),
        (HEADER + "c.edf,P1,,\n", "line 2.*no file 'c.edf'"),
        (HEADER + "a.edf,P1,1,2\n./a.edf,P2,5,6\n", "line 3.*one patient"),
        (HEADER + "a.edf,P1,,\np/é b.edf,,,\n", "line 3.*patient is missing"),
        (HEADER + "a.edf,P1,5,\n", "line 2.*only one of"),
        (HEADER + "a.edf,P1,5,4\n", "line 2.*cannot run"),
        (HEADER + "a.edf,P1,1:30,2:00\n", "line 2.*plain number"),
        (HEADER + "a.edf,P1,1,5,9,5\n", "line 2.*6 cells under 4"),
        (HEADER + "a.edf,P1,1,2\na.edf,P1,,\n", "line 3.*another row"),
    ],
)
def test_an_ambiguous_manifest_is_refused(entries, text, message):
    with pytest.raises(EegopsError, match=message):
        entries(text)
