"""What a sampler draws from: one set's windows, and its spans of seizure and of background."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.datasets.windows.store import PreparedSegment, PreparedSignal
from eegops.datasets.windows.tables import WindowTable
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Framing, Indices
from eegops.models.loss import UNLABELLED
from eegops.recordings.spans import subtract_spans

# Labels are least sure just before an onset, and for longer after an offset.
UNSURE_BEFORE_S, UNSURE_AFTER_S = 3, 8

_SHORTEST_SEIZURE_S, _SHORTEST_BACKGROUND_S = 1, 4
_SAMPLED_VALUES = 4096


@dataclass(frozen=True, eq=False)
class LabelledSpan:
    """One seizure, or one span of background: samples `first` to `end` of a segment.

    `signal` (channels, samples) is the whole segment in µV, and `seizures` (n, 2) are the bounds
    of all its recording's seizures, in samples of it. `size_uv` is the span's robust deviation.
    """

    segment: PreparedSegment
    signal: Batch
    seizures: NDArray[np.float64]
    first: int
    end: int
    site: str
    group: str
    size_uv: float

    @property
    def samples(self) -> int:
        return self.end - self.first


# A span, and a sample of its segment.
Position = tuple[LabelledSpan, float]


class SetSpans(NamedTuple):
    seizures: list[LabelledSpan]
    background: list[LabelledSpan]
    rejected: list[Position]


class TrainingData:
    """The training set or the validation set of one fit, as a `Sampler` gets it.

    The prepared recordings lie end to end, and a window is known by its *start*: the index of its
    first sample there. eegops makes these objects.
    """

    def __init__(
        self,
        task: Task,
        split: Split,
        set_name: str,
        signal: PreparedSignal,
        framing: Framing,
        table: WindowTable,
        read: Callable[[Indices], Batch],
    ) -> None:
        self._task, self._split, self._set_name = task, split, set_name
        self._signal, self._framing, self._table, self._read = signal, framing, table, read

    @property
    def dataset(self) -> str:
        """The name of the data set."""
        return self._task.dataset.name

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes. A label is an index into them."""
        return self._task.classes

    @property
    def layout(self) -> Layout:
        """The `rate_hz` and `channels` of the prepared signal."""
        return self._signal.layout

    @property
    def framing(self) -> Framing:
        """The input `window`, the scored window (`unit`) and the `step` between two, in samples."""
        return self._framing

    def windows(self) -> WindowTable:
        """List the labelled windows of the set.

        Returns
        -------
        WindowTable
            Arrays with a value for each window: `start`, `label`, `group` (a number), `time_s`
            (of its centre), `to_onset_s` (to the next seizure) and `straddles` (whether it holds
            an onset or an offset). `table[rows]` selects windows.
        """
        return self._table.in_set(self._task, self._split, self._set_name)

    def read(self, starts: Indices) -> Batch:
        """Read windows.

        Parameters
        ----------
        starts : array of int, shape (n_windows,)
            Their starts. With stored steps, these must be among those of `windows`.

        Returns
        -------
        array of shape (n_windows, n_channels, n_samples)
            The signal in µV, or with stored steps, their output.
        """
        return self._read(starts)

    def is_rejected(self, windows: WindowTable) -> NDArray[np.bool_]:
        """Find the windows in which a reviewer rejected a detection: known hard negatives.

        Parameters
        ----------
        windows : WindowTable
            What `windows` gave, or some of its rows.

        Returns
        -------
        array of bool, shape (n_windows,)
            True for those windows.
        """
        return windows.rejected(self._task)

    def spans(self) -> SetSpans:
        """List the seizures and the background of continuous data, to cut examples of any length.

        Returns
        -------
        seizures, background : list of LabelledSpan
            Each is samples `first` to `end` of `signal`, a whole segment of shape (n_channels,
            n_samples) in µV. It also has a `group`, a `site`, `segment.channels`, and
            `segment.offset`, the start of `signal`. Background keeps 3 s from the next onset and
            8 s from the last offset.
        rejected : list of (LabelledSpan, float)
            A sample for each second of background in which a reviewer rejected a detection.
        """
        groups = getattr(self._split, self._set_name)
        seizures, background = labelled_spans(self._task, self._signal, groups)
        return SetSpans(seizures, background, rejected_positions(self._task, background))


