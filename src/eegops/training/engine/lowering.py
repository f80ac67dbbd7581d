"""Convolution, pooling, normalisation and dropout in forms that XLA runs well on a CPU.

The arithmetic and the weights stay the same, so a family writes ordinary Keras layers.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

from eegops.training.engine.backend import keras, tf

_VALUES_IN_CACHE = 300_000


def lower(network: Any) -> None:
    """Rewrite, in place, the layers of `network` that have a quicker form."""
    layers = keras.layers
    for layer in getattr(network, "layers", ()):
        lower(layer)
        if type(layer) is layers.Dropout and layer.rate and layer.noise_shape is None:
            layer.call = partial(_drop, layer)
        elif type(layer) is layers.BatchNormalization and _is_usual(layer):
            layer.call = partial(_normalise, layer, layer.call)
        if getattr(layer, "data_format", None) != "channels_last":
            continue
        if type(layer) in (layers.Conv1D, layers.Conv2D) and _is_plain(layer):
            layer.call = partial(_convolve, layer)
        elif type(layer) in (layers.MaxPooling1D, layers.MaxPooling2D):
            layer.call = partial(_max_pool, layer)


def _is_plain(convolution: Any) -> bool:
    return convolution.groups == 1 and convolution.padding != "causal"


def _is_usual(norm: Any) -> bool:
    return norm.axis == -1 and norm.center and norm.scale and norm.trainable and not norm.renorm


def _drop(layer: Any, inputs: Any, training: bool = False) -> Any:
    """The mask is a hash of each position (MurmurHash3's last step), which fuses with its use."""
    if not training:
        return inputs
    first, second = tf.unstack(tf.cast(layer.seed_generator.next(), tf.uint32))
    bits = tf.cast(tf.range(tf.size(inputs)), tf.uint32) + (first + second) * 0x9E3779B1
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = tf.bitwise.bitwise_xor(bits, tf.bitwise.right_shift(bits, shift)) * factor
    kept = tf.reshape(bits >= round(layer.rate * 2**32), tf.shape(inputs))
    return inputs * (tf.cast(kept, inputs.dtype) / (1 - layer.rate))


def _normalise(
    layer: Any, usual: Any, inputs: Any, training: bool = False, mask: Any = None
) -> Any:
    if not training or mask is not None:
        return usual(inputs, training=training, mask=mask)

    @tf.custom_gradient
    def normalised(rows: Any, gamma: Any, beta: Any) -> Any:
        mean = _column_means(rows)
        variance = _column_means(tf.square(rows - mean))
        inverse = tf.math.rsqrt(variance + layer.epsilon)
        standard = (rows - mean) * inverse

        def gradient(upstream: Any, *_: Any) -> Any:
            shift, stretch = _column_means(upstream), _column_means(upstream * standard)
            count = tf.cast(tf.shape(rows)[0], rows.dtype)
            inner = (upstream - shift - standard * stretch) * (gamma * inverse)
            return inner, stretch * count, shift * count

        return (standard * gamma + beta, mean, variance), gradient

    weights = (tf.identity(weight.value) for weight in (layer.gamma, layer.beta))
    result, *seen = normalised(tf.reshape(inputs, (-1, inputs.shape[-1])), *weights)
    for moving, value in zip((layer.moving_mean, layer.moving_variance), seen, strict=True):
        moving.assign(moving * layer.momentum + value * (1 - layer.momentum))
    return tf.reshape(result, tf.shape(inputs))


def _column_means(rows: Any) -> Any:
    """XLA sums narrow columns slowly. While they fit in cache, a matrix product is quicker."""
    count, width = rows.shape
    if count * width > _VALUES_IN_CACHE:
        return tf.reduce_mean(rows, axis=0)
    abreast = math.gcd(count, 16)
    wide = tf.reshape(rows, (count // abreast, abreast * width))
    sums = tf.fill((1, count // abreast), 1 / count) @ wide
    return tf.reduce_sum(tf.reshape(sums, (abreast, width)), axis=0)


def _convolve(layer: Any, inputs: Any) -> Any:
    same = layer.padding == "same"
    taps = _taps(inputs, layer.kernel_size, layer.strides, layer.dilation_rate, same, 0.0)
    patches = tf.concat(taps, axis=-1)
    width = patches.shape[-1]
    product = tf.reshape(patches, (-1, width)) @ tf.reshape(layer.kernel, (width, layer.filters))
    product = product + layer.bias if layer.use_bias else product
    return layer.activation(tf.reshape(product, (-1, *patches.shape[1:-1], layer.filters)))


def _max_pool(layer: Any, inputs: Any) -> Any:
    dilations, same = [1] * len(layer.pool_size), layer.padding == "same"
    if tuple(layer.strides) == tuple(layer.pool_size):
        for axis, size in enumerate(layer.pool_size, 1):
            inputs = _tiled_max(inputs, axis, size, same) if size > 1 else inputs
        return inputs
    result, *others = _taps(inputs, layer.pool_size, layer.strides, dilations, same, -math.inf)
    for other in others:
        result = tf.maximum(result, other)
    return result


def _tiled_max(inputs: Any, axis: int, size: int, same: bool) -> Any:
    """Pooling without overlap. Values that tie for the maximum each get its gradient."""
    shape = inputs.shape
    count = -(-shape[axis] // size) if same else shape[axis] // size
    missing, padding = max(count * size - shape[axis], 0), [(0, 0)] * shape.rank
    padding[axis] = (missing // 2, missing - missing // 2)
    padded = tf.pad(inputs, padding, constant_values=-math.inf)
    covered = padded[(*[slice(None)] * axis, slice(count * size))]

    @tf.custom_gradient
    def largest(tiles: Any) -> Any:
        top = reduce(tf.maximum, tf.split(tiles, size, axis=1))
        return top, lambda upstream: upstream * tf.cast(tiles == top, tiles.dtype)

    result = largest(tf.reshape(covered, (-1, size, math.prod(shape[axis + 1 :]))))
    return tf.reshape(result, (-1, *shape[1:axis], count, *shape[axis + 1 :]))


def _taps(
    inputs: Any,
    sizes: Sequence[int],
    strides: Sequence[int],
    dilations: Sequence[int],
    same: bool,
    fill: float,
) -> list[Any]:
    """For each position in the kernel, the slice of `inputs` that it meets."""
    padding, slices = [], []
    for length, size, stride, dilation in zip(
        inputs.shape[1:-1], sizes, strides, dilations, strict=True
    ):
        extent = (size - 1) * dilation + 1
        count = -(-length // stride) if same else (length - extent) // stride + 1
        covered = (count - 1) * stride + 1
        missing = max(covered + extent - 1 - length, 0)
        padding.append((missing // 2, missing - missing // 2))
        slices.append([slice(at, at + covered, stride) for at in range(0, extent, dilation)])
    if any(after for _, after in padding):
        inputs = tf.pad(inputs, [(0, 0), *padding, (0, 0)], constant_values=fill)
    return [inputs[(slice(None), *where)] for where in itertools.product(*slices)]
