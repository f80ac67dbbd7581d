"""Predictions of a network that is still training, for validation and for hard-negative mining."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from eegops.datasets.windows.store import PreparedSegment
from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.dsp.windows import Indices, zero_padded_slice
from eegops.evaluation.event_curve import curve_score, event_curve
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference import decisions
from eegops.inference.detection import Detection
from eegops.inference.trace import Trace
from eegops.models.family import Family, FrontEnd, TrainingParams
from eegops.recordings.recording import Segment
from eegops.training.problem import Problem, WindowedData

_RUN_STEPS = 64
_RUNS_A_BATCH = 4


def apply_front_end(
    steps: Sequence[Step], layout: Layout, windows: Batch, channels: Sequence[str] | None = None
) -> Batch:
    """Apply front-end steps. `channels` names all rows of windows that differ in their channels."""
    if channels is None:
        return apply_steps(steps, windows, layout)
    # A layout names the rows of one window, so all rows go through as one window's.
    rows = windows.reshape(1, len(channels), -1)
    outputs = apply_steps(steps, rows, Layout(layout.rate_hz, tuple(channels)))
    return outputs.reshape(*windows.shape[:2], *outputs.shape[2:])


class Predictor:
    """Predicts windows of the prepared signal with the current weights, before any export.

    Unlike `Detector`, it does not mute flat or machine-made signal, or leave out noisy electrodes,
    so a trial's scores may differ from the final ones.

    `network` maps inputs to class logits. It gets batches of one shape, since another would be
    compiled anew.
    """

    def __init__(
        self,
        family: Family,
        params: TrainingParams,
        data: WindowedData,
        front_end: FrontEnd,
        network: Callable[[Batch], Batch],
    ) -> None:
        self._data, self._network, self._history_steps = data, network, family.history_steps
        self._batch_size, self._fitted_steps = 2 * params.batch_size, front_end.steps
        self._served_steps = family.served_steps(family.stored_steps(params), front_end.steps)

    def logits(self, starts: Indices, segments: Sequence[PreparedSegment] | None = None) -> Batch:
        """Predict logits (windows, classes) for the input windows that begin at these samples.

        A sequence model runs along the `segments` that hold them, by default the whole ones.
        """
        data, size = self._data, self._batch_size
        if self._history_steps is not None:
            return self._sequence_logits(starts, segments or data.signal.segments)
        logits = [
            self._network(apply_steps(self._fitted_steps, data.batch(batch), data.signal.layout))
            for batch in np.resize(starts, (-(-len(starts) // size), size))
        ]
        return np.concatenate(logits)[: len(starts)]

    def _sequence_logits(self, starts: Indices, segments: Sequence[PreparedSegment]) -> Batch:
        framing = self._data.framing
        offsets = np.array([segment.offset for segment in segments])
        holders = np.searchsorted(offsets, starts + framing.window // 2, side="right") - 1
        needed, holder_ranks = np.unique(holders, return_inverse=True)
        counts = np.array([max(framing.count(segments[index].samples), 1) for index in needed])
        runs = [
            (segments[index], first_step)
            for index, count in zip(needed, counts, strict=True)
            for first_step in range(0, count, _RUN_STEPS)
        ]
        logits = np.concatenate(self._run_logits(runs))
        # Each window takes the nearest step of its segment, whose runs lie end to end.
        steps = np.rint((starts - framing.offsets[0] - offsets[holders]) / framing.step)
        steps = steps.astype(int).clip(0, counts[holder_ranks] - 1)
        padded_counts = -(-counts // _RUN_STEPS) * _RUN_STEPS
        return logits[(np.cumsum(padded_counts) - padded_counts)[holder_ranks] + steps]

    def _run_logits(self, runs: Sequence[tuple[PreparedSegment, int]]) -> list[Batch]:
        """Predict (`_RUN_STEPS`, classes) for each run, given as its segment and first step."""
        framing, signal, history = self._data.framing, self._data.signal, self._history_steps or 0
        lead = int(framing.offsets[0]) - history * framing.step
        length = (history + _RUN_STEPS - 1) * framing.step + framing.window
        rows = {segment: signal.filled_rows(segment) for segment in dict(runs)}
        shape = _RUNS_A_BATCH, len(signal.layout.channels)
        logits: list[Batch] = []
        for first in range(0, len(runs), _RUNS_A_BATCH):
            batch, names = np.zeros((*shape, length), np.float32), np.full(shape, "", object)
            for index, (segment, step) in enumerate(runs[first : first + _RUNS_A_BATCH]):
                start = step * framing.step + lead
                run = zero_padded_slice(rows[segment], start, start + length)
                batch[index, : len(run)] = run
                names[index, : len(segment.channels)] = segment.channels
            channels = names.ravel().tolist() if signal.preparation.any_channels else None
            inputs = apply_front_end(self._served_steps, signal.layout, batch, channels)
            logits.extend(self._network(inputs)[:, -_RUN_STEPS:])
        return logits[: len(runs)]


def validation_curve_score(
    problem: Problem, data: WindowedData, predictor: Predictor
) -> float | None:
    """Score the curve of seizures found against false alarms, with the family's own smoothing.

    Returns None unless false alarms a day can be counted on the validation set.
    """
    task, framing, family = problem.task, data.framing, problem.family
    if not task.dataset.continuous or not problem.split.validation or problem.split.leaky:
        return None
    table = scored_windows(task, data.signal, framing).in_set(task, problem.split, "validation")
    voters, items = len(framing.offsets), []
    for number in np.unique(table.entry).tolist():
        entry = task.entries[number]
        time_s = table.time_s[table.entry == number].reshape(-1, voters).mean(axis=1)
        segments = tuple(
            Segment(segment.onset_s, 0.0, segment.samples / segment.rate_hz)
            for segment in data.signal.segments
            if segment.recording == entry.id
        )
        empty = np.empty((len(time_s), 0), np.float32)
        trace = Trace(time_s, empty.astype(float), empty, empty)
        items.append((entry, Detection((), trace, segments=segments, step_s=task.step_s)))
    unscored = ScoredSet.of(task, items)
    if not unscored.labelled_only().can_score_curve:
        return None
    votes = softmax(predictor.logits(table.start), axis=1).reshape(-1, voters, len(task.classes))
    scored = unscored.with_probabilities(decisions.join(votes, family.rule), family.decision)
    points = event_curve(scored.labelled_only()).points()
    return curve_score(points, problem.settings.train.false_alarms_per_day)
