import numpy as np
import pytest

from eegops.training.engine.backend import keras, tf
from eegops.training.engine.lowering import lower

layers = keras.layers


def block(convolution):
    return [convolution, layers.BatchNormalization(momentum=0.9), layers.ReLU()]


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
    rng = np.random.default_rng(0)
    inputs = tf.constant(rng.normal(1, 2, shape), tf.float32)
    plain, lowered = (keras.Sequential([keras.Input(shape[1:]), *make()]) for _ in range(2))
    weights = [rng.uniform(-0.5 * (w.ndim > 1), 1, w.shape) for w in plain.get_weights()]
    lower(lowered)
    assert all("call" in vars(layer) for layer in lowered.layers)

    def results(network, compiled):
        @tf.function(jit_compile=compiled, autograph=False)
        def step(inputs):
            with tf.GradientTape() as tape:
                tape.watch(inputs)
                outputs = network(inputs, training=True)
                loss = tf.reduce_sum(tf.sin(outputs))
            wanted = [inputs, *(variable.value for variable in network.trainable_variables)]
            gradients = tape.gradient(loss, wanted, None, tf.UnconnectedGradients.ZERO)
            return [outputs, *gradients, network(inputs, training=False)]

        network.set_weights(weights)
        return [*step(inputs), *network.get_weights()]

    for ours, theirs in zip(results(lowered, True), results(plain, False), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_convolution_whose_activation_looks_across_filters_stays_as_it_is():
    network = keras.Sequential([keras.Input((9, 2)), layers.Conv1D(3, 2, activation="softmax")])
    lower(network)
    assert "call" not in vars(network.layers[0])


def test_lowered_dropout_drops_its_share_anew_at_each_step():
    network = keras.Sequential([keras.Input((500,)), layers.Dropout(0.3)])
    lower(network)
    first, second = (network(tf.ones((100, 500)), training=True).numpy() for _ in range(2))
    assert (first == 0).mean() == pytest.approx(0.3, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02
    assert (network(tf.ones((2, 500))).numpy() == 1).all()
