"""The file in which eegops keeps a recording that it was given in memory.

It is a line of JSON, then the samples as little-endian float64 of shape (n_samples, n_channels).
EDF would round the samples, `.npy` has no channels, gaps or notes, and FIF differs each time that
it is written, whereas a data set's hash must not.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from eegops.errors import EegopsError
from eegops.recordings.arrays import validate_rate
from eegops.recordings.breaks import TimedSegment
from eegops.recordings.limits import MAX_SAMPLE, MAX_TEXT_BYTES
from eegops.recordings.montage import usable_channels
from eegops.recordings.recording import (
    BLOCK_SAMPLES,
    Channel,
    Event,
    Recording,
    Rows,
    Segment,
)

FORMAT_VERSION = 1
SAVED_SUFFIX = ".eegops"

_SAMPLE = np.dtype("<f8")


class _Header(BaseModel, allow_inf_nan=False):
    channels: tuple[Channel, ...]
    segments: tuple[TimedSegment | Segment, ...]
    start: datetime | None
    annotations: tuple[Event, ...]
    warnings: tuple[str, ...]


def encode_recording(recording: Recording) -> Iterator[bytes]:
    """Yield the file's content in blocks. It does not depend on the recording's name."""
    if len(rates_hz := {channel.rate_hz for channel in recording.channels}) != 1:
        raise EegopsError(
            f"The channels of {recording.name} differ in their rates. Give the folder of its file, "
            "or open it with MNE, which resamples them."
        )
    header = {
        "format_version": FORMAT_VERSION,
        "channels": recording.channels,
        "segments": recording.segments,
        "start": recording.start.isoformat() if recording.start else None,
        "annotations": recording.annotations,
        "warnings": recording.warnings,
    }
    yield json.dumps(header, default=vars).encode() + b"\n"
    rate_hz, step = rates_hz.pop(), BLOCK_SAMPLES // len(recording.channels)
    n_samples = round(recording.duration_s * rate_hz)
    for first in range(0, n_samples, step):
        rows = _read_rows(recording, first, min(first + step, n_samples), rate_hz)
        yield np.stack(rows, axis=1, dtype=_SAMPLE).tobytes()


def read_saved(path: Path, name: str) -> Recording:
    with path.open("rb") as file:
        line = file.readline(MAX_TEXT_BYTES)
    damaged = EegopsError(f"{name} is damaged. Delete it, and call eegops.dataset again.")
    try:
        stored = json.loads(line)
        if stored["format_version"] > FORMAT_VERSION:
            raise EegopsError(f"{name} was written by a newer eegops. Upgrade eegops.")
        header = _Header.model_validate(stored)
        (rate_hz,) = {validate_rate(channel.rate_hz, name) for channel in header.channels}
        n_samples = round(sum(segment.duration_s for segment in header.segments) * rate_hz)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise damaged from error
    sample_bytes = n_samples * len(header.channels) * _SAMPLE.itemsize
    if not n_samples or len(line) + sample_bytes != path.stat().st_size:
        raise damaged
    source = _SavedSource(path.absolute(), name, len(line), n_samples, header.channels)
    notes, warnings = header.annotations, header.warnings
    return Recording(name, header.channels, header.segments, source, header.start, notes, warnings)


def _read_rows(recording: Recording, first: int, stop: int, rate_hz: float) -> Rows:
    """Read every channel. One that is bad, or no EEG, becomes NaN where it cannot be read."""
    span_s, indices = (first / rate_hz, stop / rate_hz), range(len(recording.channels))

    def read_one(index: int) -> NDArray[np.float64]:
        try:
            return recording.source.read([index], *span_s)[0]
        except EegopsError:
            if index in usable_channels(recording.channels):
                raise
            return np.full(stop - first, np.nan)

    try:
        return recording.source.read(indices, *span_s)
    except EegopsError:
        return [read_one(index) for index in indices]


@dataclass(frozen=True)
class _SavedSource:
    path: Path
    name: str
    offset: int
    n_samples: int
    channels: tuple[Channel, ...]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        rate_hz, shape = self.channels[0].rate_hz, (self.n_samples, len(self.channels))
        samples = np.memmap(self.path, _SAMPLE, "r", self.offset, shape)
        span = samples[round(start_s * rate_hz) : round(stop_s * rate_hz)]
        rows = np.array(span.T[list(channels)], np.float64, order="C")
        for index, row in zip(channels, rows, strict=True):
            if not (np.abs(row) <= MAX_SAMPLE).all():
                raise EegopsError(
                    f"{self.name}: channel '{self.channels[index].name}' has samples that are no "
                    f"numbers between {start_s:g} s and {stop_s:g} s. Leave it out."
                )
        return list(rows)
