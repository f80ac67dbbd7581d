"""The prepared signal of a task: mapped from its file, or prepared again segment by segment."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.windows.array_files import load_mapped, read_index, scratch_array
from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Indices, cut
from eegops.recordings.recording import Recording, Segment


@dataclass(frozen=True)
class PreparedSegment:
    """Where one segment of a recording lies in the prepared signal.

    `offset` and `samples` count samples of that signal, and `onset_s` is the segment's time in its
    recording. `channels` names the rows that it fills. The first release did not store them.
    """

    recording: str
    offset: int
    samples: int
    onset_s: float
    rate_hz: float
    finite: bool
    channels: tuple[str, ...] = ()


@dataclass(frozen=True)
class PreparedSignal:
    """All the recordings of a task, end to end, as (channels, samples) in µV.

    `segments` lists their parts in order. For a model that takes any channels, the rows that a
    recording does not fill stay zero. `scratch` is a folder for its window tables' temporary files.
    """

    folder: Path
    preparation: Preparation
    segments: tuple[PreparedSegment, ...]
    scratch: Path | None = field(default=None, kw_only=True)

    @staticmethod
    def open(folder: Path, scratch: Path | None = None) -> "PreparedSignal":
        index = read_index(folder)
        stored = index["preparation"] | {"channels": tuple(index["preparation"]["channels"])}
        segments = tuple(
            PreparedSegment(**row | {"channels": tuple(row.get("channels", ()))})
            for row in index["spans"]
        )
        return PreparedSignal(folder, Preparation(**stored), segments, scratch=scratch)

    @property
    def layout(self) -> Layout:
        return Layout(self.preparation.rate_hz, self.preparation.channels)

    def segment_indices(self, starts: Indices, length: int) -> Indices:
        """Return the index of the segment that holds each window's centre."""
        return np.searchsorted(self._bounds[0], starts + length // 2, side="right") - 1

    def windows(self, starts: Indices, length: int) -> Batch:
        """Cut windows (windows, channels, length), each from the segment that holds its centre."""
        firsts, ends = self._bounds
        indices = self.segment_indices(starts, length)
        return cut(self._signal, starts, length, firsts[indices], ends[indices])

    def filled_windows(self, starts: Indices, length: int) -> Iterator[Batch]:
        """Yield `windows` segment by segment, without the rows that each recording lacks."""
        indices = self.segment_indices(starts, length)
        for index in np.unique(indices):
            windows = self.windows(starts[indices == index], length)
            if self.preparation.any_channels:
                windows = windows[:, : len(self.segments[index].channels) or None]
            yield windows

    def filled_rows(self, segment: PreparedSegment) -> Batch:
        """Return one segment (channels, samples), without the rows that its recording lacks."""
        count = len(segment.channels) or None
        return self._signal[:count, segment.offset : segment.offset + segment.samples]

    @cached_property
    def _bounds(self) -> tuple[Indices, Indices]:
        firsts = np.array([segment.offset for segment in self.segments])
        return firsts, firsts + [segment.samples for segment in self.segments]

    @cached_property
    def _signal(self) -> Batch:
        return load_mapped(self.folder / "signal.npy")


@dataclass(frozen=True)
class SegmentSource:
    """What a worker needs to prepare the segment of this `number` in a recording."""

    entry: Entry
    number: int
    prepared: PreparedSegment
    preparation: Preparation
    scratch: Path

    def samples(self) -> Batch:
        shape = (len(self.preparation.channels), self.prepared.samples)
        signal, recording = scratch_array(self.scratch, shape, np.float32), self.entry.open()
        segment = recording.segments[self.number]

        def write(block: Batch, first: int) -> None:
            signal[: len(block), first : first + block.shape[1]] = block

        prepare_segment(self.entry, recording, segment, self.preparation, 0, write)
        return signal


@dataclass(frozen=True)
class UnstoredSignal(PreparedSignal):
    """A signal that is prepared on demand, for a family that trains on stored features.

    Those are far smaller than their signal, so its folder holds only the index. Every call prepares
    the segments that it needs again.
    """

    sources: tuple[SegmentSource, ...]

    def windows(self, starts: Indices, length: int) -> Batch:
        windows = np.empty((len(starts), len(self.preparation.channels), length), np.float32)
        indices = self.segment_indices(starts, length)
        for index in np.unique(indices):
            source, rows = self.sources[index], indices == index
            windows[rows] = cut(source.samples(), starts[rows] - source.prepared.offset, length)
        return windows

    def filled_rows(self, segment: PreparedSegment) -> Batch:
        return self.sources[self.segments.index(segment)].samples()[: len(segment.channels)]


def max_samples(segment: Segment, preparation: Preparation) -> int:
    """Bound a prepared segment's length. A rate up to 0.1% too high is not resampled."""
    return math.ceil(segment.duration_s * preparation.rate_hz * 1.0011) + 2


def prepare_segment(
    entry: Entry,
    recording: Recording,
    segment: Segment,
    preparation: Preparation,
    offset: int,
    write: Callable[[Batch, int], None] | None,
) -> PreparedSegment:
    """Prepare a segment, and `write` its blocks from sample `offset` on, or only measure it."""
    preparer = Preparer(preparation, recording.channels, recording.name)
    end, finite = offset, True
    for block in _prepared_blocks(recording, segment, preparer):
        if write:
            write(block, end)
        end, finite = end + block.shape[1], finite and bool(np.isfinite(block).all())
    channels = tuple(preparer.channels)
    return PreparedSegment(
        entry.id, offset, end - offset, segment.onset_s, preparer.rate_hz, finite, channels
    )


def _prepared_blocks(recording: Recording, segment: Segment, preparer: Preparer) -> Iterator[Batch]:
    for rows in recording.blocks(preparer.sources, segment):
        yield preparer.push(rows)
    yield preparer.finish()
