"""The recordings that review pages have uploaded. Each is held while its page is open."""

import asyncio
import secrets
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anyio import CapacityLimiter, to_thread
from starlette.requests import Request

from eegops.errors import EegopsError
from eegops.inference.detection import Detection
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.seizure_times import OVERRUN_S
from eegops.recordings.labels.szcore import BACKGROUND, is_code, read_events
from eegops.review.detection import detection_json, model_facts, search
from eegops.review.viewer import Viewer
from serving import bodies
from serving.champion import Champion, Served
from serving.config import Config
from serving.refusals import RefusalError

# An open page calls at least once a minute, even from a tab in the background.
_FORGOTTEN_AFTER_S = 300.0


@dataclass
class _Upload:
    folder: tempfile.TemporaryDirectory[str]
    viewer: Viewer | None = None
    detection: Detection | None = None
    progress: float = 0.0
    used_at: float = field(default_factory=time.monotonic)


class UploadSession:
    """An upload is known by a random key, which only its own page has."""

    def __init__(self, config: Config, champion: Champion) -> None:
        self._config, self._champion = config, champion
        self._uploads: dict[str, _Upload] = {}

    def about(self) -> dict[str, Any]:
        served = self._champion.served
        return {"folder": None, "model": served and _facts(served)}

    async def take(self, request: Request) -> str:
        if len(self._uploads) >= self._config.max_reviews:
            raise RefusalError(
                429,
                f"The limit of {self._config.max_reviews} recordings under review "
                "(EEGOPS_MAX_REVIEWS) is reached. Close another review page, or try again later.",
            )
        key = secrets.token_urlsafe(24)
        upload = self._uploads[key] = _Upload(tempfile.TemporaryDirectory(prefix="eegops-upload-"))
        path = Path(upload.folder.name) / "upload"
        try:
            await bodies.save_upload(request, self._config, path)
            upload.viewer = await to_thread.run_sync(
                lambda: Viewer(bodies.open_upload(path, self._config))
            )
        except BaseException:
            self.drop(key)
            raise
        upload.used_at = time.monotonic()
        self._drop_if_idle(key)
        return key

    async def detect(self, recording: str, threads: CapacityLimiter) -> dict[str, Any]:
        """Search it with the model that is being served, and say which that was."""
        upload, served = self._upload(recording), self._champion.require()

        def on_progress(share: float) -> None:
            self._upload(recording).progress = share

        def run() -> None:
            signal, observe = self.viewer(recording).recording, served.drift.observer()
            upload.detection = search(served.detector, signal, on_progress, observe)
            served.note_decisions(upload.detection.trace)

        await to_thread.run_sync(run, limiter=threads)
        return {"model": _facts(served)}

    def viewer(self, recording: str) -> Viewer:
        viewer = self._upload(recording).viewer
        assert viewer, "its key is told only once it has one"
        return viewer

    def facts(self, recording: str) -> dict[str, Any]:
        return self.viewer(recording).facts() | {"source": None, "labels": []}

    def findings(self, recording: str, threshold: float | None, trace: bool) -> dict[str, Any]:
        upload = self._upload(recording)
        if upload.detection is None:
            return {"state": "running", "progress": upload.progress}
        return detection_json(upload.detection, threshold, trace)

    def read_table(self, recording: str, data: bytes) -> dict[str, Any]:
        """The seizures of a table of events, which must fit the recording."""
        end_s = self.viewer(recording).recording.end_s
        with tempfile.TemporaryDirectory(prefix="eegops-upload-") as folder:
            path = Path(folder) / "table.tsv"
            path.write_bytes(data)
            try:
                table = read_events(path, Wording())
            except EegopsError as error:
                raise EegopsError(str(error).replace(str(path), "The table")) from None
        stated_s = end_s if table.duration_s is None else table.duration_s
        if abs(stated_s - end_s) > OVERRUN_S or any(
            event.offset_s > end_s + OVERRUN_S for event in table.events
        ):
            raise EegopsError(
                f"The table does not fit this recording, which ends at {end_s:g} s. Choose the "
                "table that was made for it."
            )
        events = [
            {
                "onset_s": event.onset_s,
                "end_s": min(event.offset_s, end_s),
                "type": event.label if is_code(event.label) and event.label != "sz" else "",
                "confidence": event.confidence,
                "channels": event.channels,
            }
            for event in table.events
        ]
        kinds = {one.note.label for one in table.labels.left_out}
        return {
            "events": events,
            "left_out": sorted(k for k in kinds if k.lower() not in BACKGROUND),
        }

    def drop(self, recording: str) -> None:
        if upload := self._uploads.pop(recording, None):
            upload.folder.cleanup()

    def drop_all(self) -> None:
        for key in list(self._uploads):
            self.drop(key)

    def _upload(self, recording: str) -> _Upload:
        if not (upload := self._uploads.get(recording)):
            raise RefusalError(410, "The service no longer holds this recording. Open it again.")
        upload.used_at = time.monotonic()
        return upload

    def _drop_if_idle(self, key: str) -> None:
        if not (upload := self._uploads.get(key)):
            return
        left_s = upload.used_at + _FORGOTTEN_AFTER_S - time.monotonic()
        if left_s > 0:
            asyncio.get_running_loop().call_later(left_s, self._drop_if_idle, key)
        else:
            self.drop(key)


def _facts(served: Served) -> dict[str, Any]:
    return model_facts(served.identity.model_dump(), served.detector)
