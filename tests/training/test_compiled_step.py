"""The compiled step trains a network as Keras does."""

from functools import cache

import numpy as np
import pytest

from eegops.models.family import TrainingParams
from eegops.models.loss import UNLABELLED, cross_entropy
from eegops.training import backend
from eegops.training.backend import keras, tf
from eegops.training.compiled_step import CompiledNetwork, Trainer

layers = keras.layers

STEPS, MAX_NORM = 12, 0.5


class MeanPenalty(layers.Layer):
    def call(self, inputs):
        self.add_loss(0.3 * keras.ops.mean(inputs) ** 2)
        return inputs


def network():
    keras.utils.set_random_seed(0)
    constrained = layers.Conv1D(
        4,
        3,
        use_bias=False,
        kernel_constraint=keras.constraints.MaxNorm(MAX_NORM, axis=(0, 1)),
        kernel_regularizer=keras.regularizers.L2(0.05),
    )
    output = layers.Dense(
        3, bias_regularizer=keras.regularizers.L2(1.0), bias_constraint=keras.constraints.NonNeg()
    )
    return keras.Sequential(
        [
            keras.Input((6, 2)),
            constrained,
            layers.BatchNormalization(momentum=0.9),
            layers.Conv1D(3, 2, activity_regularizer=keras.regularizers.L2(0.02)),
            MeanPenalty(),
            layers.Dense(5, "tanh", trainable=False),
            layers.Flatten(),
            output,
        ]
    )


@cache
def compiled(fast_layers):
    return CompiledNetwork(network(), cross_entropy, fast_layers)


@pytest.mark.parametrize("fast_layers", [False, True])
@pytest.mark.parametrize(
    ("name", "optimizer", "epsilon"),
    # Keras' RMSprop adds epsilon under the root, and ours after it.
    [("adam", keras.optimizers.Adam, 1e-7), ("rmsprop", keras.optimizers.RMSprop, 1e-7**2)],
)
def test_it_matches_keras_with_decay_regularisers_and_constraints(
    name, optimizer, epsilon, fast_layers
):
    rng = np.random.default_rng(0)
    inputs, labels = (
        rng.normal(size=(STEPS, 16, 6, 2)).astype("f"),
        rng.integers(3, size=(STEPS, 16)),
    )
    params = TrainingParams(
        steps=STEPS,
        optimizer=name,
        learning_rate=0.01,
        schedule="constant",
        weight_decay=0.5,
        label_smoothing=0.1,
    )
    ours, theirs = network(), network()
    trainer = Trainer(compiled(fast_layers), ours, params)
    our_loss, _ = trainer.train(inputs, labels, STEPS)
    trainer.copy_weights_to(ours)

    reference = optimizer(0.01, weight_decay=0.5, epsilon=epsilon)
    reference.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
    loss = keras.losses.CategoricalCrossentropy(from_logits=True, label_smoothing=0.1)
    theirs.compile(reference, loss, jit_compile=False)
    history = theirs.fit(
        np.concatenate(inputs), np.eye(3)[labels.ravel()], 16, shuffle=False, verbose=0
    )

    assert our_loss / STEPS == pytest.approx(history.history["loss"][0], rel=1e-4)
    for our_weights, their_weights in zip(ours.get_weights(), theirs.get_weights(), strict=True):
        np.testing.assert_allclose(our_weights, their_weights, atol=1e-4)
    assert np.linalg.norm(ours.get_weights()[0], axis=(0, 1)).max() <= MAX_NORM + 1e-6


def test_distillation_keeps_background_where_the_parent_had_it():
    """One seizure in two looks like background, so a plain fit raises the bias."""
    labels = np.tile([0, 1, 1], (200, 1))
    inputs = np.tile([0, 1, 0], (200, 1))[..., None].astype("f")

    def logits_after(distillation):
        start = keras.initializers.Constant(-1.5)
        parent = keras.Sequential(
            [keras.Input((1,)), layers.Dense(1, kernel_initializer="zeros", bias_initializer=start)]
        )
        params = TrainingParams(steps=len(inputs), learning_rate=0.1, weight_decay=0)
        functions = CompiledNetwork(parent, cross_entropy, distillation=distillation)
        trainer = Trainer(functions, parent, params)
        trainer.train(inputs, labels, len(inputs))
        return trainer.logits(inputs[0])[:2, 1]

    background, seizure = logits_after(10)
    assert background < -1.4 < 0 < seizure
    assert logits_after(0)[0] > -1


def test_interpolation_keeps_a_share_of_the_change():
    parent = keras.Sequential([keras.Input((1,)), layers.Dense(1)])
    inputs, labels = np.ones((20, 2, 1), "f"), np.ones((20, 2), int)
    params = TrainingParams(steps=len(inputs), learning_rate=0.1)
    trainer = Trainer(CompiledNetwork(parent, cross_entropy), parent, params)
    before = trainer.logits(inputs[0])
    trainer.train(inputs, labels, len(inputs))
    change = trainer.logits(inputs[0]) - before
    trainer.interpolate(0.25)
    assert change.max() > 0.5
    assert trainer.logits(inputs[0]) == pytest.approx(before + change / 4, abs=1e-5)


def test_the_default_loss_leaves_out_unlabelled_steps():
    logits, labels = tf.constant([[[0.0], [9.0], [0.0]]]), tf.constant([[1, UNLABELLED, 0]])
    assert float(cross_entropy(logits, labels, 0.1)) == pytest.approx(np.log(2))


@pytest.mark.slow
def test_a_device_without_xla_trains_to_the_same_weights(monkeypatch):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(STEPS, 8, 6, 2)).astype(np.float32)
    labels = rng.integers(3, size=(STEPS, 8))

    def logits_after_training(functions):
        trainer = Trainer(functions, network(), TrainingParams(steps=STEPS))
        trainer.train(inputs, labels, STEPS)
        return trainer.logits(inputs[0])

    with_xla = logits_after_training(compiled(False))
    monkeypatch.setattr(backend, "HAS_XLA", False)
    without = logits_after_training(CompiledNetwork(network(), cross_entropy))
    np.testing.assert_allclose(without, with_xla, atol=1e-4)
