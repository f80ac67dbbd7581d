"""Fitting one network on the training side of a problem."""

from collections.abc import Callable, Hashable
from itertools import pairwise

import numpy as np
from scipy.special import log_softmax, softmax

from eegops.datasets.windows.tables import WindowTable, balanced_weights
from eegops.dsp.steps import Batch, apply_steps
from eegops.dsp.windows import Indices
from eegops.errors import EegopsError
from eegops.models.family import TrainingParams, TrainingSample
from eegops.models.sequence_family import SequenceFamily
from eegops.parallel import Workers
from eegops.training.engine.backend import keras
from eegops.training.engine.compiled_step import Schedule, Trainer
from eegops.training.engine.epochs import epoch_ends, record_epoch
from eegops.training.engine.hard_examples import SWEEPS, Drawer
from eegops.training.engine.sequence_loop import fit_sequences
from eegops.training.engine.trial_curve import validation_curve_score
from eegops.training.fitted import FittedNetwork
from eegops.training.problem import Problem

_SAMPLE_WINDOWS = 4096
_SAMPLE_BYTES = 64 << 20
_CHUNK_BYTES = 8 << 20
_CHUNK_STEPS = 50

_trainers: dict[Hashable, Trainer] = {}


def fit(
    problem: Problem,
    part: str,
    params: TrainingParams,
    should_stop: Callable[[int, float], bool] = lambda epoch, loss: False,
    advance: Callable[[float], None] = lambda steps: None,
    ranked: bool = False,
) -> FittedNetwork:
    """Train for `params.steps`.

    After each epoch, `should_stop` gets its number and the validation loss, if there are such
    groups. If it is to be `ranked` among others, its history gets a curve score where it can.
    """
    if isinstance(problem.family, SequenceFamily):
        return fit_sequences(problem, part, params, should_stop, advance, ranked)
    family, task, seed = problem.family, problem.task, problem.settings.seed
    rng = np.random.default_rng([seed, family.parts.index(part)])
    examples = problem.examples(params, Workers())
    layout = examples.signal.layout
    monitored = examples.monitored.in_set(task, problem.split, "validation")
    table = _training_table(problem, params, examples.training, rng)
    drawer = Drawer(table, params, rng, table.rejected(task))
    window_bytes = examples.batch(table.start[:1]).nbytes
    rows = drawer.draw(min(_SAMPLE_WINDOWS, max(_SAMPLE_BYTES // window_bytes, 64)))
    sample = TrainingSample(examples.batch(table.start[rows]), table.label[rows], layout)
    start = problem.start
    front_end = start.front_end(part) if start else family.front_end(params, sample, part)
    probe = sample.batch[:32].copy()
    shape = apply_steps(front_end.steps, probe, layout).shape[1:]
    del sample

    keras.utils.set_random_seed(int(rng.integers(2**31)))
    network = family.network(params, shape, len(task.classes))
    if start:
        network.load_weights(start.weights(part))
    trainer = _trainer(problem, params, shape)
    state, schedule = trainer.start(network), Schedule.of(params)
    size = params.batch_size
    chunk = int(np.clip(_CHUNK_BYTES // (4 * size * np.prod(shape)), 1, _CHUNK_STEPS))
    batches = np.zeros((chunk, size, *shape), np.float32)
    labels = np.zeros((chunk, size), np.int64)

    def inputs(starts: Indices, augment: bool = False) -> Batch:
        batch = examples.batch(starts)
        batch = family.augment(params, batch, rng) if augment else batch
        return apply_steps(front_end.steps, batch, layout)

    def logits(starts: Indices) -> Batch:
        # The last batch is filled up with repeats, since another shape would be compiled anew.
        filled = np.resize(starts, (-(-len(starts) // (2 * size)), 2 * size))
        return np.concatenate([trainer.logits(state, inputs(row)) for row in filled])[: len(starts)]

    def probabilities(starts: Indices) -> Batch:
        return softmax(logits(starts), axis=1)

    history: dict[str, list[float]] = {}
    stopped = False
    for epoch, (first, end) in enumerate(pairwise(epoch_ends(params.steps))):
        totals = np.zeros(2)
        for at in range(first, end, chunk):
            steps = range(at, min(at + chunk, end))
            rows = drawer.draw(len(steps) * size)
            batches[: len(steps)] = inputs(table.start[rows], True).reshape(-1, size, *shape)
            labels[: len(steps)] = table.label[rows].reshape(-1, size)
            state, sums = trainer.train(state, batches, labels, schedule, steps)
            totals += sums
            advance(len(steps))
        scores = dict(zip(("loss", "accuracy"), totals / (end - first), strict=True))
        if len(monitored):
            scores |= _validate(monitored, logits(monitored.start))
        record_epoch(history, scores, family, params)
        if stopped := end < params.steps and should_stop(epoch, scores.get("val_loss", 0.0)):
            break
        # The first epoch's errors say little, and the last one's come too late.
        if task.dataset.continuous and params.hard_share and 0 < epoch <= SWEEPS:
            drawer.sweep(epoch - 1, lambda rows: probabilities(table.start[rows])[:, 1])
    if ranked and not stopped:
        found = validation_curve_score(problem, examples, probabilities)
        history |= {} if found is None else {"val_curve_score": [found]}
    trainer.store(state, network)
    return FittedNetwork(
        part, params, examples.framing, front_end, network.get_weights(), probe, history, stopped
    )


def _training_table(
    problem: Problem, params: TrainingParams, windows: WindowTable, rng: np.random.Generator
) -> WindowTable:
    task = problem.task
    table = windows.in_set(task, problem.split, "train")
    if params.straddling == "drop":
        table = table[~table.straddles]
    if missing := set(range(len(task.classes))) - set(np.unique(table.label)):
        raise EegopsError(
            f"The training groups of '{task.dataset.name}' give no window of the class "
            f"'{task.classes[min(missing)]}'. Add recordings of it that are longer than a window."
        )
    return problem.family.training_windows(params, table, rng)


def _trainer(problem: Problem, params: TrainingParams, shape: tuple[int, ...]) -> Trainer:
    key, classes = problem.architecture(params, shape), len(problem.task.classes)
    if key not in _trainers:
        _trainers[key] = Trainer(problem.family.network(params, shape, classes))
    return _trainers[key]


def _validate(table: WindowTable, logits: Batch) -> dict[str, float]:
    """Accuracy, and the loss averaged over classes, so that a rare class counts."""
    losses = -log_softmax(logits, axis=1)[np.arange(len(table)), table.label]
    return {
        "val_loss": float(losses @ balanced_weights(table)),
        "val_accuracy": float((logits.argmax(axis=1) == table.label).mean()),
    }
