"""`eegops cache`: measure the workspace's cache, and prune it."""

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
    "folds": ("the predictions of finished folds", None),
    "models": ("bundles from a remote MLflow store", "the model {}"),
    "downloads": ("downloads that were broken off", "fetching {}"),
    "hashes": ("the hashes of recordings", None),
    "window-checks": ("verdicts on windows", None),
    "review": ("the review page's searches and spectrograms", None),
    "demo": ("the demo's recording", None),
    _UNFINISHED: ("the drafts of running or killed commands", None),
}


@dataclass(frozen=True)
class CacheUsage:
    """One kind of cache entry, after any pruning.

    `shared_bytes` are hard links to files in `data/`, so deleting them frees no space.
    """

    kind: str
    holds: str
    entries: int
    size_bytes: int
    shared_bytes: int
    pruned: int
    freed_bytes: int


@dataclass(frozen=True)
class CacheReport:
    """The size of the cache in `folder` after any pruning, in all and for each kind of entry."""

    folder: Path
    size_bytes: int
    freed_bytes: int
    kinds: list[CacheUsage]


def survey_cache(workspace: Workspace, prune_after_days: float | None = None) -> CacheReport:
    """Measure the cache, after deleting what has not been used for `prune_after_days`, if given."""
    by_kind: dict[str, list[Path]] = {kind: [] for kind in _KINDS}
    for kind, path in _list_entries(workspace.cache):
        by_kind[kind].append(path)
    kinds = [
        _measure_and_prune(workspace, kind, paths, prune_after_days)
        for kind, paths in by_kind.items()
        if paths
    ]
    size = sum(usage.size_bytes for usage in kinds)
    return CacheReport(workspace.cache, size, sum(usage.freed_bytes for usage in kinds), kinds)


def _list_entries(cache: Path) -> Iterator[tuple[str, Path]]:
    for top in sorted(cache.glob("*")):
        if top.name in _KINDS or top.name == "staging":
            for path in sorted(top.glob("*")):
                draft = top.name == "staging" or path.name.startswith(".draft-")
                yield _UNFINISHED if draft else top.name, path
        elif top.name.startswith("bundle-"):
            yield _UNFINISHED, top


def _measure_and_prune(
    workspace: Workspace, kind: str, paths: list[Path], days: float | None
) -> CacheUsage:
    holds, lock = _KINDS[kind]
    if days is not None and kind == _UNFINISHED:
        days = max(days, 1)  # a fresh one may be the model that another command is finishing
    entries = size = shared = pruned = freed = 0
    for path in paths:
        files = _file_stats(path)
        unshared = sum(file.st_size for file in files if file.st_nlink == 1)
        if days is not None and _idle_days(path, files) >= days:
            with workspace.lock(lock.format(path.name)) if lock else nullcontext():
                _delete(path)
            pruned, freed = pruned + 1, freed + unshared
        else:
            total = sum(file.st_size for file in files)
            entries, size, shared = entries + 1, size + total, shared + total - unshared
    return CacheUsage(kind, holds, entries, size, shared, pruned, freed)


def _file_stats(path: Path) -> list[stat_result]:
    stats = []
    for inner in (path, *path.rglob("*")):
        with suppress(FileNotFoundError):  # another command is at work
            if inner.is_file():
                stats.append(inner.lstat())
    return stats


def _idle_days(path: Path, files: list[stat_result]) -> float:
    try:
        return (time.time() - max(stat.st_mtime for stat in (path.lstat(), *files))) / _DAY_S
    except FileNotFoundError:
        return 0.0


def _delete(path: Path) -> None:
    """Rename a folder before deleting it, so that a half-deleted one is never used."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(path.with_name(f".draft-pruned-{time.time_ns()}")))
    else:
        path.unlink(missing_ok=True)
