"""The compiled training step: many optimiser steps in one XLA call.

Weights and optimiser state are arguments, not variables, so trials and folds of one architecture
share one compilation. That is why Adam and RMSprop are written out here. They differ from those
of `keras.optimizers` in two ways:

- Weight decay spares biases and normalisation scales.
- RMSprop divides by `sqrt(v) + epsilon`, as Keras' Adam and PyTorch's RMSprop do. Keras' RMSprop
  divides by `sqrt(v + epsilon)`, so it takes smaller steps for gradients below about 1e-3.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch
from eegops.models.family import TrainingParams
from eegops.models.loss import UNLABELLED, Loss, class_logits
from eegops.training.backend import ON_GPU, XlaFunction, keras, tf
from eegops.training.lowering import call_lowered

# The decay rates of the gradient's first and second moments. RMSprop keeps no first moment.
_BETAS = {"adam": (0.9, 0.999), "rmsprop": (0.0, 0.9)}
_EPSILON = 1e-7
_WARM_UP_SHARE = 0.03
# Background may rise this far freely, since it is still far from any threshold.
_HARMLESS_LOG_ODDS = -2.0


class State(NamedTuple):
    """The trainable weights as one vector, their gradient's moments, and the other variables."""

    weights: Any
    first_moment: Any
    second_moment: Any
    non_trainable: list[Any]


class CompiledNetwork:
    """The compiled functions that train and run any network with the architecture of `template`.

    `distillation` weights a penalty for finding background more like a seizure than the network
    did when the fit began.
    """

    def __init__(
        self, template: Any, loss: Loss, fast_layers: bool = False, distillation: float = 0.0
    ) -> None:
        self._distillation = distillation
        self._network = partial(call_lowered, template) if fast_layers and not ON_GPU else template
        self._loss = loss
        self._trainable = template.trainable_variables
        self._non_trainable = template.non_trainable_variables
        self._shapes = [tuple(variable.shape) for variable in self._trainable]
        self._sizes = [int(np.prod(shape)) for shape in self._shapes]
        decays = [len(shape) > 1 for shape in self._shapes]
        self._decay_mask = tf.constant(np.repeat(decays, self._sizes), tf.float32)
        self.train = XlaFunction(self._train)
        self.logits = XlaFunction(self._logits)
        self.evaluate = XlaFunction(self._evaluate)

    def unflatten(self, weights: Any) -> list[Any]:
        pieces = tf.split(weights, self._sizes)
        return [tf.reshape(piece, shape) for piece, shape in zip(pieces, self._shapes, strict=True)]

    def _call(self, state: State, inputs: Any, training: bool) -> tuple[Any, list[Any], list[Any]]:
        """Return the outputs, the new non-trainable values, and the regularisation losses."""
        trainable = list(zip(self._trainable, self.unflatten(state.weights), strict=True))
        values = [*trainable, *zip(self._non_trainable, state.non_trainable, strict=True)]
        with keras.StatelessScope(values, collect_losses=True) as scope:
            outputs = self._network(inputs, training=training)
        updated = [tf.convert_to_tensor(scope.get_current_value(v)) for v in self._non_trainable]
        # The scope has those of activity regularisers and of `add_loss`.
        penalties = [v.regularizer(value) for v, value in trainable if v.regularizer is not None]
        return outputs, updated, [*scope.losses, *penalties]

    def _constrain(self, weights: Any) -> Any:
        if all(variable.constraint is None for variable in self._trainable):
            return weights
        values = [
            value if variable.constraint is None else variable.constraint(value)
            for variable, value in zip(self._trainable, self.unflatten(weights), strict=True)
        ]
        return tf.concat([tf.reshape(value, [-1]) for value in values], axis=0)

    def _logits(self, state: State, inputs: Any) -> Any:
        return class_logits(self._call(state, inputs, training=False)[0])

    def _evaluate(self, state: State, inputs: Any, labels: Any) -> Any:
        outputs = self._call(state, inputs, training=False)[0]
        return tf.stack([self._loss(outputs, labels, tf.zeros(())), _accuracy(outputs, labels)])

    def _train(
        self,
        state: State,
        parent: State,
        inputs: Any,
        labels: Any,
        rates: Any,
        constants: Any,
        count: Any,
    ) -> tuple[State, Any]:
        beta_1, beta_2, smoothing = tf.unstack(constants)

        def step(index: Any, state: State, totals: Any) -> tuple[Any, State, Any]:
            with tf.GradientTape() as tape:
                tape.watch(state.weights)
                batch = tf.gather(inputs, index)
                outputs, non_trainable, penalties = self._call(state, batch, training=True)
                batch_labels = tf.gather(labels, index)
                loss = self._loss(outputs, batch_labels, smoothing)
                for penalty in penalties:
                    loss += tf.reduce_sum(tf.cast(penalty, loss.dtype))
                if self._distillation:
                    before = tf.stop_gradient(self._logits(parent, batch))
                    loss += self._distillation * _background_rise(outputs, before, batch_labels)
            gradient = tape.gradient(loss, state.weights)
            first = beta_1 * state.first_moment + (1 - beta_1) * gradient
            second = beta_2 * state.second_moment + (1 - beta_2) * gradient * gradient
            rate, decay = tf.unstack(tf.gather(rates, index))
            weights = state.weights * (1 - decay * self._decay_mask)
            weights -= rate * first / (tf.sqrt(second) + _EPSILON)
            totals += tf.stack([loss, _accuracy(outputs, batch_labels)])
            return index + 1, State(self._constrain(weights), first, second, non_trainable), totals

        start = (tf.zeros((), tf.int64), state, tf.zeros(2))
        _, state, totals = tf.while_loop(lambda index, *_: index < count, step, start)
        return state, totals


