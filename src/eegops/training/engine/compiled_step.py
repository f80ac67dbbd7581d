"""The compiled training step: many updates in one XLA call.

Weights and optimiser state are arguments, not variables, so trials and folds of one
architecture share one compilation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch
from eegops.dsp.windows import Indices
from eegops.models.family import TrainingParams
from eegops.training.engine.backend import ON_GPU, Program, keras, tf
from eegops.training.engine.lowering import lower

# How fast the mean and the mean square of the gradient forget. RMSprop keeps no mean.
_DECAYS = {"adam": (0.9, 0.999), "rmsprop": (0.0, 0.9)}
_EPSILON = 1e-7
_WARM_UP = 0.03


class State(NamedTuple):
    """The trainable weights as one vector, the optimiser's two averages, and other variables."""

    weights: Any
    mean: Any
    square: Any
    others: list[Any]


@dataclass(frozen=True)
class Schedule:
    """For each step: the learning rate with Adam's bias correction, and the weight decay."""

    rates: NDArray[np.float32]
    constants: NDArray[np.float32]

    @staticmethod
    def of(params: TrainingParams) -> "Schedule":
        step = np.arange(1, params.steps + 1)
        rate = np.full(params.steps, params.learning_rate)
        if params.schedule == "cosine":
            rate *= np.minimum(step / max(_WARM_UP * params.steps, 1), 1)
            rate *= (1 + np.cos(np.pi * (step - 1) / params.steps)) / 2
        first, second = _DECAYS[params.optimizer]
        correction = np.sqrt(1 - second**step) / (1 - first**step) if first else 1.0
        rates = np.stack([rate * correction, rate * params.weight_decay], axis=1)
        constants = np.array([first, second, params.label_smoothing], np.float32)
        return Schedule(rates.astype(np.float32), constants)


def cross_entropy(outputs: Any, truth: Any, smoothing: Any) -> tuple[Any, Any]:
    """The loss and the accuracy of one class for each window."""
    logits = class_logits(outputs)
    classes = logits.shape[-1]
    target = tf.one_hot(truth, classes) * (1 - smoothing) + smoothing / classes
    loss = -tf.reduce_mean(tf.reduce_sum(target * tf.nn.log_softmax(logits), axis=1))
    return loss, tf.reduce_mean(tf.cast(tf.argmax(logits, axis=1) == truth, tf.float32))


class Trainer:
    """Trains any network that has the architecture of `template`."""

    def __init__(self, template: Any, objective: Callable[..., Any] = cross_entropy) -> None:
        if not ON_GPU:
            lower(template)
        self._template, self._objective = template, objective
        self._shapes = [tuple(variable.shape) for variable in template.trainable_variables]
        self._sizes = [int(np.prod(shape)) for shape in self._shapes]
        # Biases and normalisation scales do not decay.
        decays = [len(shape) > 1 for shape in self._shapes]
        self._decayed = tf.constant(np.repeat(decays, self._sizes), tf.float32)
        self._compiled_steps = Program(self._steps)
        self._compiled_forward = Program(self._forward)
        self._compiled_measure = Program(self._measure)

    def start(self, network: Any) -> State:
        weights = np.concatenate([np.ravel(v.numpy()) for v in network.trainable_variables])
        others = [tf.constant(variable.numpy()) for variable in network.non_trainable_variables]
        return State(tf.constant(weights), tf.zeros(weights.shape), tf.zeros(weights.shape), others)

    def store(self, state: State, network: Any) -> None:
        values = [*self._unflatten(state.weights), *state.others]
        variables = [*network.trainable_variables, *network.non_trainable_variables]
        for variable, value in zip(variables, values, strict=True):
            variable.assign(value)

    def train(
        self, state: State, batches: Batch, labels: Indices, schedule: Schedule, steps: range
    ) -> tuple[State, NDArray[np.float32]]:
        """Take `steps`, one for each of the leading rows of `batches` (rows, batch, ...).

        Returns the sums of their loss and accuracy. A constant number of rows avoids recompiling.
        """
        rates = np.zeros((len(batches), 2), np.float32)
        rates[: len(steps)] = schedule.rates[steps.start : steps.stop]
        arguments = (batches, labels, rates, schedule.constants, np.int64(len(steps)))
        state, totals = self._compiled_steps(state, *map(tf.constant, arguments))
        return state, totals.numpy()

    def logits(self, state: State, batch: Batch) -> NDArray[np.float32]:
        return np.asarray(self._compiled_forward(state, tf.constant(batch)))

    def measure(self, state: State, batch: Batch, labels: Indices) -> NDArray[np.float32]:
        """The loss and the accuracy, without learning from them."""
        return np.asarray(self._compiled_measure(state, tf.constant(batch), tf.constant(labels)))

    def _unflatten(self, weights: Any) -> list[Any]:
        pieces = tf.split(weights, self._sizes)
        return [tf.reshape(piece, shape) for piece, shape in zip(pieces, self._shapes, strict=True)]

    def _call(self, weights: Any, others: Any, batch: Any, training: bool) -> tuple[Any, Any]:
        outputs, others = self._template.stateless_call(
            self._unflatten(weights), others, batch, training=training
        )
        return outputs, [tf.convert_to_tensor(other) for other in others]

    def _forward(self, state: State, batch: Any) -> Any:
        return class_logits(self._call(state.weights, state.others, batch, training=False)[0])

    def _measure(self, state: State, batch: Any, labels: Any) -> Any:
        outputs = self._call(state.weights, state.others, batch, training=False)[0]
        return tf.stack(self._objective(outputs, labels, 0.0))

    def _steps(
        self, state: State, batches: Any, labels: Any, rates: Any, constants: Any, count: Any
    ) -> tuple[State, Any]:
        first, second, smoothing = tf.unstack(constants)

        def step(index: Any, state: State, totals: Any) -> tuple[Any, State, Any]:
            with tf.GradientTape() as tape:
                tape.watch(state.weights)
                batch = tf.gather(batches, index)
                outputs, others = self._call(state.weights, state.others, batch, training=True)
                loss, accuracy = self._objective(outputs, tf.gather(labels, index), smoothing)
            gradient = tape.gradient(loss, state.weights)
            mean = first * state.mean + (1 - first) * gradient
            square = second * state.square + (1 - second) * gradient * gradient
            rate, decay = tf.unstack(tf.gather(rates, index))
            weights = state.weights * (1 - decay * self._decayed)
            weights -= rate * mean / (tf.sqrt(square) + _EPSILON)
            totals += tf.stack([loss, accuracy])
            return index + 1, State(weights, mean, square, others), totals

        start = (tf.zeros((), tf.int64), state, tf.zeros(2))
        _, state, totals = tf.while_loop(lambda index, *_: index < count, step, start)
        return state, totals


def class_logits(outputs: Any) -> Any:
    """A logit for each class, from a network's first output. A single one is a sigmoid's."""
    logits = outputs[0] if isinstance(outputs, list | tuple) else outputs
    if logits.shape[-1] == 1:
        return keras.ops.concatenate([logits * 0, logits], axis=-1)
    return logits
