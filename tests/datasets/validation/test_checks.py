import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from eegops.datasets.validation import checks
from eegops.datasets.validation.checks import check_windows, require_valid, validate
from eegops.errors import CheckFailedError
from eegops.recordings.recording import Event
from eegops.settings import load_settings
from tests.datasets.sample_folders import (
    LABELS,
    PAIRS,
    TIMES,
    contents,
    edf,
    manifest,
    noise,
    opened,
    text,
)

SMALL = "data.simulated.recordings_per_class=3"


@pytest.fixture
def workspace():
    return load_settings().workspace


def one_patient_each(folder, *more_rows):
    files = sorted(path.name for path in folder.glob("*.edf"))
    rows = [f"{file},p{number},1,2" for number, file in enumerate(files)]
    return opened(manifest(folder, TIMES, *rows, *more_rows))


def assert_findings(findings, *expected):
    """Each finding holds the words of one of `expected`, and there is no other."""
    assert len(findings) == len(expected), findings
    for words in expected:
        assert any(all(word in finding for word in words) for finding in findings), (
            words,
            findings,
        )


def test_failures_name_their_recordings(tmp_path, workspace):
    edf(tmp_path / "good.edf", 0)
    edf(tmp_path / "late.edf", 1)
    edf(tmp_path / "flat.edf", np.ones((3, 1280)))
    edf(tmp_path / "twin1.edf", 2)
    edf(tmp_path / "twin2.edf", noise(2)[::-1], PAIRS[::-1], annotations=[Event(1, 1, "note")])
    edf(tmp_path / "reversed.edf", noise(2)[:, ::-1])
    (tmp_path / "broken.edf").write_bytes(b"0       not a recording")
    dataset = one_patient_each(tmp_path, "late.edf,p3,8,15")
    report = validate(dataset, workspace)
    assert not report.success
    assert_findings(
        report.problems,
        ["broken cannot be read"],
        ["flat is wholly flat"],
        ["twin1 is a duplicate", "twin2"],
        ["twin2 is a duplicate", "twin1"],
        ["late has a seizure outside", "8 s to 15 s"],
    )
    assert str(tmp_path) not in (workspace.checks(dataset.name) / "recordings.json").read_text()
    with pytest.raises(CheckFailedError, match="flat is wholly flat"):
        require_valid(dataset, workspace)


def test_what_real_eeg_has_is_a_warning(tmp_path, workspace):
    def with_first_channel(seed, change):
        signal = noise(seed)
        signal[0] = change(signal[0])
        return signal

    hum = 100 * np.sin(2 * np.pi * 50 * np.arange(1280) / 128)
    edf(tmp_path / "dead.edf", with_first_channel(0, np.zeros_like))
    edf(tmp_path / "faint.edf", with_first_channel(1, lambda row: row / 50))
    edf(tmp_path / "clipped.edf", with_first_channel(2, lambda row: row.clip(-10, 10)))
    edf(tmp_path / "humming.edf", with_first_channel(3, lambda row: row + hum))
    edf(tmp_path / "fewer.edf", noise(4, 2), PAIRS[:2])
    edf(tmp_path / "huge.edf", noise(5) * 500, physical_max_uv=99_999)
    unitless = edf(tmp_path / "unitless.edf", 6)
    unitless.write_bytes(unitless.read_bytes().replace(b"uV      ", b" " * 8))
    edf(tmp_path / "again/faint.edf", with_first_channel(1, lambda row: row / 50))
    report = require_valid(one_patient_each(tmp_path, "again/faint.edf,p2,,"), workspace)
    assert_findings(
        report.warnings,
        ["is flat", "dead (C3-P3"],
        ["nearly flat", "faint (C3-P3"],
        ["saturated", "clipped (C3-P3"],
        ["Mains", "humming (C3-P3"],
        ["missing", "fewer (Fz-Cz)"],
        ["implausible", "huge"],
        ["beyond the range", "huge"],
        ["taken as µV", "unitless"],
        ["odd", "unitless"],
        ["one group twice", "again/faint"],
    )


def test_short_recordings_are_held_to_their_form(workspace):
    dataset = opened("simulated", SMALL)
    dataset.entries[0].path.write_text("1\nnan\n3\n")
    text(dataset.entries[1].path, 0, 2000)
    shutil.copy(dataset.entries[3].path, dataset.entries[4].path)
    *entries, last = opened("simulated", SMALL).entries
    report = validate(replace(dataset, entries=(*entries, replace(last, label="X"))), workspace)
    assert_findings(
        report.problems,
        ["sim-A001"],
        ["sim-A002", "2000 samples, not 4097"],
        ["sim-B001 is a duplicate"],
        ["sim-B002 is a duplicate"],
        ["sim-E003 has a bad label"],
    )


