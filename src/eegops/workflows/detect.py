"""`eegops detect`: find seizures in many files, and carry on after a bad one.

`detect_files` plans where each result goes, then runs `_detect_file` on each recording, in this
process or in workers. That calls `Detector.detect`, and writes the events and the picture.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

from eegops.environment import reuse_freed_memory
from eegops.errors import EegopsError, some
from eegops.evaluation.predictions import gaps_of
from eegops.files import atomic_file, has_content
from eegops.inference.attribution import attribution
from eegops.inference.detection import events_json
from eegops.inference.detector import Detection, Detector
from eegops.inference.manifest import Decision
from eegops.parallel import Workers
from eegops.recordings.recording import Event, Recording
from eegops.recordings.szcore import Attribution, format_events
from eegops.reporting import argument, logger, progress, warn
from eegops.settings import Settings, load_settings
from eegops.tracking.references import ResolvedModel, resolve
from eegops.workflows.batch import FileFailure, ReadOptions, channel_advice, load_model
from eegops.workflows.detect_outputs import (
    Job,
    Source,
    back_up_unmarked,
    plan_jobs,
    set_aside_results,
    stale_path,
)

_CANDIDATES_NAMED = 3


@dataclass(frozen=True)
class FileDetection:
    """The seizures in one file, and the paths that they were written and drawn to.

    `events` is `Detection.events_json()`, and `tsv` the same as SzCORE text. `candidates` have the
    same fields. `trace`, if asked for, has `time_s` and `probability`. The whole `detection` too is
    kept only on request.
    """

    file: Path
    events: list[dict[str, Any]]
    candidates: list[dict[str, Any]]
    decision: Decision
    channels_used: tuple[str, ...]
    warnings: tuple[str, ...]
    out: Path | None
    picture: Path | None
    tsv: str
    trace: dict[str, list[float]] | None
    detection: Detection | None = None

    def to_json(self) -> dict[str, Any]:
        fields = vars(self) | {"decision": self.decision.model_dump()}
        del fields["tsv"], fields["detection"]
        if not self.trace:
            del fields["trace"]
        return fields

    def candidates_in_words(self) -> str:
        """Name the best candidates. With no event either, say that there is none."""
        if not self.candidates:
            return "" if self.events else "There is no candidate either."
        named = (
            f"{one['onset_s']:.0f} to {one['onset_s'] + one['duration_s']:.0f} s "
            f"(peak {one['confidence']:.2f})"
            for one in self.candidates
        )
        return f"Candidates to review, best first: {some(named, _CANDIDATES_NAMED)}."


@dataclass(frozen=True)
class BatchDetection:
    files: list[FileDetection | FileFailure]
    model: ResolvedModel

    @property
    def detections(self) -> list[FileDetection]:
        return [result for result in self.files if isinstance(result, FileDetection)]

    def to_json(self) -> list[dict[str, Any]]:
        identity = self.model.identity
        nothing = {"events": None, "candidates": None}
        shared = {"simulated": identity["simulated"], "model": identity}
        return [
            (r.to_json() if isinstance(r, FileDetection) else vars(r) | nothing) | shared
            for r in self.files
        ]


@dataclass(frozen=True)
class _Options:
    """What all jobs share. Workers on a cluster have another current folder than our `cwd`."""

    bundle_folder: Path
    bundle_digest: str
    cwd: Path
    decision: Decision
    made_by: Attribution
    reading: ReadOptions
    trace: bool
    keep: bool


@dataclass(frozen=True)
class _FailedJob:
    """`refused` says that the file opened, but the model could not use it.

    `events_current` says that the events on disk are those that this run found.
    """

    failure: FileFailure
    refused: bool = False
    events_current: bool = False


def detect_files(
    paths: Sequence[Path | Source],
    model: str | None = None,
    *,
    out: Path | None = None,
    format: str | None = None,  # noqa: A002
    plot: bool = False,
    trace: bool = False,
    threshold: float | None = None,
    min_duration_s: float | None = None,
    patient: str | None = None,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
    jobs: int = 1,
    ray_address: str | None = None,
    settings: Settings | None = None,
    keep: bool = False,
    carry_on: bool = True,
) -> BatchDetection:
    """Find seizures in files and folders, by default with the champion, else with `pretrained`.

    Each file's warnings or error are logged as it finishes. `out` is a folder, or a file for one
    recording, and `format` is `tsv` or `edf`. With `keep`, each result has its whole `detection`,
    and its warnings are left to the caller. Without `carry_on`, a file's error is raised. With a
    `patient`, their own calibration of the model takes its place.
    """
    settings = settings or load_settings()
    planned, unlisted = plan_jobs(paths, out, format, plot)
    resolved = load_model(model, settings, or_pretrained=True)
    if patient is not None:
        resolved = _calibrated_for(patient, resolved, settings)
    bundle = resolved.bundle
    decision = bundle.manifest.decision.with_overrides(threshold, min_duration_s)
    made_by = attribution(bundle, resolved.name, resolved.version, decision)
    logger.info(f"Decision: {made_by.decision}.")
    folder, digest = bundle.folder.resolve(), bundle.manifest.digest
    reading = ReadOptions(rate_hz, channels, settings.data.channels, settings.data.encoding)
    options = _Options(folder, digest, Path.cwd(), decision, made_by, reading, trace, keep)
    champion = resolved if model is None and resolved.version else None
    back_up_unmarked(planned)
    for failure in unlisted:
        failure.report()
    results: list[FileDetection | FileFailure] = [*unlisted]
    with Workers(jobs, ray_address) as workers:
        outcomes = workers.map_surviving(partial(_detect_file, options), planned, _lost_job)
        for job, outcome in zip(planned, outcomes, strict=True):
            if isinstance(outcome, _FailedJob):
                failure = _close_failed(job, outcome, champion)
                if not carry_on:
                    raise EegopsError(failure.error)
                failure.report()
                results.append(failure)
            else:
                if outcome.detection:  # here, so that no worker has to send a signal back
                    opener = _opener(options, job, options.cwd)
                    found = replace(outcome.detection, open_recording=opener)
                    outcome = replace(outcome, detection=found)
                else:
                    _report(outcome)
                results.append(outcome)
    return BatchDetection(results, resolved)


def _calibrated_for(patient: str, model: ResolvedModel, settings: Settings) -> ResolvedModel:
    from eegops.tracking.calibrations import patient_run  # loads MLflow

    run = patient_run(model.bundle, model.name, patient, settings)
    logger.info(f"The patient's own decision is that of the run {run.run_id[:8]} ({run.name}).")
    return resolve(run.model_uri, settings)


def _detect_file(options: _Options, job: Job) -> FileDetection | _FailedJob:
    detector = _cached_detector(options.bundle_folder, options.bundle_digest)
    base = Path() if Path.cwd() == options.cwd else options.cwd
    detecting, content = False, None
    try:
        recording = _opener(options, job, base)()
        detecting = True
        with channel_advice(), progress(job.path.name, recording.duration_s) as advance:
            detection = detector.detect(
                recording,
                threshold=options.decision.threshold,
                min_duration_s=options.decision.min_duration_s,
                advance=advance,
            )
        detecting = False
        result = _summarise(options, job, recording, detection)
        if job.events:
            content = result.tsv.encode()
            if job.events.suffix.lower() == ".edf":
                content = _annotations(recording, detection, options.made_by)
            _save(base / job.events, content)
        if job.picture:
            _save(base / job.picture, _picture(recording, detection, options.made_by))
    except Exception as error:
        refused = detecting and isinstance(error, EegopsError)
        # A full disk does not outdate a result that this run has only confirmed.
        current = bool(job.events and content and has_content(base / job.events, content))
        return _FailedJob(FileFailure.of(job.path, error), refused, current)
    return result


def _opener(options: _Options, job: Job, base: Path) -> Callable[[], Recording]:
    source = job.source
    default_rate_hz = _cached_detector(options.bundle_folder, options.bundle_digest).default_rate_hz
    reading = replace(options.reading, rate_hz=options.reading.rate_hz or source.rate_hz)
    if source.signal is None:
        return partial(reading.open, base / source.path, default_rate_hz)
    return partial(reading.open, source.signal, default_rate_hz, str(source.path))


def _summarise(
    options: _Options, job: Job, recording: Recording, detection: Detection
) -> FileDetection:
    trace = None
    if options.trace:
        time_s = detection.trace.time_s
        trace = {"time_s": time_s.tolist(), "probability": detection.probability.tolist()}
    gaps = gaps_of(recording.segments)
    tsv = format_events(detection.events, recording.end_s, recording.start, gaps, options.made_by)
    return FileDetection(
        file=job.path,
        events=detection.events_json(),
        candidates=events_json(detection.candidates),
        decision=detection.decision,
        channels_used=detection.channels_used,
        warnings=detection.warnings,
        out=job.events,
        picture=job.picture,
        tsv=tsv,
        trace=trace,
        detection=detection if options.keep else None,
    )


@lru_cache(maxsize=2)
def _cached_detector(folder: Path, digest: str) -> Detector:
    """Load a bundle once in each process. `digest` is in the key, since a folder may change."""
    reuse_freed_memory()
    return Detector(folder)


def _lost_job(job: Job, error: EegopsError) -> _FailedJob:
    return _FailedJob(FileFailure.of(job.path, error))


def _close_failed(job: Job, failed: _FailedJob, champion: ResolvedModel | None) -> FileFailure:
    """Set the job's old results aside, and word its error with any advice."""
    sentences = [failed.failure.error]
    if failed.refused and champion:
        sentences.append(
            f"The model is this workspace's champion, {champion.name} version {champion.version}. "
            f"For any scalp EEG, add {argument('model', 'pretrained')}."
        )
    sentences += set_aside_results(job, keep_events=failed.events_current)
    return FileFailure(job.path, " ".join(sentences))


def _report(result: FileDetection) -> None:
    for warning in result.warnings:
        warn(f"{result.file}: {warning}")
    if result.picture:
        logger.info(f"Picture: {result.picture}")


def _save(path: Path, content: bytes) -> None:
    with atomic_file(path) as draft:
        draft.write_bytes(content)
    with suppress(OSError):
        stale_path(path).unlink()


def _annotations(recording: Recording, detection: Detection, made_by: Attribution) -> bytes:
    from eegops.recordings.formats.edf_writer import format_annotations

    seizures = [replace(event, label="seizure") for event in detection.events]
    notes = [made_by.as_note(), *(seizures or [Event(0.0, 0.0, "bckg")])]
    return format_annotations(notes, recording.start)


def _picture(recording: Recording, detection: Detection, made_by: Attribution) -> bytes:
    figure, png = detection.plot(recording), BytesIO()
    figure.savefig(png, format="png", metadata={"Description": made_by.as_note().label})
    return png.getvalue()
