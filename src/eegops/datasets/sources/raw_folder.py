"""A data set's folder under `data/raw`, and the `index.json` that lists and hashes its recordings.

DVC versions the folder, so nothing in it depends on the time or the machine. Files are made in the
cache and moved in whole, and the index comes last: a folder with an index is complete.
"""

import json
import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from eegops.datasets.dataset import Entry
from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.sources.own_labels import OwnLabels
from eegops.errors import EegopsError, some
from eegops.files import read_versioned, sha256_file, sha256_json, write_json
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.read import companions
from eegops.recordings.recording import Event
from eegops.reporting import logger, progress, warn
from eegops.workspace import Workspace

FORMAT_VERSION = 1
INDEX = "index.json"

_HASH_CACHE_VERSION = 1
# A file system's clock ticks coarsely, so a file this new could change again and keep its times.
_SETTLED_NS = 2 * 10**9


@dataclass(frozen=True)
class ListedRecording:
    """An `Entry` before it is hashed. `file` is relative to the data set's folder.

    `source` and `labels` say where its seizures were found, `own` what lies with it, and
    `conflicts` what contradicts them. These are not stored. `labelled` is False for a recording
    that waits for a review. If that is because its labels cannot be read, `fault` holds the error.
    """

    id: str
    file: str
    group: str
    label: str | None = None
    events: tuple[Event, ...] = ()
    rate_hz: float | None = None
    site: str = ""
    source: str = field(default="", compare=False)
    labels: Labels = field(default=Labels(), compare=False)
    reviewed: ReviewedSpans = field(default_factory=ReviewedSpans)
    labelled: bool = True
    fault: str = ""
    own: OwnLabels | None = field(default=None, compare=False)
    conflicts: tuple[str, ...] = field(default=(), compare=False)


# Writes the recordings into an empty folder, and lists them.
Build = Callable[[Path], Sequence[ListedRecording]]


@dataclass(frozen=True)
class _Index:
    recipe: Mapping[str, Any]
    listed: tuple[ListedRecording, ...]
    hashes: Mapping[str, str]


def stored_entries(
    name: str, workspace: Workspace, build: Build, recipe: Mapping[str, Any] | None = None
) -> tuple[Entry, ...]:
    """Return the recordings of a raw folder, building or repairing it first if needed.

    `recipe` holds the settings of a simulation: when they change, the folder is built again.
    """
    folder, recipe = workspace.raw(name), recipe or {}
    index = _read_index(folder)
    if index is None or index.recipe != recipe or _missing_files(folder, index):
        with workspace.lock(f"fetching {name}"):
            index = _build_or_repair(name, workspace, build, recipe)
    hashes = file_hashes(folder, [item.file for item in index.listed], workspace)
    warn_of_edits(folder, hashes, index.hashes)
    return _entries(folder, index.listed, hashes)


def indexed_entries(
    name: str, folder: Path, listed: Sequence[ListedRecording], workspace: Workspace
) -> tuple[Entry, ...]:
    """Hash the recordings of `folder` in place. Only their index goes into the raw folder."""
    hashes = recording_hashes(folder, [item.file for item in listed], workspace)
    index, path = _Index({}, tuple(listed), hashes), workspace.raw(name) / INDEX
    try:
        current = json.loads(path.read_bytes()) == _as_json(index)
    except (OSError, ValueError):
        current = False
    if not current:
        with workspace.lock(f"fetching {name}"):
            _write_index(name, index, workspace)
    return _entries(folder, listed, hashes)


def save_record(
    folder: Path, name: str, label: str, rate_hz: float, text: bytes
) -> ListedRecording:
    """Write a short recording that is a group of its own."""
    (folder / f"{name}.txt").write_bytes(text)
    return ListedRecording(name, f"{name}.txt", name, label, rate_hz=rate_hz)


