"""Folders as clinics and public corpora lay them out."""

import openpyxl
import pytest

from eegops.errors import EegopsError
from eegops.recordings.montage import derivable_channels
from eegops.recordings.recording import Event
from tests.commands import error_of, run, run_json
from tests.datasets.sample_folders import TIMES, edf, manifest, opened, text, times
from tests.recordings.vendor_files import DIGITAL, brainvision, persyst

EVENTS = "onset\tduration\ttrial_type\n"


def subject(folder, number, rows="2\t5\tsz\n", kind="eeg", **options):
    stem = folder / f"sub-{number}/{kind}/sub-{number}_task-a"
    edf(stem.with_name(f"{stem.name}_{kind}.edf"), number, **options)
    if rows:
        stem.with_name(f"{stem.name}_events.tsv").write_text(EVENTS + rows, encoding="utf-8")
    return stem


def seizures(folder, *overrides):
    return {entry.group: times(entry) for entry in opened(folder, *overrides).entries}


def test_tables_and_notes_follow_one_rule(tmp_path):
    subject(tmp_path, 1, "2\t0\tsz onset\n3\tn/a\tnurse in\n7\t0\tsz offset\n")
    subject(tmp_path, 2, "2\t1\tseizure onset\n7\t1\tseizure offset\n")
    subject(tmp_path, 3, "2\t0\tonset\n7\t0\toffset\n")
    subject(tmp_path, 4, None, annotations=[Event(2, 5, "GTCS")])
    table = subject(tmp_path, 5).with_name("sub-5_task-a_events.tsv")
    table.write_text("onset\tduration\ttrial_type\tvalue\n2\t5\tComment\tseizure\n8\t0\tn/a\tn/a\n")
    assert seizures(tmp_path) == {f"sub-{n}": [(2, 7)] for n in range(1, 6)}


@pytest.mark.parametrize(
    ("start", "end", "word", "page"),
    [("发作开始", "发作结束", "发作", "gbk"), ("Начало приступа", "Конец", "приступ", "cp1251")],
)
def test_a_table_in_a_legacy_code_page(tmp_path, start, end, word, page):
    table = subject(tmp_path, 1).with_name("sub-1_task-a_events.tsv")
    table.write_text(f"{EVENTS}2\t0\t{start}\n7\t0\t{end}\n", encoding=page)
    assert seizures(tmp_path, f"data.seizure_words=[{word}]") == {"sub-1": [(2, 7)]}


def test_a_folder_has_no_seizures_only_if_its_labels_say_so(tmp_path):
    subject(tmp_path, 1, "2\t5\ttype A\n")
    with pytest.raises(EegopsError, match=r"'type A'.*data\.seizure_words"):
        opened(tmp_path)
    assert seizures(tmp_path, "data.seizure_words=[type a]") == {"sub-1": [(2, 7)]}
    subject(tmp_path, 1, "0\t10\tbckg\n")
    assert seizures(tmp_path) == {"sub-1": []}


def test_the_faults_of_all_files_are_reported_at_once(tmp_path):
    subject(tmp_path, 1, "2\t0\tsz\n")
    subject(tmp_path, 2, "2\t0.3\tsz\n")
    message = error_of("data", "validate", tmp_path)
    assert "sub-1_task-a_events.tsv, line 2: the note" in message
    assert "under a second" in message


def test_temple_universitys_layout(tmp_path):
    for seed, (set_name, patient) in enumerate((("train", "pa"), ("train", "pb"), ("dev", "pc"))):
        path = edf(tmp_path / f"edf/{set_name}/{patient}/s001/tcp/{patient}_s001_t000.edf", seed)
        head = "# duration = 10.00 secs\n#\nchannel,start_time,stop_time,label,confidence\n"
        path.with_suffix(".csv").write_text(f"{head}C3-P3,2,5,fnsz,1\nC4-P4,3,7,fnsz,1\n")
        if seed:
            row = "TERM,2.0000,7.0000,seiz,1.0000" if seed == 1 else "TERM,0,10,bckg,1"
            path.with_suffix(".csv_bi").write_text(head + row)
    assert seizures(tmp_path) == {"pa": [(2, 7)], "pb": [(2, 7)], "pc": []}


