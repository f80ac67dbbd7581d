import shutil
import subprocess
import sys
import threading
import time
from datetime import datetime
from hashlib import sha256
from types import SimpleNamespace

import pytest

from eegops.datasets.catalogue import list_dataset
from eegops.datasets.sources.download import PARALLEL_DOWNLOADS, DownloadError, read_checksums
from eegops.errors import EegopsError
from eegops.settings import load_settings
from eegops.workspace import Workspace
from tests.datasets.file_server import serving
from tests.datasets.sample_folders import contents, edf, noise, opened, stamps, times

SUMMARY = """File Name: {0}_01.edf
Number of Seizures in File: 0

File Name: {0}_02.edf
Number of Seizures in File: 1
Seizure Start Time: 2 seconds
Seizure End Time: 6 seconds
"""
SEIZURE_LIST = """Seizure n 1
File name: PN00-1.edf
Registration start time: 23.59.58
Seizure start time: 00.00.01
Seizure end time: 00.00.05
"""


def with_checksums(folder):
    lines = [f"{sha256(body).hexdigest()} {name}\n" for name, body in contents(folder).items()]
    (folder / "SHA256SUMS.txt").write_text("".join(lines))
    return folder


def publish(server, folder, path):
    server.files |= {f"/{path}/1.0.0/{name}": body for name, body in contents(folder).items()}


@pytest.fixture
def chbmit(tmp_path):
    folder = tmp_path / "chbmit"
    for number, case in enumerate(("chb01", "chb02", "chb21")):
        edf(folder / case / f"{case}_01.edf", 2 * number)
        edf(folder / case / f"{case}_02.edf", 2 * number + 1)
        (folder / case / f"{case}-summary.txt").write_text(SUMMARY.format(case))
    return with_checksums(folder)


@pytest.fixture
def server(chbmit, monkeypatch):
    with serving(monkeypatch) as running:
        publish(running, chbmit, "chbmit")
        yield running


def test_the_whole_database_is_fetched_once(server, chbmit, home, reported):
    dataset = opened("chbmit")
    assert [entry.group for entry in dataset.entries[::2]] == ["chb01", "chb02", "chb01"]
    assert [times(entry) for entry in dataset.entries[:2]] == [[], [(2, 6)]]
    size = sum(len(body) for name, body in contents(chbmit).items() if "/" in name)
    assert f"9 files, {size / 1000:.1f} kB" in reported()
    before, server.requests = stamps(home / "data"), []
    assert opened("chbmit") == dataset
    assert (stamps(home / "data"), server.requests) == (before, [])


def test_several_files_come_at_once(server):
    together, met = threading.Barrier(PARALLEL_DOWNLOADS), threading.Event()

    def hold(path):
        if path.endswith(".edf") and not met.is_set():
            together.wait(20)
            met.set()

    server.on_request = hold
    assert len(opened("chbmit").entries) == 6
    assert met.is_set()


def test_the_copy_on_s3_is_asked_first(monkeypatch):
    monkeypatch.delenv("EEGOPS_PHYSIONET_URL", raising=False)
    with pytest.raises(DownloadError, match="published at https://physionet-open"):
        opened("chbmit")  # offline, as every test is


def test_the_room_is_checked_before_a_download_starts(server, chbmit, monkeypatch, reported):
    size = sum(len(body) for name, body in contents(chbmit).items() if "/" in name)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size - 1))
    with pytest.raises(EegopsError, match="Make room"):
        opened("chbmit")
    assert [path for path, _ in server.requests] == ["/chbmit/1.0.0/SHA256SUMS.txt"]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size))
    assert len(opened("chbmit").entries) == 6
    assert "their windows may not" in reported()


def test_only_the_chosen_patients_are_fetched(server):
    assert {e.group for e in opened("chbmit", "data.patients=[CHB02]").entries} == {"chb02"}
    assert not [path for path, _ in server.requests if "chb01" in path]
    assert len(opened("chbmit", "data.patients=[chb01,chb02]").entries) == 4
    assert len(server.requests) == len(set(server.requests)) == 7
    with pytest.raises(EegopsError, match="Did you mean 'chb21'"):
        opened("chbmit", "data.patients=[chb211]")


def test_a_corrupt_recording_is_named_and_the_next_run_finishes(server, chbmit, home):
    server.files["/chbmit/1.0.0/chb02/chb02_01.edf"] = b"damaged"
    with pytest.raises(DownloadError, match=r"chb02/chb02_01\.edf is corrupt"):
        opened("chbmit")
    stored = contents(home / "data/raw/chbmit")
    assert stored.items() < contents(chbmit).items()
    publish(server, chbmit, "chbmit")
    server.requests = []
    assert len(opened("chbmit").entries) == 6
    assert not [path for path, _ in server.requests if path.endswith(tuple(stored))]


