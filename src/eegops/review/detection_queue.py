"""Searching a folder's recordings in the background, the one on screen first."""

import logging
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.inference.detection import Detection, load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.recordings.spans import Spans, spans_of
from eegops.review.detection import events_at, search
from eegops.review.folder_files import FolderFile

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Progress:
    """`state` is waiting, running, done, off (no model) or failed. A failure has an `error`.

    A folder's traces would not fit in memory, so only this much of each search stays there.
    """

    state: str = "waiting"
    share: float = 0.0
    error: str = ""
    recorded: Spans = ()
    events: Spans = ()
    highest: float | None = None


class _StoppedError(Exception):
    """The server is ending."""


class SearchQueue:
    """Detections are kept in `cache`. Without a detector it only finds each recording's length."""

    def __init__(
        self,
        files: Sequence[FolderFile],
        detector: Detector | None,
        threshold: float | None,
        cache: Path,
    ) -> None:
        self.progress = {file.key: Progress() for file in files}
        self._detector, self._threshold, self._cache = detector, threshold, cache
        self._files, self._waiting = {file.key: file for file in files}, deque(files)
        self._at_hand: dict[str, Detection] = {}
        self._lock, self._stopped = threading.Lock(), False
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        with self._lock:
            if self._thread is None and not self._stopped:
                self._thread = threading.Thread(target=self._work, name="search", daemon=True)
                self._thread.start()

    def stop(self) -> None:
        self._stopped = True
        if thread := self._thread:
            thread.join()

    def findings(self, key: str) -> Detection | None:
        """None until the search is done. To ask is to move it to the front."""
        file, state = self._files[key], self.progress[key].state
        if state in ("off", "failed", "running"):
            return None
        if self._detector and (found := self._at_hand.get(key) or _load(self._path(file))):
            self._at_hand = {key: found}
            return found
        with self._lock:
            if self.progress[key].state in ("waiting", "done"):  # the cache may have been emptied
                self.progress[key] = replace(self.progress[key], state="waiting")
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
                self.progress[file.key] = Progress("running")
            try:
                self.progress[file.key] = self._search(file)
            except _StoppedError:
                continue
            except Exception as error:
                # One bad file must not leave the others waiting for ever.
                if not isinstance(error, EegopsError | OSError):
                    log.exception("The search of %s failed.", file.listed.file)
                known = self.progress[file.key]
                self.progress[file.key] = replace(known, state="failed", error=str(error))

    def _search(self, file: FolderFile) -> Progress:
        if self._detector is None:
            return Progress("off", recorded=spans_of(file.open().segments))
        if (found := _load(path := self._path(file))) is None:
            recording = file.open()

            def on_progress(share: float) -> None:
                if self._stopped:
                    raise _StoppedError
                self.progress[file.key] = Progress("running", share, "", recorded)

            recorded = spans_of(recording.segments)
            on_progress(0)
            found = search(self._detector, recording, on_progress)
            # The page shows no votes, and they are most of the size.
            trace = replace(found.trace, votes=found.trace.votes[:, :0])
            save_detections(path, [replace(found, trace=trace)])
        highest = float(found.probability.max()) if len(found.trace) else None
        events = spans_of(events_at(found, self._threshold))
        return Progress("done", 1, "", spans_of(found.segments), events, highest)

    def _path(self, file: FolderFile) -> Path:
        assert self._detector
        return self._cache / self._detector.manifest.digest[:16] / f"{file.version()}.npz"


def _load(path: Path) -> Detection | None:
    stored = load_detections(path)
    return stored[0] if stored else None
