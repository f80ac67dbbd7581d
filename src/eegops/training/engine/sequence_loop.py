"""Fitting the network of a sequence family, on crops of the training side."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from eegops.datasets.windows.store import Span
from eegops.dsp.steps import Batch, Layout, apply_steps
from eegops.dsp.windows import Indices, run_of
from eegops.errors import EegopsError
from eegops.models.family import TrainingSample
from eegops.models.sequence_family import SequenceFamily, SequenceParams
from eegops.parallel import Workers
from eegops.training.engine.backend import keras, tf
from eegops.training.engine.compiled_step import Schedule, Trainer
from eegops.training.engine.crops import CropBatch, Crops
from eegops.training.engine.epochs import epoch_ends, record_epoch
from eegops.training.engine.passages import Passage, passages, rejected_places
from eegops.training.engine.trial_curve import validation_curve_score
from eegops.training.fitted import FittedNetwork
from eegops.training.problem import Problem, WindowedData

_MINED_AFTER_EPOCHS = (2, 5)
_POOLED_BATCHES = 32
_CHUNK_STEPS = 8
_MONITORED_BATCHES = 8
_RUN_STEPS, _RUNS_A_BATCH = 64, 4
_FAINTEST_ALARM = 0.02
# A class counts in full in a crop that has this many steps of it.
_FULL_STEPS = 8

_OfNamedRows = Callable[[Batch, Sequence[str]], Batch]

_trainers: dict[Hashable, Trainer] = {}


def fit_sequences(
    problem: Problem,
    part: str,
    params: Any,
    should_stop: Callable[[int, float], bool],
    advance: Callable[[float], None],
    ranked: bool,
) -> FittedNetwork:
    """As `training_loop.fit`. The validation loss is that of a fixed set of varied crops."""
    family, task, start = problem.family, problem.task, problem.start
    assert isinstance(family, SequenceFamily)
    rng = np.random.default_rng([problem.settings.seed, family.parts.index(part)])
    examples = problem.examples(params, Workers())
    layout, framing = examples.signal.layout, examples.framing
    seizures, background = passages(task, examples.signal, problem.split.train)
    if not seizures or not background:
        raise EegopsError(
            f"The training groups of '{task.dataset.name}' need a few seconds of both seizure and "
            "background. Add recordings."
        )
    crops = Crops(seizures, background, params, framing, layout.rate_hz, rng)
    rejected = rejected_places(task, background)
    crops.go_back_for(rejected, np.ones(len(rejected)))
    probe = examples.batch(
        np.array([one.span.offset + one.first for one in (*seizures[:8], *background[:8])])
    )
    sample = TrainingSample(
        probe, (np.arange(len(probe)) < len(seizures[:8])).astype(np.int64), layout
    )
    front_end = start.front_end(part) if start else family.front_end(params, sample, part)

    def inputs(signals: Batch, names: Sequence[str]) -> Batch:
        """Rows differ in their names from crop to crop, so all go through as one window's."""
        rows = signals.reshape(1, len(names), -1)
        frames = apply_steps(front_end.steps, rows, Layout(layout.rate_hz, tuple(names)))
        return frames.reshape(*signals.shape[:2], *frames.shape[2:])

    pool = _Pool(crops.batch, inputs, params.reuse, rng)

    keras.utils.set_random_seed(int(rng.integers(2**31)))
    network = family.network(params, pool.shape, len(task.classes))
    if start:
        network.load_weights(start.weights(part))
    trainer = _trainer(problem, params, pool.shape)
    state, schedule = trainer.start(network), Schedule.of(params)
    monitored = _monitored(problem, examples, params, inputs)

    def along(spans: Sequence[Span]) -> dict[Span, Batch]:
        return _answers_along(
            examples, spans, family.history, lambda *runs: trainer.logits(state, inputs(*runs))
        )

    history: dict[str, list[float]] = {}
    stopped = False
    for epoch, (first, end) in enumerate(pairwise(epoch_ends(params.steps))):
        totals = np.zeros(2)
        for at in range(first, end, _CHUNK_STEPS):
            steps = range(at, min(at + _CHUNK_STEPS, end))
            state, sums = trainer.train(state, *pool.draw(len(steps)), schedule, steps)
            totals += sums
            advance(len(steps))
        scores = dict(zip(("loss", "accuracy"), totals / (end - first), strict=True))
        if monitored:
            measured = np.mean([trainer.measure(state, *one) for one in monitored], axis=0)
            scores |= dict(zip(("val_loss", "val_accuracy"), measured, strict=True))
        record_epoch(history, scores, family, params)
        if stopped := end < params.steps and should_stop(epoch, scores.get("val_loss", 0.0)):
            break
        if params.hard_share and epoch in _MINED_AFTER_EPOCHS:
            said = along(list(dict.fromkeys(one.span for one in background)))
            places, chances = _errors(background, said, examples)
            # What a reader rejected keeps as much weight as all that the network now gets wrong.
            kept = [(sum(chances) or 1) / len(rejected) for _ in rejected]
            crops.go_back_for(places + rejected, chances + kept)
    if ranked and not stopped:
        found = validation_curve_score(problem, examples, partial(_at_starts, examples, along))
        history |= {} if found is None else {"val_curve_score": [found]}
    trainer.store(state, network)
    return FittedNetwork(
        part, params, framing, front_end, network.get_weights(), probe, history, stopped
    )


