from functools import partial

import numpy as np
import pytest

from eegops.training.backend import keras, tf
from eegops.training.lowering import call_lowered, fast_forms

layers = keras.layers


def block(convolution):
    return [convolution, layers.BatchNormalization(momentum=0.9), layers.ReLU()]


def assert_same_as_keras(network, shape):
    """Compare outputs, activity losses, gradients and moving statistics."""
    rng = np.random.default_rng(0)
    inputs = tf.constant(rng.normal(1, 2, shape), tf.float32)
    weights = [rng.uniform(-0.5 * (w.ndim > 1), 1, w.shape) for w in network.get_weights()]

    def results(call, compiled):
        @tf.function(jit_compile=compiled, autograph=False)
        def step(inputs, values):
            mapping = list(zip(network.weights, values, strict=True))
            with tf.GradientTape() as tape, keras.StatelessScope(mapping, True) as scope:
                tape.watch([inputs, values])
                outputs = call(inputs, training=True)
                loss = tf.reduce_sum(tf.sin(outputs)) + sum(scope.losses)
                predicted = call(inputs, training=False)
            wanted = [inputs, *(value for variable, value in mapping if variable.trainable)]
            gradients = tape.gradient(loss, wanted, None, tf.UnconnectedGradients.ZERO)
            updated = [scope.get_current_value(variable) for variable in network.weights]
            return [outputs, loss, *gradients, predicted, *updated]

        return step(inputs, [tf.constant(weight, tf.float32) for weight in weights])

    lowered, plain = results(partial(call_lowered, network), True), results(network, False)
    for ours, theirs in zip(lowered, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (lambda: [layers.Conv1D(4, 3, dilation_rate=4, padding="same")], (8, 50, 2)),
        (lambda: [layers.Conv2D(3, (2, 3), 2, padding="same", activation="relu")], (4, 9, 10, 2)),
        (lambda: [layers.MaxPooling2D((3, 3))], (4, 7, 20, 2)),
        (lambda: [layers.MaxPooling2D((1, 4), padding="same")], (4, 3, 13, 2)),
        (lambda: [layers.MaxPooling2D(2, strides=1, padding="same")], (4, 5, 6, 2)),
        (lambda: [*block(layers.Conv1D(8, 5, 3)), *block(layers.Conv1D(4, 3, 2))], (8, 50, 1)),
    ],
)
def test_lowered_layers_have_the_same_outputs_gradients_and_statistics(make, shape):
    network = keras.Sequential([keras.Input(shape[1:]), *make()])
    assert list(fast_forms(network)) == network.layers
    assert_same_as_keras(network, shape)


class DoubledConv(layers.Conv1D):
    def call(self, inputs):
        return 2 * super().call(inputs)


class NegatedSequential(keras.Sequential):
    def call(self, inputs, training=None):
        return -super().call(inputs, training=training)


def with_layers_that_do_more():
    return keras.Sequential(
        [
            keras.Input((20, 1)),
            *block(layers.Conv1D(8, 3, activity_regularizer="l2")),
            layers.Conv1D(30, 3, trainable=False),
            layers.BatchNormalization(trainable=False),
            layers.MaxPooling1D(2, activity_regularizer="l1"),
            DoubledConv(3, 2),
            layers.Conv1D(3, 2, activation="softmax"),
        ]
    )


def with_a_mask():
    inputs = keras.Input((20, 1))
    masked = layers.Masking()(keras.ops.relu(inputs))
    pooled = layers.GlobalAveragePooling1D()(layers.Dropout(1e-9)(masked))
    return keras.Model(inputs, pooled)


def with_a_shared_layer_and_a_fixed_mode():
    inputs, shared = keras.Input((20, 1)), layers.Conv1D(1, 3)
    features = layers.BatchNormalization()(shared(shared(inputs)), training=False)
    return keras.Model(inputs, keras.Sequential(block(layers.Conv1D(2, 3)))(features))


def subclassed():
    return NegatedSequential([keras.Input((20, 1)), layers.Conv1D(2, 3)])


@pytest.mark.parametrize(
    "make",
    [with_layers_that_do_more, with_a_mask, with_a_shared_layer_and_a_fixed_mode, subclassed],
)
def test_a_users_network_computes_what_it_does_in_keras(make):
    assert_same_as_keras(make(), (8, 20, 1))


def test_no_layer_is_altered():
    def snapshot():
        return [
            (set(vars(layer)), layer.input_spec, len(layer._inbound_nodes))
            for layer in network.layers
        ]

    stack = [*block(layers.Conv1D(8, 3)), layers.MaxPooling1D(), layers.Dropout(0.5)]
    network, inputs = keras.Sequential([keras.Input((20, 1)), *stack]), tf.ones((4, 20, 1))
    network(inputs)
    before = snapshot()
    tf.function(partial(call_lowered, network, training=True), jit_compile=True, autograph=False)(
        inputs
    )
    assert snapshot() == before
    assert not any("call" in vars(layer) for layer in network.layers)


def test_a_convolution_whose_activation_looks_across_filters_stays_as_it_is():
    network = keras.Sequential([keras.Input((9, 2)), layers.Conv1D(3, 2, activation="softmax")])
    assert not fast_forms(network)


def test_lowered_dropout_drops_its_share_anew_at_each_step():
    network = keras.Sequential([keras.Input((500,)), layers.Dropout(0.3)])
    assert fast_forms(network)
    first, second = (call_lowered(network, tf.ones((100, 500)), True).numpy() for _ in range(2))
    assert (first == 0).mean() == pytest.approx(0.3, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02
    assert (call_lowered(network, tf.ones((2, 500)), False).numpy() == 1).all()
