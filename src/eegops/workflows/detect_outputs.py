"""Where the results of `eegops detect` go, what they may replace, and what becomes of old ones."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.inference.attribution import written_by_detect
from eegops.recordings.discovery import scan_folder
from eegops.recordings.read import read
from eegops.reporting import argument
from eegops.workflows.batch import FileFailure

_SUFFIXES = {"tsv": "_events.tsv", "edf": "_events.edf"}


@dataclass(frozen=True)
class Job:
    """A recording, and the files to write its events and its picture to."""

    path: Path
    events: Path | None = None
    picture: Path | None = None


def plan_jobs(
    paths: Sequence[Path], out: Path | None, file_format: str | None, plot: bool
) -> tuple[list[Job], list[FileFailure]]:
    """Choose each recording's output paths, which mirror the input folders, as SzCORE asks.

    The failures are those of the folders whose recordings could not be listed.
    """
    recordings, failures = _list_recordings(paths)
    if out is None:
        if file_format == "edf":
            raise EegopsError(f"EDF+ annotations are files. Say where, with {argument('out')}.")
        if not plot:
            return [Job(path) for path, _ in recordings], failures
        jobs = [Job(path, picture=_output_name(name, "_events.png")) for path, name in recordings]
    else:
        targets = _event_paths([relative for _, relative in recordings], out, file_format)
        jobs = [
            Job(path, target, target.with_suffix(".png") if plot else None)
            for (path, _), target in zip(recordings, targets, strict=True)
        ]
    _refuse_overwrites(jobs)
    return jobs, failures


def stale_path(output: Path) -> Path:
    """Name the place of an outdated result. It is hidden, so no search of a folder finds it."""
    return output.with_name(f".{output.name}.stale")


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


def _list_recordings(paths: Sequence[Path]) -> tuple[list[tuple[Path, Path]], list[FileFailure]]:
    """List the recordings, each with its path relative to the folder that was named."""
    recordings, failures = [], []
    for path in paths:
        try:
            if not path.is_dir():
                recordings.append((path, Path(path.name)))
                continue
            contents = scan_folder(path)
            contents.require_recordings("Name a folder that does, or files.")
            contents.warn()
            recordings += [(file, file.relative_to(path)) for file in contents.recordings]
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
    source_of: dict[Path, Path] = {}
    for job in jobs:
        output = job.events or job.picture
        assert output
        target = _real(output)
        if target in inputs or (job.events and not _is_replaceable(target)):
            raise EegopsError(
                f"Writing {output} would replace a recording or labels: the file is not marked as "
                f"a result of 'eegops detect'. Give another {argument('out')}, or delete the file "
                "if it is only an old result."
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


def _is_replaceable(path: Path) -> bool:
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113, as it never raises
        return True
    # A viewer may have merged our annotations into a recording.
    return written_by_detect(path) and not _holds_signals(path)


def _holds_signals(path: Path) -> bool:
    try:
        return path.suffix.lower() == ".edf" and bool(read(path).channels)
    except EegopsError:
        return True
