"""`eegops detect` over many files: where each result goes, and going on after a bad one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from eegops.environment import reuse_freed_memory
from eegops.errors import EegopsError
from eegops.evaluation.predictions import gaps_of
from eegops.files import atomic_file
from eegops.inference.bundle import Bundle
from eegops.inference.detector import Detection, Detector
from eegops.inference.manifest import Decision
from eegops.parallel import Workers
from eegops.recordings.discovery import survey
from eegops.recordings.labels.label_tables import event_file_names
from eegops.recordings.labels.szcore import format_events, write_events
from eegops.recordings.montage import ChannelChoiceError, select_channels
from eegops.recordings.read import read
from eegops.recordings.recording import Recording
from eegops.reporting import progress

_SUFFIXES = {"tsv": "_events.tsv", "edf": "_events.edf"}


@dataclass(frozen=True)
class Reading:
    """How to open the user's files: a rate for those that state none, and a choice of channels."""

    rate_hz: float | None = None
    channels: tuple[str, ...] = ()

    def open(self, path: Path, detector: Detector) -> Recording:
        recording = read(path, rate_hz=self.rate_hz, default_rate_hz=detector.default_rate_hz)
        return select_channels(recording, self.channels) if self.channels else recording


@contextmanager
def channel_advice() -> Iterator[None]:
    """For the commands that have `--channel`."""
    try:
        yield
    except ChannelChoiceError as error:
        raise EegopsError(f"{error} To choose among them, add --channel NAME.") from None


@dataclass(frozen=True)
class Job:
    """A recording, and where to write its events and its picture."""

    path: Path
    events: Path | None = None
    picture: Path | None = None


def plan(paths: Sequence[Path], out: Path | None, form: str | None, plot: bool) -> list[Job]:
    """Results mirror the folders of their recordings, as SzCORE asks."""
    found = [pair for path in paths for pair in _expand(path)]
    if out is None:
        if form == "edf":
            raise EegopsError("EDF+ annotations are files. Say where, with --out.")
        if not plot:
            return [Job(path) for path, _ in found]
        jobs = [Job(path, None, own.with_name(f"{_stem(own)}_events.png")) for path, own in found]
        _refuse_losses(jobs)
        return jobs
    named = out.suffix.lower().removeprefix(".")
    if named in _SUFFIXES and not out.is_dir():
        if len(found) > 1:
            raise EegopsError(
                f"{len(found)} recordings cannot all go to {out}. Give --out a folder."
            )
        if form not in (None, named):
            raise EegopsError(f"--format {form} contradicts the name {out}. Change one of them.")
        targets = [out]
    else:
        ending = _SUFFIXES[form or "tsv"]
        targets = [out / relative.with_name(_stem(relative) + ending) for _, relative in found]
    jobs = [
        Job(path, target, target.with_suffix(".png") if plot else None)
        for (path, _), target in zip(found, targets, strict=True)
    ]
    _refuse_losses(jobs)
    return jobs


def detect_all(
    bundle: Bundle,
    jobs: Sequence[Job],
    reading: Reading,
    decision: Decision,
    trace: bool,
    workers: Workers,
) -> Iterator[dict[str, Any]]:
    """The result of each job, as JSON. That of a bad file has `error`, and None for `events`.

    It is `refused` if it could be opened, but the model could not take it.
    """
    # Workers on a cluster do not share this process's current folder.
    model = bundle.folder.resolve(), bundle.manifest.digest
    run = partial(_run, *model, Path.cwd(), reading, decision, trace)
    return workers.map(run, jobs)


def _expand(path: Path) -> list[tuple[Path, Path]]:
    if not path.is_dir():
        return [(path, Path(path.name))]
    found = survey(path)
    found.require_recordings("Name a folder that does, or files.")
    found.warn()
    return [(file, file.relative_to(path)) for file in found.recordings]


def _stem(path: Path) -> str:
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return plain.stem.removesuffix("_eeg")


def _refuse_losses(jobs: Sequence[Job]) -> None:
    inputs = {job.path.resolve() for job in jobs}
    taken: dict[Path, Path] = {}
    for job in jobs:
        written = job.events or job.picture
        assert written
        target = written.resolve()
        labels = [job.path.resolve().with_name(name) for name in event_file_names(job.path)]
        if target in inputs or (target.exists() and (target in labels or _holds_signals(target))):
            raise EegopsError(
                f"Writing {written} would replace a recording or its labels. Give another --out."
            )
        if taken.setdefault(target, job.path) != job.path:
            together = taken[target].resolve().parent == job.path.resolve().parent
            remedy = "Rename one" if together else "Name the folder above them"
            raise EegopsError(
                f"{taken[target]} and {job.path} would both be written to {written}. {remedy}, "
                "or detect them one at a time, each with an --out of its own."
            )


def _holds_signals(path: Path) -> bool:
    try:
        return path.suffix.lower() == ".edf" and bool(read(path).channels)
    except EegopsError:
        return True


@cache
def _detector(folder: Path, digest: str) -> Detector:
    reuse_freed_memory()
    return Detector(folder)


def _run(
    folder: Path,
    digest: str,
    origin: Path,
    reading: Reading,
    decision: Decision,
    trace: bool,
    job: Job,
) -> dict[str, Any]:
    detector = _detector(folder, digest)
    here = Path() if Path.cwd() == origin else origin
    refused = False
    try:
        recording = reading.open(here / job.path, detector)
        refused = True  # From here to its answer, an error may be the model's doing.
        with channel_advice(), progress(job.path.name, recording.duration_s) as advance:
            found = detector.detect(
                recording,
                threshold=decision.threshold,
                min_duration_s=decision.min_duration_s,
                advance=advance,
            )
        refused = False
        if job.events:
            _write(here / job.events, recording, found)
        if job.picture:
            _draw(here / job.picture, recording, detector, found)
    except (EegopsError, OSError) as error:
        return {"file": str(job.path), "events": None, "error": str(error), "refused": refused}
    result: dict[str, Any] = {
        "file": str(job.path),
        "events": found.events_json(),
        "decision": found.decision.model_dump(),
        "channels_used": list(found.channels_used),
        "warnings": list(found.warnings),
        "out": job.events and str(job.events),
        "picture": job.picture and str(job.picture),
        "tsv": format_events(
            found.events, recording.end_s, recording.start, gaps_of(recording.segments)
        ),
    }
    if trace:
        result["trace"] = {
            "time_s": found.trace.time_s.tolist(),
            "probability": found.trace.probabilities[:, detector.manifest.positive].tolist(),
        }
    return result


def _write(path: Path, recording: Recording, found: Detection) -> None:
    if path.suffix.lower() == ".edf":
        from eegops.recordings.formats.edf_writer import write_annotations

        seizures = [replace(event, label="seizure") for event in found.events]
        write_annotations(path, seizures, recording.start)
    else:
        write_events(
            path, found.events, recording.end_s, recording.start, gaps_of(recording.segments)
        )


def _draw(path: Path, recording: Recording, detector: Detector, found: Detection) -> None:
    from eegops.evaluation.detection_plot import detection_picture

    probability = found.trace.probabilities[:, detector.manifest.positive]
    threshold = found.decision.threshold or 0.5
    figure = detection_picture(
        recording, found.trace.time_s, probability, threshold, found.events, found.warnings
    )
    with atomic_file(path) as draft:
        figure.savefig(draft)
