"""A model's answers along a signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Trace:
    """One row for each unit: a segment, or a window of the grid.

    `time_s` is the true time of its centre and `probabilities` (rows, classes) the final answer.
    `votes` (rows, voters, classes) holds what each window, network or member said.
    For a scalp model, `channel_scores` (rows, channels) is the size in µV of each channel's new
    rhythmic activity, and zero on most rows of background, where it is not measured. For any
    other it has no columns, unless the network says what drove it.
    """

    time_s: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    votes: NDArray[np.float32]
    channel_scores: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Any) -> "Trace":
        return Trace(*(column[rows] for column in vars(self).values()))

    def rows_at(self, time_s: NDArray[np.float64], step_s: float) -> NDArray[np.intp]:
        """The row within half a step of each time, or `len(self)` past the end.

        One model may take a rate such as 256.2 Hz as it is while another resamples it, so the
        rows of the same number drift apart.
        """
        return np.searchsorted(self.time_s, time_s - step_s / 2)

    @staticmethod
    def empty(classes: int) -> "Trace":
        return Trace(
            np.empty(0),
            np.empty((0, classes)),
            np.empty((0, 0, classes), np.float32),
            np.empty((0, 0), np.float32),
        )

    @staticmethod
    def join(traces: Sequence["Trace"]) -> "Trace":
        filled = [trace for trace in traces if len(trace)] or [traces[0]]
        if len(filled) == 1:
            return filled[0]
        columns = zip(*(vars(trace).values() for trace in filled), strict=True)
        return Trace(*map(np.concatenate, columns))
