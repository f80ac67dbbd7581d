"""The core types: `Recording`, `Event`, `Channel` and `Segment`.

`Recording` defines the two clocks, true time and recorded time, that the rest of eegops uses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

# A channel's type, or "" if only its label is known. A "contact" is inferred from the numbered
# labels of a shaft, grid or bank, whereas "intracranial" is stated by the file.
Kind = Literal["", "eeg", "contact", "intracranial", "other"]
Rows = list[NDArray[np.float64]]  # the samples of each channel

# The most samples that a block holds, over all channels. Each copy of them takes 32 MB.
BLOCK_SAMPLES = 4_000_000


@dataclass(frozen=True)
class Event:
    """A seizure or an annotation.

    Times are in true time: seconds from the first sample, gaps included.

    Attributes
    ----------
    onset_s : float
        The start, in seconds.
    duration_s : float
        The length, in seconds. It is 0 for a marker.
    label : str
        An annotation's text, or a seizure's code: `sz`, or a subtype such as `sz_foc_ia`.
    confidence : float or None
        A detector's confidence in the seizure, from 0 to 1, if known.
    channels : tuple of str
        The names of the channels that show it. Empty if unknown.
    """

    onset_s: float
    duration_s: float
    label: str = "sz"
    confidence: float | None = None
    channels: tuple[str, ...] = ()

    @property
    def offset_s(self) -> float:
        """The end, in seconds: `onset_s + duration_s`."""
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Channel:
    """One signal of a recording.

    `Recording.channels` has those of a file, and `Detector.stream` takes them. One is made by hand
    as `Channel("EEG T3-REF", "T7", 256)`.

    Attributes
    ----------
    label : str
        What the file or the amplifier calls it.
    name : str
        The canonical name, by which a model finds it: an electrode of the 10-10 system (`Fp1`, and
        `T7` for T3), a pair (`Fp1-F7`), or a position (`#1`) if it has no label.
    rate_hz : float
        The sampling rate.
    unit : str
        The unit that the file states.
    uv_per_unit : float
        The µV in one `unit`. `Recording.read` applies it.
    readable : bool
        False if its header is broken or it holds no numbers. Reading it is then an error.
    kind : {"", "eeg", "contact", "intracranial", "other"}
        Its type, or "" if only its label is known. "other" is any signal that is no EEG.
    bad : bool
        Whether the file marks it as bad. It can be read, but no model uses it.
    reference : str
        The reference that the file declares apart from the label, if any.
    assigned : bool
        Whether its name and kind are the user's, from `data.channels`.
    """

    label: str
    name: str
    rate_hz: float
    unit: str = "uV"
    uv_per_unit: float = 1.0
    readable: bool = True
    kind: Kind = ""
    bad: bool = False
    reference: str = ""
    assigned: bool = False


def block_duration_s(channels: Sequence[Channel], max_samples: int | None = None) -> float:
    """Return how many seconds of these channels fit in `max_samples`, by default `BLOCK_SAMPLES`.

    It is whole seconds, or a second halved some times, so that blocks line up with EDF's records.
    """
    seconds = (max_samples or BLOCK_SAMPLES) / (sum(channel.rate_hz for channel in channels) or 1)
    return float(math.floor(seconds) or 2.0 ** math.floor(math.log2(seconds)))


@dataclass(frozen=True)
class Segment:
    """A contiguous run of samples, from `onset_s` in true time or `recorded_s` in recorded time."""

    onset_s: float
    recorded_s: float
    duration_s: float


class SampleSource(Protocol):
    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        """Read samples `round(start_s * rate)` up to `round(stop_s * rate)` of each channel.

        Times are in recorded time, and values are in each channel's unit.
        """


@dataclass(frozen=True)
class ArraySource:
    """A sample source in memory, of shape (n_channels, n_samples)."""

    samples: NDArray[np.float64]
    rate_hz: float

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        span = slice(round(start_s * self.rate_hz), round(stop_s * self.rate_hz))
        return [self.samples[channel, span] for channel in channels]


@dataclass(frozen=True, repr=False)
class Recording:
    """An EEG recording: its metadata, and access to its samples.

    `eegops.read` returns one. The samples of an EDF stay on disk until `read` or `blocks` asks for
    them. Nothing here comes from a header's patient field.

    There are two clocks, which differ only if the recording has gaps. *True time* counts seconds
    from the first sample, gaps included, and events use it. *Recorded time* leaves the gaps out,
    and addresses samples.

    Attributes
    ----------
    name : str
        What messages call the recording: usually its file name.
    channels : tuple of Channel
        Each channel's `label` in the file, canonical `name`, `rate_hz` and `unit`.
    stretches : tuple of Segment
        The older name of `segments`.
    source : SampleSource
        The reader of the samples, which gives them in each channel's unit.
    start : datetime or None
        The date and time of the first sample, with no time zone, if the file states it.
    annotations : tuple of Event
        The file's annotations, in true time, each with its text as `label`.
    warnings : tuple of str
        Whatever was assumed, repaired or left out when the file was opened.
    """

    name: str
    channels: tuple[Channel, ...]
    stretches: tuple[Segment, ...]
    source: SampleSource = field(repr=False, compare=False)
    start: datetime | None = None
    annotations: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        rates = "/".join(f"{rate:g}" for rate in sorted({c.rate_hz for c in self.channels}))
        gaps = f" in {len(self.segments)} segments" if self.segments[1:] else ""
        return (
            f"<Recording {self.name!r}: {len(self.channels)} channel(s) at {rates} Hz, "
            f"{self.duration_s:g} s{gaps}, {len(self.annotations)} annotation(s), "
            f"{len(self.warnings)} warning(s)>"
        )

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The contiguous segments between the gaps, in order.

        Each has `onset_s` in true time, `recorded_s` in recorded time, and `duration_s`.
        """
        return self.stretches

    @property
    def duration_s(self) -> float:
        """The length in seconds, without gaps."""
        return sum(segment.duration_s for segment in self.segments)

    @property
    def end_s(self) -> float:
        """The true time of the end in seconds, gaps included."""
        return max((s.onset_s + s.duration_s for s in self.segments), default=0.0)

    def read(
        self,
        channels: Sequence[int] | None = None,
        start_s: float = 0.0,
        stop_s: float | None = None,
    ) -> list[NDArray[np.float64]]:
        """Read the samples between two recorded times.

        Parameters
        ----------
        channels : sequence of int, optional
            Indices into `self.channels`. By default, all of them.
        start_s : float, default 0
            The start, in seconds of recorded time.
        stop_s : float, optional
            The end, exclusive, in seconds of recorded time. By default, `duration_s`.

        Returns
        -------
        list of ndarray of shape (n_samples,)
            One float64 array for each channel, with voltages in µV. Channels keep their sampling
            rates, so the lengths may differ.
        """
        indices = range(len(self.channels)) if channels is None else channels
        rows = self.source.read(indices, start_s, self.duration_s if stop_s is None else stop_s)
        scales = (self.channels[channel].uv_per_unit for channel in indices)
        return [row if scale == 1 else row * scale for row, scale in zip(rows, scales, strict=True)]

    def blocks(
        self, channels: Sequence[int], stretch: Segment, block_s: float = 60.0
    ) -> Iterator[list[NDArray[np.float64]]]:
        """Read one segment in consecutive blocks, so that memory use stays bounded.

        Parameters
        ----------
        channels : sequence of int
            Indices into `self.channels`.
        stretch : Segment
            The segment to read: one of `segments`.
        block_s : float, default 60
            The longest that a block may be, in seconds. It is shorter where the recording's
            channels would together hold over four million samples.

        Returns
        -------
        iterator of list of ndarray of shape (n_samples,)
            The blocks in order, each as `read` returns it.
        """
        # By all the channels, so that readers of different ones get the same spans to share.
        block_s = min(block_s, block_duration_s(self.channels))
        start_s, end_s = stretch.recorded_s, stretch.recorded_s + stretch.duration_s
        while start_s < end_s:
            stop_s = min(start_s + block_s, end_s)
            yield self.read(channels, start_s, stop_s)
            start_s = stop_s
