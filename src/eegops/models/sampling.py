"""`Sampler`, which draws the batches of a fit, and the default one, which draws windows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.windows.tables import WindowTable, balanced_weights
from eegops.dsp.steps import Batch
from eegops.dsp.windows import Indices
from eegops.errors import EegopsError
from eegops.models.training_data import TrainingData

# Each round of mining predicts another eighth of the background.
MINING_ROUNDS = 8

_SAMPLE_WINDOWS = 4096
_SAMPLE_BYTES = 64 << 20
_CHUNK_STEPS = 50
_CHUNK_BYTES = 8 << 20
# Of the background that is drawn.
_REJECTED_SHARE = 0.25
_HARD_PROBABILITY = 0.5
# With fewer hard negatives their share shrinks, so that a mislabelled few cannot take over.
_COUNT_FOR_FULL_SHARE = 100
_MOST_RECHECKED = 4096

# A network's inputs for one step, and their labels.
LabelledBatch = tuple[Batch, NDArray[Any]]


class Transform(Protocol):
    """The fitted front end, as `Sampler.batches` describes it."""

    def __call__(self, windows: Batch, channels: Sequence[str] | None = None) -> Batch: ...


class Sampler:
    """Draws the batches of one fit. Subclass it, and return an instance from `Family.sampler`.

    `front_end_sample` and `batches` are required. Training calls the first once, and the second
    for each epoch. Between epochs it predicts the `hard_negative_candidates`, and gives the result
    to `set_hard_negatives`.
    """

    def front_end_sample(self) -> tuple[Batch, Indices]:
        """Draw windows of every class, on which the front end is fitted and the export checked.

        Returns
        -------
        windows : array of shape (n_windows, ...)
            As `TrainingData.read` gives them.
        labels : array of int, shape (n_windows,)
            Their classes.
        """
        raise NotImplementedError

    def batches(self, steps: int, transform: Transform) -> Iterator[LabelledBatch]:
        """Draw the batches of one epoch. All must have the same shapes.

        Parameters
        ----------
        steps : int
            How many batches to yield.
        transform : callable
            The fitted front end: `transform(windows)` gives the network's inputs. Where windows
            differ in their channels, `transform(windows, channels)` takes the names of all their
            rows, window after window, and the front end must treat each channel alone.

        Yields
        ------
        inputs : array of shape (batch_size, ...)
            What `transform` gave.
        labels : array of shape (batch_size, ...)
            What the family's loss takes. For the default loss, a class for each window, or for a
            sequence model a class for each step, with -1 where it is unknown.
        """
        raise NotImplementedError

    def validation_batches(self, data: TrainingData, transform: Transform) -> list[LabelledBatch]:
        """Draw fixed batches on which the family's loss is measured after each epoch.

        Parameters
        ----------
        data : TrainingData
            The validation set.
        transform : callable
            The fitted front end, as in `batches`.

        Returns
        -------
        list of (inputs, labels)
            The same in every trial, so that trials compare. If it is empty, as by default, the
            validation loss is the cross-entropy of the set's windows, averaged over classes.
        """
        return []

    def hard_negative_candidates(self, epoch: int) -> Indices:
        """Choose background windows to predict, on continuous data with a `hard_share` above 0.

        Parameters
        ----------
        epoch : int
            The epoch that has just ended, from 0 to 8.

        Returns
        -------
        array of int, shape (n_windows,)
            The starts of training windows. By default none, which skips mining.
        """
        return np.empty(0, np.int64)

    def set_hard_negatives(self, starts: Indices, probabilities: NDArray[np.floating]) -> None:
        """Take the predictions for the candidates, to draw the wrong ones more often from now on.

        Parameters
        ----------
        starts : array of int, shape (n_windows,)
            What `hard_negative_candidates` has just returned.
        probabilities : array of shape (n_windows,)
            The network's probability of a seizure in each.
        """


class WindowSampler(Sampler):
    """Draws the windows that `select` keeps, classes equally often, and augments them."""

    def __init__(
        self,
        params: Any,
        data: TrainingData,
        rng: np.random.Generator,
        select: Callable[[Any, WindowTable, np.random.Generator], WindowTable],
        augment: Callable[[Any, Batch, np.random.Generator], Batch],
    ) -> None:
        self._params, self._data, self._rng, self._augment = params, data, rng, augment
        table = data.windows()
        if params.straddling == "drop":
            table = table[~table.straddles]
        if missing := set(range(len(data.classes))) - set(np.unique(table.label)):
            raise EegopsError(
                f"The training groups of '{data.dataset}' give no window of the class "
                f"'{data.classes[min(missing)]}'. "
                "Add recordings of it that are longer than a window."
            )
        self._table = table = select(params, table, rng)
        self._rows = RowSampler(table, params, rng, data.is_rejected(table))
        self._first_window = data.read(table.start[:1])
        self._candidate_rows = np.empty(0, np.int64)

    def front_end_sample(self) -> tuple[Batch, Indices]:
        count = min(_SAMPLE_WINDOWS, max(_SAMPLE_BYTES // self._first_window.nbytes, 64))
        rows = self._rows.draw(count)
        return self._data.read(self._table.start[rows]), self._table.label[rows]

    def batches(self, steps: int, transform: Transform) -> Iterator[LabelledBatch]:
        size, table = self._params.batch_size, self._table
        # Many batches go through the front end at once, which is far quicker than one by one.
        chunk = chunk_steps(size * transform(self._first_window).size)
        for first in range(0, steps, chunk):
            rows = self._rows.draw(min(chunk, steps - first) * size)
            windows = self._augment(self._params, self._data.read(table.start[rows]), self._rng)
            inputs, labels = transform(windows), table.label[rows].reshape(-1, size)
            yield from zip(inputs.reshape(*labels.shape, *inputs.shape[1:]), labels, strict=True)

    def hard_negative_candidates(self, epoch: int) -> Indices:
        # The first epoch's errors say little.
        if not 0 < epoch <= MINING_ROUNDS:
            return super().hard_negative_candidates(epoch)
        self._candidate_rows = self._rows.candidates(epoch - 1)
        return self._table.start[self._candidate_rows]

    def set_hard_negatives(self, starts: Indices, probabilities: NDArray[np.floating]) -> None:
        self._rows.set_hard_negatives(self._candidate_rows, probabilities)


class RowSampler:
    """Draws rows of a window table: classes equally often, and hard negatives more than the rest.

    Rows that a reviewer `rejected` are known to be hard, and have their share from the start.
    """

    def __init__(
        self,
        table: WindowTable,
        params: Any,
        rng: np.random.Generator,
        rejected: NDArray[np.bool_] | None = None,
    ) -> None:
        self._rng, self._hard_share = rng, params.hard_share
        weights = balanced_weights(table, params.even_groups)
        self._background = table.as_column(np.flatnonzero(table.label == 0))
        if rejected is not None and (count := np.count_nonzero(rejected)):
            taken = self._take_share(weights, _REJECTED_SHARE, count)
            weights[rejected] += taken / count
        self._base_weights = table.as_column(weights)
        self._cumulative_weights = table.as_column(np.cumsum(self._base_weights))
        # The probability of a seizure in each hard negative, and 0 in other rows.
        self._hardness = table.as_column(np.zeros(len(table)))

    def draw(self, count: int) -> Indices:
        bounds = self._cumulative_weights
        return np.searchsorted(bounds, self._rng.random(count) * bounds[-1])

    def candidates(self, mining_round: int) -> Indices:
        """Choose this round's share of the background rows, and earlier hard negatives."""
        earlier = self._rng.permutation(np.flatnonzero(self._hardness))[:_MOST_RECHECKED]
        return np.union1d(self._background[mining_round::MINING_ROUNDS], earlier)

    def set_hard_negatives(self, rows: Indices, probabilities: NDArray[np.floating]) -> None:
        """Favour those of these background rows that were taken for seizures."""
        self._hardness[rows] = np.where(probabilities >= _HARD_PROBABILITY, probabilities, 0)
        weights = self._base_weights.copy()
        if count := np.count_nonzero(self._hardness):
            taken = self._take_share(weights, self._hard_share, count)
            weights += taken * self._hardness / self._hardness.sum()
        np.cumsum(weights, out=self._cumulative_weights)

    def _take_share(self, weights: NDArray[np.float64], share: float, count: Any) -> float:
        """Take weight from the background, in place, for `count` hard negatives. Return it."""
        share *= min(count / _COUNT_FOR_FULL_SHARE, 1)
        taken = share * weights[self._background].sum()
        weights[self._background] *= 1 - share
        return taken


def chunk_steps(batch_values: int) -> int:
    """Choose how many batches, each of this many float32 values, to handle at once."""
    return int(np.clip(_CHUNK_BYTES // (4 * batch_values), 1, _CHUNK_STEPS))
