"""Where the results of `eegops detect` go, what they may replace, and what becomes of old ones."""

import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError, some
from eegops.files import atomic_file
from eegops.inference.attribution import written_by_detect
from eegops.recordings.discovery import scan_folder
from eegops.recordings.label_files import find_label_files, is_recording
from eegops.recordings.labels.event_table import read_event_table
from eegops.recordings.labels.note_meaning import NoteKind
from eegops.recordings.read import read
from eegops.reporting import argument, warn
from eegops.settings import DataSettings
from eegops.workflows.batch import FileFailure

_SUFFIXES = {"tsv": "_events.tsv", "edf": "_events.edf"}


@dataclass(frozen=True, eq=False)
class Source:
    """A recording, and the `relative` path after which its results are named.

    One in memory is the `signal`, and its `path` only names it. `rate_hz` is a manifest's.
    """

    path: Path
    relative: Path
    signal: Any = None
    rate_hz: float | None = None


@dataclass(frozen=True)
class Job:
    """A recording, and the files to write its events and its picture to."""

    source: Source
    events: Path | None = None
    picture: Path | None = None

    @property
    def path(self) -> Path:
        return self.source.path


def plan_jobs(
    paths: Sequence[Path | Source], out: Path | None, file_format: str | None, plot: bool
) -> tuple[list[Job], list[FileFailure]]:
    """Choose each recording's output paths, which mirror the input folders, as SzCORE asks.

    The failures are those of the folders whose recordings could not be listed.
    """
    recordings, failures = _list_recordings(paths)
    if out is None:
        if file_format == "edf":
            raise EegopsError(f"EDF+ annotations are files. Say where, with {argument('out')}.")
        if not plot:
            return [Job(source) for source in recordings], failures
        jobs = [Job(one, picture=_output_name(one.relative, "_events.png")) for one in recordings]
    else:
        targets = _event_paths([source.relative for source in recordings], out, file_format)
        jobs = [
            Job(source, target, target.with_suffix(".png") if plot else None)
            for source, target in zip(recordings, targets, strict=True)
        ]
    _refuse_overwrites(jobs)
    return jobs, failures


def stale_path(output: Path) -> Path:
    """Name the place of an outdated result. It is hidden, so no search of a folder finds it."""
    return output.with_name(f".{output.name}.stale")


def back_up_unmarked(jobs: Sequence[Job]) -> None:
    """Copy each file in the way that names no model. Most likely an earlier release wrote it."""
    copies = []
    for path in (job.events for job in jobs if job.events):
        if _has_content(path) and not written_by_detect(path):
            backups = (path.with_name(f".{path.name}.backup-{number}") for number in count(1))
            with atomic_file(backup := next(b for b in backups if not b.exists())) as draft:
                shutil.copyfile(path, draft)
            copies.append(str(backup))
    if copies:
        warn(f"Files that name no model are replaced, and kept as: {some(copies, 5)}.")


def set_aside_results(job: Job, keep_events: bool) -> list[str]:
    """Move away what earlier runs wrote for a recording that has failed, and say what moved."""
    outputs = [job.picture]
    if job.events:
        outputs = [None if keep_events else job.events, job.events.with_suffix(".png")]
    notes = []
    for output in outputs:
        if output and written_by_detect(output):
            try:
                notes.append(f"Its earlier result is now {output.replace(stale_path(output))}.")
            except OSError as error:
                notes.append(
                    f"{output} is an earlier result, and cannot be moved: {error.strerror}."
                )
    return notes


def _list_recordings(paths: Sequence[Path | Source]) -> tuple[list[Source], list[FileFailure]]:
    """List the recordings, each with its path relative to the folder that was named."""
    recordings, failures = [], []

    def add_failure(error: OSError) -> None:
        failures.append(FileFailure.of(Path(error.filename), error))

    for path in paths:
        if isinstance(path, Source):
            recordings.append(path)
            continue
        try:
            if not path.is_dir():
                recordings.append(Source(path, Path(path.name)))
                continue
            contents = scan_folder(path, add_failure)
            contents.require_recordings("Name a folder that does, or files.")
            contents.warn()
            recordings += [Source(file, file.relative_to(path)) for file in contents.recordings]
        except Exception as error:
            failures.append(FileFailure.of(path, error))
    if failures and not recordings:
        raise EegopsError(" ".join(failure.error for failure in failures))
    return recordings, failures


def _event_paths(relative_paths: Sequence[Path], out: Path, file_format: str | None) -> list[Path]:
    extension = out.suffix.lower().removeprefix(".")
    if extension not in _SUFFIXES or out.is_dir():
        suffix = _SUFFIXES[file_format or "tsv"]
        return [out / _output_name(relative, suffix) for relative in relative_paths]
    if len(relative_paths) > 1:
        remedy = f"Give {argument('out')} a folder."
        raise EegopsError(f"{len(relative_paths)} recordings cannot all go to {out}. {remedy}")
    if file_format not in (None, extension):
        raise EegopsError(
            f"{argument('format', file_format)} contradicts the name {out}. Change one of them."
        )
    return [out]


def _output_name(path: Path, suffix: str) -> Path:
    unzipped = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return path.with_name(unzipped.stem.removesuffix("_eeg") + suffix)


def _refuse_overwrites(jobs: Sequence[Job]) -> None:
    """Raise if an output would replace a recording, labels, or another output."""
    inputs = {_real(job.path) for job in jobs}
    labels = _label_files({_real(job.events).parent for job in jobs if job.events})
    source_of: dict[Path, Path] = {}
    for job in jobs:
        output = job.events or job.picture
        assert output
        target = _real(output)
        if target in inputs or (job.events and not _is_replaceable(target, labels)):
            raise EegopsError(
                f"Writing {output} would replace a recording or its labels. Give another "
                f"{argument('out')}, or delete the file if it is only an old result."
            )
        if source_of.setdefault(target, job.path) != job.path:
            same_folder = _real(source_of[target]).parent == _real(job.path).parent
            remedy = "Rename one" if same_folder else "Name the folder above them"
            raise EegopsError(
                f"{source_of[target]} and {job.path} would both be written to {output}. {remedy}, "
                f"or detect them one at a time, each with an {argument('out')} of its own."
            )


def _real(path: Path) -> Path:
    # `Path.resolve` raises on a loop of links, which must be the error of that file alone.
    return Path(os.path.realpath(path))


def _label_files(folders: Iterable[Path]) -> set[Path]:
    """List the tables that would be read as the labels of a recording in one of the folders."""
    files = (path for folder in folders if os.path.isdir(folder) for path in folder.iterdir())  # noqa: PTH112
    beside = find_label_files(filter(is_recording, files)).values()
    return {table for found in beside for table in (*found.standard, *found.others)}


def _has_content(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size > 0  # noqa: PTH113, as it never raises


def _is_replaceable(path: Path, labels: set[Path]) -> bool:
    if not _has_content(path):
        return True
    # A viewer may have merged our annotations into a recording.
    if _holds_signals(path):
        return False
    return written_by_detect(path) or not (path in labels or _has_readers_seizures(path))


def _has_readers_seizures(path: Path) -> bool:
    """Check whether a table has a seizure with no confidence, which `detect` never wrote."""
    try:
        notes = read_event_table(path, DataSettings()).notes if path.suffix != ".edf" else ()
    except EegopsError:
        return False
    return any(n.event.confidence is None and n.meaning.kind != NoteKind.BACKGROUND for n in notes)


def _holds_signals(path: Path) -> bool:
    try:
        return path.suffix.lower() == ".edf" and bool(read(path).channels)
    except EegopsError:
        return True
