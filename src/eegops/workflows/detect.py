"""`eegops detect`: find seizures in many files, and carry on after a bad one.

`detect_files` plans where each result goes, then runs `_detect_file` on each recording, in this
process or in workers. That calls `Detector.detect`, and writes the events and the picture.
"""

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
from eegops.inference.detector import Detection, Detector
from eegops.inference.manifest import Decision
from eegops.parallel import Workers
from eegops.recordings.discovery import scan_folder
from eegops.recordings.labels.label_files import event_file_names
from eegops.recordings.labels.szcore import format_events, write_events
from eegops.recordings.montage import ChannelChoiceError, select_channels
from eegops.recordings.read import read
from eegops.recordings.recording import Recording
from eegops.reporting import argument, logger, progress, warn
from eegops.tracking.references import ResolvedModel, choose_model

_SUFFIXES = {"tsv": "_events.tsv", "edf": "_events.edf"}


@dataclass(frozen=True)
class FileDetection:
    """The seizures in one file, and the paths that they were written and drawn to.

    `events` is `Detection.events_json()`, and `tsv` the same as SzCORE text. `trace`, if asked for,
    has `time_s` and `probability`. The whole `Detection` is not kept, as there may be many files.
    """

    file: Path
    events: list[dict[str, Any]]
    decision: Decision
    channels_used: tuple[str, ...]
    warnings: tuple[str, ...]
    out: Path | None
    picture: Path | None
    tsv: str
    trace: dict[str, list[float]] | None

    def to_json(self) -> dict[str, Any]:
        fields = vars(self) | {"decision": self.decision.model_dump()}
        del fields["tsv"]
        if not self.trace:
            del fields["trace"]
        return fields


@dataclass(frozen=True)
class FileFailure:
    """A file that gave no result. `refused` says that it opened, but the model could not use it."""

    file: Path
    error: str
    refused: bool = False

    def to_json(self) -> dict[str, Any]:
        return {"file": self.file, "events": None, "error": self.error}


@dataclass(frozen=True)
class BatchDetection:
    files: list[FileDetection | FileFailure]
    model: ResolvedModel

    @property
    def detections(self) -> list[FileDetection]:
        return [result for result in self.files if isinstance(result, FileDetection)]

    def to_json(self) -> list[dict[str, Any]]:
        identity = self.model.identity
        shared = {"simulated": identity["simulated"], "model": identity}
        return [result.to_json() | shared for result in self.files]


@dataclass(frozen=True)
class _Job:
    path: Path
    events: Path | None = None
    picture: Path | None = None


@dataclass(frozen=True)
class _Options:
    """What all jobs share. Workers on a cluster have another current folder than our `cwd`."""

    bundle_folder: Path
    bundle_digest: str
    cwd: Path
    decision: Decision
    rate_hz: float | None
    channels: Sequence[str]
    trace: bool


def detect_files(
    paths: Sequence[Path],
    model: str | None = None,
    *,
    out: Path | None = None,
    format: str | None = None,  # noqa: A002
    plot: bool = False,
    trace: bool = False,
    threshold: float | None = None,
    min_duration_s: float | None = None,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
    jobs: int = 1,
    ray_address: str | None = None,
) -> BatchDetection:
    """Find seizures in files and folders, by default with the champion, else with `pretrained`.

    Each file's warnings or error are logged as it finishes. `out` is a folder, or a file for one
    recording, and `format` is `tsv` or `edf`.
    """
    planned = _plan_jobs(paths, out, format, plot)
    resolved = load_model(model, or_pretrained=True)
    bundle = resolved.bundle
    decision = bundle.manifest.decision.with_overrides(threshold, min_duration_s)
    logger.info(f"Decision: {decision.in_words(bundle.step_s)}.")
    folder, digest = bundle.folder.resolve(), bundle.manifest.digest
    options = _Options(folder, digest, Path.cwd(), decision, rate_hz, channels, trace)
    champion = resolved.version if model is None else None
    results = []
    with Workers(jobs, ray_address) as workers:
        for result in workers.map(partial(_detect_file, options), planned):
            if isinstance(result, FileFailure) and result.refused and champion:
                advice = (
                    f"The model is this workspace's champion, {resolved.name} version {champion}. "
                    f"For any scalp EEG, add {argument('model', 'pretrained')}."
                )
                result = replace(result, error=f"{result.error} {advice}")
            _report(result)
            results.append(result)
    return BatchDetection(results, resolved)


def _detect_file(options: _Options, job: _Job) -> FileDetection | FileFailure:
    detector = _cached_detector(options.bundle_folder, options.bundle_digest)
    base = Path() if Path.cwd() == options.cwd else options.cwd
    detecting = False
    try:
        recording = open_recording(base / job.path, detector, options.rate_hz, options.channels)
        detecting = True
        with channel_advice(), progress(job.path.name, recording.duration_s) as advance:
            detection = detector.detect(
                recording,
                threshold=options.decision.threshold,
                min_duration_s=options.decision.min_duration_s,
                advance=advance,
            )
        detecting = False
        if job.events:
            _save_events(base / job.events, recording, detection)
        if job.picture:
            _save_picture(base / job.picture, recording, detection)
    except (EegopsError, OSError) as error:
        return FileFailure(job.path, str(error), refused=detecting)
    trace = None
    if options.trace:
        time_s = detection.trace.time_s
        trace = {"time_s": time_s.tolist(), "probability": detection.probability.tolist()}
    gaps = gaps_of(recording.segments)
    return FileDetection(
        file=job.path,
        events=detection.events_json(),
        decision=detection.decision,
        channels_used=detection.channels_used,
        warnings=detection.warnings,
        out=job.events,
        picture=job.picture,
        tsv=format_events(detection.events, recording.end_s, recording.start, gaps),
        trace=trace,
    )


