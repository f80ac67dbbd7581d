"""The review session of a folder: its recordings, their work list, and saving each decision."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from eegops.datasets.reviews.contents import Contents
from eegops.datasets.reviews.records import (
    EventVerdict,
    Reading,
    Review,
    ReviewChange,
    ShortText,
    SignedVerdict,
    StrictModel,
)
from eegops.datasets.reviews.store import NotSavedError
from eegops.datasets.reviews.votes import labels_shown
from eegops.datasets.sources.reviewed_labels import corrected_labels
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.detector import Detector
from eegops.recordings.labels.raters import describe_rule
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.spans import (
    Spans,
    overlapping,
    to_spans,
)
from eegops.review.detection import detection_json, model_json
from eegops.review.detection_queue import DetectionQueue
from eegops.review.disagreements import find_disagreements
from eegops.review.folder_files import FolderFile, MisdirectedError, list_files
from eegops.review.routes import DetectionRequest, Handler, RecordingRequest, ReviewSession
from eegops.review.run_errors import RunErrors
from eegops.review.viewer import Viewer
from eegops.review.work_list import priority, raters_marks, work_list_row
from eegops.settings import Settings
from eegops.tracking.references import ResolvedModel

if TYPE_CHECKING:
    from eegops.tracking.run_predictions import PredictedRun

_MAX_OPEN_RECORDINGS = 4


class ListRequest(StrictModel):
    """`workspace` is the one that the page was opened in."""

    reader: ShortText = ""
    workspace: ShortText | None = None


class DecisionsRequest(ListRequest, RecordingRequest):
    """`version` is that of the state which the page has already."""

    version: ShortText | None = None
    contents: Contents | None = None


class SaveRequest(RecordingRequest):
    """`once` is an idempotency key, `by` the reader, and `before` the events as they saw them."""

    once: Annotated[str, Field(min_length=1, max_length=200)]
    by: Annotated[str, Field(max_length=200, pattern=r"\S")]
    change: ReviewChange
    before: tuple[EventVerdict, ...] = ()
    contents: Contents | None = None
    workspace: ShortText | None = None


class FolderSession(ReviewSession):
    """The session of `eegops review`. `reader` is the default name on each decision.

    The detections are those of a `model`, or the stored ones of a `run`. A `blind` session sends
    its readers no labels, notes or verdicts but their own.
    """

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        model: ResolvedModel | None = None,
        threshold: float | None = None,
        reader: str = "",
        run: "PredictedRun | None" = None,
        blind: bool = False,
    ) -> None:
        self._folder, self._reader, self._blind = folder, reader, blind
        self._reviews, self._rule = settings.workspace.reviews, settings.data.rater_rule
        self._workspace = sha256_json([str(self._reviews), folder.name])[:12]
        self._model, detector = None, None
        if model:
            detector = Detector(model.bundle)
            detector.manifest.decision.with_overrides(threshold, None)  # raises for a bad threshold
            self._model = model_json(model.identity, detector)
            if threshold:
                # A slider that was moved before this start gives way to the threshold.
                self._model |= {"threshold": threshold, "started": secrets.token_hex(8)}
        self.files, self.omissions = list_files(folder, settings)
        if blind:
            self.files = [file.without_labels() for file in self.files]
        self._by_key = {file.key: file for file in self.files}
        # The pages of earlier releases have left changes in browsers under these keys.
        self._by_key |= {
            sha256_json([f.listed.file, f.review_log.contents.digest])[:16]: f for f in self.files
        }
        self._cache = settings.workspace.cache / "review"
        self.run, stored = None, {}
        if run:
            self.run = RunErrors(run, self.files, settings.workspace)
            self._model, stored = self.run.model_json(), self.run.detections
        self.detections = DetectionQueue(self.files, detector, threshold, self._cache, stored)
        self._cached_viewer = lru_cache(_MAX_OPEN_RECORDINGS)(self._open_viewer)
        self._mode = {"run": self.run.label if self.run else None, "blind": blind}

    @classmethod
    def handlers(cls) -> dict[str, Handler]:
        added: dict[str, Handler] = {
            "recordings": cls.work_list,
            "decisions": cls.load_review,
            "save": cls.save,
        }
        return super().handlers() | added

    def info(self, request: StrictModel) -> dict[str, Any]:
        return {
            "folder": self._folder.name,
            "reviews": str(self._reviews),
            "workspace": self._workspace,
            "reader": self._reader,
            "blind": self._blind,
            "rule": describe_rule(self._rule),
            "model": self._model,
            "run": self.run.to_json() if self.run else None,
            "omissions": self.omissions,
        }

    def viewer(self, key: str) -> Viewer:
        return self._cached_viewer(key)

    def recording_info(self, request: RecordingRequest) -> dict[str, Any]:
        file = self._file(request.recording)
        listed, info = file.listed, self.viewer(file.key).info()
        unscored = self.run.warnings(file.key) if self.run else []
        return info | {
            "name": listed.file,
            "source": listed.source if listed.labelled else None,
            "contents": asdict(file.review_log.contents),
            "annotations": [] if self._blind else info["annotations"],
            "warnings": [*unscored, *file.label_warnings, *info["warnings"]],
        }

    def detection(self, request: DetectionRequest) -> dict[str, Any]:
        if detection := self.detections.get(self._file(request.recording).key):
            return detection_json(detection, request.threshold, request.trace)
        status = self.detections.status[request.recording]
        state = "waiting" if status.state == "done" else status.state
        return {"state": state, "progress": status.progress, "error": status.error}

    def work_list(self, request: ListRequest) -> dict[str, Any]:
        """List the state of each recording for a reader, the most useful to review first."""
        self._require_workspace(request.workspace)
        reader, status = request.reader or self._reader, self.detections.status
        rows = [
            work_list_row(f, self._review(f, reader), reader, self._rule, status[f.key], self.run)
            for f in self.files
        ]
        rows.sort(key=priority)
        if run := self.run:
            rows.sort(key=lambda row: run.rank(row["recording"]))
        return {"recordings": rows, **self._mode}

    def load_review(self, request: DecisionsRequest) -> dict[str, Any]:
        """Give a reader's verdicts, the other readers', and the labels that they add up to."""
        self._require_workspace(request.workspace)
        file, reader = self._file(request.recording), request.reader or self._reader
        file.require_unchanged(request.contents)
        warnings = file.review_warnings()
        version = sha256_json([file.review_log.stamp(), warnings, self._rule])[:16]
        if version == request.version:
            return {"version": version, **self._mode}
        if (review := self._review(file, reader)).damage:
            raise NotSavedError(review.damage)
        reading, correction = (
            review.reading(reader),
            corrected_labels(file.listed, review, self._rule),
        )
        seizures = to_spans(correction.labels.events)
        others = [one for one in review.readings.values() if one is not reading]
        reply = {
            "steps": review.steps,
            "labels": labels_shown(file.listed.events, file.listed.labels.raters, reading),
            "events": list(_verdicts_json(reading)),
            "read": reading.read,
            "others": [
                *(event for one in others for event in _verdicts_json(one)),
                *(
                    event.model_dump() | {"by": name, "at": None}
                    for name, event in raters_marks(file, review, reader)
                ),
            ],
            "disagreements": list(map(asdict, find_disagreements(correction, review))),
            "seizures": seizures,
            "raters": [one.name for one in correction.labels.raters],
            "warnings": [*warnings, *correction.conflicts],
        }
        if self.run:
            reply["relabelled"] = self.run.relabelled(file.key, seizures)
            reply["label_warnings"] = self.run.label_warnings(file.key, seizures)
        return {"version": version, **reply, **self._mode}

    def save(self, request: SaveRequest) -> dict[str, Any]:
        """Append a change to a recording's review log, once only."""
        self._require_workspace(request.workspace)
        if (file := self._by_key.get(request.recording)) is None:
            raise MisdirectedError("'eegops review' was started again without this recording.")
        file.require_unchanged(request.contents)
        recorded = self.detections.status[file.key].recorded
        if not recorded:
            recorded = to_spans(self.viewer(file.key).recording.segments)
        change = request.change
        _require_signal(change, recorded, file.listed.file)
        file.review_log.add(change, request.by.strip(), recorded, request.once, request.before)
        return {}

    def _require_workspace(self, workspace: str | None) -> None:
        if workspace not in (None, self._workspace):
            raise MisdirectedError(
                f"'eegops review' now runs on {self._folder.name}, and saves in {self._reviews}: "
                "another workspace or folder. Start it where it ran before."
            )

    def _review(self, file: FolderFile, reader: str) -> Review:
        review = file.review_log.load()
        return _as_blind(_own_work(review, reader)) if self._blind else review

    def _file(self, key: str) -> FolderFile:
        if key not in self._by_key:
            raise EegopsError("This folder has no such recording. Choose one from the list.")
        return self._by_key[key]

    def _open_viewer(self, key: str) -> Viewer:
        file = self._file(key)
        return Viewer(file.open(), self._cache / "spectrograms" / f"{file.cache_key()}.json")


