"""`eegops init`: make a DVC workspace with the pipelines that eegops ships."""

import hashlib
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from eegops.errors import EegopsError
from eegops.files import atomic_file
from eegops.workspace import shipped

TEMPLATES = tuple(
    f"{folder}{name}"
    for folder in ("", "pipelines/scalp/", "pipelines/pretrained/", "pipelines/papers/")
    for name in ("dvc.yaml", "params.yaml")
)
_EMPTY_FOLDER_LISTING = b"[]"
_DVC_SETTINGS = {
    "core.analytics": "false",
    "core.check_update": "false",
    # By default DVC copies, and the windows of a corpus would lie on the disk three times.
    "cache.type": "hardlink,reflink,copy",
}


def create_workspace(folder: Path) -> None:
    """Make a workspace, or finish an interrupted one. No file of the user's is replaced."""
    texts = {name: _read_template(name) for name in TEMPLATES}
    for name, text in texts.items():
        if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise EegopsError(f"{folder / name} exists, and would be replaced. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with_git = bool(shutil.which("git"))
    if with_git and not (folder / ".git").exists():
        _run(folder, "git", "init", "--quiet")
    dvc = sys.executable, "-m", "dvc"
    if not (folder / ".dvc").is_dir():
        flags = ["--quiet"] if with_git else ["--quiet", "--no-scm"]
        _run(folder, *dvc, "init", *flags)
    for key, value in _DVC_SETTINGS.items():
        _run(folder, *dvc, "config", key, value)
    for name, text in texts.items():
        with atomic_file(folder / name) as draft:
            draft.write_bytes(text.encode())
    ignore = folder / ".gitignore"
    present = ignore.read_bytes().splitlines() if ignore.exists() else []
    wanted = _read_template(".gitignore").encode().splitlines()
    missing = [line for line in wanted if line not in present]
    with atomic_file(ignore) as draft:
        draft.write_bytes(b"\n".join([*present, *missing, b""]))
    lock_unrun_pipelines(folder)


def _read_template(name: str) -> str:
    """Read a shipped file, less its dependencies on our source, which a workspace lacks."""
    lines = shipped(name).read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(line for line in lines if "src/eegops" not in line)


def _run(folder: Path, *command: str) -> None:
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if process.returncode:
        raise EegopsError(f"'{' '.join(command)}' failed in {folder}: {process.stderr.strip()}")


def lock_unrun_pipelines(folder: Path) -> None:
    """Write a placeholder `dvc.lock` for each pipeline that has none.

    A bare `dvc pull` or `dvc checkout` fails on any output that no lock file knows, so one unused
    pipeline would spoil both. These locks give each output as empty, under a command that no stage
    has, so `dvc repro` still runs them all.
    """
    from dvc.repo import Repo

    locks: dict[Path, dict[str, Any]] = defaultdict(dict)
    with Repo(str(folder)) as repo:
        for stage in repo.index.stages:
            outs = [_empty_output(repo, out.def_path) for out in stage.outs if out.use_cache]
            if outs and Path(stage.path).name == "dvc.yaml":
                lock = Path(stage.path).with_suffix(".lock")
                locks[lock][stage.name] = {"cmd": "not run yet", "outs": outs}
    for path, stages in locks.items():
        if not path.exists():
            with atomic_file(path) as draft:
                text = yaml.safe_dump({"schema": "2.0", "stages": stages}, sort_keys=False)
                draft.write_text(text, encoding="utf-8")


def _empty_output(repo: Any, path: str) -> dict[str, Any]:
    """Put an empty file or folder in DVC's cache, and return its entry for the lock file."""
    is_file = Path(path).suffix in (".csv", ".json")
    content, suffix = (b"", "") if is_file else (_EMPTY_FOLDER_LISTING, ".dir")
    md5 = hashlib.md5(content, usedforsecurity=False).hexdigest() + suffix
    if not repo.cache.local.exists(md5):
        repo.cache.local.add_bytes(md5, content)
    return {"path": path, "hash": "md5", "md5": md5, "size": 0}
