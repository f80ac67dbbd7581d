"""Filters that carry their state, so that a signal gives one result however it is cut up."""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]

_SAME_RATE = 1e-3
_NOTCH_QUALITY = 20.0
_SINC_ZEROS = 10


class Resampler:
    """Polyphase resampling of (channels, samples), with anti-aliasing and no shift in time.

    A rate within 0.1% of the target passes unchanged; `rate_hz` is the rate that comes out.
    """

    def __init__(self, channels: int, source_hz: float, target_hz: float) -> None:
        ratio = Fraction(1)
        if abs(source_hz / target_hz - 1) > _SAME_RATE:
            ratio = Fraction(target_hz / source_hz).limit_denominator(
                max(1000, 10 * round(source_hz / target_hz))
            )
        self._up, self._down = ratio.numerator, ratio.denominator
        self.rate_hz = source_hz * self._up / self._down
        # Input is consumed in multiples of `down`, where the input and output grids coincide.
        reach = _SINC_ZEROS * max(self._up, self._down) / self._up
        self._margin = 0 if ratio == 1 else int(np.ceil(reach / self._down)) * self._down
        self.delay_s = (self._margin + self._down - 1) / source_hz
        self._held = np.zeros((channels, self._margin))

    def push(self, block: Signal) -> Signal:
        if not self._margin:
            return block
        self._held = np.concatenate([self._held, block], axis=1)
        ready = (self._held.shape[1] - 2 * self._margin) // self._down * self._down
        return self._emit(max(ready, 0))

    def finish(self) -> Signal:
        if not self._margin:
            return self._held
        ready = self._held.shape[1] - self._margin
        self._held = np.pad(self._held, ((0, 0), (0, self._margin)), mode="edge")
        return self._emit(ready)

    def _emit(self, ready: int) -> Signal:
        from scipy.signal import resample_poly

        if not ready:
            return self._held[:, :0]
        taps = _anti_aliasing_taps(self._up, self._down)
        piece = self._held[:, : ready + 2 * self._margin]
        resampled = resample_poly(piece, self._up, self._down, axis=1, window=taps)
        self._held = self._held[:, ready:]
        first = self._margin * self._up // self._down
        return resampled[:, first : first + -(-ready * self._up // self._down)]


@cache
def _anti_aliasing_taps(up: int, down: int) -> Signal:
    from scipy.signal import firwin

    widest = max(up, down)
    return firwin(2 * _SINC_ZEROS * widest + 1, 1 / widest, window=("kaiser", 7.0))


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
        self._sections = _sections(rate_hz, highpass_hz, lowpass_hz, notch_hz)
        self._state = np.zeros((len(self._sections), channels, 2))

    def push(self, block: Signal) -> Signal:
        if not len(self._sections) or not block.shape[1]:
            return block
        from scipy.signal import sosfilt

        filtered, self._state = sosfilt(self._sections, block, zi=self._state)
        # On a flat channel the state decays into denormal numbers, which are very slow.
        self._state[np.abs(self._state) < 1e-30] = 0.0
        return filtered


@cache
def _sections(
    rate_hz: float, highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None
) -> Signal:
    sections = [np.empty((0, 6))]
    if highpass_hz or lowpass_hz or notch_hz:
        from scipy.signal import butter, iirnotch

        if highpass_hz:
            sections.append(butter(2, highpass_hz, "highpass", fs=rate_hz, output="sos"))
        if lowpass_hz:
            sections.append(butter(4, lowpass_hz, "lowpass", fs=rate_hz, output="sos"))
        if notch_hz and notch_hz < rate_hz / 2:
            sections.append(np.concatenate(iirnotch(notch_hz, _NOTCH_QUALITY, fs=rate_hz))[None])
    return np.concatenate(sections)