class _Pool:
    """The latest batches. Each crop of a step is drawn from its own row of any of them."""

    def __init__(
        self,
        make: Callable[[], CropBatch],
        inputs: _OfNamedRows,
        reuse: int,
        rng: np.random.Generator,
    ) -> None:
        self._make, self._inputs, self._reuse, self._rng = make, inputs, reuse, rng
        first = make()
        self._frames = np.repeat(inputs(first.signals, first.names)[None], _POOLED_BATCHES, axis=0)
        self._labels = np.repeat(first.labels[None], _POOLED_BATCHES, axis=0)
        self.shape = self._frames.shape[2:]
        self._made, self._drawn = 1, 0

    def draw(self, steps: int) -> tuple[Batch, Indices]:
        """Always `_CHUNK_STEPS` batches, so that nothing is compiled anew. `steps` are used."""
        self._drawn += steps
        while self._made < self._drawn / self._reuse + _CHUNK_STEPS:
            fresh, slot = self._make(), self._made % _POOLED_BATCHES
            self._frames[slot] = self._inputs(fresh.signals, fresh.names)
            self._labels[slot] = fresh.labels
            self._made += 1
        size = self._labels.shape[1]
        slots = self._rng.integers(min(self._made, _POOLED_BATCHES), size=(_CHUNK_STEPS, size))
        return self._frames[slots, np.arange(size)], self._labels[slots, np.arange(size)]


def _trainer(problem: Problem, params: SequenceParams, shape: tuple[int, ...]) -> Trainer:
    focus = params.seizure_focus, params.background_focus
    if (key := (problem.architecture(params, shape), focus)) not in _trainers:
        _trainers[key] = Trainer(problem.family.network(params, shape, 2), _objective(*focus))
    return _trainers[key]


@cache
def _objective(seizure_focus: float, background_focus: float) -> Any:
    def loss_of(logits: Any, truth: Any, smoothing: Any) -> Any:
        target = tf.cast(truth == 1, tf.float32) * (1 - smoothing)
        losses = tf.nn.sigmoid_cross_entropy_with_logits(target, logits)
        likeness, total = tf.stop_gradient(tf.clip_by_value(logits, -6, 4)), 0.0
        for label, focus in ((1, seizure_focus), (0, background_focus)):
            # Where no channel is live, the answer is fixed and teaches nothing.
            own = tf.cast((truth == label) & (logits > -100), tf.float32)
            weights = own * tf.exp(focus * likeness)
            means = tf.reduce_sum(weights * losses, axis=1) / (
                tf.reduce_sum(weights, axis=1) + 1e-6
            )
            total += tf.reduce_mean(means * tf.minimum(tf.reduce_sum(own, axis=1) / _FULL_STEPS, 1))
        return total

    def objective(outputs: Any, truth: Any, smoothing: Any) -> tuple[Any, Any]:
        answers, steadying = (
            tf.reduce_mean([loss_of(one, truth, smoothing) for one in tf.unstack(members, axis=-1)])
            for members in outputs[1:]
        )
        right = tf.cast(tf.cast(outputs[0][..., 0] > 0, truth.dtype) == truth, tf.float32)
        labelled = tf.reduce_sum(tf.cast(truth >= 0, tf.float32))
        return answers + steadying / 2, tf.reduce_sum(right) / tf.maximum(labelled, 1)

    return objective


