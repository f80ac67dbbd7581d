"""`eegops cache`: what the workspace's cache holds, and deleting it."""

import shutil
import time
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from os import stat_result
from pathlib import Path

from eegops.workspace import Workspace

_DAY_S = 86_400
_UNFINISHED = "unfinished"
# What each folder holds, and the lock under which an entry of it is written.
_KINDS = {
    "windows": ("prepared signals and features", "the windows {}"),
    "trials": ("the weights of each study's trials", "the study {}"),
    "folds": ("the answers of finished folds", None),
    "models": ("bundles from a remote MLflow store", "the model {}"),
    "downloads": ("downloads that were broken off", "fetching {}"),
    "hashes": ("the hashes of recordings", None),
    "window-checks": ("verdicts on windows", None),
    "review": ("the review page's searches and spectrograms", None),
    "demo": ("the demo's recording", None),
    _UNFINISHED: ("the drafts of running or killed commands", None),
}


@dataclass(frozen=True)
class Holding:
    """What is left of one kind. `shared_bytes` also lie in `data/`, so deleting frees none."""

    kind: str
    holds: str
    entries: int
    size_bytes: int
    shared_bytes: int
    pruned: int
    freed_bytes: int


def survey_cache(workspace: Workspace, prune_after_days: float | None = None) -> list[Holding]:
    """Given an age, whatever has not been written or used for so long is deleted first."""
    paths: dict[str, list[Path]] = {kind: [] for kind in _KINDS}
    for kind, path in _entries(workspace.cache):
        paths[kind].append(path)
    return [_holding(workspace, kind, own, prune_after_days) for kind, own in paths.items() if own]


def _entries(cache: Path) -> Iterator[tuple[str, Path]]:
    for top in sorted(cache.glob("*")):
        if top.name in _KINDS or top.name == "staging":
            for path in sorted(top.glob("*")):
                draft = top.name == "staging" or path.name.startswith(".draft-")
                yield _UNFINISHED if draft else top.name, path
        elif top.name.startswith("bundle-"):
            yield _UNFINISHED, top


def _holding(workspace: Workspace, kind: str, paths: list[Path], days: float | None) -> Holding:
    holds, lock = _KINDS[kind]
    if days is not None and kind == _UNFINISHED:
        days = max(days, 1)  # a fresh one may be the model that another command is finishing
    entries = size = shared = pruned = freed = 0
    for path in paths:
        files = _files(path)
        own = sum(file.st_size for file in files if file.st_nlink == 1)
        if days is not None and _idle_days(path, files) >= days:
            with workspace.lock(lock.format(path.name)) if lock else nullcontext():
                _delete(path)
            pruned, freed = pruned + 1, freed + own
        else:
            whole = sum(file.st_size for file in files)
            entries, size, shared = entries + 1, size + whole, shared + whole - own
    return Holding(kind, holds, entries, size, shared, pruned, freed)


def _files(path: Path) -> list[stat_result]:
    found = []
    for inner in (path, *path.rglob("*")):
        with suppress(FileNotFoundError):  # another command is at work
            found += [inner.lstat()] if inner.is_file() else []
    return found


def _idle_days(path: Path, files: list[stat_result]) -> float:
    try:
        return (time.time() - max(one.st_mtime for one in (path.lstat(), *files))) / _DAY_S
    except FileNotFoundError:
        return 0.0


def _delete(path: Path) -> None:
    """A folder is renamed first, since half of one would be taken for whole."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(path.with_name(f".draft-pruned-{time.time_ns()}")))
    else:
        path.unlink(missing_ok=True)
