"""A recording: what its header says, and a way to read its samples in blocks.

There are two clocks. *True time* counts seconds from the first sample and includes gaps;
events and annotations use it. *Recorded time* leaves gaps out, and addresses samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

# What a channel is, where more is known than its own label says. A "contact" is one of a numbered
# shaft, grid or bank, and "intracranial" one that the file states to be so.
Kind = Literal["", "eeg", "contact", "intracranial", "other"]


@dataclass(frozen=True)
class Event:
    """A seizure, or an annotation whose text is `label`, in true time."""

    onset_s: float
    duration_s: float
    label: str = "sz"
    confidence: float | None = None
    channels: tuple[str, ...] = ()

    @property
    def offset_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Channel:
    """`label` is as the file has it. `name` is canonical: `Fp1`, `Fp1-F7`, or `#1` if unnamed.

    An EEG channel whose header is broken is not `readable`: reading it is an error.
    One that the file marks as `bad` can be read, but no model uses it.
    """

    label: str
    name: str
    rate_hz: float
    unit: str = "uV"
    uv_per_unit: float = 1.0
    readable: bool = True
    kind: Kind = ""
    bad: bool = False


@dataclass(frozen=True)
class Segment:
    """An unbroken run of samples, which starts at `onset_s` in true time."""

    onset_s: float
    recorded_s: float
    duration_s: float


class SampleSource(Protocol):
    def read(
        self, channels: Sequence[int], start_s: float, stop_s: float
    ) -> list[NDArray[np.float64]]:
        """Samples `round(start_s * rate)` up to `round(stop_s * rate)` of each channel.

        Times are recorded time, and values are in the channel's own unit.
        """


@dataclass(frozen=True)
class ArraySource:
    """Samples in memory, of shape (channels, samples)."""

    samples: NDArray[np.float64]
    rate_hz: float

    def read(
        self, channels: Sequence[int], start_s: float, stop_s: float
    ) -> list[NDArray[np.float64]]:
        span = slice(round(start_s * self.rate_hz), round(stop_s * self.rate_hz))
        return [self.samples[channel, span] for channel in channels]


@dataclass(frozen=True)
class Recording:
    """`name` is what messages call it. Nothing here comes from a header's patient field."""

    name: str
    channels: tuple[Channel, ...]
    stretches: tuple[Segment, ...]
    source: SampleSource = field(repr=False, compare=False)
    start: datetime | None = None
    annotations: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The contiguous segments between the gaps. `stretches` is their older name."""
        return self.stretches

    @property
    def duration_s(self) -> float:
        """The recorded time, without gaps."""
        return sum(segment.duration_s for segment in self.segments)

    @property
    def end_s(self) -> float:
        """The true time of the end, gaps included."""
        return max((s.onset_s + s.duration_s for s in self.segments), default=0.0)

    def read(
        self,
        channels: Sequence[int] | None = None,
        start_s: float = 0.0,
        stop_s: float | None = None,
    ) -> list[NDArray[np.float64]]:
        """One array in µV for each channel, at its own rate, between two recorded times."""
        chosen = range(len(self.channels)) if channels is None else channels
        rows = self.source.read(chosen, start_s, self.duration_s if stop_s is None else stop_s)
        scales = (self.channels[channel].uv_per_unit for channel in chosen)
        return [row if scale == 1 else row * scale for row, scale in zip(rows, scales, strict=True)]

    def blocks(
        self, channels: Sequence[int], stretch: Segment, block_s: float = 60.0
    ) -> Iterator[list[NDArray[np.float64]]]:
        """The samples of one stretch, as consecutive results of `read`."""
        start_s, end_s = stretch.recorded_s, stretch.recorded_s + stretch.duration_s
        while start_s < end_s:
            stop_s = min(start_s + block_s, end_s)
            yield self.read(channels, start_s, stop_s)
            start_s = stop_s