def _monitored(
    problem: Problem, examples: WindowedData, params: SequenceParams, inputs: _OfNamedRows
) -> list[tuple[Batch, Indices]]:
    """The same crops for every trial, whatever it varies in training."""
    seizures, background = passages(problem.task, examples.signal, problem.split.validation)
    if not problem.split.validation:
        return []
    if not seizures or not background:
        raise EegopsError(
            f"The validation groups of '{problem.task.dataset.name}' need a few seconds of both "
            "seizure and background. Add recordings, or choose another split.seed."
        )
    shape = params.model_dump(include={"batch_size", "crop_steps", "crop_channels"})
    plain = SequenceParams(**shape, steps=1, artefact_share=0, overlaid_share=0)
    rate_hz, rng = examples.signal.layout.rate_hz, np.random.default_rng(0)
    crops = Crops(seizures, background, plain, examples.framing, rate_hz, rng)
    batches = (crops.batch() for _ in range(_MONITORED_BATCHES))
    return [(inputs(one.signals, one.names), one.labels) for one in batches]


def _answers_along(
    examples: WindowedData, spans: Sequence[Span], history: int, logits: _OfNamedRows
) -> dict[Span, Batch]:
    """The probabilities (units, classes) of each span, as a `Detector` would give them."""
    framing, prepared = examples.framing, examples.signal
    lead = int(framing.offsets[0]) - history * framing.step
    length = (history + _RUN_STEPS - 1) * framing.step + framing.window
    said = {span: np.zeros((framing.count(span.samples), 2), np.float32) for span in spans}
    rows = {span: prepared.filled_rows(span) for span in spans}
    jobs = [(span, unit) for span in spans for unit in range(0, len(said[span]), _RUN_STEPS)]
    batch = np.zeros((_RUNS_A_BATCH, len(prepared.layout.channels), length), np.float32)
    for first in range(0, len(jobs), _RUNS_A_BATCH):
        batch[:] = 0
        names: list[str] = []
        for run, (span, unit) in zip(
            batch, own := jobs[first : first + _RUNS_A_BATCH], strict=False
        ):
            start = unit * framing.step + lead
            run[: len(rows[span])] = run_of(rows[span], start, start + length)
            names += [*span.channels, *[""] * (len(run) - len(span.channels))]
        names += [""] * (batch[..., 0].size - len(names))
        answers = softmax(logits(batch, names)[:, -_RUN_STEPS:], axis=-1)
        for answer, (span, unit) in zip(answers, own, strict=False):
            said[span][unit : unit + _RUN_STEPS] = answer[: len(said[span]) - unit]
    return said


def _at_starts(
    examples: WindowedData, along: Callable[[Sequence[Span]], dict[Span, Batch]], starts: Indices
) -> Batch:
    """`starts` are those of every scored window of some spans, in order."""
    firsts = set((starts - examples.framing.offsets[0]).tolist())
    spans = [span for span in examples.signal.spans if span.offset in firsts]
    return np.concatenate(list(along(spans).values()))


def _errors(
    background: Sequence[Passage], said: dict[Span, Batch], examples: WindowedData
) -> tuple[list[tuple[Passage, float]], list[float]]:
    """Where the network suspects a seizure in the background, and how much to go back there."""
    framing, places, chances = examples.framing, [], []
    for passage in background:
        alarm = said[passage.span][:, 1]
        centres = np.arange(len(alarm)) * framing.step + framing.unit / 2
        wrong = (centres >= passage.first) & (centres < passage.end) & (alarm > _FAINTEST_ALARM)
        weights = alarm[wrong].astype(float) ** 2
        places += [(passage, centre) for centre in centres[wrong].tolist()]
        # One long stretch of errors must not crowd out all the others.
        chances += (weights / np.sqrt(max(weights.sum(), 1))).tolist()
    return places, chances