def labelled_segments(
    task: Task, prepared: PreparedSignal, groups: Sequence[str]
) -> list[PreparedSegment]:
    """List these groups' segments, cut at time that nobody has read, which has no label."""
    entries = {entry.id: entry for entry in task.entries_of(groups)}
    return [
        part
        for segment in prepared.segments
        if segment.recording in entries
        for part in _labelled_parts(segment, entries[segment.recording])
    ]


def labelled_spans(
    task: Task, prepared: PreparedSignal, groups: Sequence[str]
) -> tuple[list[LabelledSpan], list[LabelledSpan]]:
    """List the seizures of these groups, and their spans of background."""
    entries = {entry.id: entry for entry in task.entries}
    seizure_spans: list[LabelledSpan] = []
    background_spans: list[LabelledSpan] = []
    for segment in labelled_segments(task, prepared, groups):
        entry, rate_hz = entries[segment.recording], segment.rate_hz
        signal = prepared.filled_rows(segment)
        times_s = np.array(sorted((e.onset_s, e.offset_s) for e in entry.events)).reshape(-1, 2)
        seizures = (times_s - segment.onset_s) * rate_hz
        unsure = seizures + np.array([-UNSURE_BEFORE_S, UNSURE_AFTER_S]) * rate_hz
        between = np.r_[0, unsure.ravel(), segment.samples].reshape(-1, 2)
        for spans, bounds, shortest_s in (
            (seizure_spans, seizures, _SHORTEST_SEIZURE_S),
            (background_spans, between, _SHORTEST_BACKGROUND_S),
        ):
            for first, end in bounds.clip(0, segment.samples).astype(int).tolist():
                if end - first >= shortest_s * rate_hz:
                    sampled = signal[:, first : end : max((end - first) // _SAMPLED_VALUES, 1)]
                    size_uv = 1.48 * float(np.median(np.abs(sampled))) + 1
                    spans.append(
                        LabelledSpan(
                            segment, signal, seizures, first, end, entry.site, entry.group, size_uv
                        )
                    )
    return seizure_spans, background_spans


def step_labels(span: LabelledSpan, centres: Indices, rate_hz: float) -> Indices:
    """Label the steps at these samples of a span's segment. Those near a seizure get no label."""
    at, (onsets, ends) = centres[:, None], span.seizures.T
    before, after = UNSURE_BEFORE_S * rate_hz, UNSURE_AFTER_S * rate_hz
    labels = np.where(((at > onsets - before) & (at < ends + after)).any(axis=1), UNLABELLED, 0)
    labels[((at >= onsets) & (at < ends)).any(axis=1)] = 1
    return labels


def rejected_positions(task: Task, background: Sequence[LabelledSpan]) -> list[Position]:
    """List a position for each second of this background in which a reviewer rejected an event."""
    rejected = {entry.id: entry.reviewed.rejected for entry in task.entries}
    positions = []
    for span in background:
        segment = span.segment
        for start_s, end_s in rejected[segment.recording]:
            samples = (np.arange(start_s, end_s) - segment.onset_s) * segment.rate_hz
            positions += [(span, at) for at in samples.tolist() if span.first <= at < span.end]
    return positions


def _labelled_parts(segment: PreparedSegment, entry: Entry) -> list[PreparedSegment]:
    if not entry.unlabelled:
        return [segment]
    offset, onset_s, rate_hz = segment.offset, segment.onset_s, segment.rate_hz
    whole = onset_s, onset_s + segment.samples / rate_hz
    bounds = (np.array(subtract_spans([whole], entry.unlabelled)) - onset_s) * rate_hz
    return [
        replace(segment, offset=offset + at, samples=end - at, onset_s=onset_s + at / rate_hz)
        for at, end in bounds.round().astype(int).tolist()
    ]
