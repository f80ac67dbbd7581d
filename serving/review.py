"""The review page under the service: uploaded recordings, each kept while its page is open.

These routes are private to the page, and no part of the public API.
"""

import asyncio
import secrets
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anyio import CapacityLimiter, to_thread
from pydantic import Base64Bytes
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eegops.datasets.reviews.records import StrictModel
from eegops.errors import EegopsError
from eegops.inference.detection import Detection
from eegops.recordings.labels.event_table import read_event_table
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.szcore import is_seizure_code
from eegops.review.detection import detect_with_progress, detection_json, model_json
from eegops.review.routes import (
    DetectionRequest,
    Handler,
    RecordingRequest,
    ReviewSession,
    api_route,
    api_routes,
)
from eegops.review.viewer import Viewer
from eegops.review.web import page_routes, uncached_response
from eegops.settings import DataSettings
from serving import bodies, schemas
from serving.champion import ChampionWatcher, LoadedModel
from serving.config import Config
from serving.errors import ConcurrencyLimit, ServiceError

# An open page calls at least once a minute, even from a tab in the background.
_IDLE_TIMEOUT_S = 300.0


class ImportRequest(RecordingRequest):
    base64: Base64Bytes


@dataclass
class _Upload:
    folder: tempfile.TemporaryDirectory[str]
    viewer: Viewer | None = None
    detection: Detection | None = None
    progress: float = 0.0
    used_at: float = field(default_factory=time.monotonic)


class UploadSession(ReviewSession):
    """The session of the service. An upload has a random key that only its page knows."""

    def __init__(
        self,
        config: Config,
        champion: ChampionWatcher,
        detections: ConcurrencyLimit,
        threads: CapacityLimiter,
    ) -> None:
        self.config, self._champion = config, champion
        self._detections, self._threads = detections, threads
        self._uploads: dict[str, _Upload] = {}

    @classmethod
    def handlers(cls) -> dict[str, Handler]:
        added = {"load": cls.read_table, "keep": cls.keep_alive, "close": cls.close}
        return super().handlers() | added

    def info(self, request: StrictModel) -> dict[str, Any]:
        served = self._champion.served
        return {"folder": None, "model": _model_json(served) if served else None}

    async def add(self, request: Request) -> str:
        """Store and open the recording in a request's body, and return its key."""
        if len(self._uploads) >= self.config.max_reviews:
            raise ServiceError(
                429,
                f"The limit of {self.config.max_reviews} recordings under review "
                "(EEGOPS_MAX_REVIEWS) is reached. Close another review page, or try again later.",
            )
        key = secrets.token_urlsafe(24)
        upload = self._uploads[key] = _Upload(tempfile.TemporaryDirectory(prefix="eegops-upload-"))
        path = Path(upload.folder.name) / "upload"
        try:
            await bodies.save_upload(request, self.config, path)
            upload.viewer = await to_thread.run_sync(
                lambda: Viewer(bodies.open_upload(path, self.config))
            )
        except BaseException:
            self.drop(key)
            raise
        upload.used_at = time.monotonic()
        self._drop_if_idle(key)
        return key

    async def detect(self, key: str) -> dict[str, Any]:
        """Run the served model over an upload, and return which model that was."""
        with self._detections.take():
            upload, served = self._upload(key), self._champion.require()

            def on_progress(fraction: float) -> None:
                # Looked up each time, so that dropping the upload cancels its detection.
                self._upload(key).progress = fraction

            def run() -> None:
                recording, observe = self.viewer(key).recording, served.drift.observer()
                upload.detection = detect_with_progress(
                    served.detector, recording, on_progress, observe
                )
                served.record_decisions(upload.detection.trace)

            await to_thread.run_sync(run, limiter=self._threads)
        return {"model": _model_json(served)}

    def viewer(self, key: str) -> Viewer:
        viewer = self._upload(key).viewer
        assert viewer, "its key is returned only once it has one"
        return viewer

    def recording_info(self, request: RecordingRequest) -> dict[str, Any]:
        return self.viewer(request.recording).info() | {"source": None}

    def detection(self, request: DetectionRequest) -> dict[str, Any]:
        upload = self._upload(request.recording)
        if upload.detection is None:
            return {"state": "running", "progress": upload.progress}
        return detection_json(upload.detection, request.threshold, request.trace)

    def read_table(self, request: ImportRequest) -> dict[str, Any]:
        """Parse an events table, check that it fits the recording, and return its seizures."""
        recording = self.viewer(request.recording).recording
        end_s = recording.end_s
        with tempfile.TemporaryDirectory(prefix="eegops-upload-") as folder:
            path = Path(folder) / "table.tsv"
            path.write_bytes(request.base64)
            try:
                table = read_event_table(path, DataSettings(), lambda: recording)
                labels = table.labels(min_s=0)
            except EegopsError as error:
                raise EegopsError(str(error).replace(str(path), "The table")) from None
        stated_s = end_s if table.duration_s is None else table.duration_s
        overruns = any(event.offset_s > end_s + MAX_OVERRUN_S for event in labels.events)
        if overruns or abs(stated_s - end_s) > MAX_OVERRUN_S:
            raise EegopsError(
                f"The table does not fit this recording, which ends at {end_s:g} s. Choose the "
                "table that was made for it."
            )
        events = [
            {
                "onset_s": event.onset_s,
                "end_s": min(event.offset_s, end_s),
                "type": event.label if is_seizure_code(event.label) and event.label != "sz" else "",
                "confidence": event.confidence,
                "channels": event.channels,
            }
            for event in labels.events
        ]
        left_out = {row.note.label for row in labels.left_out if not row.denies_seizure}
        left_out |= {doubt.text for doubt in labels.uncertain}
        return {"events": events, "left_out": sorted(left_out)}

    def keep_alive(self, request: RecordingRequest) -> dict[str, Any]:
        self._upload(request.recording)  # any use restarts the idle timeout
        return {}

    def close(self, request: RecordingRequest) -> dict[str, Any]:
        self.drop(request.recording)
        return {}

    def drop(self, key: str) -> None:
        if upload := self._uploads.pop(key, None):
            upload.folder.cleanup()

    def drop_all(self) -> None:
        for key in list(self._uploads):
            self.drop(key)

    def _upload(self, key: str) -> _Upload:
        if not (upload := self._uploads.get(key)):
            raise ServiceError(410, "The service no longer holds this recording. Open it again.")
        upload.used_at = time.monotonic()
        return upload

    def _drop_if_idle(self, key: str) -> None:
        if not (upload := self._uploads.get(key)):
            return
        remaining_s = upload.used_at + _IDLE_TIMEOUT_S - time.monotonic()
        if remaining_s > 0:
            asyncio.get_running_loop().call_later(remaining_s, self._drop_if_idle, key)
        else:
            self.drop(key)


def review_routes(get_session: Callable[[Request], UploadSession]) -> list[Route]:
    """Build the routes of the review page: its files and its API."""

    async def read_body(request: Request) -> bytearray:
        return await bodies.read_json(request, get_session(request).config)

    async def upload(request: Request) -> Response:
        return uncached_response({"recording": await get_session(request).add(request)})

    async def detect(request: Request) -> Response:
        key = schemas.parse(RecordingRequest, await read_body(request)).recording
        return uncached_response(await get_session(request).detect(key))

    calls = api_routes(UploadSession.handlers(), get_session, read_body)
    return [*page_routes(), *calls, api_route("upload", upload), api_route("detect", detect)]


def _model_json(served: LoadedModel) -> dict[str, Any]:
    return model_json(served.identity.model_dump(), served.detector)