class Trainer:
    """The state of one fit, which starts from the weights of `network`."""

    def __init__(self, compiled: CompiledNetwork, network: Any, params: TrainingParams) -> None:
        weights = np.concatenate([np.ravel(v.numpy()) for v in network.trainable_variables])
        non_trainable = [tf.constant(v.numpy()) for v in network.non_trainable_variables]
        zeros = tf.zeros(weights.shape)
        self._compiled = compiled
        self._state = self._start = State(tf.constant(weights), zeros, zeros, non_trainable)
        self._remaining_rates = _schedule(params)
        self._constants = np.array([*_BETAS[params.optimizer], params.label_smoothing], np.float32)

    def train(self, inputs: Batch, labels: NDArray[Any], count: int) -> NDArray[np.float32]:
        """Take a step for each of the first `count` batches of `inputs` (batches, batch, ...).

        Returns the sums of their loss, with regularisation, and of their accuracy.
        """
        rates = np.zeros((len(inputs), 2), np.float32)
        rates[:count], self._remaining_rates = np.split(self._remaining_rates, [count])
        arguments = (inputs, labels, rates, self._constants, np.int64(count))
        self._state, totals = self._compiled.train(
            self._state, self._start, *map(tf.constant, arguments)
        )
        return totals.numpy()

    def interpolate(self, share: float) -> None:
        """Keep only this share of the change in each weight and statistic since the start."""

        def mix(start: Any, now: Any) -> Any:
            return start + share * (now - start) if now.dtype.is_floating else now

        start, now = self._start, self._state
        statistics = list(map(mix, start.non_trainable, now.non_trainable))
        self._state = now._replace(
            weights=mix(start.weights, now.weights), non_trainable=statistics
        )

    def logits(self, inputs: Batch) -> NDArray[np.float32]:
        return np.asarray(self._compiled.logits(self._state, tf.constant(inputs)))

    def evaluate(self, inputs: Batch, labels: NDArray[Any]) -> NDArray[np.float32]:
        """Compute a batch's loss, without smoothing or regularisation, and its accuracy."""
        labels = labels.astype(np.float32 if labels.dtype.kind == "f" else np.int64)
        arguments = tf.constant(inputs, tf.float32), tf.constant(labels)
        return np.asarray(self._compiled.evaluate(self._state, *arguments))

    def copy_weights_to(self, network: Any) -> None:
        values = [*self._compiled.unflatten(self._state.weights), *self._state.non_trainable]
        variables = [*network.trainable_variables, *network.non_trainable_variables]
        for variable, value in zip(variables, values, strict=True):
            variable.assign(value)


def _schedule(params: TrainingParams) -> NDArray[np.float32]:
    """Compute (steps, 2): the learning rate with Adam's bias correction, and the weight decay."""
    step = np.arange(1, params.steps + 1)
    rate = np.full(params.steps, params.learning_rate)
    if params.schedule == "cosine":
        rate *= np.minimum(step / max(_WARM_UP_SHARE * params.steps, 1), 1)
        rate *= (1 + np.cos(np.pi * (step - 1) / params.steps)) / 2
    beta_1, beta_2 = _BETAS[params.optimizer]
    correction = np.sqrt(1 - beta_2**step) / (1 - beta_1**step) if beta_1 else 1.0
    return np.stack([rate * correction, rate * params.weight_decay], axis=1).astype(np.float32)


def _classes(labels: Any, logits: Any) -> Any:
    """Give a class for each row of logits. A soft label is its likeliest class."""
    if labels.dtype.is_floating:
        labels = tf.argmax(labels, axis=-1) if labels.shape == logits.shape else tf.round(labels)
    return tf.cast(tf.reshape(labels, logits.shape[:-1]), tf.int64)


def _background_rise(outputs: Any, before: Any, labels: Any) -> Any:
    """Average, over the background, the square of any harmful rise in the log odds of a seizure."""
    logits = class_logits(outputs)
    now, then = (one[..., 1] - one[..., 0] for one in (logits, before))
    rise = tf.nn.relu(now - tf.maximum(then, _HARMLESS_LOG_ODDS))
    background = tf.cast(_classes(labels, logits) == 0, tf.float32)
    return tf.reduce_sum(background * rise * rise) / tf.maximum(tf.reduce_sum(background), 1)


def _accuracy(outputs: Any, labels: Any) -> Any:
    """Compute the share of labels that are predicted."""
    logits = class_logits(outputs)
    predicted, labels = tf.argmax(logits, axis=-1), _classes(labels, logits)
    correct = tf.reduce_sum(tf.cast(predicted == labels, tf.float32))
    return correct / tf.maximum(tf.reduce_sum(tf.cast(labels != UNLABELLED, tf.float32)), 1)
