"""The training loop: it fits one network of any family, with that family's sampler and loss."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax, softmax

from eegops.datasets.windows.tables import WindowTable, balanced_weights
from eegops.dsp.steps import Batch
from eegops.errors import EegopsError
from eegops.models.family import FrontEnd, TrainingParams, TrainingSample
from eegops.models.sampling import LabelledBatch, Sampler, chunk_steps
from eegops.models.training_data import labelled_segments
from eegops.models.user_code.code import code_of, running
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.training.backend import keras
from eegops.training.compiled_step import CompiledNetwork, Trainer
from eegops.training.fitted import FittedNetwork
from eegops.training.network_check import check_network, check_sequence
from eegops.training.prediction import Predictor, apply_front_end, validation_curve_score
from eegops.training.problem import Problem, WindowedData

# Batches are drawn at random, so an epoch is just this share of the steps.
EPOCHS = 10

_PROBE_WINDOWS = 32
# A loss that is made anew for each trial would otherwise fill the cache without end.
_MOST_COMPILED = 32

_compiled_networks: dict[Hashable, CompiledNetwork] = {}


class DivergedError(EegopsError):
    """The loss is no longer a number."""


def fit(
    problem: Problem,
    part: str,
    params: TrainingParams,
    should_stop: Callable[[int, float], bool] = lambda epoch, loss: False,
    advance: Callable[[float], None] = lambda steps: None,
    score_curve: bool = False,
) -> FittedNetwork:
    """Train one part of the problem's family for `params.steps`.

    After each epoch, `should_stop` gets its number and the validation loss, or 0 without a
    validation set. `advance` gets the number of steps as they are taken. With `score_curve`, the
    history also gets the validation curve score, where false alarms can be counted.
    """
    with running(problem.family):
        return _fit(problem, part, params, should_stop, advance, score_curve)


def _fit(
    problem: Problem,
    part: str,
    params: TrainingParams,
    should_stop: Callable[[int, float], bool],
    advance: Callable[[float], None],
    score_curve: bool,
) -> FittedNetwork:
    family, task, split = problem.family, problem.task, problem.split
    rng = np.random.default_rng([problem.settings.seed, family.parts.index(part)])
    data = problem.windowed_data(params, Workers())
    sampler = family.sampler(params, problem.training_data(data, "train"), rng)
    front_end, probe = _fit_front_end(problem, part, params, data, sampler)
    transform = partial(apply_front_end, front_end.steps, data.signal.layout)
    shape = transform(probe).shape[1:]

    keras.utils.set_random_seed(int(rng.integers(2**31)))
    network = family.network(params, shape, len(task.classes))
    if code_of(family):
        check_network(family, network, transform(probe), len(task.classes))
        if family.history_steps is not None:
            check_sequence(family, network, transform, data)
    if problem.parent:
        _load_weights(network, problem.parent.weights(part), family.name)
    trainer = Trainer(_compile(problem, params, shape), network, params)
    predictor = Predictor(family, params, data, front_end, trainer.logits)

    validation = problem.training_data(data, "validation")
    fixed_batches = sampler.validation_batches(validation, transform) if split.validation else []
    validation_windows = validation.windows()

    history: dict[str, list[float]] = {}
    stopped = False
    epoch_bounds = np.unique(np.linspace(0, params.steps, EPOCHS + 1).astype(int)).tolist()
    for epoch, (first, end) in enumerate(pairwise(epoch_bounds)):
        steps = end - first
        metrics = _train_epoch(trainer, sampler.batches(steps, transform), steps, advance)
        if end == params.steps and problem.weight_interpolation < 1:
            trainer.interpolate(problem.weight_interpolation)
        if fixed_batches:
            scores = [trainer.evaluate(*batch) for batch in fixed_batches]
            metrics["val_loss"], metrics["val_accuracy"] = np.mean(scores, axis=0)
        elif len(validation_windows):
            metrics |= _validate_on_windows(predictor, validation_windows)
        if not np.isfinite(list(metrics.values())).all():
            raise DivergedError(
                f"Training diverged at a learning rate of {params.learning_rate:g}. Lower "
                f"models.{family.name}.learning_rate."
            )
        for name, value in metrics.items():
            history.setdefault(name, []).append(float(value))
        if end == params.steps or (stopped := should_stop(epoch, metrics.get("val_loss", 0.0))):
            break
        if task.dataset.continuous and params.hard_share:
            _mine_hard_negatives(problem, data, sampler, predictor, epoch)

    if score_curve and not stopped:
        score = validation_curve_score(problem, data, predictor)
        if score is not None:
            history["val_curve_score"] = [score]
    trainer.copy_weights_to(network)
    return FittedNetwork(
        part, params, data.framing, front_end, network.get_weights(), probe, history, stopped
    )


def _fit_front_end(
    problem: Problem, part: str, params: TrainingParams, data: WindowedData, sampler: Sampler
) -> tuple[FrontEnd, Batch]:
    """Fit the front end, or load the parent model's. Also return windows to check the export on."""
    sample = TrainingSample(*sampler.front_end_sample(), data.signal.layout)
    if problem.parent:
        front_end = problem.parent.front_end(part)
    else:
        front_end = problem.family.front_end(params, sample, part)
    return front_end, sample.batch[:_PROBE_WINDOWS].copy()


