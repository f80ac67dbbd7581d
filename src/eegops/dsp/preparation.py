"""From a recording's channels to the signal that a model sees: montage, rate and filters.

Training data, batch detection and live streams all pass through `Preparer`.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.filters import BandFilter, Signal
from eegops.dsp.resampling import Resampler
from eegops.errors import EegopsError
from eegops.recordings.limits import MIN_EEG_RATE_HZ
from eegops.recordings.montage import derivable_channels, derive_montage
from eegops.recordings.recording import Channel

# The row and the start time, in seconds, of each of some cells.
_Cells = tuple[NDArray[np.intp], Signal]

# Flat and saturated signal is looked for in cells of this length.
_CELL_S = 0.125
# A signal stuck nearer to zero than this is flat, as a stored reference electrode is.
_RAIL_UV = 300.0
# A channel is warned of if more than this share of it is flat or saturated.
_REPORTED_SHARE = 0.05
_PLAUSIBLE_UV = (0.1, 5000.0)
# A channel is muted from just before it saturates until the filters have stopped ringing.
_MUTE_BEFORE_SATURATION_S = 2 * _CELL_S
_MUTE_AFTER_SATURATION_S = 3.0


@dataclass(frozen=True)
class Preparation:
    """The channels, rate and filters of a model's input.

    `channels` are names as `derive_montage` takes them. With `any_channels`, the model
    reads whichever double-banana pairs or channels a recording has, and `channels` are only those
    of the training recording that had most. `mute_saturated` zeroes a channel while it saturates.
    """

    rate_hz: float
    channels: tuple[str, ...]
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_hz: float | None = None
    mute_saturated: bool = False
    any_channels: bool = False

    @property
    def monitored(self) -> bool:
        """Whether this is continuous scalp EEG, beside which `ScalpMonitor` runs."""
        return self.mute_saturated


class Preparer:
    """Prepares one contiguous segment, block by block, with the same result for any block size.

    `push` takes one array in µV for each of `sources`, and returns (n_channels, n_samples) in µV,
    at `rate_hz`. Its output lags its input by at most `delay_s`.
    """

    def __init__(self, preparation: Preparation, channels: Sequence[Channel], name: str) -> None:
        self.channels = (
            derivable_channels(channels) if preparation.any_channels else preparation.channels
        )
        montage = derive_montage(self.channels, channels, name)
        used = [channels[source] for source in montage.sources]
        slowest = min(used, key=lambda channel: channel.rate_hz)
        if slowest.rate_hz < MIN_EEG_RATE_HZ:
            raise EegopsError(
                f"{name}: channel '{slowest.label}' is sampled at {slowest.rate_hz:g} Hz, too slow "
                f"for EEG (at least {MIN_EEG_RATE_HZ:g} Hz). Check the rate and the channel."
            )
        self.sources = montage.sources
        self._preparation = preparation
        self._groups: list[_RateGroup] = []
        self.rate_hz = preparation.rate_hz
        for rate_hz in dict.fromkeys(channel.rate_hz for channel in used):
            rows = [row for row, channel in enumerate(used) if channel.rate_hz == rate_hz]
            weights = np.asarray(montage.weights, np.float64)[:, rows]
            self._groups.append(_RateGroup(rows, [used[r] for r in rows], weights, self.rate_hz))
            # The first may keep a rate that is a little off, and the others must stay in step.
            self.rate_hz = self._groups[0].resampler.rate_hz
        corners_hz = preparation.highpass_hz, preparation.lowpass_hz, preparation.notch_hz
        self._filter = BandFilter(len(montage.names), preparation.rate_hz, *corners_hz)
        # Saturation is known only once its cell is complete, so output waits for it.
        wait_s = _MUTE_BEFORE_SATURATION_S + 2 * _CELL_S if preparation.mute_saturated else 0.0
        self._wait = round(wait_s * self.rate_hz)
        self.delay_s = wait_s + max(group.resampler.delay_s for group in self._groups)
        self._waiting = np.empty((len(montage.names), 0), np.float32)
        self._emitted = 0
        self._mutes: list[tuple[NDArray[np.bool_], int, int]] = []

    def push(self, rows: Sequence[Signal]) -> NDArray[np.float32]:
        for group in self._groups:
            block = np.array([rows[row] for row in group.rows], np.float64)
            if not block.shape[1]:
                continue
            saturated = group.faults.push(block)
            if self._preparation.mute_saturated:
                self._schedule_mutes(group, *saturated)
            if group.offset is None:
                group.offset = block[:, :1].copy()
            block -= group.offset
            group.buffer = _append(group.buffer, group.weights @ group.resampler.push(block))
        return self._emit(self._wait)

    def finish(self) -> NDArray[np.float32]:
        for group in self._groups:
            group.buffer = _append(group.buffer, group.weights @ group.resampler.finish())
        return self._emit(0)

    def warnings(self) -> list[str]:
        return [warning for group in self._groups for warning in group.faults.warnings()]

    def _schedule_mutes(self, group: "_RateGroup", rows: NDArray[np.intp], times_s: Signal) -> None:
        for row in np.unique(rows):
            # The small share of an electrode in a common average does not mute the others.
            affected = np.abs(group.weights[:, row]) >= 0.5
            starts_s = times_s[rows == row]
            for run in np.split(
                starts_s, np.flatnonzero(np.diff(starts_s) > _MUTE_AFTER_SATURATION_S) + 1
            ):
                first = round((run[0] - _MUTE_BEFORE_SATURATION_S) * self.rate_hz)
                last = round((run[-1] + _MUTE_AFTER_SATURATION_S) * self.rate_hz)
                self._mutes.append((affected, first, last))

    def _emit(self, wait: int) -> NDArray[np.float32]:
        ready = min(group.buffer.shape[1] for group in self._groups)
        first, *others = (group.buffer[:, :ready] for group in self._groups)
        signal = self._filter.push(sum(others, first))
        for group in self._groups:
            group.buffer = group.buffer[:, ready:]
            if group.offset is not None and not self._preparation.highpass_hz:
                signal = signal + group.weights @ group.offset
        waiting = np.concatenate([self._waiting, signal], axis=1, dtype=np.float32)
        due = max(waiting.shape[1] - wait, 0)
        prepared, self._waiting = waiting[:, :due], waiting[:, due:]
        for affected, start, stop in self._mutes:
            prepared[affected, max(start - self._emitted, 0) : max(stop - self._emitted, 0)] = 0.0
        self._emitted += prepared.shape[1]
        self._mutes = [mute for mute in self._mutes if mute[2] > self._emitted]
        return prepared


class _RateGroup:
    """The source channels that share a rate, and their part of the montage."""

    def __init__(
        self, rows: list[int], channels: list[Channel], weights: Signal, target_hz: float
    ) -> None:
        self.rows, self.weights = rows, weights
        self.faults = _FaultFinder([channel.label for channel in channels], channels[0].rate_hz)
        self.resampler = Resampler(len(channels), channels[0].rate_hz, target_hz)
        self.buffer = np.empty((len(weights), 0))
        # Subtracting the first sample starts the filters at rest, whatever the electrode's offset.
        self.offset: Signal | None = None


class _FaultFinder:
    """Finds flat and saturated cells in channels of one rate.

    Real EEG never holds one value for a whole cell, so a channel that does is stuck.
    """

    def __init__(self, labels: Sequence[str], rate_hz: float) -> None:
        self._labels = labels
        self._cell_samples = max(round(_CELL_S * rate_hz), 4)
        self._cell_s = self._cell_samples / rate_hz
        self._buffer = np.empty((len(labels), 0))
        self._n_cells = 0
        self._n_flat = np.zeros(len(labels))
        self._n_saturated = np.zeros(len(labels))
        self._swing_uv = np.zeros(len(labels))

    def push(self, block: Signal) -> _Cells:
        """Take a block (n_channels, n_samples), and list the saturated cells it completes."""
        if not self._buffer.shape[1]:
            return self._scan_cells(block)
        # The partial cell is completed by itself, which saves copying the block.
        missing = self._cell_samples - self._buffer.shape[1]
        completed = self._scan_cells(np.concatenate([self._buffer, block[:, :missing]], axis=1))
        if block.shape[1] <= missing:
            return completed
        rows, times_s = self._scan_cells(block[:, missing:])
        return np.concatenate([completed[0], rows]), np.concatenate([completed[1], times_s])

    def _scan_cells(self, block: Signal) -> _Cells:
        count = block.shape[1] // self._cell_samples
        end = count * self._cell_samples
        cells = block[:, :end].reshape(len(block), count, self._cell_samples)
        self._buffer = block[:, end:].copy()
        first, self._n_cells = self._n_cells, self._n_cells + count

        swing = np.abs(cells[..., 0] - cells[..., -1])
        self._swing_uv += swing.sum(axis=1)
        rows, columns = np.nonzero(swing == 0)
        if not len(rows):
            return rows, np.empty(0)
        suspects = cells[rows, columns]
        stuck = (suspects == suspects[:, :1]).all(axis=1)
        saturated = stuck & (np.abs(suspects[:, 0]) >= _RAIL_UV)

        self._n_flat += np.bincount(rows[stuck & ~saturated], minlength=len(block))
        self._n_saturated += np.bincount(rows[saturated], minlength=len(block))
        return rows[saturated], (first + columns[saturated]) * self._cell_s

    def warnings(self) -> list[str]:
        warnings = []
        for kind, counts in (("flat", self._n_flat), ("saturated", self._n_saturated)):
            affected = counts > _REPORTED_SHARE * self._n_cells
            if affected.any():
                labels = ", ".join(compress(self._labels, affected))
                warnings.append(f"These channels are {kind}, wholly or in part: {labels}.")
        swing_uv = statistics.median(self._swing_uv.tolist()) / max(self._n_cells, 1)
        if swing_uv and not _PLAUSIBLE_UV[0] <= swing_uv <= _PLAUSIBLE_UV[1]:
            warnings.append(
                f"An amplitude of about {swing_uv:.2g} µV is implausible for EEG. Check the unit."
            )
        return warnings


def _append(buffer: Signal, block: Signal) -> Signal:
    return np.concatenate([buffer, block], axis=1) if buffer.shape[1] else block
