"""Filters that carry their state, so that a signal gives one result however it is cut up.

They equal SciPy's `butter`, `iirnotch` and `sosfilt`, as the tests show. Importing those takes
longer than finding the seizures in an hour of EEG, and matrix products also run faster.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike, NDArray

Signal = NDArray[np.float64]
Clip = NDArray[np.floating]
# The numerator of a second-order section, and its denominator after the leading 1.
_Section = tuple[float, float, float, float, float]

_NOTCH_QUALITY = 20.0
# A chunk of samples is filtered by one product, and a run of chunks is joined by another.
_CHUNK, _RUN = 64, 16
# Smaller numbers would decay into denormal ones, which are very slow.
_NEGLIGIBLE = 1e-30


class BandFilter:
    """A causal Butterworth band-pass and a notch, for (channels, samples) that start at rest."""

    def __init__(
        self,
        channels: int,
        rate_hz: float,
        highpass_hz: float | None,
        lowpass_hz: float | None,
        notch_hz: float | None,
    ) -> None:
        self._system = _system(rate_hz, highpass_hz, lowpass_hz, notch_hz)
        self._state = np.zeros((channels, len(self._system.from_state)))

    def push(self, block: Signal) -> Signal:
        if not self._state.size or not block.shape[1]:
            return block
        self._state[np.abs(self._state) < _NEGLIGIBLE] = 0.0
        whole = block.shape[1] // _CHUNK * _CHUNK
        parts = [
            self._chunks(block[:, first : min(first + _RUN * _CHUNK, whole)])
            for first in range(0, whole, _RUN * _CHUNK)
        ]
        if whole < block.shape[1]:
            parts.append(self._rest(block[:, whole:]))
        return np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]

    def _chunks(self, block: Signal) -> Signal:
        system, (channels, order) = self._system, self._state.shape
        chunks = block.reshape(-1, _CHUNK)
        own = np.concatenate([self._state, chunks.dot(system.to_state).reshape(channels, -1)], 1)
        states = own.dot(system.carry[: own.shape[1], : own.shape[1]])
        self._state = states[:, -order:]
        filtered: Signal = chunks.dot(system.response)
        filtered += states[:, :-order].reshape(-1, order).dot(system.from_state)
        return filtered.reshape(channels, -1)

    def _rest(self, block: Signal) -> Signal:
        system, count = self._system, block.shape[1]
        filtered = block @ system.response[:count, :count]
        filtered += self._state @ system.from_state[:, :count]
        self._state = self._state @ system.steps[count] + block @ system.to_state[-count:]
        return filtered


class ClipFilter:
    """The same filter for whole clips of one length, each as if its first sample had always held.

    It has no state to carry on, which for a few seconds of signal is most of the work. It computes
    in `dtype`, which its clips should have.
    """

    MOST_SAMPLES = 96 * _CHUNK

    def __init__(
        self, samples: int, rate_hz: float, *bands: float | None, dtype: DTypeLike = np.float64
    ) -> None:
        system = _system(rate_hz, *bands)
        self._response = system.response.astype(dtype)
        self._from_state = system.from_state.astype(dtype)
        chunks, order = -(-samples // _CHUNK), len(system.from_state)
        self._samples, self._lacking = samples, -samples % _CHUNK
        # Each chunk gives what it adds to the state, and then its first sample.
        self._to_state = np.hstack([system.to_state, np.eye(_CHUNK, 1)], dtype=dtype)
        carry, leap = np.zeros((chunks, order + 1, chunks, order)), np.eye(order)
        settled = system.to_state.sum(axis=0) @ np.linalg.inv(leap - system.steps[-1])
        for later in range(chunks):
            carry[0, order, later] = settled @ leap
            for chunk in range(chunks - later - 1):
                carry[chunk, :order, chunk + later + 1] = leap
            leap = _flushed(leap @ system.steps[-1])
        self._carry = carry.reshape(chunks * (order + 1), chunks * order).astype(dtype)

    def __call__(self, clip: Clip) -> Clip:
        if self._lacking:
            clip = np.concatenate([clip, np.zeros((len(clip), self._lacking), clip.dtype)], 1)
        chunks = clip.reshape(-1, _CHUNK)
        states = chunks.dot(self._to_state).reshape(len(clip), -1).dot(self._carry)
        filtered: Clip = chunks.dot(self._response)
        filtered += states.reshape(len(chunks), -1).dot(self._from_state)
        filtered = filtered.reshape(clip.shape)
        return filtered[:, : self._samples] if self._lacking else filtered


@dataclass(frozen=True)
class _System:
    """What a chunk of samples and the state before it give, as matrices to multiply rows by.

    `steps[n]` takes a state over n samples of silence. `carry` takes the state before a run, and
    what each of its chunks adds, to the states between them.
    """

    response: Signal
    to_state: Signal
    from_state: Signal
    steps: Signal
    carry: Signal


@lru_cache(maxsize=32)
def _system(
    rate_hz: float, highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None
) -> _System:
    sections = [
        *(_butterworth(2, highpass_hz / rate_hz, high=True) if highpass_hz else ()),
        *(_butterworth(4, lowpass_hz / rate_hz, high=False) if lowpass_hz else ()),
        *([_notch(notch_hz / rate_hz)] if notch_hz and notch_hz < rate_hz / 2 else ()),
    ]
    # The recursion is run once, on a unit in each sample of a chunk and in each part of the state.
    order = 2 * len(sections)
    units = np.eye(_CHUNK + order)
    signal, state = units[:, :_CHUNK], units[:, _CHUNK:]
    steps = [state[_CHUNK:].copy()]
    for sample in signal.T:
        for (b0, b1, b2, a1, a2), first, second in zip(
            sections, state.T[::2], state.T[1::2], strict=True
        ):
            out = b0 * sample + first
            first[:], second[:] = b1 * sample - a1 * out + second, b2 * sample - a2 * out
            sample[:] = out
        steps.append(state[_CHUNK:].copy())
    carry, leap = np.zeros((order * (_RUN + 1),) * 2), np.eye(order)
    for chunks in range(_RUN + 1):
        carry += np.kron(np.eye(_RUN + 1, k=chunks), leap)
        leap = _flushed(leap @ steps[-1])
    parts = signal[:_CHUNK], state[:_CHUNK], signal[_CHUNK:], np.array(steps), carry
    return _System(*map(_flushed, parts))


def _flushed(matrix: Signal) -> Signal:
    return np.where(np.abs(matrix) < _NEGLIGIBLE, 0.0, matrix)


def _butterworth(order: int, cycles: float, high: bool) -> list[_Section]:
    """By the bilinear transform, with the corner at so many `cycles` a sample."""
    if not 0 < cycles < 0.5:
        raise ValueError("a filter's corner must lie below half the sampling rate")
    warped, sections = math.tan(math.pi * cycles), []
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order)) * warped
        scale = 1 + damping + warped**2
        gain = (1 if high else warped**2) / scale
        poles = 2 * (warped**2 - 1) / scale, (1 - damping + warped**2) / scale
        sections.append((gain, (-2 if high else 2) * gain, gain, *poles))
    return sections


def _notch(cycles: float) -> _Section:
    gain = 1 / (1 + math.tan(math.pi * cycles / _NOTCH_QUALITY))
    middle = -2 * gain * math.cos(2 * math.pi * cycles)
    return gain, middle, gain, middle, 2 * gain - 1
