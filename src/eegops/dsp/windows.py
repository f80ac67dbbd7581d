"""Where windows lie in a signal, and cutting them out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Framing:
    """How a model answers for the units that a task scores. All lengths are in samples.

    A unit of `unit` samples starts every `step`. A shorter `window` slides over the unit by
    `stride`, and each position gets a vote. A longer one is centred on the unit.
    """

    unit: int
    step: int
    window: int
    stride: int

    def __post_init__(self) -> None:
        if min(self.unit, self.step, self.window, self.stride) < 1:
            raise ValueError("the lengths of a framing must be positive")

    @cached_property
    def offsets(self) -> Indices:
        """The start of each of a unit's windows, from the start of the unit."""
        if self.window > self.unit:
            return np.array([-((self.window - self.unit) // 2)])
        return np.arange(0, self.unit - self.window + 1, self.stride)

    @property
    def reach(self) -> int:
        """How many samples, from its start, must have arrived before a unit can be answered."""
        return max(self.unit, int(self.offsets[-1]) + self.window)

    def count(self, samples: int) -> int:
        """The number of whole units in a stretch of this length."""
        return max((samples - self.unit) // self.step + 1, 0)

    def window_starts(self, units: Indices) -> Indices:
        """The starts of these units' windows, unit after unit."""
        return (units[:, None] * self.step + self.offsets).ravel()


def cut(
    signal: NDArray[np.float32],
    starts: Indices,
    length: int,
    first: Indices | int = 0,
    end: Indices | int | None = None,
) -> NDArray[np.float32]:
    """Windows (windows, channels, length) of a signal (channels, samples).

    Each window sees only samples from its `first` up to its `end`, mirrored beyond them, so
    none ever reaches across a gap or into another recording.
    """
    end = signal.shape[1] if end is None else end
    inside = (starts >= first) & (starts + length <= end)
    if len(starts) and inside.all():
        return sliding_window_view(signal, length, axis=1).transpose(1, 0, 2)[starts]
    windows = np.empty((len(starts), len(signal), length), np.float32)
    if inside.any():
        windows[inside] = cut(signal, starts[inside], length)
    firsts, ends = np.broadcast_to(first, starts.shape), np.broadcast_to(end, starts.shape)
    for row in np.flatnonzero(~inside):
        period = max(2 * (ends[row] - firsts[row] - 1), 1)
        phase = (np.arange(length) + starts[row] - firsts[row]) % period
        windows[row] = signal[:, firsts[row] + np.minimum(phase, period - phase)]
    return windows


def run_of(
    signal: NDArray[np.float32], start: int, stop: int, first: int = 0, end: int | None = None
) -> NDArray[np.float32]:
    """Samples `start` to `stop` of (channels, samples), with zeros outside `first` to `end`.

    To a network that answers along the signal, zeros are the absence of signal. A mirror image
    would show it the future as its past.
    """
    run = np.zeros((len(signal), stop - start), np.float32)
    low, high = max(start, first), min(stop, signal.shape[1] if end is None else end)
    if low < high:
        run[:, low - start : high - start] = signal[:, low:high]
    return run