def holds_simulation(folder: Path) -> bool:
    """Return whether a folder is the raw folder of a simulated data set, or a copy of one."""
    try:
        return "generator" in json.loads((folder / INDEX).read_bytes())["recipe"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _build_or_repair(
    name: str, workspace: Workspace, build: Build, recipe: Mapping[str, Any]
) -> _Index:
    folder = workspace.raw(name)
    old = _read_index(folder)  # another process may have done the work while we waited
    if old and old.recipe != recipe:
        logger.warning(f"The settings of '{name}' have changed, so it is simulated again.")
        old = None
    elif old and (missing := _missing_files(folder, old)):
        warn(f"{folder} has lost {some(missing)}. Restoring what is missing.")
    elif old:
        return old
    staging = workspace.cache / "staging" / name
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    try:
        listed = tuple(build(staging))
        index = _Index(recipe, listed, {i.file: sha256_file(staging / i.file) for i in listed})
        if old is None:
            (folder / INDEX).unlink(missing_ok=True)
            if recipe and folder.exists():
                shutil.rmtree(folder)
        elif lost := set(old.hashes) - set(index.hashes):
            if gone := sorted(lost.intersection(_missing_files(folder, old))):
                raise EegopsError(
                    f"{folder} has lost {some(gone)}, which its source no longer has. Run "
                    "`dvc checkout`, or delete the folder to start again from the source."
                )
            index = old
        for file in index.hashes:
            if old is None or not (folder / file).is_file():
                move_in(staging / file, folder / file)
        _write_index(name, index, workspace)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return index


def _missing_files(folder: Path, index: _Index) -> list[str]:
    return [item.file for item in index.listed if not (folder / item.file).is_file()]


def _entries(
    folder: Path, listed: Sequence[ListedRecording], hashes: Mapping[str, str]
) -> tuple[Entry, ...]:
    return tuple(
        Entry(
            item.id,
            folder / item.file,
            item.group,
            hashes[item.file],
            item.label,
            item.events,
            item.rate_hz,
            item.site,
            item.reviewed,
            item.labels.uncertain_spans,
            raters=item.labels.raters,
            rater_rule=item.labels.rater_rule,
        )
        for item in sorted(listed, key=lambda item: item.id)
    )


def _write_index(name: str, index: _Index, workspace: Workspace) -> None:
    draft = workspace.cache / "staging" / f"{name}.json"
    write_json(draft, _as_json(index))
    move_in(draft, workspace.raw(name) / INDEX)


def _as_json(index: _Index) -> dict[str, Any]:
    entries = []
    for item in sorted(index.listed, key=lambda item: item.id):
        row: dict[str, Any] = {
            "id": item.id,
            "file": item.file,
            "group": item.group,
            "sha256": index.hashes[item.file],
            "label": item.label,
            "events": [{"onset_s": e.onset_s, "duration_s": e.duration_s} for e in item.events],
            "rate_hz": item.rate_hz,
        }
        if item.site:
            row["site"] = item.site
        if item.reviewed != ReviewedSpans():
            # Tuples become lists, so that the row equals one that was read back.
            row["reviewed"] = json.loads(json.dumps(asdict(item.reviewed)))
        if uncertain := item.labels.uncertain_spans:
            row["uncertain"] = [list(span) for span in uncertain]
        entries.append(row)
    return {"format_version": FORMAT_VERSION, "recipe": index.recipe, "entries": entries}


def _read_index(folder: Path) -> _Index | None:
    path, remedy = folder / INDEX, "Delete it, and the data set is fetched again."
    try:
        stored = read_versioned(path, FORMAT_VERSION, remedy)
        listed = tuple(map(_parse_row, stored["entries"]))
        if not listed or any(leads_outside(item.file) for item in listed):
            raise ValueError("it lists no file, or one outside its folder")
        return _Index(stored["recipe"], listed, {e["file"]: e["sha256"] for e in stored["entries"]})
    except FileNotFoundError:
        return None
    except (KeyError, TypeError, ValueError) as error:
        raise EegopsError(f"{path} is damaged ({error}). {remedy}") from error


def _parse_row(row: Mapping[str, Any]) -> ListedRecording:
    events = tuple(Event(float(e["onset_s"]), float(e["duration_s"])) for e in row["events"])
    names = str(row["id"]), str(row["file"]), str(row["group"])
    return ListedRecording(*names, row["label"], events, row["rate_hz"], str(row.get("site", "")))


def file_hashes(folder: Path, files: Sequence[str], workspace: Workspace) -> dict[str, str]:
    """Return the SHA-256 of each of `files`, which are relative to `folder`.

    They are cached by size, times and inode, so that not every command reads large recordings.
    """
    cache_path = workspace.cache / "hashes" / f"{sha256_json(str(folder))[:16]}.json"
    cached = _load_hash_cache(cache_path)
    settled_ns, hashes, to_cache = time.time_ns() - _SETTLED_NS, {}, {}
    try:
        stamps = {file: _stamp(folder / file) for file in files}
        for file, stamp in stamps.items():
            if cached.get(file, [])[:-1] == stamp:
                hashes[file] = cached[file][-1]
        new = [file for file in stamps if file not in hashes]
        with progress("Hashing recordings", sum(stamps[f][0] for f in new)) as advance:
            for file in new:
                hashes[file] = sha256_file(folder / file)
                advance(stamps[file][0])
                if stamps[file][2] < settled_ns:
                    to_cache[file] = [*stamps[file], hashes[file]]
    except OSError as error:
        raise EegopsError(
            f"{error.filename or folder} cannot be read: {error.strerror}. Check the file."
        ) from error
    if to_cache:
        cached |= to_cache
        with suppress(OSError):  # a read-only workspace only costs time
            write_json(cache_path, {"format_version": _HASH_CACHE_VERSION, "files": cached})
    return hashes


def warn_of_edits(folder: Path, hashes: Mapping[str, str], originals: Mapping[str, str]) -> None:
    if edited := [file for file, sha256 in hashes.items() if originals.get(file, sha256) != sha256]:
        warn(
            f"In {folder}, these files differ from the originals: {some(edited)}. They are used "
            "as they are, and the data set has another hash. Delete them to get the originals."
        )


def recording_hashes(folder: Path, files: Sequence[str], workspace: Workspace) -> dict[str, str]:
    """Hash each recording with its companion files, since a header may not hold the samples."""
    parts = {
        file: [file, *(os.path.relpath(part, folder) for part in companions(folder / file))]
        for file in files
    }
    hashes = file_hashes(folder, [part for paths in parts.values() for part in paths], workspace)
    return {
        file: sha256_json([hashes[part] for part in paths]) if len(paths) > 1 else hashes[file]
        for file, paths in parts.items()
    }


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _load_hash_cache(cache_path: Path) -> dict[str, list[Any]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(cache_path.read_bytes())
        if stored["format_version"] == _HASH_CACHE_VERSION:
            return {file: list(record) for file, record in dict(stored["files"]).items()}
    return {}


def move_in(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def leads_outside(file: str) -> bool:
    path = PurePosixPath(file.replace("\\", "/"))
    return path.is_absolute() or ".." in path.parts or bool(PureWindowsPath(file).drive)
