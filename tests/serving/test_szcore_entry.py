import os
import re
import shutil
import subprocess
import sys
from fnmatch import fnmatch

import numpy as np
import pytest

from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.recordings.formats.edf_writer import write_edf
from eegops.workspace import shipped
from serving.szcore.__main__ import main
from tests.bundles import make_bundle, scalp_task
from tests.recordings.annotated import read_events
from tests.serving.services import own_workspace

ELECTRODES = "Fp1 F3 C3 P3 O1 F7 T3 T5 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T4 T6"


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    with own_workspace(tmp_path_factory.mktemp("szcore")) as folder:
        return make_bundle(folder / "bundle", scalp_task(folder / "scalp")).folder


def write_input(path, seconds):
    """As SzCORE gives it, with a seizure from 20 s to 40 s."""
    signal = np.random.default_rng(0).normal(0, 15, (19, seconds * 256))
    signal[:, 20 * 256 : 40 * 256] *= 8
    write_edf(path, [signal], [f"{name}-Avg" for name in ELECTRODES.split()], 256)


def run(monkeypatch, bundle, **variables):
    monkeypatch.setattr(sys, "argv", ["szcore", f"--bundle={bundle}", "--data=.", "--output=."])
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return main()


def test_what_the_dockerfile_copies_finds_a_seizure(bundle, home):
    dockerfile = shipped("serving/szcore/Dockerfile").read_text()
    for source, target in re.findall(r"^COPY ((?:src|serving)/\w+) (\S+)", dockerfile, re.M):
        shutil.copytree(shipped(source), home / target)
    write_input(home / "in.edf", 60)
    subprocess.run(
        [sys.executable, "-m", "serving.szcore", f"--bundle={bundle}", "--data=.", "--output=out"],
        env=os.environ | {"INPUT": "in.edf", "OUTPUT": "sub-01/events.tsv"},
        check=True,
    )
    (event,) = read_events(home / "out/sub-01/events.tsv").events
    assert (event.onset_s, event.offset_s) == pytest.approx((20, 40), abs=2.5)


def test_the_dockerfile_needs_only_folders_that_a_clone_has():
    """BuildKit walks the path before a source's first wildcard, and fails if that is absent."""
    copies = re.findall(r"^COPY (.+) \S+$", shipped("serving/szcore/Dockerfile").read_text(), re.M)
    sources = " ".join(copies).split()
    walked = {re.sub(r"/?[^/]*[*?\[].*", "", source) for source in sources}
    assert {path.partition("/")[0] for path in walked} == {"", "serving", "src"}
    assert any(fnmatch("bundles/szcore", source) for source in sources)


def test_the_two_second_file_of_the_submission_check(bundle, home, monkeypatch):
    write_input(home / "in.edf", 2)
    assert run(monkeypatch, bundle, INPUT="in.edf", OUTPUT="out.tsv") == 0
    header, row = (line.split("\t") for line in (home / "out.tsv").read_text().splitlines())
    columns = "onset duration eventType confidence channels dateTime recordingDuration"
    assert header == [*columns.split(), "model", "decision"]
    assert (row[:3], row[6]) == (["0.00", "2.00", "bckg"], "2.00")


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [("", "a.tsv", "INPUT is not set"), ("a.edf", "a.tsv", "not exist"), ("a", "a", "replace")],
)
def test_bad_usage_writes_nothing(bundle, home, monkeypatch, capsys, source, target, cause):
    assert run(monkeypatch, bundle, INPUT=source, OUTPUT=target) == 2
    assert cause in capsys.readouterr().err
    assert not (home / target).exists()


def test_with_no_bundle_it_runs_the_pretrained_detector(home, monkeypatch):
    write_scalp_recording(home / "in.edf", 200, [Event(100, 50)], ELECTRODES.split(), patient=2)
    assert run(monkeypatch, "", INPUT="in.edf", OUTPUT="out.tsv") == 0
    (event,) = read_events(home / "out.tsv").events
    assert 95 < event.onset_s < 130
