"""Signal quality of each channel (flatness, saturation, mains noise), computed block by block."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.channels import eeg_channels
from eegops.recordings.recording import Channel, Recording

FLAT_FRACTION = 0.1
SATURATED_FRACTION = 0.01
MAINS_SHARE = 0.5
DISCONNECTED_MAINS_SHARE = 0.9
PLAUSIBLE_STD_UV = (0.5, 5000.0)

_DEAD_STD_UV = 2.0
_DEAD_SHARE_OF_TYPICAL = 0.05
_MAINS_HALF_WIDTH_HZ = 1.5
_MAX_SPECTRA = 600
_MIN_WINDOW_SAMPLES = 16


@dataclass(frozen=True)
class ChannelQuality:
    """Quality metrics of `recording.channels[index]`. They are NaN where `finite` is false.

    `mean` and `std` are in the file's unit. `flat_fraction` is the fraction of seconds with no
    change, and `saturated_fraction` that of samples stuck at the lowest or highest value. A mains
    share is a fraction of the power above 0.5 Hz, or 0 if the sampling rate is too low to show it.
    """

    index: int
    name: str
    finite: bool
    mean: float = math.nan
    std: float = math.nan
    min_uv: float = math.nan
    max_uv: float = math.nan
    flat_fraction: float = math.nan
    saturated_fraction: float = math.nan
    mains_50_share: float = math.nan
    mains_60_share: float = math.nan


def channel_quality(
    recording: Recording, channels: Sequence[int] | None = None
) -> tuple[ChannelQuality, ...]:
    """Compute the quality metrics of the channels at these indices, or of all channels."""
    indices = range(len(recording.channels)) if channels is None else channels
    stats = {i: _RunningStats(recording.channels[i], recording.duration_s) for i in indices}
    readable = [index for index in stats if recording.channels[index].readable]
    for segment in recording.segments if readable else ():
        for rows in recording.blocks(readable, segment, math.inf):
            for index, row in zip(readable, rows, strict=True):
                stats[index].add(row)
        for running in stats.values():
            running.end_segment()
    return tuple(stats[index].result(index) for index in indices)


def quality_warnings(recording: Recording, qualities: Sequence[ChannelQuality]) -> list[str]:
    """Describe the faults of the EEG channels, in one sentence for each kind of fault."""
    eeg = set(eeg_channels(recording.channels))
    measured = [(q, recording.channels[q.index]) for q in qualities if q.index in eeg and q.finite]
    typical_uv = float(np.median([q.std * channel.uv_per_unit for q, channel in measured] or [0]))
    faults: dict[str, list[str]] = {}
    for quality, channel in measured:
        for fault, detail in _faults(quality, quality.std * channel.uv_per_unit, typical_uv):
            faults.setdefault(fault, []).append(f"{quality.name} ({detail})")
    return [f"{fault}: {', '.join(names)}." for fault, names in faults.items()]


def _faults(quality: ChannelQuality, std_uv: float, typical_uv: float) -> Iterator[tuple[str, str]]:
    spread = f"standard deviation {std_uv:.3g} µV"
    if quality.flat_fraction >= FLAT_FRACTION:
        yield "The signal is flat in", f"{quality.flat_fraction:.0%} of the time"
    elif std_uv < min(_DEAD_STD_UV, _DEAD_SHARE_OF_TYPICAL * typical_uv):
        # Filtering or the converter's own noise keeps a dead channel from being exactly flat.
        yield "The signal is flat in", spread
    elif not PLAUSIBLE_STD_UV[0] <= std_uv <= PLAUSIBLE_STD_UV[1]:
        yield "The amplitude is implausible for EEG, so check the unit, in", spread
    if quality.saturated_fraction >= SATURATED_FRACTION:
        yield "The signal is saturated in", f"{quality.saturated_fraction:.0%} of samples"
    share, mains_hz = max((quality.mains_50_share, 50), (quality.mains_60_share, 60))
    detail = f"{share:.0%} of the power at {mains_hz} Hz"
    if share >= DISCONNECTED_MAINS_SHARE:
        yield "There is little but mains noise, as from a disconnected lead, in", detail
    elif share >= MAINS_SHARE:
        yield "Mains noise is strong in", detail


@cache
def _taper(width: int) -> NDArray[np.float64]:
    return np.hanning(width)


class _RunningMax:
    """A running maximum, and the count of samples that are the third or later of a run at it."""

    def __init__(self) -> None:
        self.value, self.stuck = -math.inf, 0

    def add(
        self, value: float, before: NDArray[np.float64], row: NDArray[np.float64], target: float
    ) -> None:
        if value > self.value:
            self.value, self.stuck = value, 0
        if value == self.value:
            hits = np.concatenate([before == target, row == target])
            self.stuck += int(np.count_nonzero(hits[2:] & hits[1:-1] & hits[:-2]))


class _RunningStats:
    """Running statistics over the blocks of one channel, in µV."""

    def __init__(self, channel: Channel, duration_s: float) -> None:
        self._channel = channel
        self._width = max(round(channel.rate_hz), _MIN_WINDOW_SAMPLES)
        # Mains noise changes slowly, so spectra of evenly spread seconds are enough.
        self._stride = max(int(duration_s // _MAX_SPECTRA), 1)
        self._count, self._mean, self._squares = 0, 0.0, 0.0
        self._lowest, self._highest = _RunningMax(), _RunningMax()
        self._n_windows = self._n_flat_windows = 0
        self._power = np.zeros(1)
        # What the next block goes on from: the last two samples, and those of an unfinished window.
        self._last = self._unfinished = np.empty(0)

    def end_segment(self) -> None:
        self._last = self._unfinished = np.empty(0)

    def add(self, row: NDArray[np.float64]) -> None:
        if not len(row):
            return
        mean, low, high = float(row.mean()), float(row.min()), float(row.max())
        centred, total, shift = row - mean, self._count + len(row), mean - self._mean
        self._squares += float(np.einsum("i,i", centred, centred))
        self._squares += shift**2 * self._count * len(row) / total
        self._count, self._mean = total, self._mean + shift * len(row) / total
        self._lowest.add(-low, self._last, row, low)
        self._highest.add(high, self._last, row, high)
        self._last = np.concatenate([self._last, row[-2:]])[-2:]
        self._add_windows(np.concatenate([self._unfinished, row]) if len(self._unfinished) else row)

    def _add_windows(self, row: NDArray[np.float64]) -> None:
        end = len(row) // self._width * self._width
        windows, self._unfinished = row[:end].reshape(-1, self._width), row[end:].copy()
        sampled = windows[-self._n_windows % self._stride :: self._stride]
        self._n_windows += len(windows)
        self._n_flat_windows += int(np.count_nonzero((windows == windows[:, :1]).all(axis=1)))
        if len(sampled):
            tapered = (sampled - sampled.mean(1, keepdims=True)) * _taper(self._width)
            self._power = self._power + (np.abs(np.fft.rfft(tapered)) ** 2).sum(axis=0)

    def result(self, index: int) -> ChannelQuality:
        if not self._count or not math.isfinite(self._squares):
            return ChannelQuality(index, self._channel.name, finite=False)
        low, high, scale = -self._lowest.value, self._highest.value, self._channel.uv_per_unit
        constant = low == high
        stuck = 0 if constant else self._lowest.stuck + self._highest.stuck
        return ChannelQuality(
            index=index,
            name=self._channel.name,
            finite=True,
            mean=self._mean / scale,
            std=0.0 if constant else math.sqrt(self._squares / self._count) / scale,
            min_uv=low,
            max_uv=high,
            flat_fraction=1.0 if constant else self._n_flat_windows / max(self._n_windows, 1),
            saturated_fraction=stuck / self._count,
            mains_50_share=0.0 if constant else self._mains_share(50),
            mains_60_share=0.0 if constant else self._mains_share(60),
        )

    def _mains_share(self, mains_hz: float) -> float:
        rate_hz, total = self._channel.rate_hz, self._power[1:].sum()
        if rate_hz <= 2 * mains_hz or not total:
            return 0.0
        near = np.abs(np.fft.rfftfreq(self._width, 1 / rate_hz) - mains_hz) <= _MAINS_HALF_WIDTH_HZ
        return float(self._power[near].sum() / total)
