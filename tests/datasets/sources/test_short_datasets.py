"""The short public data sets: Bonn, UCI and Bern."""

import io
import shutil
import zipfile
from collections import Counter
from hashlib import sha256

import numpy as np
import pytest

from eegops.datasets.sources import bern, bonn, uci
from eegops.datasets.sources.download import Address, DownloadError, RemoteFile
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from tests.datasets.file_server import serving
from tests.datasets.sample_folders import contents, opened, stamps


@pytest.fixture
def publish(monkeypatch):
    """Serve a file on loopback, in place of a data set's own."""
    with serving(monkeypatch) as server:

        def serve(name, body):
            server.files[f"/{name}"] = body
            return RemoteFile(name, (Address(f"{server.url}/{name}", sha256(body).hexdigest()),))

        yield serve


@pytest.fixture
def real_mirror(real_data, monkeypatch):
    for name in ("uci", "bern"):
        real_data(name)
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(real_data("bonn").parent))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_bonn_is_fetched_once_in_either_packaging(publish, monkeypatch, home, reported):
    flat = zipped({"N002.TXT": "3\r\n4\r\n", "N001.TXT": "1\r\n2\r\n"})
    nested = zipped({"S/S001.txt": "5\r\n6\r\n", "__MACOSX/S/._S001.txt": "junk"})
    monkeypatch.setattr(bonn, "FILES", (publish("N.zip", flat), publish("S.zip", nested)))
    dataset = opened("bonn")
    found = [(entry.id, entry.group, entry.label) for entry in dataset.entries]
    assert found == [("N001", "N001", "C"), ("N002", "N002", "C"), ("S001", "S001", "E")]
    assert set(contents(home / "data/raw/bonn")) == {
        *("N001.txt", "N002.txt", "S001.txt", "index.json")
    }
    assert "Terms of use" in reported()

    before = stamps(home / "data")
    assert opened("bonn") == dataset
    assert stamps(home / "data") == before
    assert reported() == ""


@pytest.mark.parametrize("path", ["../Z002.txt", "/Z002.txt", "a\\..\\..\\Z002.txt", "C:Z002.txt"])
def test_an_archive_that_leads_outside_is_refused(path, publish, monkeypatch, home):
    monkeypatch.setattr(bonn, "FILES", (publish("Z.zip", zipped({"Z001.txt": "1", path: "2"})),))
    with pytest.raises(EegopsError, match="leads outside its folder"):
        opened("bonn")
    assert not list(home.rglob("*.txt"))


def test_a_corrupt_mirror_file_is_named_and_stores_nothing(tmp_path, monkeypatch, home):
    (tmp_path / "bonn").mkdir()
    (tmp_path / "bonn/Z.zip").write_bytes(zipped({"Z001.txt": "1"}))
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(tmp_path))
    with pytest.raises(DownloadError, match=r"Z\.zip is corrupt"):
        opened("bonn")
    assert not (home / "data").exists()


@pytest.mark.parametrize("form", ["zip", "csv"])
def test_uci_rows_are_rejoined_in_order(form, publish, monkeypatch):
    rows = [
        ("X10.V1.1", 5, 6, 1),
        ("X1.V1.10", 7, 8, 5),
        ("X2.V1.1", 3, 4, 1),
        ("X1.V1.1", 1, 2, 1),
    ]
    if form == "zip":
        lines = ["Unnamed,X1,X2,y", *(",".join(map(str, row)) for row in rows)]
        body = zipped({"Epileptic Seizure Recognition.csv": "\r\n".join(lines)})
    else:
        lines = ['"","X1","X2","y"', *('"{}",{},{},{}'.format(*row) for row in rows)]
        body = "\n".join(lines).encode()
    monkeypatch.setattr(uci, "FILE", publish("data.csv", body))
    dataset = opened("uci")
    found = {e.group: (e.label, e.open().read()[0].tolist()) for e in dataset.entries}
    assert found == {"V1.1": ("S", [1, 2, 3, 4, 5, 6]), "V1.10": ("Z", [7, 8])}
    assert make_task(dataset, "AB-E").classes == ("ZO", "S")


def test_bern_is_the_same_from_zips_and_from_text_files(publish, monkeypatch, tmp_path, home):
    files = {f"Data_{k}_Ind0001.txt": f"  {n}.5,  2.0\n  3.0,  4.0\n" for n, k in enumerate("FN")}
    monkeypatch.setattr(bern, "FILES", (publish("Data.zip", zipped(files)),))
    from_zip = opened("bern")
    shutil.rmtree(home / "data")
    (tmp_path / "bern").mkdir()
    for name, content in files.items():
        (tmp_path / "bern" / name).write_text(content)
    monkeypatch.setenv("EEGOPS_OFFLINE", "1")
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(tmp_path))
    in_place = opened(tmp_path / "bern")
    assert from_zip.digest == opened("bern").digest == in_place.digest
    assert (in_place.name, in_place.default_task, in_place.rate_hz) == ("bern-folder", "N-F", 512)

    shutil.rmtree(home / "data")
    (tmp_path / "bern/SHA256SUMS").write_text(f"{'0' * 64}  Data_N_Ind0001.txt\n")
    with pytest.raises(DownloadError, match=r"Data_N_Ind0001\.txt is corrupt"):
        opened("bern")


@pytest.mark.usefixtures("real_mirror")
def test_each_real_uci_recording_is_one_bonn_record():
    def records(dataset):
        return {
            np.loadtxt(e.path)[: 23 * 178].tobytes(): bonn.LABEL_OF_SET.get(e.label, e.label)
            for e in dataset.entries
        }

    found = records(opened("bonn"))
    assert Counter(found.values()) == dict.fromkeys("ABCDE", 100)
    assert records(opened("uci")) == found
