"""The default sampler of a sequence model: runs of signal, with a label for each step."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eegops.datasets.windows.tables import WindowTable
from eegops.dsp.steps import Batch
from eegops.dsp.windows import Indices, zero_padded_slice
from eegops.models.loss import UNLABELLED
from eegops.models.sampling import LabelledBatch, Transform, WindowSampler
from eegops.models.training_data import TrainingData, step_labels

_LABELLED_STEPS = 8


class SequenceSampler(WindowSampler):
    """Draws windows as `WindowSampler` does, and extends each to a run of steps around it.

    A run begins with `history_steps` steps that have no label, so that every labelled step has
    the context that it would have in detection.
    """

    def __init__(
        self,
        params: Any,
        data: TrainingData,
        rng: np.random.Generator,
        select: Callable[[Any, WindowTable, np.random.Generator], WindowTable],
        augment: Callable[[Any, Batch, np.random.Generator], Batch],
        history_steps: int,
        any_channels: bool,
    ) -> None:
        seizures, background, _ = data.spans()
        # Any span of a segment has all of its signal and seizures.
        by_offset = {span.segment.offset: span for span in (*seizures, *background)}
        self._spans = [by_offset[offset] for offset in sorted(by_offset)]
        self._offsets = np.array(sorted(by_offset), np.int64)
        self._history_steps, self._any_channels = history_steps, any_channels
        ends = np.r_[self._offsets + [span.segment.samples for span in self._spans], 0]

        def select_in_spans(params: Any, table: WindowTable, rng: Any) -> WindowTable:
            centres = table.start + data.framing.window // 2
            return select(params, table[centres < ends[self._holders(centres)]], rng)

        super().__init__(params, data, rng, select_in_spans, augment)

    def batches(self, steps: int, transform: Transform) -> Iterator[LabelledBatch]:
        for _ in range(steps):
            starts = self._table.start[self._rows.draw(self._params.batch_size)]
            runs, names, labels = zip(*map(self._run_around, starts.tolist()), strict=True)
            batch = self._augment(self._params, np.stack(runs), self._rng)
            yield transform(batch, sum(names, ()) if self._any_channels else None), np.stack(labels)

    def _holders(self, samples: Any) -> Any:
        return np.searchsorted(self._offsets, samples, side="right") - 1

    def _run_around(self, start: int) -> tuple[Batch, tuple[str, ...], Indices]:
        """Cut a run in which this window is a labelled step: its signal, channels and labels."""
        framing, layout, history = self._data.framing, self._data.layout, self._history_steps
        span = self._spans[self._holders(start + framing.window // 2)]
        before = history + int(self._rng.integers(_LABELLED_STEPS))
        starts = (np.arange(history + _LABELLED_STEPS) - before) * framing.step
        starts += start - span.segment.offset
        rows = zero_padded_slice(span.signal, starts[0], starts[-1] + framing.window)
        centres = starts + framing.window // 2
        labels = step_labels(span, centres, layout.rate_hz)
        labels[(centres < 0) | (centres >= span.segment.samples)] = UNLABELLED
        labels[:history] = UNLABELLED
        lacking = len(layout.channels) - len(rows)
        return np.pad(rows, ((0, lacking), (0, 0))), span.segment.channels + ("",) * lacking, labels
