"""A band-pass and notch filter that carries its state, so any block size gives one result."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]
# The numerator of a second-order section, and its denominator after the leading 1.
_Section = tuple[float, float, float, float, float]

_NOTCH_QUALITY = 20.0
# A chunk of samples is filtered by one product, and a run of chunks is joined by another.
_CHUNK, _CHUNKS_PER_RUN = 64, 16
# Smaller numbers would decay into denormal ones, which are very slow.
_NEGLIGIBLE = 1e-30


class BandFilter:
    """A causal Butterworth band-pass and a notch, for blocks (n_channels, n_samples), from rest.

    The high-pass is of order 2 and the low-pass of order 4. It equals `scipy.signal`'s `butter`,
    `iirnotch` and `sosfilt`, as the tests show, and exists only to avoid importing them. With
    SciPy's in its place, `eegops detect --model pretrained` on 19 channels takes 2.0 s instead of
    1.1 s for one hour of EEG, and 4.1 s instead of 3.3 s for six (two AMD EPYC cores). The whole
    gain is the import: for each hour of EEG, this filter is slower than SciPy's.
    """

    def __init__(
        self,
        n_channels: int,
        rate_hz: float,
        highpass_hz: float | None,
        lowpass_hz: float | None,
        notch_hz: float | None,
    ) -> None:
        self._system = _state_space(rate_hz, highpass_hz, lowpass_hz, notch_hz)
        self._state = np.zeros((n_channels, len(self._system.from_state)))

    def push(self, block: Signal) -> Signal:
        if not self._state.size or not block.shape[1]:
            return block
        self._state[np.abs(self._state) < _NEGLIGIBLE] = 0.0
        whole = block.shape[1] // _CHUNK * _CHUNK
        parts = [
            self._filter_chunks(block[:, first : min(first + _CHUNKS_PER_RUN * _CHUNK, whole)])
            for first in range(0, whole, _CHUNKS_PER_RUN * _CHUNK)
        ]
        if whole < block.shape[1]:
            parts.append(self._filter_remainder(block[:, whole:]))
        return np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]

    def _filter_chunks(self, block: Signal) -> Signal:
        system, (n_channels, order) = self._system, self._state.shape
        chunks = block.reshape(-1, _CHUNK)
        added = chunks.dot(system.to_state).reshape(n_channels, -1)
        inputs = np.concatenate([self._state, added], axis=1)
        states = inputs.dot(system.carry[: inputs.shape[1], : inputs.shape[1]])
        self._state = states[:, -order:]
        filtered: Signal = chunks.dot(system.response)
        filtered += states[:, :-order].reshape(-1, order).dot(system.from_state)
        return filtered.reshape(n_channels, -1)

    def _filter_remainder(self, block: Signal) -> Signal:
        system, count = self._system, block.shape[1]
        filtered = block @ system.response[:count, :count]
        filtered += self._state @ system.from_state[:, :count]
        self._state = self._state @ system.steps[count] + block @ system.to_state[-count:]
        return filtered


@dataclass(frozen=True)
class _StateSpace:
    """The filter over a chunk of samples, as matrices that multiply row vectors from the right.

    `response` takes the samples to the output, and `to_state` to the next state. `from_state`
    takes the state to the output, and `steps[n]` takes it over n samples of silence. `carry` takes
    the state before a run of chunks, and what each chunk adds, to the states between them.
    """

    response: Signal
    to_state: Signal
    from_state: Signal
    steps: Signal
    carry: Signal


@lru_cache(maxsize=32)
def _state_space(
    rate_hz: float, highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None
) -> _StateSpace:
    sections = [
        *(_butterworth(2, highpass_hz / rate_hz, high=True) if highpass_hz else ()),
        *(_butterworth(4, lowpass_hz / rate_hz, high=False) if lowpass_hz else ()),
        *([_notch(notch_hz / rate_hz)] if notch_hz and notch_hz < rate_hz / 2 else ()),
    ]
    # The recursion is run once, on an impulse in each sample of a chunk and each state variable.
    order = 2 * len(sections)
    impulses = np.eye(_CHUNK + order)
    signal, state = impulses[:, :_CHUNK], impulses[:, _CHUNK:]
    steps = [state[_CHUNK:].copy()]
    for sample in signal.T:
        for (b0, b1, b2, a1, a2), first, second in zip(
            sections, state.T[::2], state.T[1::2], strict=True
        ):
            out = b0 * sample + first
            first[:], second[:] = b1 * sample - a1 * out + second, b2 * sample - a2 * out
            sample[:] = out
        steps.append(state[_CHUNK:].copy())
    carry, transition = np.zeros((order * (_CHUNKS_PER_RUN + 1),) * 2), np.eye(order)
    for chunks in range(_CHUNKS_PER_RUN + 1):
        carry += np.kron(np.eye(_CHUNKS_PER_RUN + 1, k=chunks), transition)
        transition = _flush_to_zero(transition @ steps[-1])
    parts = signal[:_CHUNK], state[:_CHUNK], signal[_CHUNK:], np.array(steps), carry
    return _StateSpace(*map(_flush_to_zero, parts))


def _flush_to_zero(matrix: Signal) -> Signal:
    return np.where(np.abs(matrix) < _NEGLIGIBLE, 0.0, matrix)


def _butterworth(order: int, cycles: float, high: bool) -> list[_Section]:
    """Design the sections by the bilinear transform, with the corner at `cycles` a sample."""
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
