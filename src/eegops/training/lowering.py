"""Convolutions and pooling as slices and matrix products, whose gradients XLA runs well on a CPU.

The arithmetic and the weights stay the same, so a family writes ordinary Keras layers.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from eegops.training.backend import keras, tf


def lower(network: Any) -> None:
    """Rewrite, in place, the layers of `network` that have a quicker form."""
    layers = keras.layers
    for layer in getattr(network, "layers", ()):
        lower(layer)
        if getattr(layer, "data_format", None) != "channels_last":
            continue
        if type(layer) in (layers.Conv1D, layers.Conv2D) and _is_plain(layer):
            layer.call = partial(_convolve, layer)
        elif type(layer) in (layers.MaxPooling1D, layers.MaxPooling2D):
            layer.call = partial(_max_pool, layer)


def _is_plain(convolution: Any) -> bool:
    return convolution.groups == 1 and convolution.padding != "causal"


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
    result, *others = _taps(inputs, layer.pool_size, layer.strides, dilations, same, -math.inf)
    for other in others:
        result = tf.maximum(result, other)
    return result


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
