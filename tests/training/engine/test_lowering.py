import numpy as np
import pytest

from eegops.training.engine.backend import keras, tf
from eegops.training.engine.lowering import lower

layers = keras.layers


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (lambda: layers.Conv1D(4, 5, 3), (8, 50, 2)),
        (lambda: layers.Conv1D(4, 3, dilation_rate=4, padding="same"), (8, 50, 2)),
        (lambda: layers.Conv2D(3, (2, 3), 2, padding="same", activation="relu"), (4, 9, 10, 2)),
        (lambda: layers.MaxPooling2D((3, 3)), (4, 7, 20, 2)),
        (lambda: layers.MaxPooling2D((1, 4), padding="same"), (4, 3, 13, 2)),
        (lambda: layers.MaxPooling2D(2, strides=1, padding="same"), (4, 5, 6, 2)),
        (lambda: layers.BatchNormalization(momentum=0.9), (8, 50, 3)),
    ],
)
def test_a_lowered_layer_has_the_same_outputs_gradients_and_statistics(make, shape):
    inputs = tf.constant(np.random.default_rng(0).normal(1, 2, shape), tf.float32)
    plain, lowered = (keras.Sequential([keras.Input(shape[1:]), make()]) for _ in range(2))
    lowered.set_weights(plain.get_weights())
    lower(lowered)
    assert "call" in vars(lowered.layers[0])

    def results(network):
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            outputs = network(inputs, training=True)
            loss = tf.reduce_sum(tf.sin(outputs))
        gradients = tape.gradient(loss, [inputs, *network.trainable_variables])
        return [outputs, *gradients, *network.get_weights()]

    for ours, theirs in zip(results(lowered), results(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_lowered_dropout_drops_its_share_anew_at_each_step():
    network = keras.Sequential([keras.Input((500,)), layers.Dropout(0.3)])
    lower(network)
    first, second = (network(tf.ones((100, 500)), training=True).numpy() for _ in range(2))
    assert (first == 0).mean() == pytest.approx(0.3, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02
    assert (network(tf.ones((2, 500))).numpy() == 1).all()
