"""Convolution, pooling, normalisation and dropout in forms that XLA runs well on a CPU.

The arithmetic and the weights stay the same, so a family writes ordinary Keras layers.

Our layers have few filters, too few to fill a vector register. So they work on arrays of
(filters, ..., batch), whose last axis is long. Each layer turns its input and its output, and XLA
drops the two turns between neighbours.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from eegops.training.engine.backend import keras, tf


def lower(network: Any) -> None:
    """Rewrite, in place, the layers of `network` that have a quicker form. It then needs XLA."""
    layers, follows = getattr(network, "layers", ()), False
    in_line = type(network) is keras.Sequential
    widening = [pair for pair in itertools.pairwise(layers) if in_line and _widens(*pair)]
    merged = {norm: convolution for convolution, norm in widening}
    for layer in layers:
        lower(layer)
        if layer in merged.values():
            layer.call = tf.identity
            continue
        form = _sliding_form(layer) or (follows and _pointwise_form(layer))
        if layer in merged:
            form, layer.input_spec = partial(_convolve_and_normalise, merged[layer]), None
        if form:
            layer.call = partial(_turned, partial(form, layer), not follows)
        elif _is_dropout(layer):
            layer.call = partial(_drop, layer)
        follows = bool(form)


def _sliding_form(layer: Any) -> Any:
    layers = keras.layers
    if getattr(layer, "data_format", None) != "channels_last":
        return None
    if type(layer) in (layers.Conv1D, layers.Conv2D):
        pointwise = layer.activation in (keras.activations.linear, keras.activations.relu)
        return pointwise and layer.groups == 1 and layer.padding != "causal" and _convolve
    return type(layer) in (layers.MaxPooling1D, layers.MaxPooling2D) and _max_pool


def _pointwise_form(layer: Any) -> Any:
    if type(layer) is keras.layers.BatchNormalization:
        usual = layer.axis == -1 and layer.center and layer.scale and layer.trainable
        return usual and not layer.renorm and _normalise
    if type(layer) is keras.layers.ReLU:
        return _rectify
    return _is_dropout(layer) and _drop


def _widens(layer: Any, following: Any) -> bool:
    """Whether these are a convolution with more outputs than inputs, and its normalisation."""
    return (
        (_sliding_form(layer), _pointwise_form(following)) == (_convolve, _normalise)
        and layer.activation is keras.activations.linear
        and math.prod(layer.kernel.shape[:-1]) < layer.filters
    )


def _is_dropout(layer: Any) -> bool:
    return type(layer) is keras.layers.Dropout and layer.rate > 0 and layer.noise_shape is None


def _turned(
    form: Callable[..., Any], first: bool, inputs: Any, training: bool = False, mask: Any = None
) -> Any:
    last = inputs.shape.rank - 1
    order = (last, *range(1, last), 0)
    turned = tf.transpose(inputs, order)
    if first:
        # Unless the array is flat for a moment, XLA leaves it as it lies and reads it crosswise.
        turned = _reshape(_reshape(turned, [-1]), turned.shape)
    return tf.transpose(form(turned, training), order)


def _reshape(values: Any, shape: Sequence[int]) -> Any:
    """XLA would fuse a plain reshape into the loop before it, and divide to find each index."""
    from tensorflow.compiler.tf2xla.ops.gen_xla_ops import xla_optimization_barrier

    def apart(array: Any, to: Any) -> Any:
        return tf.reshape(xla_optimization_barrier([array])[0], to)

    @tf.custom_gradient
    def reshaped(array: Any) -> Any:
        return apart(array, shape), partial(apart, to=array.shape)

    return reshaped(values)


def _rectify(layer: Any, inputs: Any, training: bool) -> Any:
    return type(layer).call(layer, inputs)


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


def _normalise(layer: Any, inputs: Any, training: bool) -> Any:
    filters, *others = inputs.shape
    count, axes = math.prod(others), range(1, inputs.shape.rank)

    def column(values: Any) -> Any:
        return tf.reshape(values, (filters, *[1] * len(others)))

    def means(values: Any) -> Any:
        return column(tf.reduce_mean(values, axes))

    @tf.custom_gradient
    def normalised(values: Any, gamma: Any, beta: Any) -> Any:
        mean = means(values)
        variance = means(tf.square(values - mean))
        inverse = tf.math.rsqrt(variance + layer.epsilon)
        standard = (values - mean) * inverse

        def gradient(upstream: Any, *_: Any) -> Any:
            shift, stretch = means(upstream), means(upstream * standard)
            inner = (upstream - shift - standard * stretch) * (gamma * inverse)
            return inner, stretch * count, shift * count

        return (standard * gamma + beta, mean, variance), gradient

    gamma, beta = column(layer.gamma), column(layer.beta)
    if not training:
        scale = gamma * tf.math.rsqrt(column(layer.moving_variance) + layer.epsilon)
        return (inputs - column(layer.moving_mean)) * scale + beta
    result, *seen = normalised(inputs, gamma, beta)
    _remember(layer, *seen)
    return result


def _remember(norm: Any, mean: Any, variance: Any) -> None:
    for moving, value in ((norm.moving_mean, mean), (norm.moving_variance, variance)):
        moving.assign(moving * norm.momentum + tf.reshape(value, [-1]) * (1 - norm.momentum))


def _convolve(layer: Any, inputs: Any, training: bool) -> Any:
    kernel, patches, places = _as_matrices(layer, inputs)
    bias = layer.bias if layer.use_bias else tf.zeros(layer.filters)
    return layer.activation(_product(kernel, patches, bias, places))


def _convolve_and_normalise(layer: Any, norm: Any, inputs: Any, training: bool) -> Any:
    """The outputs' mean and variance follow from the patches', which are far fewer numbers."""
    if not training:
        return _normalise(norm, _convolve(layer, inputs, training), training)
    kernel, patches, places = _as_matrices(layer, inputs)
    mean = tf.reduce_mean(patches, axis=1)
    centred = patches - mean[:, None]
    covariance = tf.matmul(centred, centred, transpose_b=True) / centred.shape[1]
    variance = tf.maximum(tf.reduce_sum((kernel @ covariance) * kernel, axis=1), 0.0)
    _remember(
        norm, tf.linalg.matvec(kernel, mean) + (layer.bias if layer.use_bias else 0), variance
    )
    scale = norm.gamma * tf.math.rsqrt(variance + norm.epsilon)
    return _product(kernel * scale[:, None], centred, norm.beta, places)


def _as_matrices(layer: Any, inputs: Any) -> tuple[Any, Any, list[int]]:
    """The kernel (filters, width), the patches (width, places), and the shape of the places."""
    same = layer.padding == "same"
    taps = _taps(inputs, layer.kernel_size, layer.strides, layer.dilation_rate, same, 0.0)
    patches = tf.concat(taps, axis=0)
    width, *places = patches.shape
    kernel = tf.transpose(tf.reshape(layer.kernel, (width, layer.filters)))
    return kernel, _reshape(patches, (width, -1)), places


def _product(kernel: Any, patches: Any, bias: Any, places: Sequence[int]) -> Any:
    return _reshape(kernel @ patches, (-1, *places)) + tf.reshape(bias, (-1, *[1] * len(places)))


def _max_pool(layer: Any, inputs: Any, training: bool) -> Any:
    dilations, same = [1] * len(layer.pool_size), layer.padding == "same"
    if tuple(layer.strides) == tuple(layer.pool_size):
        for axis, size in enumerate(layer.pool_size, 1):
            inputs = _tiled_max(inputs, axis, size, same) if size > 1 else inputs
        return inputs
    taps = _taps(inputs, layer.pool_size, layer.strides, dilations, same, -math.inf)
    return reduce(tf.maximum, taps)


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

    result = largest(_reshape(covered, (-1, size, math.prod(shape[axis + 1 :]))))
    return _reshape(result, (*shape[:axis], count, *shape[axis + 1 :]))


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
