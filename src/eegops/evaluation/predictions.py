"""What is scored: predictions for windows, and detected events, each beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.recording import Event, Segment
from eegops.recordings.spans import to_spans

_COLUMNS = ("truth", "decided", "probabilities", "group", "recording", "time_s")


@dataclass(frozen=True)
class Predictions:
    """One row for each scored window. Classes are indices into `classes`.

    `probabilities` has shape (rows, classes), and `time_s` is the true time of a row's centre.
    `positive` is the class that a detector should find.
    """

    classes: tuple[str, ...]
    positive: int
    truth: NDArray[np.int64]
    decided: NDArray[np.int64]
    probabilities: NDArray[np.float64]
    group: NDArray[np.str_]
    recording: NDArray[np.str_]
    time_s: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.truth)

    def select(self, rows: NDArray[Any]) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
        }
        return replace(parts[0], **columns)


@dataclass(frozen=True)
class EventPair:
    """The true and the detected seizures of one continuous recording, in true time.

    `duration_s` runs to its end. Each of `gaps` is a start and a stop with no signal between,
    or with none that was read. `prompted_by` names the models whose detections the truth began as,
    and `rater_rule` joined its raters if it had several.
    """

    recording: str
    group: str
    duration_s: float
    reference: tuple[Event, ...]
    hypothesis: tuple[Event, ...]
    gaps: tuple[tuple[float, float], ...] = ()
    site: str = ""
    prompted_by: tuple[str, ...] = ()
    rater_rule: str = ""
    # The detections, before those in unlabelled time were cut out.
    uncut: tuple[Event, ...] = field(default=(), compare=False)

    @property
    def gaps_s(self) -> float:
        return sum(stop_s - start_s for start_s, stop_s in self.gaps)


def gaps_of(segments: Sequence[Segment]) -> tuple[tuple[float, float], ...]:
    """List the start and stop, in seconds, of each gap before and between these segments."""
    spans = [(0.0, 0.0), *to_spans(segments)]
    return tuple((left[1], right[0]) for left, right in pairwise(spans) if right[0] > left[1])
