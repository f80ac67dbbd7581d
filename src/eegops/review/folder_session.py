"""The review session of a folder: its recordings, their work list, and saving each decision."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from eegops.datasets.reviews.corrections import reviewed_time
from eegops.datasets.reviews.records import Review, ReviewChange, ShortText, StrictModel
from eegops.datasets.reviews.store import NotSavedError
from eegops.datasets.sources.reviewed_labels import corrected_labels
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.detector import Detector
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.spans import Span, Spans, spans_overlap, subtract_spans, to_spans, total_s
from eegops.review.detection import detection_json, model_json
from eegops.review.detection_queue import DetectionQueue, DetectionStatus
from eegops.review.folder_files import FolderFile, list_files
from eegops.review.routes import DetectionRequest, Handler, RecordingRequest, ReviewSession
from eegops.review.run_errors import RunErrors
from eegops.review.viewer import Viewer
from eegops.settings import Settings
from eegops.tracking.references import ResolvedModel

if TYPE_CHECKING:
    from eegops.tracking.run_predictions import PredictedRun

_MAX_OPEN_RECORDINGS = 4
# The work list's order. An undecided detection teaches most, and then a recording not yet read.
_STATES = ("to decide", "partly read", "not read", "label to check", "labelled", "done", "failed")


class SaveRequest(RecordingRequest):
    """`once` is an idempotency key, `by` the reader, and `fields` the event's changed fields."""

    once: ShortText
    by: Annotated[str, Field(max_length=200, pattern=r"\S")]
    change: ReviewChange
    fields: tuple[ShortText, ...] = ()


class FolderSession(ReviewSession):
    """The session of `eegops review`. `reader` is the default name on each decision.

    The detections are those of a `model`, or the stored ones of a `run`.
    """

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        model: ResolvedModel | None = None,
        threshold: float | None = None,
        reader: str = "",
        run: "PredictedRun | None" = None,
    ) -> None:
        self._folder, self._settings, self._reader = folder, settings, reader
        self._model, detector = None, None
        if model:
            detector = Detector(model.bundle)
            detector.manifest.decision.with_overrides(threshold, None)  # raises for a bad threshold
            self._model = model_json(model.identity, detector)
            self._model["threshold"] = threshold or self._model["threshold"]
        self.files, self.omissions = list_files(folder, settings)
        self._by_key = {file.key: file for file in self.files}
        self._cache = settings.workspace.cache / "review"
        self.run, stored = None, {}
        if run:
            self.run = RunErrors(run, self.files, settings.workspace)
            self._model, stored = self.run.model_json(), self.run.detections
        self.detections = DetectionQueue(self.files, detector, threshold, self._cache, stored)
        self._cached_viewer = lru_cache(_MAX_OPEN_RECORDINGS)(self._open_viewer)
        self._save_lock, self._saved_changes = threading.Lock(), set[str]()

    @classmethod
    def handlers(cls) -> dict[str, Handler]:
        added = {"recordings": cls.work_list, "decisions": cls.load_review, "save": cls.save}
        return super().handlers() | added

    def info(self, request: StrictModel) -> dict[str, Any]:
        reviews = self._settings.workspace.reviews
        return {
            "folder": self._folder.name,
            "reviews": str(reviews),
            "workspace": sha256_json([str(reviews), self._folder.name])[:12],
            "reader": self._reader,
            "model": self._model,
            "run": self.run.to_json() if self.run else None,
            "omissions": self.omissions,
        }

    def viewer(self, key: str) -> Viewer:
        return self._cached_viewer(key)

    def recording_info(self, request: RecordingRequest) -> dict[str, Any]:
        file = self._file(request.recording)
        listed, info = file.listed, self.viewer(file.key).info()
        conflicts = corrected_labels(listed, file.review_log.load()).conflicts
        unscored = self.run.warnings(file.key) if self.run else []
        return info | {
            "name": listed.file,
            "source": listed.source if listed.labelled else None,
            "labels": to_spans(listed.events),
            "warnings": [*unscored, *file.label_warnings, *conflicts, *info["warnings"]],
        }

    def detection(self, request: DetectionRequest) -> dict[str, Any]:
        if detection := self.detections.get(self._file(request.recording).key):
            return detection_json(detection, request.threshold, request.trace)
        status = self.detections.status[request.recording]
        state = "waiting" if status.state == "done" else status.state
        return {"state": state, "progress": status.progress, "error": status.error}

    def work_list(self, request: StrictModel) -> dict[str, Any]:
        """List the state of each recording, the most useful to review first."""
        rows = [_work_list_row(f, self.detections.status[f.key], self.run) for f in self.files]
        rows.sort(key=_priority)
        if run := self.run:
            rows.sort(key=lambda row: run.rank(row["recording"]))
        return {"recordings": rows, "run": run.label if run else None}

    def load_review(self, request: RecordingRequest) -> dict[str, Any]:
        file = self._file(request.recording)
        review = file.review_log.load()
        events = [
            step.event.model_dump() | {"by": step.by, "at": step.at.isoformat(timespec="seconds")}
            for step in review.verdicts.values()
            if step.event
        ]
        reply = {"steps": review.steps, "events": events, "read": review.read}
        if self.run:
            seizures = to_spans(corrected_labels(file.listed, review).labels.events)
            reply["relabelled"] = self.run.relabelled(file.key, seizures)
            reply["warnings"] = self.run.label_warnings(file.key, seizures)
        return reply

    def save(self, request: SaveRequest) -> dict[str, Any]:
        """Append a change to a recording's review log, once only, and return the whole review."""
        if (file := self._by_key.get(request.recording)) is None:
            # The page keeps the change, for when its own folder is served again.
            raise NotSavedError("'eegops review' was started again without this recording.")
        recorded = self.detections.status[file.key].recorded
        if not recorded:
            recorded = to_spans(self.viewer(file.key).recording.segments)
        change = request.change
        _require_signal(change, recorded, file.listed.file)
        # The page names the run too, for a change that has to wait for a later server.
        if self.run and file.key in self.run.detections and not change.model:
            change = change.model_copy(update={"model": self.run.label})
        with self._save_lock:
            if request.once not in self._saved_changes:
                file.review_log.add(change, request.by.strip(), recorded, request.fields)
                self._saved_changes.add(request.once)
        return self.load_review(request)

    def _file(self, key: str) -> FolderFile:
        if key not in self._by_key:
            raise EegopsError("This folder has no such recording. Choose one from the list.")
        return self._by_key[key]

    def _open_viewer(self, key: str) -> Viewer:
        file = self._file(key)
        return Viewer(file.open(), self._cache / "spectrograms" / f"{file.cache_key()}.json")


