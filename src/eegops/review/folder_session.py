"""A folder under review: what the page may ask of it, and the saving of each decision."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from eegops.datasets.reviews.records import Change, Name, Review, Strict
from eegops.datasets.reviews.store import NotSavedError
from eegops.datasets.sources.reviewed_labels import corrected
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.detector import Detector
from eegops.recordings.labels.seizure_times import OVERRUN_S
from eegops.recordings.spans import Spans, overlap, spans_of
from eegops.review.detection import detection_json, model_facts
from eegops.review.detection_queue import SearchQueue
from eegops.review.folder_files import FolderFile, folder_files
from eegops.review.routes import VIEWING, Call, OfRecording
from eegops.review.viewer import Viewer
from eegops.review.work_list import work_list
from eegops.settings import Settings
from eegops.tracking.references import ResolvedModel

_OPEN_AT_ONCE = 4


class SaveAsked(OfRecording):
    """`once` tells a change that is sent again from a new one. `fields` are those that changed."""

    once: Name
    by: Annotated[str, Field(max_length=200, pattern=r"\S")]
    change: Change
    fields: tuple[Name, ...] = ()


class FolderSession:
    """Recordings are known by keys, so that no request can name a path."""

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        model: ResolvedModel | None = None,
        threshold: float | None = None,
        reader: str = "",
    ) -> None:
        self._folder, self._settings, self._reader = folder, settings, reader
        self._model, detector = None, None
        if model:
            detector = Detector(model.bundle)
            detector.manifest.decision.overruled(threshold, None)
            self._model = model_facts(model.identity, detector)
            self._model["threshold"] = threshold or self._model["threshold"]
        self.files, self.omissions = folder_files(folder, settings)
        self._by_key = {file.key: file for file in self.files}
        self._cache = settings.workspace.cache / "review"
        self.searches = SearchQueue(self.files, detector, threshold, self._cache)
        self._opened = lru_cache(_OPEN_AT_ONCE)(self._open)
        self._saving, self._saved = threading.Lock(), set[str]()

    def about(self) -> dict[str, Any]:
        reviews = self._settings.workspace.reviews
        return {
            "folder": self._folder.name,
            "reviews": str(reviews),
            "workspace": sha256_json([str(reviews), self._folder.name])[:12],
            "reader": self._reader,
            "model": self._model,
            "omissions": self.omissions,
        }

    def viewer(self, recording: str) -> Viewer:
        return self._opened(self.file(recording).key)

    def facts(self, recording: str) -> dict[str, Any]:
        file, data = self.file(recording), self._settings.data
        item, facts = file.listed, self.viewer(recording).facts(data.seizure_words)
        doubts = [*file.doubts, *corrected(item, file.log.load()).conflicts]
        return facts | {
            "name": item.file,
            "source": item.source if item.labelled else None,
            "labels": spans_of(item.events),
            "warnings": [*doubts, *facts["warnings"]],
        }

    def findings(self, recording: str, threshold: float | None, trace: bool) -> dict[str, Any]:
        if found := self.searches.findings(self.file(recording).key):
            return detection_json(found, threshold, trace)
        known = self.searches.progress[recording]
        state = "waiting" if known.state == "done" else known.state
        return {"state": state, "progress": known.share, "error": known.error}

    def save(self, asked: SaveAsked) -> Review:
        if (file := self._by_key.get(asked.recording)) is None:
            # The page keeps the change, for when its own folder is served again.
            raise NotSavedError("'eegops review' was started again without this recording.")
        recorded = self.searches.progress[file.key].recorded
        recorded = recorded or spans_of(self.viewer(file.key).recording.segments)
        _require_within(asked.change, recorded, file.listed.file)
        with self._saving:
            if asked.once not in self._saved:
                file.log.add(asked.change, asked.by.strip(), recorded, asked.fields)
                self._saved.add(asked.once)
        return file.log.load()

    def file(self, recording: str) -> FolderFile:
        if recording not in self._by_key:
            raise EegopsError("This folder has no such recording. Choose one from the list.")
        return self._by_key[recording]

    def _open(self, key: str) -> Viewer:
        file = self._by_key[key]
        return Viewer(file.open(), self._cache / "spectrograms" / f"{file.version()}.json")


def recordings(desk: FolderSession, asked: Strict) -> Any:
    return {"recordings": work_list(desk.files, desk.searches.progress)}


def decisions(desk: FolderSession, asked: OfRecording) -> Any:
    return _told(desk.file(asked.recording).log.load())


def save(desk: FolderSession, asked: SaveAsked) -> Any:
    return _told(desk.save(asked))


FOLDER_CALLS: tuple[Call, ...] = (*VIEWING, recordings, decisions, save)


def _told(review: Review) -> dict[str, Any]:
    events = [
        step.event.model_dump() | {"by": step.by, "at": step.at.isoformat(timespec="seconds")}
        for step in review.verdicts.values()
        if step.event
    ]
    return {"steps": review.steps, "events": events, "read": review.read}


def _require_within(change: Change, recorded: Spans, name: str) -> None:
    if not (event := change.event) or event.status != "accepted":
        return
    if event.end_s > recorded[-1][1] + OVERRUN_S or not any(
        overlap(event.span, s) for s in recorded
    ):
        raise EegopsError(f"{name} has no signal from {event.onset_s:g} to {event.end_s:g} s.")
