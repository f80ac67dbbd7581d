"""Window tables: where each window lies in the prepared signal, and its label."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.datasets.windows.array_files import scratch_array
from eegops.datasets.windows.prepared_signal import PreparedSignal
from eegops.dsp.windows import Framing, Indices
from eegops.recordings.spans import Spans, holds

_COLUMNS = {
    "start": np.int64,
    "entry": np.int64,
    "group": np.int64,
    "label": np.int64,
    "time_s": np.float64,
    "to_onset_s": np.float64,
    "straddles": np.bool_,
}


@dataclass(frozen=True)
class WindowTable:
    """One row for each window, in the order of the task's recordings and then of time.

    Index it with a mask, a slice or row numbers to get a table of those rows.

    Attributes
    ----------
    start : ndarray of int, shape (n_windows,)
        The window's first sample in the prepared signal.
    entry : ndarray of int, shape (n_windows,)
        The index of its recording in the task's entries.
    group : ndarray of int, shape (n_windows,)
        A number for its group.
    label : ndarray of int, shape (n_windows,)
        The class at its centre.
    time_s : ndarray of float, shape (n_windows,)
        The time of its centre in the recording, in seconds.
    to_onset_s : ndarray of float, shape (n_windows,)
        The seconds from its centre to the next seizure, or infinity if none follows.
    straddles : ndarray of bool, shape (n_windows,)
        Whether a seizure's onset or offset lies inside it.
    scratch : Path, optional
        A folder for the temporary files that long columns are mapped from, since a corpus has
        millions of rows.
    """

    start: Indices
    entry: Indices
    group: Indices
    label: Indices
    time_s: NDArray[np.float64]
    to_onset_s: NDArray[np.float64]
    straddles: NDArray[np.bool_]
    scratch: Path | None = None

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "WindowTable":
        columns = {name: self.as_column(getattr(self, name)[rows]) for name in _COLUMNS}
        return WindowTable(**columns, scratch=self.scratch)

    def as_column(self, values: NDArray[Any]) -> NDArray[Any]:
        """Store an array as the columns are stored: in a temporary file if it is large."""
        if self.scratch is None or not values.ndim:
            return values
        kept = scratch_array(self.scratch, values.shape, values.dtype)
        kept[:] = values
        return kept

    def in_set(self, task: Task, split: Split, set_name: str) -> "WindowTable":
        """Select the windows of one set: "train", "validation" or "test"."""
        bounds = np.searchsorted(self.entry, np.arange(len(task.entries) + 1))
        masks = [
            split.window_mask(set_name, entry, self.time_s[first:end])
            for entry, first, end in zip(task.entries, bounds, bounds[1:], strict=False)
        ]
        return self[np.concatenate(masks)]

    def labelled_only(self, task: Task) -> "WindowTable":
        """Drop the windows whose centre has no label, since it is unread or uncertain."""
        unlabelled = self._within([entry.unlabelled for entry in task.entries])
        return self[~unlabelled] if unlabelled.any() else self

    def rejected(self, task: Task) -> NDArray[np.bool_]:
        """Return a mask of the windows within events that a reader rejected."""
        return self._within([entry.reviewed.rejected for entry in task.entries])

    def _within(self, by_entry: Sequence[Spans]) -> NDArray[np.bool_]:
        mask = np.zeros(len(self), bool)
        for number, spans in enumerate(by_entry):
            if spans:
                rows = self.entry == number
                mask[rows] = holds(spans, self.time_s[rows])
        return mask


def sliding_windows(
    task: Task, signal: PreparedSignal, framing: Framing, stride: int
) -> WindowTable:
    """List the training windows: one every `stride` samples of the time that has labels."""
    shortest = min(framing.window, framing.unit)
    lead = min(int(framing.offsets[0]), 0)
    table = _build_table(
        task, signal, framing, lambda n: np.arange(0, n - shortest + 1, stride) + lead
    )
    return table.labelled_only(task)


def scored_windows(task: Task, signal: PreparedSignal, framing: Framing) -> WindowTable:
    """List the input windows that a `Detector` would cut."""
    return _build_table(
        task, signal, framing, lambda n: framing.window_starts(np.arange(framing.count(n)))
    )


def _build_table(
    task: Task, signal: PreparedSignal, framing: Framing, starts_in: Callable[[int], Indices]
) -> WindowTable:
    positions = {entry.id: position for position, entry in enumerate(task.entries)}
    groups = {group: n for n, group in enumerate(sorted({e.group for e in task.entries}))}
    shape = (sum(len(starts_in(segment.samples)) for segment in signal.segments),)
    columns = {name: scratch_array(signal.scratch, shape, kind) for name, kind in _COLUMNS.items()}
    table = WindowTable(**columns, scratch=signal.scratch)
    first = 0
    for segment in signal.segments:
        entry, starts = task.entries[positions[segment.recording]], starts_in(segment.samples)
        time_s = segment.onset_s + (starts + framing.window / 2) / segment.rate_hz
        half_s = min(framing.window, framing.unit) / 2 / segment.rate_hz
        onsets_s = np.array([*sorted(event.onset_s for event in entry.events), np.inf])
        edges_s = np.sort([edge for e in entry.events for edge in (e.onset_s, e.offset_s)])
        edges_before = np.searchsorted(edges_s, time_s - half_s + 1e-6)
        rows = slice(first, first + len(starts))
        table.start[rows] = starts + segment.offset
        table.entry[rows] = positions[entry.id]
        table.group[rows] = groups[entry.group]
        table.label[rows] = task.truth(entry, time_s)
        table.time_s[rows] = time_s
        table.to_onset_s[rows] = onsets_s[np.searchsorted(onsets_s, time_s)] - time_s
        table.straddles[rows] = np.searchsorted(edges_s, time_s + half_s - 1e-6) > edges_before
        first += len(starts)
    return table


def thin_background(
    table: WindowTable, ratio: float, at_least: int, spared: NDArray[np.bool_] | bool = False
) -> WindowTable:
    """Keep each group's seizure windows, and evenly spaced background up to `ratio` times them.

    A group keeps `at_least` that many background windows, if it has them. Rows marked in `spared`
    are always kept.
    """
    keep = table.label == 1
    for group in np.unique(table.group):
        in_group = table.group == group
        background = np.flatnonzero(in_group & (table.label == 0))
        wanted = min(max(round(ratio * (in_group & keep).sum()), at_least), len(background))
        keep[background[np.linspace(0, len(background) - 1, wanted).astype(np.int64)]] = True
    return table[keep | spared]


def balanced_weights(table: WindowTable, even_groups: bool = False) -> NDArray[np.float64]:
    """Return sampling probabilities that balance the classes and, if asked, their groups."""
    cell = table.label * (table.group.max() + 1) + (table.group if even_groups else 0)
    weights = 1.0 / np.bincount(cell)[cell]
    weights /= np.bincount(table.label, weights)[table.label]
    return weights / weights.sum()
