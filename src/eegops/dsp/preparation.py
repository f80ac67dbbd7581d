"""From a recording's channels to the signal that a model sees: montage, rate and filters.

Training data, batch detection and live streams all pass through `Preparer`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.faults import CELL_S, FaultWatch
from eegops.dsp.filters import BandFilter, Signal
from eegops.dsp.resampling import Resampler
from eegops.errors import EegopsError
from eegops.recordings.limits import LOWEST_EEG_RATE_HZ
from eegops.recordings.montage import available, derive
from eegops.recordings.recording import Channel

# A channel is muted from just before it saturates until the filters have stopped ringing.
_MUTE_BEFORE_S = 2 * CELL_S
_MUTE_AFTER_S = 3.0


@dataclass(frozen=True)
class Preparation:
    """`channels` are names as `recordings.montage.derive` takes them.

    With `any_channels`, a recording gives whichever double-banana pairs or channels it has, and
    `channels` only tells of the training recording that had most.
    """

    rate_hz: float
    channels: tuple[str, ...]
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_hz: float | None = None
    mute_saturated: bool = False
    any_channels: bool = False


class _RateGroup:
    """The source channels that share a rate, and their part of the montage."""

    def __init__(
        self, rows: list[int], channels: list[Channel], weights: Signal, target_hz: float
    ) -> None:
        self.rows, self.weights = rows, weights
        self.watch = FaultWatch([channel.label for channel in channels], channels[0].rate_hz)
        self.resampler = Resampler(len(channels), channels[0].rate_hz, target_hz)
        self.held = np.empty((len(weights), 0))
        # Subtracting the first sample starts the filters at rest, whatever the electrode's offset.
        self.offset: Signal | None = None


class Preparer:
    """Prepares one unbroken stretch, block by block, with the same result for any block size.

    `push` takes one array in µV for each of `sources`, and returns (channels, samples).
    """

    def __init__(self, preparation: Preparation, channels: Sequence[Channel], name: str) -> None:
        self.channels = available(channels) if preparation.any_channels else preparation.channels
        montage = derive(self.channels, channels, name)
        used = [channels[source] for source in montage.sources]
        slowest = min(used, key=lambda channel: channel.rate_hz)
        if slowest.rate_hz < LOWEST_EEG_RATE_HZ:
            raise EegopsError(
                f"{name}: channel '{slowest.label}' is sampled at {slowest.rate_hz:g} Hz, too slow "
                f"for EEG (at least {LOWEST_EEG_RATE_HZ:g} Hz). Check the rate and the channel."
            )
        self.montage, self.sources = montage, montage.sources
        self._preparation = preparation
        self._groups: list[_RateGroup] = []
        self.rate_hz = preparation.rate_hz
        for rate_hz in dict.fromkeys(channel.rate_hz for channel in used):
            rows = [row for row, channel in enumerate(used) if channel.rate_hz == rate_hz]
            weights = np.asarray(montage.weights, np.float64)[:, rows]
            self._groups.append(
                _RateGroup(rows, [used[row] for row in rows], weights, self.rate_hz)
            )
            # The first may keep a rate that is a little off, and the others must stay in step.
            self.rate_hz = self._groups[0].resampler.rate_hz
        self._filter = BandFilter(
            len(montage.names),
            preparation.rate_hz,
            preparation.highpass_hz,
            preparation.lowpass_hz,
            preparation.notch_hz,
        )
        # Saturation is known only once its cell is complete, so output waits for it.
        wait_s = _MUTE_BEFORE_S + 2 * CELL_S if preparation.mute_saturated else 0.0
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
            self._note_saturation(group, *group.watch.push(block))
            if group.offset is None:
                group.offset = block[:, :1].copy()
            block -= group.offset
            group.held = _append(group.held, group.weights @ group.resampler.push(block))
        return self._emit(self._wait)

    def finish(self) -> NDArray[np.float32]:
        for group in self._groups:
            group.held = _append(group.held, group.weights @ group.resampler.finish())
        return self._emit(0)

    def warnings(self) -> list[str]:
        return [warning for group in self._groups for warning in group.watch.warnings()]

    def _note_saturation(self, group: _RateGroup, rows: NDArray[np.intp], times_s: Signal) -> None:
        if not self._preparation.mute_saturated:
            return
        for row in np.unique(rows):
            # The small share of an electrode in a common average does not mute the others.
            affected = np.abs(group.weights[:, row]) >= 0.5
            starts_s = times_s[rows == row]
            for run in np.split(starts_s, np.flatnonzero(np.diff(starts_s) > _MUTE_AFTER_S) + 1):
                first = round((run[0] - _MUTE_BEFORE_S) * self.rate_hz)
                last = round((run[-1] + _MUTE_AFTER_S) * self.rate_hz)
                self._mutes.append((affected, first, last))

    def _emit(self, wait: int) -> NDArray[np.float32]:
        ready = min(group.held.shape[1] for group in self._groups)
        first, *others = (group.held[:, :ready] for group in self._groups)
        signal = self._filter.push(sum(others, first))
        for group in self._groups:
            group.held = group.held[:, ready:]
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


def _append(held: Signal, block: Signal) -> Signal:
    return np.concatenate([held, block], axis=1) if held.shape[1] else block
