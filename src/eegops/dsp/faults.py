"""Finding flat and saturated stretches in a signal as it streams past."""

import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

CELL_S = 0.125

# A signal stuck nearer to zero than this is flat, as a stored reference electrode is.
_RAIL_UV = 300.0
_REPORTED_SHARE = 0.05
_PLAUSIBLE_UV = (0.1, 5000.0)


class FaultWatch:
    """Watches channels of one rate, in cells of an eighth of a second.

    Real EEG never holds one value for a whole cell, so a channel that does is stuck.
    """

    def __init__(self, labels: Sequence[str], rate_hz: float) -> None:
        self._labels = labels
        self._cell = max(round(CELL_S * rate_hz), 4)
        self._cell_s = self._cell / rate_hz
        self._held = np.empty((len(labels), 0))
        self._cells = 0
        self._flat = np.zeros(len(labels))
        self._saturated = np.zeros(len(labels))
        self._swing_uv = np.zeros(len(labels))

    def push(self, block: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The row and the start time, in seconds, of each saturated cell that `block` completes."""
        if self._held.shape[1]:
            block = np.concatenate([self._held, block], axis=1)
        count = block.shape[1] // self._cell
        cells = block[:, : count * self._cell].reshape(len(block), count, self._cell)
        self._held = block[:, count * self._cell :].copy()

        swing = np.abs(cells[..., 0] - cells[..., -1])
        rows, columns = np.nonzero(swing == 0)
        suspects = cells[rows, columns]
        stuck = (suspects == suspects[:, :1]).all(axis=1)
        railed = stuck & (np.abs(suspects[:, 0]) >= _RAIL_UV)

        self._swing_uv += swing.sum(axis=1)
        self._flat += np.bincount(rows[stuck & ~railed], minlength=len(block))
        self._saturated += np.bincount(rows[railed], minlength=len(block))
        first, self._cells = self._cells, self._cells + count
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
