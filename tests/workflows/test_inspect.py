import csv

import pytest

from tests.commands import error_of, run, run_json
from tests.recordings.edf_files import edf_bytes, signal, stamps


def test_an_odd_edf(home):
    signals = [
        signal("EEG T3-REF", [1, 3] * 3, 2, unit="mV"),
        signal("Cz", [0] * 3, 1, digital_max=""),
    ]
    notes = stamps(0, 1, 7)
    notes[0] += b"+0.5\x14[bold]eyes\x14\0"
    (home / "a.edf").write_bytes(edf_bytes(signals, notes, reserved="EDF+D"))
    report = run_json("inspect", "a.edf")
    first, broken = report["channels"]
    shown = [first[key] for key in ("label", "name", "rate_hz", "unit", "mean", "std")]
    assert shown == ["EEG T3-REF", "T7", 2, "mV", 2, 1]
    assert broken["mean"] is None
    assert (report["duration_s"], report["gaps"]) == (3, [{"onset_s": 2, "duration_s": 5}])
    text = run("inspect", "a.edf").output
    assert "[bold]eyes" in text
    assert "broken" in text
    assert "Surname" not in text + str(report)


def test_text_with_and_without_a_rate(home):
    (home / "a.txt").write_text("10\n30\n")
    report = run_json("inspect", "a.txt")
    channel = report["channels"][0]
    assert (report["duration_s"], channel["rate_hz"], channel["mean"]) == (None, None, 20)
    assert "2 samples" in run("inspect", "a.txt").output
    assert run_json("inspect", "a.txt", "--rate", 4)["duration_s"] == 0.5


def test_the_settings_for_channels_and_encoding(home):
    notes = [stamps(0)[0] + "+0.5\x14発作\x14\0".encode("shift_jis")]
    signals = [signal(label, range(100), 100) for label in ("C3", "right")]
    (home / "a.edf").write_bytes(edf_bytes(signals, notes))
    assert "'right'. In data.channels" in " ".join(run_json("inspect", "a.edf")["warnings"])
    (home / "params.yaml").write_text("data: {channels: {right: C4}, encoding: shift_jis}")
    report = run_json("inspect", "a.edf")
    assert (report["montage"], report["annotations"][0]["text"]) == (["C3", "C4"], "発作")
    assert report["warnings"] == []


def test_a_missing_file_or_a_folder(home):
    assert "b.edf does not exist" in error_of("inspect", "b.edf")
    assert "is not a file" in error_of("inspect", home)


def test_the_29_public_files_give_their_listed_values(real_data):
    with real_data("edf/MANIFEST.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) == 29
    for row in rows:
        report = run_json("inspect", real_data(f"edf/{row['file']}"))
        channels = report["channels"]
        counts = [len(report[key]) for key in ("channels", "gaps", "annotations")]
        assert counts == [int(row[key]) for key in ("n_signals", "n_gaps", "n_annotations")]
        assert report["duration_s"] == pytest.approx(float(row["duration_s"]))
        assert (
            ";".join(f"{r:g}" for r in sorted({c["rate_hz"] for c in channels})) == row["rates_hz"]
        )
        first = channels[0] if channels else {"label": "", "unit": ""}
        assert (first["label"], first["unit"]) == (row["first_label"], row["first_unit"])
        for key in ("mean", "std"):
            listed = row[f"first_signal_{key}"]
            assert first.get(key) == (pytest.approx(float(listed), 1e-5, 1e-9) if listed else None)
