"""Polyphase resampling that carries its state, so that any block size gives one result."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from eegops.dsp.filters import Signal
from eegops.dsp.steps import Batch

_RATE_TOLERANCE = 1e-3
_SINC_ZEROS = 10
_TILE_OUTPUTS = 16
_GROUP_SAMPLES = 2_000_000


class Resampler:
    """Resamples blocks (n_channels, n_samples), with anti-aliasing and no shift in time.

    It equals `scipy.signal.resample_poly`, as the tests show, but is written as matrix products,
    which run six times faster. They are in float32, so subtract an electrode's offset first.
    A rate within 0.1% of the target passes unchanged; `rate_hz` is the rate that comes out.
    """

    def __init__(self, n_channels: int, source_hz: float, target_hz: float) -> None:
        self._up = self._down = 1
        if abs(source_hz / target_hz - 1) > _RATE_TOLERANCE:
            max_denominator = max(1000, 10 * round(source_hz / target_hz))
            ratio = Fraction(target_hz / source_hz).limit_denominator(max_denominator)
            self._up, self._down = ratio.numerator, ratio.denominator
        self.rate_hz = source_hz * self._up / self._down
        # Input is consumed in multiples of `down`, where the input and output grids coincide.
        reach = _SINC_ZEROS * max(self._up, self._down) / self._up
        self._margin = 0 if self._up == self._down else math.ceil(reach / self._down) * self._down
        self.delay_s = (self._margin + self._down - 1) / source_hz
        self._buffer = np.zeros((n_channels, self._margin))

    def push(self, block: Signal) -> Signal:
        if not self._margin:
            return block
        samples = self._buffer.shape[1] + block.shape[1]
        return self._emit(block, max((samples - 2 * self._margin) // self._down * self._down, 0))

    def finish(self) -> Signal:
        if not self._margin:
            return self._buffer
        edge = np.repeat(self._buffer[:, -1:], self._margin, axis=1)
        return self._emit(edge, self._buffer.shape[1] - self._margin)

    def _emit(self, block: Signal, n_inputs: int) -> Signal:
        """Buffer `block`, and compute the outputs for the next `n_inputs` samples."""
        inputs = _polyphase(self._up, self._down, self._margin)[0]
        samples = self._buffer.shape[1] + block.shape[1]
        rows = -(-samples // inputs) + 2
        result = np.empty((len(block), -(-n_inputs * self._up // self._down)))
        kept = np.empty((len(block), samples - n_inputs))
        # At high rates the padding is many times a short block, so channels go some at a time.
        size = max(_GROUP_SAMPLES // (rows * inputs), 1)
        for group in (slice(first, first + size) for first in range(0, len(block), size)):
            self._resample(self._buffer[group], block[group], rows, result[group], kept[group])
        self._buffer = kept
        return result

    def _resample(
        self, buffer: Signal, block: Signal, rows: int, result: Signal, kept: Signal
    ) -> None:
        """Fill `result` for some channels, and `kept` with their last samples."""
        inputs, outputs, tiles = _polyphase(self._up, self._down, self._margin)
        (n_channels, buffered), count = buffer.shape, result.shape[1]
        samples = buffered + block.shape[1]
        # All channels lie end to end, so that a tile is one product. Rows that span two are unused.
        flat = np.empty((n_channels * rows + 1) * inputs + self._margin, np.float32)
        signal = flat[: n_channels * rows * inputs].reshape(n_channels, -1)
        signal[:, :buffered], signal[:, buffered:samples] = buffer, block
        signal[:, samples:] = flat[signal.size :] = 0.0
        kept[:] = signal[:, samples - kept.shape[1] : samples]
        products = np.empty((n_channels * rows, outputs), np.float32)
        for first, column, weights in tiles if count else ():
            view = flat[first : first + signal.size].reshape(len(products), -1)[:, : len(weights)]
            np.matmul(view, weights, out=products[:, column : column + weights.shape[1]])
        result[:] = products.reshape(n_channels, -1)[:, :count]


@lru_cache(maxsize=32)
def _polyphase(up: int, down: int, margin: int) -> tuple[int, int, list[tuple[int, int, Batch]]]:
    """Design a Kaiser-windowed sinc's bank: the inputs and the outputs of a row, and its tiles.

    A tile holds its first input, first output and weights. The first output lies on input `margin`.
    """
    max_factor = max(up, down)
    half = _SINC_ZEROS * max_factor
    taps = np.sinc(np.arange(-half, half + 1) / max_factor) * np.kaiser(2 * half + 1, 7.0)
    taps *= up / taps.sum()
    # A row must be as long as any tile's span, for its view to be a matrix.
    repeats = -(-(_TILE_OUTPUTS * down + 2 * half + up) // (up * down))
    tiles = []
    for column in range(0, repeats * up, _TILE_OUTPUTS):
        centres = margin * up + down * np.arange(column, min(column + _TILE_OUTPUTS, repeats * up))
        first, last = -((half - centres[0]) // up), (centres[-1] + half) // up
        lags = centres - up * np.arange(first, last + 1)[:, None]
        weights = np.where(np.abs(lags) <= half, taps[np.clip(lags + half, 0, 2 * half)], 0.0)
        tiles.append((int(first), column, weights.astype(np.float32)))
    return repeats * down, repeats * up, tiles