def test_the_sets_of_a_split_are_not_patients(tmp_path):
    for seed, folder in enumerate(("train/a", "train/b", "val/c", "test/a")):
        edf(tmp_path / folder / "r.edf", seed, annotations=[Event(2, 5, "sz")])
    assert sorted(entry.group for entry in opened(tmp_path).entries) == ["a", "a", "b", "c"]


def test_the_nearest_inherited_events_file_applies(tmp_path):
    for number in (1, 2, 3):
        subject(tmp_path, number, "1\t1\tsz\n" * (number == 3))
    (tmp_path / "task-a_events.tsv").write_text(f"{EVENTS}2\t5\tsz\n")
    (tmp_path / "task-b_events.tsv").write_text(f"{EVENTS}3\t5\tsz\n")
    (tmp_path / "sub-2/sub-2_events.tsv").write_text(f"{EVENTS}4\t5\tsz\n")
    assert seizures(tmp_path) == {"sub-1": [(2, 7)], "sub-2": [(4, 9)], "sub-3": [(1, 2)]}


def test_channels_tsv_gives_types_and_bad_channels(tmp_path):
    stem = subject(tmp_path, 1, kind="ieeg", labels=["T3", "T7", "F7"])
    before = opened(tmp_path)
    table = stem.with_name("sub-1_channels.tsv")
    table.write_text("name\ttype\tstatus\nT3\tSEEG\tgood\nT7\tSEEG\tn/a\nF7\tECG\tgood\n")
    after = opened(tmp_path)
    assert derivable_channels(after.entries[0].open().channels) == ("T3", "T7")
    assert after.digest != before.digest
    table.write_text("name\ttype\tstatus\nT3\tSEEG\tbad\nT7\tdepth\tgood\n")
    report = run_json("inspect", after.entries[0].path)
    assert (report["montage"], report["channels_unused"]) == (["F7-T7"], ["T3 (marked bad)"])
    assert "not known: T7 (depth)" in report["warnings"][0]
    assert "no row for these channels: F7" in report["warnings"][1]


def test_channels_tsv_gives_units_and_references(tmp_path):
    stem = subject(tmp_path, 1, labels=["Fp1", "F7", "C3"])
    rows = "name|type|units|reference", "Fp1|EEG|uV|F7", "F7|EEG|uV|T3", "C3|n/a|kOhm|n/a"
    stem.with_name("sub-1_channels.tsv").write_text("\n".join(rows).replace("|", "\t"))
    assert derivable_channels(opened(tmp_path).entries[0].open().channels) == ("Fp1-F7", "F7-T7")


def test_every_recording_is_taken_or_named(tmp_path, reported):
    folder = tmp_path / "data"
    subject(folder, 1)
    subject(folder, 2, None, kind="ecg")
    subject(tmp_path, 3)
    (folder / "sub-3").symlink_to(tmp_path / "sub-3")
    (folder / "sub-1/loop").symlink_to(folder)
    brainvision(folder / "sub-4/eeg/sub-4_eeg.vhdr")
    persyst(folder / "sub-4/eeg/sub-4_run-2_eeg.lay")
    (folder / "sub-1/eeg/night.TRC").write_bytes(b"\0\1")
    (folder / "sub-1/eeg/sub-1_task-b_events.tsv").write_text(f"{EVENTS}1\t2\tsz\n")
    edf(folder / "sub-1/eeg/copy.edf.bak", 7)
    text(folder / "sub-1/eeg/export.txt", 8)
    listed = [(entry.group, times(entry)) for entry in opened(folder).entries]
    assert listed == [("sub-1", [(2, 7)]), ("sub-3", [(2, 7)]), *[("sub-4", [(5, 13)])] * 2]
    messages = reported()
    for words in ("_ecg.edf: another modality", "TRC: a Micromed", "bak: EDF", "txt: signals as"):
        assert words in messages
    assert "tables are not read: sub-1/eeg/sub-1_task-b_events.tsv" in messages
    assert messages.count("Left out") == 4


