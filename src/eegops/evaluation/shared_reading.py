"""Several detectors, or one under several disturbances, over one reading of each recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.errors import EegopsError
from eegops.inference.detector import Detection, Detector, detect_in_step
from eegops.recordings.recording import Recording, SampleSource, Stretch

Row = NDArray[np.float64]
Found = tuple[tuple[Stretch, ...], Detection] | EegopsError

# The block in hand, and the excerpts by which a disturbance is sized.
_KEPT_BLOCKS = 8


@dataclass(frozen=True)
class Reader:
    """A detector, and what is done to each recording before it."""

    detector: Detector
    alter: Callable[[Recording], Recording] | None = None


def read_through(readers: Sequence[Reader], jobs: Sequence[tuple[Entry, int]]) -> list[list[Found]]:
    """For each recording, what so many of the first `readers` found. It may run on a worker."""
    return [_found(readers[:count], entry.open()) for entry, count in jobs]


def _found(readers: Sequence[Reader], recording: Recording) -> list[Found]:
    if len(readers) > 1:
        recording = replace(recording, source=_RecentBlocks(recording.source))
    runs = [(one.detector, one.alter(recording) if one.alter else recording) for one in readers]
    return [
        found if isinstance(found, EegopsError) else (altered.stretches, found)
        for (_, altered), found in zip(runs, detect_in_step(runs), strict=True)
    ]


class _RecentBlocks:
    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self._rows: Callable[[float, float], dict[int, Row]] = lru_cache(_KEPT_BLOCKS)(
            lambda start_s, stop_s: {}
        )

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> list[Row]:
        rows = self._rows(start_s, stop_s)
        if lacking := [channel for channel in channels if channel not in rows]:
            rows.update(zip(lacking, self._source.read(lacking, start_s, stop_s), strict=True))
        return [rows[channel] for channel in channels]
