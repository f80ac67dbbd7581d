"""`eegops init`: make a DVC workspace with the pipelines that eegops ships."""

import shutil
import subprocess
import sys
from pathlib import Path

from eegops.errors import EegopsError
from eegops.files import atomic_file
from eegops.workflows.placeholder_locks import lock_unrun_pipelines
from eegops.workspace import shipped

TEMPLATES = tuple(
    f"{folder}{name}"
    for folder in ("", "pipelines/scalp/", "pipelines/pretrained/", "pipelines/papers/")
    for name in ("dvc.yaml", "params.yaml")
)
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