def _require_signal(change: ReviewChange, recorded: Spans, name: str) -> None:
    """Refuse an accepted event that lies in a gap, or ends after the recording."""
    event = change.event
    if not event or event.status != "accepted":
        return
    if event.end_s > recorded[-1][1] + MAX_OVERRUN_S or not _overlaps_any(event.span, recorded):
        raise EegopsError(f"{name} has no signal from {event.onset_s:g} to {event.end_s:g} s.")


def _work_list_row(
    file: FolderFile, status: DetectionStatus, run: RunErrors | None
) -> dict[str, Any]:
    listed, error = file.listed, status.error
    try:
        review, damaged = file.review_log.load(), False
    except EegopsError as log_error:
        review, error, damaged = Review(), str(log_error), True
    correction = corrected_labels(listed, review)
    seizures = to_spans(correction.labels.events)
    warnings = [text for text in (*file.label_warnings, *correction.conflicts) if text != error]
    recorded = status.recorded or review.recorded
    unread_s = total_s(subtract_spans(recorded, reviewed_time(review)))
    fraction_read = 1 - unread_s / total_s(recorded) if recorded else 0.0
    undecided = len(_undecided_events(status.events, seizures, review))
    accepted = [event.span for event in review.events if event.status == "accepted"]
    missed = status.state == "done" and any(
        not _overlaps_any(seizure, (*status.events, *accepted)) for seizure in seizures
    )

    if damaged or (error and not recorded):
        state = "failed"
    elif undecided:
        state = "to decide"
    elif recorded and not unread_s:
        state = "done"
    elif listed.labelled:
        state = "label to check" if warnings or missed else "labelled"
    else:
        state = "partly read" if fraction_read > 0 else "not read"

    if file.fixed_patient:
        patient = listed.group
    else:
        # With no name from a review or a path, a recording is a group of its own.
        patient = review.patient or ("" if listed.group == listed.id else listed.group)
    row = {
        "recording": file.key,
        "file": listed.file,
        "patient": patient,
        "fixed_patient": file.fixed_patient,
        "state": state,
        "source": listed.source if listed.labelled else "",
        "duration_s": recorded[-1][1] if recorded else None,
        "seizures": len(seizures),
        "rejected": sum(event.status == "rejected" for event in review.events),
        "to_decide": undecided,
        "candidates": len(_untouched(status.candidates, seizures, review)),
        "read": fraction_read,
        "highest": status.max_probability,
        "search": status.state,
        "progress": status.progress,
        "error": error,
        "doubts": warnings,
        "by": review.last.by if review.last else None,
        "at": review.last.at.isoformat(timespec="seconds") if review.last else None,
    }
    if run:
        row |= run.row_json(file.key)
        row["doubts"] = [*warnings, *run.label_warnings(file.key, seizures)]
    return row


def _priority(row: dict[str, Any]) -> tuple[int, int, float, str]:
    return _STATES.index(row["state"]), -row["to_decide"], -(row["highest"] or 0), row["file"]


def _undecided_events(detected: Spans, labels: Spans, review: Review) -> list[Span]:
    """Find the detected events that wait for a reader. `static/review.js` has the same rule."""
    skipped = [e.span for e in review.events if e.status == "unreviewed" and e.origin == "model"]
    return skipped + _untouched(detected, (*labels, *skipped), review)


def _untouched(detected: Spans, taken: Spans, review: Review) -> list[Span]:
    events = [event for event in review.events if event.status != "removed"]
    reviewed = [span for event in events for span in (event.span, event.was) if span]
    return [
        span
        for span in detected
        if not _overlaps_any(span, taken)
        and total_s(subtract_spans([span], reviewed)) > total_s([span]) / 2
    ]


def _overlaps_any(span: Span, others: Spans) -> bool:
    return any(spans_overlap(span, other) for other in others)