def _own_work(review: Review, reader: str) -> Review:
    """Keep of a review only one reader's own work."""
    reading = review.reading(reader)
    readings = {key: one for key, one in review.readings.items() if one is reading}
    last = review.last if review.last and review.reading(review.last.by) is reading else None
    return replace(review, readings=readings, settlements={}, last=last)


def _as_blind(review: Review) -> Review:
    """Hide what a model, or another reader, had proposed to a reader before."""
    hidden = {"confidence": None, "channels": ()}
    readings = {
        key: replace(
            reading,
            verdicts={
                id_: SignedVerdict(event.model_copy(update=hidden), change)
                for id_, (event, change) in reading.verdicts.items()
                if event.status != "unreviewed"
            },
        )
        for key, reading in review.readings.items()
    }
    return replace(review, readings=readings)


def _verdicts_json(reading: Reading) -> Iterator[dict[str, Any]]:
    for event, change in reading.verdicts.values():
        yield event.model_dump() | {"by": change.by, "at": change.at.isoformat(timespec="seconds")}


def _require_signal(change: ReviewChange, recorded: Spans, name: str) -> None:
    """Refuse a seizure that lies in a gap, or ends after the recording."""
    seizures = [event.span for event in change.events if event.status == "accepted"]
    for span in (*seizures, *(change.settle.seizures if change.settle else ())):
        if span[1] > recorded[-1][1] + MAX_OVERRUN_S or not overlapping(recorded, span):
            raise EegopsError(f"{name} has no signal from {span[0]:g} to {span[1]:g} s.")
