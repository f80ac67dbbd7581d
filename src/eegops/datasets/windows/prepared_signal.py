"""The prepared signal of a task: mapped from its file, or prepared again stretch by stretch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.windows.array_files import mapped, read_index, scratch_array
from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Indices, cut
from eegops.recordings.recording import Recording, Segment


@dataclass(frozen=True)
class Span:
    """Where an unbroken stretch of a recording lies in the stored signal.

    `channels` names the rows that it fills. The first release did not store them.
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

    For a model that takes any channels, the rows that a recording does not fill stay zero.
    `scratch` is where the tables of its windows may lie.
    """

    folder: Path
    preparation: Preparation
    spans: tuple[Span, ...]
    scratch: Path | None = field(default=None, kw_only=True)

    @staticmethod
    def open(folder: Path, scratch: Path | None = None) -> "PreparedSignal":
        index = read_index(folder)
        stored = index["preparation"] | {"channels": tuple(index["preparation"]["channels"])}
        spans = tuple(
            Span(**span | {"channels": tuple(span.get("channels", ()))}) for span in index["spans"]
        )
        return PreparedSignal(folder, Preparation(**stored), spans, scratch=scratch)

    @property
    def layout(self) -> Layout:
        return Layout(self.preparation.rate_hz, self.preparation.channels)

    def spans_of(self, starts: Indices, length: int) -> Indices:
        """The index of the span that holds each window's centre."""
        return np.searchsorted(self._bounds[0], starts + length // 2, side="right") - 1

    def windows(self, starts: Indices, length: int) -> Batch:
        """Windows (windows, channels, length), each from the span that holds its centre."""
        firsts, ends = self._bounds
        spans = self.spans_of(starts, length)
        return cut(self._signal, starts, length, firsts[spans], ends[spans])

    def own_windows(self, starts: Indices, length: int) -> Iterator[Batch]:
        """As `windows`, span by span, and without the rows that each span's recording lacks."""
        spans = self.spans_of(starts, length)
        for index in np.unique(spans):
            windows = self.windows(starts[spans == index], length)
            if self.preparation.any_channels:
                windows = windows[:, : len(self.spans[index].channels) or None]
            yield windows

    def filled_rows(self, span: Span) -> Batch:
        """A view of one span (channels, samples), without the rows that its recording lacks."""
        count = len(span.channels) or None
        return self._signal[:count, span.offset : span.offset + span.samples]

    @cached_property
    def _bounds(self) -> tuple[Indices, Indices]:
        firsts = np.array([span.offset for span in self.spans])
        return firsts, firsts + [span.samples for span in self.spans]

    @cached_property
    def _signal(self) -> Batch:
        return mapped(self.folder / "signal.npy")


@dataclass(frozen=True)
class SpanSource:
    """Enough for any process to prepare one span: the `segment`-th of a recording."""

    entry: Entry
    segment: int
    span: Span
    preparation: Preparation
    scratch: Path

    def samples(self) -> Batch:
        shape = (len(self.preparation.channels), self.span.samples)
        signal, recording = scratch_array(self.scratch, shape, np.float32), self.entry.open()
        segment = recording.segments[self.segment]
        prepare_stretch(self.entry, recording, segment, self.preparation, 0, signal)
        return signal


@dataclass(frozen=True)
class UnstoredSignal(PreparedSignal):
    """For a family that trains on stored features, which are far smaller than their signal.

    Its folder holds the index alone. Every call prepares the spans that it needs anew.
    """

    sources: tuple[SpanSource, ...]

    def windows(self, starts: Indices, length: int) -> Batch:
        windows = np.empty((len(starts), len(self.preparation.channels), length), np.float32)
        spans = self.spans_of(starts, length)
        for index in np.unique(spans):
            source, own = self.sources[index], spans == index
            windows[own] = cut(source.samples(), starts[own] - source.span.offset, length)
        return windows

    def filled_rows(self, span: Span) -> Batch:
        return self.sources[self.spans.index(span)].samples()[: len(span.channels)]


def room_for(segment: Segment, preparation: Preparation) -> int:
    """Samples to set aside. A rate that is close enough is kept, and may be 0.1% higher."""
    return math.ceil(segment.duration_s * preparation.rate_hz * 1.0011) + 2


def prepare_stretch(
    entry: Entry,
    recording: Recording,
    segment: Segment,
    preparation: Preparation,
    offset: int,
    signal: Batch | None,
) -> Span:
    """Write it into `signal` from `offset` on. Without a `signal`, it is only measured."""
    preparer = Preparer(preparation, recording.channels, recording.name)
    end, finite = offset, True
    for block in _prepared_blocks(recording, segment, preparer):
        if signal is not None:
            signal[: len(block), end : end + block.shape[1]] = block
        end, finite = end + block.shape[1], finite and bool(np.isfinite(block).all())
    channels = tuple(preparer.channels)
    return Span(entry.id, offset, end - offset, segment.onset_s, preparer.rate_hz, finite, channels)


def _prepared_blocks(recording: Recording, segment: Segment, preparer: Preparer) -> Iterator[Batch]:
    for rows in recording.blocks(preparer.sources, segment):
        yield preparer.push(rows)
    yield preparer.finish()