def test_an_unreadable_file_among_annotated_ones_is_a_problem(tmp_path, workspace):
    edf(tmp_path / "a.edf", 0, annotations=[Event(2, 3, "seizure")])
    (tmp_path / "b.edf").touch()
    assert_findings(validate(opened(tmp_path), workspace).problems, ["b cannot be read", "empty"])


def test_the_report_is_stored_and_only_validate_rebuilds_the_site(workspace, monkeypatch):
    dataset = opened("simulated", SMALL)
    report = validate(dataset, workspace)
    assert (report.success, report.warnings) == (True, ())
    stored = contents(workspace.checks("simulated"))
    assert json.loads(stored["recordings.json"])["digest"] == dataset.digest
    shutil.rmtree(workspace.data_docs)
    program = (
        "import sys; from eegops import settings\n"
        "from eegops.datasets import catalogue\n"
        "from eegops.datasets.validation import checks\n"
        f"s = settings.load_settings([{SMALL!r}])\n"
        "checks.require_valid(catalogue.open_dataset('simulated', s), s.workspace)\n"
        "print({'great_expectations', 'pandas', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
    assert not report.data_docs.exists()

    assert validate(dataset, workspace) == report
    assert "simulated.recordings.html" in report.data_docs.read_text()
    assert contents(workspace.checks("simulated")) == stored
    monkeypatch.setattr(checks, "check_rules", None)
    assert validate(dataset, workspace) == report


def test_the_pages_show_names_as_text_and_need_no_other_host(tmp_path, workspace, capfd):
    name = "<i id=mine>$x {0}"
    text(tmp_path / f"{name}.txt", 0)
    text(tmp_path / "b.txt", 0)
    manifest(tmp_path, LABELS, f"{name}.txt,<i id=mine>,<i id=mine>,100", "b.txt,b,y,100")
    validate(opened(tmp_path), workspace)
    with pytest.raises(CheckFailedError):
        check_windows(
            "set", [row(name, name, name), row("b", "train", name)], 5, ["<script"], workspace
        )
    pages = b"".join(contents(workspace.data_docs).values()).decode()
    assert "&lt;i id=mine&gt;$x {0} is a duplicate" in pages
    assert not [part for part in ("<i id=mine", "<script", "://") if part in pages]
    assert "%|" not in capfd.readouterr().err


def row(recording, set_name, label, **changes):
    shape = {"windows": np.int64(10), "samples": 512, "channels": 1, "finite": True}
    return (
        {"recording": recording, "group": recording, "side": set_name, "label": label}
        | shape
        | changes
    )


def test_sound_windows_pass_once_and_imbalance_is_a_warning(workspace, monkeypatch):
    rows = [row("a", "train", "x", windows=100), row("b", "train", "y"), row("c", "test", "y")]
    report = check_windows("set", rows, 512, ("x", "y"), workspace)
    assert_findings(report.warnings, ["imbalanced", "10.0%"])
    with pytest.raises(CheckFailedError, match="512 samples, not 256"):
        check_windows("set", rows, 256, ("x", "y"), workspace)
    monkeypatch.setattr(checks, "check_rules", None)
    assert check_windows("set", rows, 512, ("x", "y"), workspace) == report


def test_unsound_windows_fail_every_time(workspace):
    rows = [
        row("a", "train", "x"),
        row("b", "test", "y", group="a"),
        row("c", "train", "x", channels=2),
        row("d", "validation", "z", finite=False),
    ]
    for _ in range(2):
        with pytest.raises(CheckFailedError) as caught:
            check_windows("set", rows, 512, ("x", "y"), workspace)
    assert_findings(
        str(caught.value).splitlines()[1:-1],
        ["a leaks", "test and train"],
        ["b leaks"],
        ["c has windows of another shape"],
        ["d has windows that are not finite"],
        ["d has a bad label"],
        ["no window of the class y"],
    )
    with pytest.raises(CheckFailedError, match="No recording holds a window"):
        check_windows("set", [], 512, ("x", "y"), workspace)


@pytest.mark.parametrize(
    "name",
    [
        *("bonn", "uci", "bern", "scalp/siena-17ch", "scalp/chbmit-2ch-continuous"),
        *("scalp/chbmit-23ch-clips", "scalp/chbmit-native-edf"),
    ],
)
def test_real_data_passes(name, real_data, workspace, monkeypatch):
    folder = real_data(name)
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(folder.parent))
    assert validate(opened(folder if "/" in name else name), workspace).problems == ()
