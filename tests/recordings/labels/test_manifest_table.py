import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.manifest_table import ManifestEntry, read_manifest
from eegops.recordings.labels.seizure_times import Rating
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import to_spans
from eegops.settings import DataSettings

HEADER = "file,patient,seizure_onset_s,seizure_offset_s\n"


@pytest.fixture
def entries(home):
    (home / "p").mkdir()
    for name in ("a.edf", "p/é b.edf"):
        (home / name).touch()

    def read(text, saved_as="utf-8", **settings):
        (home / "manifest.csv").write_bytes(text.encode(saved_as))
        return read_manifest(home / "manifest.csv", DataSettings(**settings))

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a.edf,P1,30,40\np/é b.edf,P2,,\n./a.edf,P1,1.5,9\n",
        "My study;;;\r\n\r\nFile; Patient ;Seizure onset (s);Seizure offset (s);Sex\r\n"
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


def test_the_encoding_and_the_headings_are_settings(entries):
    columns = {"Файл": "file", "Пациент": "patient", "От": "onset", "По": "offset"}
    text = "Файл;Пациент;От;По\na.edf;Иванов;1,5;9\n"
    (entry,) = entries(text, "cp1251", encoding="cp1251", columns=columns)
    assert (entry.patient, entry.events) == ("Иванов", (Event(1.5, 7.5),))


def test_one_person_spelled_two_ways_is_one_patient(entries, reported):
    assert {e.patient for e in entries(HEADER + "a.edf,P 01,,\np/é b.edf,p01,,\n")} == {"P 01"}
    assert "'p01' is taken to be 'P 01'" in reported()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "lists no recordings"),
        ("a.edf,P1,,\n", "no header row"),
        ("file;patient;onset;duration\na.edf;p;950;45\na.edf;p;1.200;60", "line 3.*thousands"),
        ("file,patient,n_seizures,onset,offset\na.edf,p,3,15,40", "n_seizures is 3, but fewer"),
        ("file,patient,label\na.edf,P1,\n", "needs the columns"),
        ("file,patient,when\na.edf,P1,20\n", "needs the columns"),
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


def spans(entry):
    return list(to_spans(entry.events)), list(entry.labels.uncertain_spans)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        *((text, ([(15, 40)], [])) for text in ("seizure", "focal", "sz_gen", "left temporal", "")),
        *((text, ([], [])) for text in ("bckg", "non-seizure", "interictal")),
        *((text, ([], [(15, 40)])) for text in ("artifact", "rejected", "0", "seizure?")),
    ],
)
@pytest.mark.parametrize("heading", ["label", "remark"])
def test_a_rows_other_cells_say_what_it_is(entries, heading, label, expected):
    (entry,) = entries(f"file,patient,onset,offset,{heading}\na.edf,p,15,40,{label}\n")
    assert (spans(entry), entry.label) == (expected, None)


def test_a_remark_on_a_row_with_no_times_puts_the_whole_recording_in_doubt(entries):
    text = "file,patient,onset,offset,remark\na.edf,p,,,not read yet\n"
    assert spans(entries(text)[0]) == ([], [(0, MAX_DURATION_S)])
    assert spans(entries(text, columns={"remark": "ignore"})[0]) == ([], [])


def test_columns_about_the_recording_are_not_taken_for_the_seizures(entries):
    text = "file,patient,start,duration,onset,offset,type\na.edf,p,9:00:00,60,15,40,focal\n"
    ignoring = {"columns": {"start": "ignore"}}
    assert spans(entries(text)[0]) == ([], [(15, 40)])
    assert spans(entries(text, **ignoring)[0]) == ([(15, 40)], [])
    assert spans(entries(text.replace("focal", "None"), **ignoring)[0]) == ([], [])
    with pytest.raises(EegopsError, match="only one of"):
        entries(text.replace("15,40", "15,"), **ignoring)


def test_a_seizure_numbered_0_is_not_dropped(entries):
    rows = "".join(f"a.edf,p,{n},{n}0,{n}5\n" for n in range(3))
    (entry,) = entries(f"file,patient,Seizure #,onset,offset\n{rows}")
    assert spans(entry) == ([(10, 15), (20, 25)], [(0, 5)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,onset,offset\n31.01.2024,15,40", ([(15, 40)], [])),
        (
            "start_time,end_time,seizure_onset,seizure_offset\n10:00:00,10:02:00,15,40",
            ([(15, 40)], []),
        ),
        ("start_time,duration\n0,120", ([], [(0, 120)])),
        ("onset,offset,seizure\n15,40,1\na.edf,p,50,60,", ([(15, 40)], [(50, 60)])),
    ],
)
def test_other_layouts(entries, text, expected):
    (entry,) = entries("file,patient," + text.replace("\n", "\na.edf,p,", 1))
    assert spans(entry) == expected


def test_a_wide_manifest_and_one_of_durations(entries):
    wide = (
        "file,patient,seizures,onset,offset,onset2,offset2\na.edf,p,2,5,20,35,50\np/é b.edf,p,0,,,,"
    )
    assert list(map(spans, entries(wide))) == [([(5, 20), (35, 50)], []), ([], [])]
    assert spans(entries("file,patient,onset,duration\na.edf,p,5,15\n")[0]) == ([(5, 20)], [])
    with pytest.raises(EegopsError, match=r"line 3.*gives no times"):
        entries(wide.replace("p,0", "p,1"))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("unanimous", ([(25, 30)], [(15, 25), (30, 40), (50, 55)])),
        ("majority", ([(20, 35)], [])),
        ("any", ([(15, 40), (50, 55)], [])),
    ],
)
def test_raters_are_kept_apart_and_joined_by_a_rule(entries, rule, expected):
    rows = "a.edf,p,15,30,A\na.edf,p,20,40,B\na.edf,p,25,35,C\na.edf,p,50,55,C\n"
    rows += "p/é b.edf,p,,,A\np/é b.edf,p,1,9,B\n"
    first, second = entries(f"file,patient,onset,offset,rater\n{rows}", rater_rule=rule)
    assert spans(first) == expected
    assert first.labels.raters[2] == Rating("C", ((25, 35), (50, 55)))
    assert spans(second) == (([(1, 9)], []) if rule == "any" else ([], [(1, 9)]))


def test_a_seizure_keeps_the_code_of_its_type(entries):
    (entry,) = entries("file,onset,offset,seizure_type\na.edf,1,9,SZ_foc_ia\na.edf,20,29,GTCS\n")
    assert [event.label for event in entry.events] == ["sz_foc_ia", "sz"]
