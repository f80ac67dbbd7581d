"""Detect seizures in a folder's recordings on a background thread, the one on screen first."""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.inference.detection import Detection, load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.recordings.spans import Spans, to_spans
from eegops.reporting import logger
from eegops.review.detection import at_threshold, detect_with_progress
from eegops.review.folder_files import FolderFile


@dataclass(frozen=True)
class DetectionStatus:
    """What stays in memory of one recording's detection. A folder's traces would not fit.

    `state` is waiting, running, done, off (no model) or failed (with an `error`). `progress` is
    the fraction done, and `recorded` the spans that have signal.
    """

    state: str = "waiting"
    progress: float = 0.0
    error: str = ""
    recorded: Spans = ()
    events: Spans = ()
    candidates: Spans = ()
    max_probability: float | None = None


class _StoppedError(Exception):
    """The server is shutting down."""


class DetectionQueue:
    """Runs a detector over each file in turn, and caches the detections in the folder `cache`.

    Without a detector it only finds each recording's length, and gives any detections that a run
    has `stored`. Those and `status` are by file key.
    """

    def __init__(
        self,
        files: Sequence[FolderFile],
        detector: Detector | None,
        threshold: float | None,
        cache: Path,
        stored: Mapping[str, Detection],
    ) -> None:
        self.status = {file.key: DetectionStatus() for file in files}
        self._detector, self._threshold, self._cache = detector, threshold, cache
        self._files, self._waiting = {file.key: file for file in files}, deque(files)
        self._stored, self._last_used = stored, dict[str, Detection]()
        self._lock, self._stopped = threading.Lock(), False
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        with self._lock:
            if self._thread is None and not self._stopped:
                self._thread = threading.Thread(target=self._work, name="detection", daemon=True)
                self._thread.start()

    def stop(self) -> None:
        self._stopped = True
        if thread := self._thread:
            thread.join()

    def get(self, key: str) -> Detection | None:
        """Return a file's detection if it is done. If the file is waiting, move it to the front."""
        if key in self._stored:
            return self._stored[key]
        file = self._files[key]
        if self.status[key].state in ("off", "failed", "running"):
            return None
        if self._detector:
            detection = self._last_used.get(key) or _load(self._cache_path(file))
            if detection:
                self._last_used = {key: detection}
                return detection
        with self._lock:
            if self.status[key].state in ("waiting", "done"):  # the cache may have been emptied
                self.status[key] = replace(self.status[key], state="waiting")
                with suppress(ValueError):
                    self._waiting.remove(file)
                self._waiting.appendleft(file)
        self.start()
        return None

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._stopped or not self._waiting:
                    self._thread = None
                    return
                file = self._waiting.popleft()
                self.status[file.key] = DetectionStatus("running")
            try:
                self.status[file.key] = self._process(file)
            except _StoppedError:
                continue
            except Exception as error:
                # One bad file must not leave the others waiting for ever.
                if not isinstance(error, EegopsError | OSError):
                    logger.exception("The detection of %s failed.", file.listed.file)
                status = self.status[file.key]
                self.status[file.key] = replace(status, state="failed", error=str(error))

    def _process(self, file: FolderFile) -> DetectionStatus:
        if self._detector is None:
            # Not a stored detection's segments, which lack the time that had no labels.
            recorded = to_spans(file.open().segments)
            if file.key in self._stored:
                return self._done(self._stored[file.key], recorded)
            return DetectionStatus("off", recorded=recorded)
        path = self._cache_path(file)
        if (detection := _load(path)) is None:
            detection = self._detect(self._detector, file)
            # The page shows no votes, and they are most of the size.
            trace = replace(detection.trace, votes=detection.trace.votes[:, :0])
            save_detections(path, [replace(detection, trace=trace)])
        return self._done(detection, to_spans(detection.segments))

    def _done(self, detection: Detection, recorded: Spans) -> DetectionStatus:
        found = at_threshold(detection, self._threshold)
        return DetectionStatus(
            "done",
            progress=1,
            recorded=recorded,
            events=to_spans(found.events),
            candidates=to_spans(found.candidates),
            max_probability=float(detection.probability.max()) if len(detection.trace) else None,
        )

    def _detect(self, detector: Detector, file: FolderFile) -> Detection:
        recording = file.open()
        recorded = to_spans(recording.segments)

        def on_progress(fraction: float) -> None:
            if self._stopped:
                raise _StoppedError
            self.status[file.key] = DetectionStatus("running", fraction, recorded=recorded)

        on_progress(0)
        return detect_with_progress(detector, recording, on_progress)

    def _cache_path(self, file: FolderFile) -> Path:
        assert self._detector
        return self._cache / self._detector.manifest.digest[:16] / f"{file.cache_key()}.npz"


def _load(path: Path) -> Detection | None:
    detections = load_detections(path)
    return detections[0] if detections else None
