import json
import os
from hashlib import sha256

import pytest

from eegops.datasets.sources import raw_folder
from eegops.errors import EegopsError
from eegops.settings import load_settings
from tests.datasets.sample_folders import contents, opened

SMALL = "data.simulated.recordings_per_class=3"


def test_the_raw_folder_is_the_same_in_any_workspace(home, tmp_path, monkeypatch):
    opened("simulated", SMALL)
    monkeypatch.setenv("EEGOPS_HOME", str(tmp_path / "élan vital"))
    opened("simulated", "data.simulated.recordings_per_class=4")
    opened("simulated", SMALL)
    assert contents(tmp_path / "élan vital/data") == contents(home / "data")


def test_an_edited_file_changes_the_hash_and_a_deleted_one_comes_back(reported):
    original = opened("simulated", SMALL)
    edited, deleted = (entry.path for entry in original.entries[:2])
    edited.write_text("1\n2\n")
    deleted.unlink()
    changed = opened("simulated", SMALL)
    assert changed.digest != original.digest
    assert changed.entries[1:] == original.entries[1:]
    assert edited.read_text() == "1\n2\n"
    messages = reported()
    assert f"has lost {deleted.name}" in messages
    assert f"differ from the originals: {edited.name}" in messages
    edited.unlink()
    assert opened("simulated", SMALL) == original


def test_a_fetch_that_was_killed_is_finished(home):
    original, raw = opened("simulated", SMALL), home / "data/raw/simulated"
    whole = contents(raw)
    (raw / "index.json").unlink()
    original.entries[0].path.write_text("1\n")
    assert opened("simulated", SMALL) == original
    assert contents(raw) == whole


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade eegops"), ({"entries": [{"id": "a"}]}, "is damaged")],
)
def test_an_index_that_cannot_be_trusted_is_refused(change, message, home):
    opened("simulated", SMALL)
    index = home / "data/raw/simulated/index.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | change))
    with pytest.raises(EegopsError, match=message):
        opened("simulated", SMALL)


def test_hashes_are_remembered_until_the_file_changes(tmp_path, monkeypatch):
    reads, hash_file, path = [], raw_folder.sha256_file, tmp_path / "a"
    monkeypatch.setattr(raw_folder, "_SETTLED_NS", -(10**9))
    monkeypatch.setattr(raw_folder, "sha256_file", lambda p: reads.append(p) or hash_file(p))
    path.write_bytes(b"old")
    workspace, status = load_settings().workspace, path.stat()
    for _ in range(2):
        assert raw_folder.file_hashes(tmp_path, ["a"], workspace) == {
            "a": sha256(b"old").hexdigest()
        }
    assert reads == [path]
    while path.stat().st_ctime_ns == status.st_ctime_ns:
        path.write_bytes(b"new")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert raw_folder.file_hashes(tmp_path, ["a"], workspace) == {"a": sha256(b"new").hexdigest()}