def test_the_hash_covers_the_samples_beside_a_header(tmp_path):
    brainvision(tmp_path / "a.vhdr")
    before = opened(tmp_path).digest
    brainvision(tmp_path / "a.vhdr", digital=DIGITAL[::-1])
    assert opened(tmp_path).digest != before


def test_a_workbook_is_a_manifest_and_must_agree_with_a_csv(tmp_path):
    edf(tmp_path / "a.edf", 0)
    book = openpyxl.Workbook()
    for row in (TIMES.split(","), ["a.edf", "p", 2, 7]):
        book.active.append(row)
    book.save(tmp_path / "Manifest.xlsx")
    assert (
        seizures(tmp_path) == seizures(manifest(tmp_path, TIMES, "a.edf,p,2,7")) == {"p": [(2, 7)]}
    )
    with pytest.raises(EegopsError, match="differ"):
        opened(manifest(tmp_path, TIMES, "a.edf,p,2,8"))


def test_data_labels_shows_what_was_taken_and_what_was_left(tmp_path, home):
    subject(tmp_path, 1, "2\t0\tsz onset\n3\t0\tnurse in\n7\t0\tsz offset\n")
    subject(tmp_path, 2, "0\t10\tbckg\n", annotations=[Event(2, 5, "seizure")])
    subject(tmp_path, 3, None, kind="ecg")
    report = run_json("data", "labels", tmp_path)
    first, second = report["recordings"]
    source = "sub-1_task-a_events.tsv: 'sz onset' at 2 s to 'sz offset' at 7 s"
    assert first["seizures"] == [{"onset_s": 2, "offset_s": 7, "source": source}]
    assert first["left_out"] == [
        {"onset_s": 3, "text": "nurse in", "reason": "it names no seizure"}
    ]
    assert "its annotations (2-7 s) disagree" in second["warnings"][0]
    assert report["files_left_out"][0]["file"] == "sub-3/ecg/sub-3_task-a_ecg.edf"
    assert f"seizure from 2 s to 7 s, by {source}" in run("data", "labels", tmp_path).stdout
    assert [path.name for path in home.rglob("*") if path.is_file()] == ["last_use.json"]


def test_a_table_of_other_events_hides_no_seizure_of_the_recording(tmp_path):
    subject(tmp_path, 1)
    subject(tmp_path, 2, "1\t0\teyes open\n", annotations=[Event(2, 5, "seizure")])
    assert "sub-2_task-a_eeg.edf marks a seizure" in error_of("data", "labels", tmp_path)
    subject(tmp_path, 2, "0\t9\tbckg\n", annotations=[Event(2, 5, "seizure")])
    assert seizures(tmp_path) == {"sub-1": [(2, 7)], "sub-2": []}


def test_labels_warn_of_a_seizure_after_the_end(tmp_path):
    subject(tmp_path, 1, "5000\t5\tsz\n")
    (recording,) = run_json("data", "labels", tmp_path)["recordings"]
    assert "before the end of the seizure 5000-5005 s" in recording["warnings"][0]


def test_a_large_file_of_an_unknown_format_is_named(tmp_path):
    stem = subject(tmp_path, 1)
    for name in ("night.dat", "day.xyz", "video.mp4", f"{stem}_eeg.idx"):
        (tmp_path / name).write_bytes(bytes(2**16))
    left_out = run_json("data", "labels", tmp_path)["files_left_out"]
    assert [one["file"] for one in left_out] == ["day.xyz", "night.dat"]
