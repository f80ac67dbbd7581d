"""Drawing training windows, with a share for the background that the network gets wrong."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.windows.tables import WindowTable, balanced_weights
from eegops.dsp.windows import Indices
from eegops.models.family import TrainingParams

SWEEPS = 8
# Of the background that is drawn.
REJECTED_SHARE = 0.25

_WRONG = 0.5
# With fewer wrong windows their share shrinks, so that a mislabelled few cannot take over.
_FOR_THE_FULL_SHARE = 100
_MOST_RECHECKED = 4096


class Drawer:
    """Draws rows of a table: classes equally often, and every row of a class alike at first.

    Rows that a reader `rejected` are known to be hard, and have a share from the start.
    """

    def __init__(
        self,
        table: WindowTable,
        params: TrainingParams,
        rng: np.random.Generator,
        rejected: NDArray[np.bool_] | None = None,
    ) -> None:
        self._rng, self._share, held = rng, params.hard_share, table.held
        usual = balanced_weights(table, params.even_groups)
        self._background = held(np.flatnonzero(table.label == 0))
        if rejected is not None and (count := np.count_nonzero(rejected)):
            share = REJECTED_SHARE * min(count / _FOR_THE_FULL_SHARE, 1)
            moved = share * usual[self._background].sum()
            usual[self._background] *= 1 - share
            usual[rejected] += moved / count
        self._usual = held(usual)
        self._chances = held(np.cumsum(self._usual))
        self._alarm = held(np.zeros(len(table)))

    def draw(self, count: int) -> Indices:
        return np.searchsorted(self._chances, self._rng.random(count) * self._chances[-1])

    def sweep(self, turn: int, probability: Callable[[Indices], NDArray[np.floating]]) -> None:
        """Ask for the seizure `probability` of some background rows, and favour the wrong ones.

        Over the turns from 0 to `SWEEPS` - 1, every row is asked about.
        """
        earlier = self._rng.permutation(np.flatnonzero(self._alarm))[:_MOST_RECHECKED]
        rows = np.union1d(self._background[turn::SWEEPS], earlier)
        if not len(rows):
            return
        said = probability(rows)
        self._alarm[rows] = np.where(said >= _WRONG, said, 0)
        weights, wrong = self._usual.copy(), np.count_nonzero(self._alarm)
        if wrong:
            share = self._share * min(wrong / _FOR_THE_FULL_SHARE, 1)
            moved = share * weights[self._background].sum()
            weights[self._background] *= 1 - share
            weights += moved * self._alarm / self._alarm.sum()
        np.cumsum(weights, out=self._chances)
