"""A data set's folder under `data/raw`, and the `index.json` that lists its recordings.

DVC versions the folder, so nothing in it depends on the time or the machine. Files are made in
the cache and moved in whole, and the index comes last: a folder with an index is complete.
"""

import json
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from eegops.datasets.dataset import Entry
from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.sources.file_hashes import file_hashes
from eegops.errors import EegopsError, some
from eegops.files import read_versioned, sha256_file, sha256_json, write_json
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.read import companions
from eegops.recordings.recording import Event
from eegops.reporting import logger, warn
from eegops.workspace import Workspace

FORMAT_VERSION = 1
INDEX = "index.json"


@dataclass(frozen=True)
class ListedRecording:
    """An `Entry` before it is hashed. `file` is relative to the data set's folder.

    `source` and `labels` tell where its seizures were found. They are not stored.
    One that is not `labelled` waits for a review, and `fault` says why if it has labels that
    cannot be read.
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


@dataclass(frozen=True)
class _Index:
    recipe: Mapping[str, Any]
    listed: tuple[ListedRecording, ...]
    hashes: Mapping[str, str]


def stored_entries(
    name: str,
    workspace: Workspace,
    build: Callable[[Path], Sequence[ListedRecording]],
    recipe: Mapping[str, Any] | None = None,
) -> tuple[Entry, ...]:
    """The recordings of a raw folder, which `build` writes into an empty folder when needed.

    `recipe` holds the settings of a simulation: with others, the folder is made anew.
    """
    folder, recipe = workspace.raw(name), recipe or {}
    index = _read_index(folder)
    if index is None or index.recipe != recipe or _missing(folder, index):
        with workspace.lock(f"fetching {name}"):
            index = _complete(name, workspace, build, recipe)
    hashes = file_hashes(folder, [item.file for item in index.listed], workspace)
    warn_of_edits(folder, hashes, index.hashes)
    return _entries(folder, index.listed, hashes)


def indexed_entries(
    name: str, folder: Path, listed: Sequence[ListedRecording], workspace: Workspace
) -> tuple[Entry, ...]:
    """The recordings of `folder`, where they lie. Only the index goes into the raw folder."""
    hashes = _recording_hashes(folder, [item.file for item in listed], workspace)
    index, path = _Index({}, tuple(listed), hashes), workspace.raw(name) / INDEX
    try:
        current = json.loads(path.read_bytes()) == _as_json(index)
    except (OSError, ValueError):
        current = False
    if not current:
        with workspace.lock(f"fetching {name}"):
            _write_index(name, index, workspace)
    return _entries(folder, listed, hashes)


def holds_simulation(folder: Path) -> bool:
    """Whether a folder is the raw folder of a simulated data set, or a copy of one."""
    try:
        return "generator" in json.loads((folder / INDEX).read_bytes())["recipe"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def warn_of_edits(folder: Path, found: Mapping[str, str], fetched: Mapping[str, str]) -> None:
    if edited := [file for file, sha256 in found.items() if fetched.get(file, sha256) != sha256]:
        warn(
            f"In {folder}, these files differ from the originals: {some(edited)}. They are used "
            "as they are, and the data set has another hash. Delete them to get the originals."
        )


def move_in(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def leads_outside(file: str) -> bool:
    path = PurePosixPath(file.replace("\\", "/"))
    return path.is_absolute() or ".." in path.parts or bool(PureWindowsPath(file).drive)


def _recording_hashes(folder: Path, files: Sequence[str], workspace: Workspace) -> dict[str, str]:
    """A recording's hash covers all its files: a header stays the same when its samples change."""
    parts = {
        file: [file, *(os.path.relpath(part, folder) for part in companions(folder / file))]
        for file in files
    }
    hashes = file_hashes(folder, [part for own in parts.values() for part in own], workspace)
    return {
        file: sha256_json([hashes[part] for part in own]) if own[1:] else hashes[file]
        for file, own in parts.items()
    }


def _complete(
    name: str,
    workspace: Workspace,
    build: Callable[[Path], Sequence[ListedRecording]],
    recipe: Mapping[str, Any],
) -> _Index:
    folder = workspace.raw(name)
    old = _read_index(folder)  # another process may have done the work while we waited
    if old and old.recipe != recipe:
        logger.warning(f"The settings of '{name}' have changed, so it is simulated again.")
        old = None
    elif old and (missing := _missing(folder, old)):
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
            index = _keeping(old, lost, folder)
        for file in index.hashes:
            if old is None or not (folder / file).is_file():
                move_in(staging / file, folder / file)
        _write_index(name, index, workspace)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return index


def _keeping(old: _Index, not_rebuilt: set[str], folder: Path) -> _Index:
    """The old index, if a source that has shrunk can still make it whole."""
    if gone := sorted(not_rebuilt.intersection(_missing(folder, old))):
        raise EegopsError(
            f"{folder} has lost {some(gone)}, which its source no longer has. Run `dvc checkout`, "
            "or delete the folder to start again from the source."
        )
    return old


def _missing(folder: Path, index: _Index) -> list[str]:
    return [item.file for item in index.listed if not (folder / item.file).is_file()]


def _entries(
    folder: Path, listed: Sequence[ListedRecording], hashes: Mapping[str, str]
) -> tuple[Entry, ...]:
    return tuple(
        Entry(
            i.id,
            folder / i.file,
            i.group,
            hashes[i.file],
            i.label,
            i.events,
            i.rate_hz,
            i.site,
            i.reviewed,
        )
        for i in sorted(listed, key=lambda item: item.id)
    )


def _write_index(name: str, index: _Index, workspace: Workspace) -> None:
    draft = workspace.cache / "staging" / f"{name}.json"
    write_json(draft, _as_json(index))
    move_in(draft, workspace.raw(name) / INDEX)


def _as_json(index: _Index) -> dict[str, Any]:
    entries = [
        {
            "id": item.id,
            "file": item.file,
            "group": item.group,
            "sha256": index.hashes[item.file],
            "label": item.label,
            "events": [{"onset_s": e.onset_s, "duration_s": e.duration_s} for e in item.events],
            "rate_hz": item.rate_hz,
            **({"site": item.site} if item.site else {}),
            **({"reviewed": _stored(item.reviewed)} if item.reviewed != ReviewedSpans() else {}),
        }
        for item in sorted(index.listed, key=lambda item: item.id)
    ]
    return {"format_version": FORMAT_VERSION, "recipe": index.recipe, "entries": entries}


def _stored(reviewed: ReviewedSpans) -> Any:
    """With lists for tuples, as it is read back."""
    return json.loads(json.dumps(asdict(reviewed)))


def _read_index(folder: Path) -> _Index | None:
    path, remedy = folder / INDEX, "Delete it, and the data set is fetched again."
    try:
        stored = read_versioned(path, FORMAT_VERSION, remedy)
        listed = tuple(map(_listed, stored["entries"]))
        if not listed or any(leads_outside(item.file) for item in listed):
            raise ValueError("it lists no file, or one outside its folder")
        return _Index(stored["recipe"], listed, {e["file"]: e["sha256"] for e in stored["entries"]})
    except FileNotFoundError:
        return None
    except (KeyError, TypeError, ValueError) as error:
        raise EegopsError(f"{path} is damaged ({error}). {remedy}") from error


def _listed(row: Mapping[str, Any]) -> ListedRecording:
    events = tuple(Event(float(e["onset_s"]), float(e["duration_s"])) for e in row["events"])
    names = str(row["id"]), str(row["file"]), str(row["group"])
    return ListedRecording(*names, row["label"], events, row["rate_hz"], str(row.get("site", "")))