def _load_weights(network: Any, path: Path, name: str) -> None:
    try:
        network.load_weights(path)
    except ValueError as error:
        raise EegopsError(
            f"The weights of the model in {argument('start_from')} do not fit the network that "
            f"'{name}' builds now. Give {argument('model')} the class as it was then: its run has "
            "the source among its artifacts."
        ) from error


def _compile(problem: Problem, params: TrainingParams, shape: tuple[int, ...]) -> CompiledNetwork:
    family, loss = problem.family, problem.family.loss(params)
    # A loss that cannot be hashed is known by its identity, which holds while the cache keeps it.
    known_by = loss if isinstance(loss, Hashable) else id(loss)
    key = problem.architecture(params, shape), known_by, problem.distillation
    if key not in _compiled_networks:
        if len(_compiled_networks) >= _MOST_COMPILED:
            del _compiled_networks[next(iter(_compiled_networks))]
        template = family.network(params, shape, len(problem.task.classes))
        _compiled_networks[key] = CompiledNetwork(
            template, loss, family.fast_layers, problem.distillation
        )
    return _compiled_networks[key]


def _train_epoch(
    trainer: Trainer, batches: Iterator[LabelledBatch], steps: int, advance: Callable[[float], None]
) -> dict[str, float]:
    totals, taken = np.zeros(2), 0
    for inputs, labels, count in _stack_in_chunks(islice(batches, steps)):
        totals += trainer.train(inputs, labels, count)
        taken += count
        advance(count)
    if taken < steps:
        raise EegopsError(
            f"The sampler gave {taken} of the {steps} batches of an epoch. Make its `batches` "
            "yield one for each step."
        )
    return dict(zip(("loss", "accuracy"), totals / steps, strict=True))


def _stack_in_chunks(batches: Iterator[LabelledBatch]) -> Iterator[tuple[Batch, NDArray[Any], int]]:
    """Yield stacked inputs and labels, and how many of their rows are filled.

    The arrays are reused and keep their length, since another shape would be compiled anew.
    """
    if (first := next(batches, None)) is None:
        return
    length = chunk_steps(first[0].size)
    inputs = np.zeros((length, *first[0].shape), np.float32)
    label_type = np.float32 if first[1].dtype.kind == "f" else np.int64
    labels = np.zeros((length, *first[1].shape), label_type)
    count = 0
    for batch in chain([first], batches):
        inputs[count], labels[count] = batch
        count += 1
        if count == length:
            yield inputs, labels, count
            count = 0
    if count:
        yield inputs, labels, count


def _validate_on_windows(predictor: Predictor, table: WindowTable) -> dict[str, float]:
    """Compute the accuracy, and the loss averaged over classes, so that a rare class counts."""
    logits = predictor.logits(table.start)
    losses = -log_softmax(logits, axis=1)[np.arange(len(table)), table.label]
    return {
        "val_loss": float(losses @ balanced_weights(table)),
        "val_accuracy": float((logits.argmax(axis=1) == table.label).mean()),
    }


def _mine_hard_negatives(
    problem: Problem, data: WindowedData, sampler: Sampler, predictor: Predictor, epoch: int
) -> None:
    starts = sampler.hard_negative_candidates(epoch)
    if len(starts):
        # A sequence model is shown no unread time here, as in training.
        segments = labelled_segments(problem.task, data.signal, problem.split.train)
        probabilities = softmax(predictor.logits(starts, segments), axis=1)
        sampler.set_hard_negatives(starts, probabilities[:, problem.task.positive])
