"""Labels that lie with a recording: files beside it, doubts, encodings, and a model's output."""

from datetime import datetime, timedelta

import pytest
import yaml

from eegops.datasets.validation.checks import validate
from eegops.errors import EegopsError
from eegops.recordings.formats.edf_writer import format_annotations
from eegops.recordings.formats.mne_raw import to_annotations
from eegops.recordings.recording import Event
from eegops.recordings.szcore import Attribution, write_events
from eegops.settings import load_settings
from tests.commands import error_of, run, run_json
from tests.datasets.sample_folders import TIMES, edf, manifest, noise, opened, times
from tests.recordings.vendor_files import persyst

TEN = datetime(2020, 1, 2, 10)
SEIZURE = [Event(2, 5, "seizure")]
MADE_BY = Attribution("pretrained (1a2b3c4d)", "threshold 0.5")


def listed(folder, *arguments):
    """Each file's seizures and uncertain spans, from `data labels`."""
    return {
        one["file"]: tuple(
            [(span["onset_s"], span["offset_s"]) for span in one[key]]
            for key in ("seizures", "uncertain")
        )
        for one in run_json("data", "labels", folder, *arguments)["recordings"]
    }


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a_annotations.txt", "Onset,Duration,Annotation\n+2.0,5,seizure\n"),
        ("a.Events.CSV", "onset,duration,trial_type\n2,5,seizure\n"),
        ("a-seizures.csv", "start;end\n10:00:02;10:00:07\n"),
        ("a.tse_bi", "version = tse_v1.0.0\n\n0 2 bckg 1.0\n2 7 seiz 1.0\n"),
        ("a_annotations.edf", None),
    ],
)
def test_a_table_beside_a_recording_is_read(tmp_path, name, content):
    edf(tmp_path / "a.edf", 0, annotations=[Event(0, 0, "Recording starts")], start=TEN)
    edf(tmp_path / "a_2.edf", 1, annotations=[Event(1, 2, "sz")])
    if content:
        (tmp_path / name).write_text(content)
    else:
        (tmp_path / name).write_bytes(format_annotations(SEIZURE, None))
    assert listed(tmp_path) == {"a.edf": ([(2, 7)], []), "a_2.edf": ([(1, 3)], [])}


@pytest.mark.parametrize(
    "name",
    ["a_annotations.xml", "a.lbl", "a.csv", "a_a1.tsv", "a.json", "a-annot.fif", "Anfälle.ods"],
)
def test_a_file_that_looks_like_labels_puts_its_recording_in_doubt(tmp_path, home, name):
    edf(tmp_path / "p1/a.edf", 0, annotations=[Event(0, 0, "Recording starts")])
    edf(tmp_path / "p2/a.edf", 1, annotations=SEIZURE)
    (tmp_path / "p1" / name).write_text("Einer, kurz nach Beginn.")
    (tmp_path / "p2/README.txt").write_text("A study of seizures.")
    assert listed(tmp_path) == {"p1/a.edf": ([], [(0, 10)]), "p2/a.edf": ([(2, 7)], [])}
    assert f"{name} may be its labels" in run("data", "labels", tmp_path).stdout
    lines = run_json("data", "labels", tmp_path)["settings"]
    (home / "params.yaml").write_text(lines.replace(": uncertain", ": background"))
    assert listed(tmp_path)["p1/a.edf"] == ([], [])


def test_the_printed_lines_settle_every_doubt(tmp_path, home):
    notes = [Event(1, 1.5, 'Sz: "real" # 1'), Event(4, 3, "sz?"), Event(8, 2, "sz?")]
    edf(tmp_path / "a.edf", 0, annotations=notes)
    edf(tmp_path / "b.edf", 1)
    (tmp_path / "b_events.csv").write_text("Von,Bis\n2,7\n")
    result = run("data", "labels", tmp_path)
    assert result.stderr.count("'sz?' (2 times)") == 1
    lines = result.stdout[result.stdout.index("data:\n") :]
    settings = yaml.safe_load(lines)["data"]
    assert settings["columns"] == {"Von": "label", "Bis": "label"}
    assert set(settings["notes"]) == {notes[0].label, "sz?", "*_events.csv"}
    with pytest.raises(EegopsError, match="No label in"):
        opened(tmp_path)
    edits = {'"Von": label': '"Von": onset', ": label": ": offset", ": uncertain": ": seizure"}
    for old, new in edits.items():
        lines = lines.replace(old, new)
    (home / "params.yaml").write_text(lines)
    assert [times(entry) for entry in opened(tmp_path).entries] == [
        [(1, 2.5), (4, 7), (8, 10)],
        [(2, 7)],
    ]
    assert run_json("data", "labels", tmp_path)["settings"] == ""