@pytest.mark.slow
def test_a_killed_download_resumes_even_in_two_processes_at_once(server, chbmit, home):
    edf(chbmit / "chb01/chb01_01.edf", noise(9, samples=200_000))
    (chbmit / "SHA256SUMS.txt").unlink()
    publish(server, with_checksums(chbmit), "chbmit")
    server.fault_of = {"/chbmit/1.0.0/chb01/chb01_01.edf": "hang"}
    program = "from eegops.datasets.catalogue import *; from eegops.settings import *\n"
    command = [sys.executable, "-c", program + "open_dataset('chbmit', load_settings())"]
    with subprocess.Popen(command) as first:
        while first.poll() is None and not any(
            len(body) > 100_000 for body in contents(home / ".eegops").values()
        ):
            time.sleep(0.2)
        first.kill()
    assert not list((home / "data").rglob("chb01_01.edf"))
    server.requests = []
    assert [process.wait() for process in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    ranges = [wanted for path, wanted in server.requests if path.endswith("chb01_01.edf")]
    assert len(ranges) == 1
    assert ranges[0].startswith("bytes=")
    stored = contents(home / "data/raw/chbmit")
    assert stored == contents(chbmit) | {"index.json": stored["index.json"]}


def test_an_edited_summary_is_noticed(server, home, reported):
    before = opened("chbmit").digest
    summary = home / "data/raw/chbmit/chb01/chb01-summary.txt"
    summary.write_text(summary.read_text().replace("6 seconds", "7 seconds"))
    assert opened("chbmit").digest != before
    assert "differ from the originals: chb01/chb01-summary.txt" in reported()


@pytest.mark.parametrize(
    ("sums", "message"), [(f"{'0' * 64} ../x.edf", "leads outside"), ("<html>", "not a list")]
)
def test_a_bad_list_of_hashes_is_refused_and_not_kept(sums, message, server, home):
    server.files["/chbmit/1.0.0/SHA256SUMS.txt"] = sums.encode()
    with pytest.raises(EegopsError, match=message):
        opened("chbmit")
    assert not (home / "data").exists()


def test_the_mirror_and_a_local_folder_give_the_same_data(chbmit, monkeypatch):
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(chbmit.parent))
    before = stamps(chbmit)
    assert opened("chbmit").digest == opened(chbmit).digest
    assert len(opened(chbmit, "data.patients=[chb21]").entries) == 2
    assert stamps(chbmit) == before


def test_a_database_that_outlasts_a_dvc_experiment_is_listed(chbmit, home, monkeypatch):
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(chbmit.parent))
    workspace = Workspace(home, home / "experiment" / "data", lasting_data=home / "data")
    monkeypatch.setattr(Workspace, "at", lambda *_: workspace)
    folder, listed = list_dataset("chbmit", load_settings())
    assert folder == home / "data" / "raw" / "chbmit"
    assert [item.file for item in listed[:2]] == ["chb01/chb01_01.edf", "chb01/chb01_02.edf"]


def test_a_local_copy_is_held_to_its_hashes_and_summaries(chbmit, reported):
    edf(chbmit / "chb01/chb01_01.edf", 99)
    opened(chbmit)
    assert "do not match SHA256SUMS.txt: chb01/chb01_01.edf" in reported()
    edf(chbmit / "chb01/chb01_03.edf", 98)
    with pytest.raises(EegopsError, match=r"no entry for chb01_03\.edf"):
        opened(chbmit)


def test_siena_seizures_are_timed_by_the_clock(server, tmp_path):
    edf(tmp_path / "siena/PN00/PN00-1.edf", 0, start=datetime(2016, 1, 1, 23, 59, 58))
    (tmp_path / "siena/PN00/Seizures-list-PN00.txt").write_text(SEIZURE_LIST)
    publish(server, with_checksums(tmp_path / "siena"), "siena-scalp-eeg")
    (entry,) = opened("siena").entries
    assert (entry.id, entry.group, times(entry)) == ("PN00/PN00-1", "PN00", [(3, 7)])


def test_one_of_a_siena_patients_files_is_fetched_or_read_from_a_copy(server, tmp_path):
    folder = tmp_path / "siena"
    edf(folder / "PN00/PN00-1.edf", 0, start=datetime(2016, 1, 1, 23, 59, 58))
    edf(folder / "PN00/PN00-2.edf", 1, start=datetime(2016, 1, 2, 23, 59, 59))
    second = SEIZURE_LIST.replace("PN00-1", "PN00-2").replace("23.59.58", "23.59.59")
    (folder / "PN00/Seizures-list-PN00.txt").write_text(SEIZURE_LIST + second)
    publish(server, with_checksums(folder), "siena-scalp-eeg")
    (folder / "PN00/PN00-1.edf").unlink()
    for dataset in (opened("siena", "data.recordings=[PN00-2]"), opened(folder)):
        assert [(entry.id, times(entry)) for entry in dataset.entries] == [
            ("PN00/PN00-2", [(2, 6)])
        ]


def test_one_of_a_chbmit_patients_files_is_fetched_or_read_from_a_copy(server, chbmit):
    (chbmit / "chb01/chb01_01.edf").unlink()
    fetched = opened("chbmit", "data.recordings=[chb01_02]")
    for dataset in (fetched, opened(chbmit, "data.patients=[chb01]")):
        assert [(e.id, times(e)) for e in dataset.entries] == [("chb01/chb01_02", [(2, 6)])]


def test_the_real_summaries_label_every_published_recording(real_data, tmp_path):
    annotations = real_data("scalp/chbmit-annotations")
    for name in read_checksums(annotations / "SHA256SUMS.txt"):
        path = tmp_path / name
        if name.endswith((".edf", "-summary.txt")):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(
                b"" if path.suffix == ".edf" else (annotations / path.name).read_bytes()
            )
    entries = opened(tmp_path).entries
    counts = [len(entry.events) for entry in entries if entry.events]
    assert (len(entries), sum(counts), len(counts)) == (686, 198, 141)
    assert len({entry.group for entry in entries}) == 23
