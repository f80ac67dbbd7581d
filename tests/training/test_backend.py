import os
import subprocess
import sys

import pytest

from eegops.training import backend
from eegops.training.backend import CACHE_VARIABLE, XlaFunction, tf

SQUARE = """
from eegops.training.backend import XlaFunction, tf
print(int(XlaFunction(lambda x: x * x)(tf.constant(7.0))))
"""


def folder_for(root, monkeypatch):
    monkeypatch.setenv(CACHE_VARIABLE, str(root))
    return backend.program_cache_folder.__wrapped__()


@pytest.mark.slow
def test_programs_are_used_again_and_damaged_ones_are_compiled_anew(tmp_path):
    def square():
        variables = os.environ | {CACHE_VARIABLE: str(tmp_path / "my cache")}
        command = [sys.executable, "-c", SQUARE]
        assert subprocess.check_output(command, env=variables, text=True) == "49\n"
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.pb")}

    kept = square()
    assert len(kept) == 2
    assert square() == kept
    for path, size in zip(sorted(kept), (0, 100), strict=True):
        path.write_bytes(path.read_bytes()[:size])
    assert all(path.stat().st_size > 100 for path in square())


def test_only_the_newest_programs_stay(tmp_path, monkeypatch):
    folder = folder_for(tmp_path, monkeypatch)
    for age in range(203):
        (folder / str(age)).touch()
        os.utime(folder / str(age), (1000 - age, 1000 - age))
    assert folder_for(tmp_path, monkeypatch) == folder
    assert {int(path.name) for path in folder.iterdir()} == set(range(200))


def test_another_processor_has_another_folder(tmp_path, monkeypatch):
    usual = folder_for(tmp_path, monkeypatch)
    monkeypatch.setattr(backend, "_describe_processor", lambda: ["flags : sse2"])
    assert folder_for(tmp_path, monkeypatch) != usual


def test_another_gpu_has_another_folder(tmp_path, monkeypatch):
    def folder_with(script):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}")
        (tmp_path / "nvidia-smi").chmod(0o755)
        return folder_for(tmp_path, monkeypatch)

    monkeypatch.setenv("PATH", str(tmp_path))
    without = folder_for(tmp_path, monkeypatch)
    assert folder_with("echo no driver; exit 9") == without
    cards = [
        folder_with(f"echo {card}, 550.54") for card in ("Tesla T4", "NVIDIA A100", "Tesla T4")
    ]
    assert without != cards[0] == cards[2] != cards[1]


def test_a_device_without_xla_runs_a_plain_graph(monkeypatch):
    """XLA has no strings, as it has no Metal."""
    monkeypatch.setattr(backend, "program_cache_folder", lambda: None)
    assert backend.HAS_XLA
    with pytest.raises(tf.errors.OpError):
        XlaFunction(tf.strings.as_string)(tf.constant(7))
    monkeypatch.setattr(backend, "HAS_XLA", False)
    assert XlaFunction(tf.strings.as_string)(tf.constant(7)) == b"7"


def test_nothing_is_kept_without_a_usable_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert folder_for(tmp_path / "file", monkeypatch) is None
    assert folder_for("", monkeypatch) is None