def test_uncertain_time_is_named_by_validation_and_not_scored(tmp_path, home):
    signal = noise(0, samples=128 * 600)
    edf(tmp_path / "a.edf", signal, annotations=[*SEIZURE, Event(300, 100, "possible seizure")])
    dataset = opened(tmp_path)
    assert dataset.entries[0].unlabelled == ((300, 400),)
    assert dataset.digest != opened(tmp_path, "data.ignore_notes=[possible]").digest
    assert "Some time is uncertain" in " ".join(
        validate(dataset, load_settings().workspace).warnings
    )
    write_events(home / "found.tsv", [Event(2, 5), Event(320, 100)], 600, None)
    scores = run_json("score", tmp_path, home / "found.tsv")
    assert scores["event"]["f1"] == 1
    assert scores["background_hours"] == pytest.approx(495 / 3600)


def test_a_seizure_that_fills_a_long_recording_is_questioned(tmp_path):
    edf(tmp_path / "a.edf", noise(0, samples=128 * 600))
    edf(tmp_path / "clip.edf", 1)
    manifest(tmp_path, TIMES, "a.edf,p,1,590", "clip.edf,p,0,10")
    long, clip = run_json("data", "labels", tmp_path)["recordings"]
    assert "cover nearly all of its 600 s" in long["warnings"][0]
    assert clip["warnings"] == []


@pytest.mark.parametrize(
    "notes",
    [
        ([Event(5, 0, "sz onset")], [], [Event(3, 0, "sz end")]),
        ([Event(5, 20, "seizure")], [], []),
    ],
)
def test_a_seizure_across_files_that_abut(tmp_path, notes):
    for number, (own, start_s) in enumerate(zip(notes, (0, 10, 22), strict=True)):
        edf(tmp_path / f"{number}.edf", number, annotations=own, start=TEN + timedelta(0, start_s))
    assert [spans for spans, _ in listed(tmp_path).values()] == [[(5, 10)], [(0, 10)], [(0, 3)]]
    assert run_json("data", "labels", tmp_path)["seizures"] == 1
    edf(tmp_path / "2.edf", 2, annotations=notes[2], start=TEN + timedelta(hours=1))
    assert "0.edf" in error_of("data", "labels", tmp_path)


def with_notes_in(encoding, path, *texts):
    """Write an EDF+ whose notes, at 2 s and 7 s, are in a legacy code page."""
    raws = [text.encode(encoding) for text in texts]
    holders = [str(number) + "x" * (len(raw) - 1) for number, raw in enumerate(raws)]
    notes = [Event(time_s, 0, text) for time_s, text in zip((2, 7), holders, strict=True)]
    data = edf(path, 0, annotations=notes).read_bytes()
    for holder, raw in zip(holders, raws, strict=True):
        data = data.replace(b"\x14" + holder.encode(), b"\x14" + raw)
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("encoding", "word", "start", "end"),
    [
        ("cp1252", "crise", "Début de crise", "Arrêt"),
        ("cp1251", "приступ", "Начало приступа", "Конец приступа"),
        ("cp932", "発作", "発作開始", "発作終了"),
        ("gb18030", "发作", "癫痫发作开始", "发作结束"),
    ],
)
def test_the_encoding_of_a_folders_notes_is_guessed_and_said(tmp_path, encoding, word, start, end):
    with_notes_in(encoding, tmp_path / "a.edf", start, end)
    persyst(tmp_path / "b.lay")
    header = (tmp_path / "b.lay").read_text().partition("[Comments]")[0]
    comments = f"[Comments]\n2,0,0,0,{start}\n7,0,0,0,{end}\n"
    (tmp_path / "b.lay").write_text(header + comments, encoding=encoding)
    words = "--set", f"data.seizure_words=[{word}]"
    assert list(listed(tmp_path, *words).values()) == [([(2, 7)], [])] * 2
    warning = f"read as {encoding}: {start!r}, {end!r}. If that is garbled, set data.encoding"
    assert warning in run("data", "labels", tmp_path, *words).stderr


def test_the_setting_overrules_the_guess_but_not_utf8(tmp_path):
    with_notes_in("cp1250", tmp_path / "a.edf", "początek napadu", "koniec napadu")
    with_notes_in("utf-8", tmp_path / "b.edf", "początek napadu", "koniec napadu")
    options = "--set", "data.seizure_words=[napad]", "--set", "data.encoding=Windows-1250"
    assert list(listed(tmp_path, *options).values()) == [([(2, 7)], [])] * 2
    assert "UTF-8" not in run("data", "labels", tmp_path, *options).stderr
    assert "such as cp1252" in error_of("data", "labels", tmp_path, "--set", "data.encoding=rot13")


@pytest.mark.parametrize("name", ["a_events.tsv", "a_labels.csv", "a_annotations.edf"])
def test_a_models_output_is_not_labels_unless_the_user_says_so(tmp_path, name):
    edf(tmp_path / "a.edf", 0, annotations=SEIZURE)
    if name.endswith("edf"):
        (tmp_path / name).write_bytes(
            format_annotations([MADE_BY.as_note(), Event(8, 2, "seizure")], None)
        )
    else:
        write_events(tmp_path / name, [Event(8, 2)], 10, None, made_by=MADE_BY)
    assert listed(tmp_path) == {"a.edf": ([(2, 7)], [])}
    assert f"a model made {name}" in run("data", "labels", tmp_path).stderr
    assert listed(tmp_path, "--set", "data.columns.model=ignore") == {"a.edf": ([(8, 10)], [])}


