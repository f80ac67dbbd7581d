"""A model's output along a signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


class Columns:
    """A base for dataclasses of arrays that share their rows, one for each of `time_s`."""

    time_s: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the rows of several parts.

        Parameters
        ----------
        parts : sequence
            One or more of this class, in order of time, such as what a stream has returned. Empty
            ones are skipped, since they may differ in their columns.

        Returns
        -------
        Self
            All their rows.
        """
        non_empty = [part for part in parts if len(part)] or [parts[0]]
        if len(non_empty) == 1:
            return non_empty[0]
        columns = zip(*(vars(part).values() for part in non_empty), strict=True)
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True, repr=False)
class Trace(Columns):
    """A model's output, with one row for each scored window.

    `len` counts the rows, a slice or a mask selects among them, and `Trace.join` concatenates.

    Attributes
    ----------
    time_s : ndarray of shape (n_steps,)
        The centre of each window, in seconds from the start of the recording, gaps included.
    probabilities : ndarray of shape (n_steps, n_classes)
        The final probability of each class.
    votes : ndarray of shape (n_steps, n_voters, n_classes)
        The probabilities from each input window, network or ensemble member.
    channel_scores : ndarray of shape (n_steps, n_channels)
        For a scalp model, the amplitude in µV of each channel's new rhythmic activity. It is zero
        on most rows of background, where it is not measured. For any other model it has no
        columns, unless the network has an output that scores the channels.
    """

    time_s: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    votes: NDArray[np.float32]
    channel_scores: NDArray[np.float32]

    def __repr__(self) -> str:
        span = f" from {self.time_s[0]:g} s to {self.time_s[-1]:g} s" if len(self) else ""
        return f"<Trace: {len(self)} step(s){span}, {self.probabilities.shape[-1]} classes>"

    def rows_at(self, time_s: NDArray[np.float64], step_s: float) -> NDArray[np.intp]:
        """Find the row within half a step of each time.

        One model may take a rate such as 256.2 Hz as it is while another resamples it, so their
        rows of the same index drift apart.

        Parameters
        ----------
        time_s : ndarray of shape (n_times,)
            The times, in seconds from the start of the recording.
        step_s : float
            The time between two rows, in seconds.

        Returns
        -------
        ndarray of shape (n_times,)
            The index of each time's row. In a gap it is the next row, and past the end `len(self)`.
        """
        return np.searchsorted(self.time_s, time_s - step_s / 2)

    @staticmethod
    def empty(n_classes: int) -> "Trace":
        """Make a trace with no rows.

        Parameters
        ----------
        n_classes : int
            The number of columns of `probabilities`.

        Returns
        -------
        Trace
            The empty trace.
        """
        votes, scores = np.empty((0, 0, n_classes), np.float32), np.empty((0, 0), np.float32)
        return Trace(np.empty(0), np.empty((0, n_classes)), votes, scores)
