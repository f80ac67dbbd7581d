"""Finding flat and saturated stretches in a signal as it streams past."""

import math
import statistics
from collections.abc import Sequence
from functools import lru_cache
from operator import eq

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.filters import Clip

CELL_S = 0.125
_Cells = tuple[NDArray[np.intp], NDArray[np.float64]]

# A signal stuck nearer to zero than this is flat, as a stored reference electrode is.
_RAIL_UV = 300.0
_REPORTED_SHARE = 0.05
_PLAUSIBLE_UV = (0.1, 5000.0)


def clip_warnings(clip: Clip, labels: Sequence[str], rate_hz: float) -> list[str]:
    """What a `FaultWatch` says of a whole signal. Most are cleared by a look at the cells' ends."""
    ends, most_equal, low, high = _screen(clip.shape[1], rate_hz)
    for firsts, lasts in clip.take(ends, 1).tolist():
        if sum(map(eq, firsts, lasts)) > most_equal or not low <= math.dist(firsts, lasts) <= high:
            watch = FaultWatch(labels, rate_hz)
            watch.push(clip.astype(np.float64))
            return watch.warnings()
    return []


@lru_cache(maxsize=16)
def _screen(samples: int, rate_hz: float) -> tuple[NDArray[np.intp], float, float, float]:
    """The cells' first and last samples, and in how many cells they may be equal.

    Then the Euclidean distances between which the mean swing is sure to be plausible.
    """
    cell, (low, high) = _cell_samples(rate_hz), _PLAUSIBLE_UV
    count = samples // cell
    ends = np.arange(count) * cell + np.array([[0], [cell - 1]])
    return ends, _REPORTED_SHARE * count, count * low, math.sqrt(count) * high


def _cell_samples(rate_hz: float) -> int:
    return max(round(CELL_S * rate_hz), 4)


class FaultWatch:
    """Watches channels of one rate, in cells of an eighth of a second.

    Real EEG never holds one value for a whole cell, so a channel that does is stuck.
    """

    def __init__(self, labels: Sequence[str], rate_hz: float) -> None:
        self._labels = labels
        self._cell = _cell_samples(rate_hz)
        self._cell_s = self._cell / rate_hz
        self._held = np.empty((len(labels), 0))
        self._cells = 0
        self._flat = np.zeros(len(labels))
        self._saturated = np.zeros(len(labels))
        self._swing_uv = np.zeros(len(labels))

    def push(self, block: NDArray[np.float64]) -> _Cells:
        """The row and the start time, in seconds, of each saturated cell that `block` completes."""
        if not self._held.shape[1]:
            return self._whole_cells(block)
        # The cell that was begun is completed by itself, which spares copying the block.
        lacking = self._cell - self._held.shape[1]
        begun = self._whole_cells(np.concatenate([self._held, block[:, :lacking]], axis=1))
        if block.shape[1] <= lacking:
            return begun
        rows, times_s = self._whole_cells(block[:, lacking:])
        return np.concatenate([begun[0], rows]), np.concatenate([begun[1], times_s])

    def _whole_cells(self, block: NDArray[np.float64]) -> _Cells:
        count = block.shape[1] // self._cell
        cells = block[:, : count * self._cell].reshape(len(block), count, self._cell)
        self._held = block[:, count * self._cell :].copy()
        first, self._cells = self._cells, self._cells + count

        swing = np.abs(cells[..., 0] - cells[..., -1])
        self._swing_uv += swing.sum(axis=1)
        rows, columns = np.nonzero(swing == 0)
        if not len(rows):
            return rows, np.empty(0)
        suspects = cells[rows, columns]
        stuck = (suspects == suspects[:, :1]).all(axis=1)
        railed = stuck & (np.abs(suspects[:, 0]) >= _RAIL_UV)

        self._flat += np.bincount(rows[stuck & ~railed], minlength=len(block))
        self._saturated += np.bincount(rows[railed], minlength=len(block))
        return rows[railed], (first + columns[railed]) * self._cell_s

    def warnings(self) -> list[str]:
        found = []
        for kind, counts in (("flat", self._flat), ("saturated", self._saturated)):
            labels = [
                label
                for label, count in zip(self._labels, counts, strict=True)
                if count > _REPORTED_SHARE * self._cells
            ]
            if labels:
                found.append(f"These channels are {kind}, wholly or in part: {', '.join(labels)}.")
        swing_uv = statistics.median(self._swing_uv.tolist()) / max(self._cells, 1)
        if swing_uv and not _PLAUSIBLE_UV[0] <= swing_uv <= _PLAUSIBLE_UV[1]:
            found.append(
                f"An amplitude of about {swing_uv:.2g} µV is implausible for EEG. Check the unit."
            )
        return found
