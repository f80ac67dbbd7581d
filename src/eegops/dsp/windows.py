"""Where windows lie in a signal, and cutting them out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegops.dsp.steps import Batch

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Framing:
    """How a model's input windows lie over the windows that a task scores. Lengths are in samples.

    A scored window of `unit` samples starts every `step`. The network reads an input window of
    `window` samples. If that is shorter, it slides over the scored window by `stride`, and each
    position gets a vote. If it is longer, it is centred on the scored window.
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
        """The start of each input window, from the start of its scored window."""
        if self.window > self.unit:
            return np.array([-((self.window - self.unit) // 2)])
        return np.arange(0, self.unit - self.window + 1, self.stride)

    @property
    def reach(self) -> int:
        """How many samples, from its start, a scored window needs before it can be predicted."""
        return max(self.unit, int(self.offsets[-1]) + self.window)

    def count(self, samples: int) -> int:
        """Count the whole scored windows in a segment of this length."""
        return max((samples - self.unit) // self.step + 1, 0)

    def window_starts(self, indices: Indices) -> Indices:
        """List the starts of the input windows of these scored windows, in order."""
        return (indices[:, None] * self.step + self.offsets).ravel()


def cut(
    signal: Batch,
    starts: Indices,
    length: int,
    first: Indices | int = 0,
    end: Indices | int | None = None,
) -> Batch:
    """Cut windows (n_windows, n_channels, length) from a signal (n_channels, n_samples).

    Each window sees only the samples from its `first` up to its `end`, and is padded by reflection
    beyond them, so none reaches across a gap or into another recording.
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


def zero_padded_slice(
    signal: Batch, start: int, stop: int, first: int = 0, end: int | None = None
) -> Batch:
    """Slice `start:stop` of a signal (n_channels, n_samples), with zeros outside `first:end`.

    To a sequence model, zeros are the absence of signal. Padding by reflection would show it the
    future as its past.
    """
    padded = np.zeros((len(signal), stop - start), np.float32)
    low, high = max(start, first), min(stop, signal.shape[1] if end is None else end)
    if low < high:
        padded[:, low - start : high - start] = signal[:, low:high]
    return padded