def test_a_folder_of_detections_is_no_truth(home):
    write_events("found/a_events.tsv", [Event(8, 2)], 10, None, made_by=MADE_BY)
    assert "A model made a_events.tsv" in error_of("score", "found", "found")
    assert "only an agreement" in run("score", "found/a_events.tsv", "found").stderr


def test_a_vendors_list_of_alarms_is_scored(home):
    for seed, name in enumerate("ab"):
        edf(home / f"truth/{name}.edf", seed, start=TEN)
    manifest(home / "truth", TIMES, "a.edf,p,2,7", "b.edf,q,,")
    (home / "alarms.csv").write_text("Study;When;Kind\nC:\\eeg\\truth\\a.edf;10:00:03;Alarm\n")
    assert '"When": label' in error_of("score", "truth", "alarms.csv")
    columns = "--set", "data.columns={Study: file, When: onset, Kind: label}"
    assert '"Alarm": uncertain' in error_of("score", "truth", "alarms.csv", *columns)
    scores = run_json(
        "score", "truth", "alarms.csv", *columns, "--set", "data.notes.Alarm=detection"
    )
    assert (scores["event"]["f1"], scores["recordings"]) == (1, 2)


def test_the_setting_for_channels_is_printed_and_reaches_the_data_set(tmp_path):
    edf(tmp_path / "a.edf", 0, ("Fp1", "F7", "Kanal drei"), annotations=SEIZURE)
    lines = yaml.safe_load(run_json("data", "labels", tmp_path)["settings"])
    assert lines == {"data": {"channels": {"Kanal drei": "ignore"}}}
    named = "data.channels={Kanal drei: T3}"
    assert run_json("data", "labels", tmp_path, "--set", named)["settings"] == ""
    dataset = opened(tmp_path, named)
    assert [channel.name for channel in dataset.entries[0].open().channels] == ["Fp1", "F7", "T7"]
    assert dataset.digest != opened(tmp_path).digest
    assert run_json("inspect", tmp_path / "a.edf", "--set", named)["montage"] == ["Fp1-F7", "F7-T7"]


def test_a_time_of_day_after_a_break_of_known_length(tmp_path):
    start = "[Patient]\nTestDate=2020/01/01\nTestTime=10:00:00\n"
    persyst(tmp_path / "a.lay", more=f"{start}[SampleTimes]\n0=36000\n1000=36070\n")
    manifest(tmp_path, TIMES, "a.lay,p,10:01:12,10:01:17")
    assert listed(tmp_path) == {"a.lay": ([(12, 17)], [])}


def test_a_programs_notes_count_as_its_detections_and_never_as_truth(home):
    notes = [*SEIZURE, Event(400, 5, "XLEvent p=0.9")]
    edf(home / "truth/a.edf", noise(0, samples=128 * 600), annotations=notes)
    (home / "found.csv").write_text("onset,duration,label\n2,5,XLEvent p=0.8\n400,5,XLEvent p=0.9")
    score = "score", "truth", "found.csv", "--set"
    totals = run_json(*score, "data.notes={XLEvent*: detection}")["totals"]
    assert (totals["seizures"], totals["detected"], totals["false_alarms"]) == (1, 1, 1)
    assert "the score is too high" in run(*score, "data.notes={XLEvent*: seizure}").stderr
    assert "are not counted" in run(*score, "data.notes={XLEvent*: uncertain}").stderr


@pytest.mark.parametrize("saved_as", ["b_raw.fif", "a_annotations.txt", "a_annotations.csv"])
def test_detections_saved_through_mne_are_not_labels(tmp_path, saved_as):
    import mne

    raw = mne.io.read_raw_edf(edf(tmp_path / "a.edf", 0, annotations=SEIZURE), verbose="error")
    raw.set_annotations(to_annotations([Event(8, 2)], "threshold 0.5"))
    if saved_as.endswith("fif"):
        raw.save(tmp_path / saved_as, verbose="error")
    else:
        raw.annotations.save(tmp_path / saved_as)
    assert [span for spans, _ in listed(tmp_path).values() for span in spans] == [(2, 7)]


def test_a_doubt_carries_over_into_the_next_file(tmp_path):
    edf(tmp_path / "a.edf", 0, annotations=[Event(8, 5, "possible seizure")], start=TEN)
    edf(tmp_path / "b.edf", 1, start=TEN + timedelta(0, 10))
    assert listed(tmp_path) == {"a.edf": ([], [(8, 10)]), "b.edf": ([], [(0, 3)])}


def test_an_amplitude_trend_is_not_eeg(tmp_path):
    edf(tmp_path / "a.edf", 0, ("C3-P3", "C4-P4", "aEEG C3-P3"))
    assert run_json("inspect", tmp_path / "a.edf")["montage"] == ["C3-P3", "C4-P4"]