def load_model(reference: str | None, or_pretrained: bool = False) -> ResolvedModel:
    """Choose the model to run, and say so if it was trained on simulated EEG."""
    model = choose_model(reference, or_pretrained=or_pretrained)
    if model.bundle.manifest.provenance.simulated:
        logger.info("This model was trained on simulated EEG.")
    return model


def open_recording(
    path: Path, detector: Detector, rate_hz: float | None, channels: Sequence[str]
) -> Recording:
    """Open a file here, not in `Detector`, since its results are written and drawn from it too."""
    recording = read(path, rate_hz=rate_hz, default_rate_hz=detector.default_rate_hz)
    return select_channels(recording, channels) if channels else recording


@contextmanager
def channel_advice() -> Iterator[None]:
    """Add how to choose channels to a `ChannelChoiceError` that the block raises."""
    try:
        yield
    except ChannelChoiceError as error:
        remedy = f"To choose among them, add {argument('channels', 'NAME')}."
        raise EegopsError(f"{error} {remedy}") from None


@cache
def _cached_detector(folder: Path, digest: str) -> Detector:
    """Load a bundle once in each process. `digest` is in the key, since a folder may change."""
    reuse_freed_memory()
    return Detector(folder)


def _report(result: FileDetection | FileFailure) -> None:
    if isinstance(result, FileFailure):
        logger.error(f"Error: {result.error}")
        return
    for warning in result.warnings:
        warn(f"{result.file}: {warning}")
    if result.picture:
        logger.info(f"Picture: {result.picture}")


def _save_events(path: Path, recording: Recording, detection: Detection) -> None:
    if path.suffix.lower() == ".edf":
        from eegops.recordings.formats.edf_writer import write_annotations

        seizures = [replace(event, label="seizure") for event in detection.events]
        write_annotations(path, seizures, recording.start)
    else:
        gaps = gaps_of(recording.segments)
        write_events(path, detection.events, recording.end_s, recording.start, gaps)


def _save_picture(path: Path, recording: Recording, detection: Detection) -> None:
    from eegops.evaluation.detection_plot import detection_picture

    time_s, threshold = detection.trace.time_s, detection.decision.threshold or 0.5
    figure = detection_picture(
        recording, time_s, detection.probability, threshold, detection.events, detection.warnings
    )
    with atomic_file(path) as draft:
        figure.savefig(draft)


def _plan_jobs(
    paths: Sequence[Path], out: Path | None, file_format: str | None, plot: bool
) -> list[_Job]:
    """Choose each recording's output paths, which mirror the input folders, as SzCORE asks."""
    recordings = [pair for path in paths for pair in _list_recordings(path)]
    if out is None:
        if file_format == "edf":
            raise EegopsError(f"EDF+ annotations are files. Say where, with {argument('out')}.")
        if not plot:
            return [_Job(path) for path, _ in recordings]
        jobs = [_Job(path, picture=_output_name(name, "_events.png")) for path, name in recordings]
    else:
        targets = _event_paths([relative for _, relative in recordings], out, file_format)
        jobs = [
            _Job(path, target, target.with_suffix(".png") if plot else None)
            for (path, _), target in zip(recordings, targets, strict=True)
        ]
    _refuse_overwrites(jobs)
    return jobs


def _list_recordings(path: Path) -> list[tuple[Path, Path]]:
    """List the recordings at `path`, each with its path relative to the folder that was named."""
    if not path.is_dir():
        return [(path, Path(path.name))]
    contents = scan_folder(path)
    contents.require_recordings("Name a folder that does, or files.")
    contents.warn()
    return [(file, file.relative_to(path)) for file in contents.recordings]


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


def _refuse_overwrites(jobs: Sequence[_Job]) -> None:
    """Raise if an output would replace a recording, its labels, or another output."""
    inputs = {job.path.resolve() for job in jobs}
    source_of: dict[Path, Path] = {}
    for job in jobs:
        output = job.events or job.picture
        assert output
        target = output.resolve()
        labels = [job.path.resolve().with_name(name) for name in event_file_names(job.path)]
        if target in inputs or (target.exists() and (target in labels or _holds_signals(target))):
            raise EegopsError(
                f"Writing {output} would replace a recording or its labels. "
                f"Give another {argument('out')}."
            )
        if source_of.setdefault(target, job.path) != job.path:
            same_folder = source_of[target].resolve().parent == job.path.resolve().parent
            remedy = "Rename one" if same_folder else "Name the folder above them"
            raise EegopsError(
                f"{source_of[target]} and {job.path} would both be written to {output}. {remedy}, "
                f"or detect them one at a time, each with an {argument('out')} of its own."
            )


def _holds_signals(path: Path) -> bool:
    try:
        return path.suffix.lower() == ".edf" and bool(read(path).channels)
    except EegopsError:
        return True
