"""The index table of windows: where each lies in the prepared signal, and what it shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.datasets.windows.array_files import scratch_array
from eegops.datasets.windows.store import PreparedSignal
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

    `start` is a sample of the prepared signal, `entry` an index into the task's entries, and
    `group` a number for its group. `time_s` is the true time of the centre, which gives `label`.
    `to_onset_s` runs from there to the next seizure, and is infinite if none follows.
    A window `straddles` if an onset or an offset lies inside it.

    A corpus has millions of rows, so long columns are mapped from nameless files in `scratch`.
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
        columns = {name: self.held(getattr(self, name)[rows]) for name in _COLUMNS}
        return WindowTable(**columns, scratch=self.scratch)

    def held(self, values: NDArray[Any]) -> NDArray[Any]:
        """These values of its rows, kept as its columns are."""
        if self.scratch is None or not values.ndim:
            return values
        kept = scratch_array(self.scratch, values.shape, values.dtype)
        kept[:] = values
        return kept

    def in_set(self, task: Task, split: Split, side: str) -> "WindowTable":
        bounds = np.searchsorted(self.entry, np.arange(len(task.entries) + 1))
        held = [
            split.holds(side, entry, self.time_s[first:end])
            for entry, first, end in zip(task.entries, bounds, bounds[1:], strict=False)
        ]
        return self[np.concatenate(held)]

    def labelled_only(self, task: Task) -> "WindowTable":
        """Without the windows whose centre nobody has read, and which so have no label."""
        unread = self._within([entry.reviewed.unread for entry in task.entries])
        return self[~unread] if unread.any() else self

    def rejected(self, task: Task) -> NDArray[np.bool_]:
        """The windows of events that a reader rejected."""
        return self._within([entry.reviewed.rejected for entry in task.entries])

    def _within(self, by_entry: Sequence[Spans]) -> NDArray[np.bool_]:
        found = np.zeros(len(self), bool)
        for number, spans in enumerate(by_entry):
            if spans:
                own = self.entry == number
                found[own] = holds(spans, self.time_s[own])
        return found


def sliding_windows(
    task: Task, signal: PreparedSignal, framing: Framing, stride: int
) -> WindowTable:
    """A window every `stride` samples of the time that has labels, for training."""
    shortest = min(framing.window, framing.unit)
    lead = min(int(framing.offsets[0]), 0)
    table = _table(task, signal, framing, lambda n: np.arange(0, n - shortest + 1, stride) + lead)
    return table.labelled_only(task)


def scored_windows(task: Task, signal: PreparedSignal, framing: Framing) -> WindowTable:
    """The windows that a `Detector` cuts."""
    return _table(
        task, signal, framing, lambda n: framing.window_starts(np.arange(framing.count(n)))
    )


def _table(
    task: Task, signal: PreparedSignal, framing: Framing, starts_in: Callable[[int], Indices]
) -> WindowTable:
    positions = {entry.id: position for position, entry in enumerate(task.entries)}
    groups = {group: n for n, group in enumerate(sorted({e.group for e in task.entries}))}
    shape = (sum(len(starts_in(span.samples)) for span in signal.spans),)
    columns = {name: scratch_array(signal.scratch, shape, kind) for name, kind in _COLUMNS.items()}
    first = 0
    for span in signal.spans:
        entry, starts = task.entries[positions[span.recording]], starts_in(span.samples)
        time_s = span.onset_s + (starts + framing.window / 2) / span.rate_hz
        half_s = min(framing.window, framing.unit) / 2 / span.rate_hz
        values = (
            starts + span.offset,
            positions[entry.id],
            groups[entry.group],
            task.truth(entry, time_s),
            time_s,
            *_around_events(entry, time_s, half_s),
        )
        for column, own in zip(columns.values(), values, strict=True):
            column[first : first + len(starts)] = own
        first += len(starts)
    return WindowTable(**columns, scratch=signal.scratch)


def _around_events(
    entry: Entry, time_s: NDArray[np.float64], half_s: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    onsets_s = np.array([*sorted(event.onset_s for event in entry.events), np.inf])
    edges_s = np.sort([edge for e in entry.events for edge in (e.onset_s, e.offset_s)])
    before = np.searchsorted(edges_s, time_s - half_s + 1e-6)
    return (
        onsets_s[np.searchsorted(onsets_s, time_s)] - time_s,
        np.searchsorted(edges_s, time_s + half_s - 1e-6) > before,
    )


def thin_background(
    table: WindowTable, ratio: float, at_least: int, spared: NDArray[np.bool_] | bool = False
) -> WindowTable:
    """Keep each group's seizure windows, and evenly spaced background up to `ratio` times them."""
    keep = table.label == 1
    for group in np.unique(table.group):
        own = table.group == group
        background = np.flatnonzero(own & (table.label == 0))
        wanted = min(max(round(ratio * (own & keep).sum()), at_least), len(background))
        keep[background[np.linspace(0, len(background) - 1, wanted).astype(np.int64)]] = True
    return table[keep | spared]


def balanced_weights(table: WindowTable, even_groups: bool = False) -> NDArray[np.float64]:
    """Chances of drawing each row that make classes, and if asked their groups, equally likely."""
    cell = table.label * (table.group.max() + 1) + (table.group if even_groups else 0)
    weights = 1.0 / np.bincount(cell)[cell]
    weights /= np.bincount(table.label, weights)[table.label]
    return weights / weights.sum()
