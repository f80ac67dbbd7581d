"""Convolution, pooling, normalisation and dropout in forms that XLA runs well on a CPU.

Measured on two AMD EPYC cores, `eegops train --model p1dcnn` with one trial of 2,000 steps takes
15 s with these forms and 52 s without.

Our layers have few filters, too few to fill a vector register. So the forms work on arrays of
(filters, ..., batch), whose last axis is long. Each transposes its input and its output, and XLA
drops the two transposes between neighbours.

A form reads the weights of an ordinary Keras layer, and the layer is never altered. Outputs are
those of Keras. Training differs in two ways, which is why a family opts in with `fast_layers`:
values that tie in max pooling each get the gradient, and dropout draws other masks.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from eegops.training.backend import keras, tf

# From a layer's inputs and the `training` flag to its outputs.
Form = Callable[[Any, bool], Any]


class _FormLayer(keras.Layer):
    """Runs a form as a layer of its own, so that Keras decides its `training` flag as usual."""

    def __init__(self, form: Form) -> None:
        super().__init__(name="fast_form", autocast=False)
        self._form, self.built = form, True

    def call(self, inputs: Any, training: bool = False) -> Any:
        return self._form(inputs, training)


def call_lowered(network: Any, inputs: Any, training: bool) -> Any:
    """Call a network, with the fast form of each layer that has one. This needs XLA.

    A subclassed or nested model is called as it is.
    """
    if _is_plain(network) and type(network) is keras.Sequential:
        network = _FormLayer(partial(_run_sequential, network))
    elif _is_plain(network) and isinstance(network, keras.Function):
        network = _FormLayer(partial(_run_functional, network))
    return network(inputs, training=training)


def fast_forms(network: Any) -> dict[Any, Form]:
    """Map the layers of a network that have a fast form to that form."""
    forms: dict[Any, Form] = {}
    after_transposed = False
    for layer in getattr(network, "layers", ()):
        form = _sliding_form(layer)
        # A pointwise layer gains only by keeping its neighbour's layout.
        if form is None and after_transposed:
            form = _pointwise_form(layer)
        if form:
            forms[layer] = partial(_transposed, partial(form, layer), not after_transposed)
        elif _pointwise_form(layer) is _dropout:
            forms[layer] = partial(_dropout, layer)
        after_transposed = form is not None
    return forms


def _run_sequential(network: Any, inputs: Any, training: bool) -> Any:
    forms, layers, previous = fast_forms(network), list(network.layers), None
    while layers:
        layer = layers.pop(0)
        if layers and _can_fuse(layer, layers[0]) and _is_plain_input(inputs):
            fused = partial(_convolve_and_normalise, layer, layers.pop(0))
            first = getattr(forms.get(previous), "func", None) is not _transposed
            inputs = _FormLayer(partial(_transposed, fused, first))(inputs)
        else:
            inputs = _call_layer(forms, layer, inputs)
        previous = layer
    return inputs


def _run_functional(network: Any, inputs: Any, training: bool) -> Any:
    forms = fast_forms(network)
    # The public way, `clone_model`, would add nodes to the layers that it shares.
    outputs = network._run_through_graph(inputs, lambda layer: partial(_call_layer, forms, layer))
    return outputs[0] if isinstance(outputs, list | tuple) and len(outputs) == 1 else outputs


def _call_layer(forms: dict[Any, Form], layer: Any, /, *args: Any, **kwargs: Any) -> Any:
    if layer in forms and args and _is_plain_input(args[0]) and kwargs.get("mask") is None:
        kwargs.pop("mask", None)
        layer = _FormLayer(forms[layer])
    return layer(*args, **kwargs)


def _is_plain(layer: Any) -> bool:
    """Whether calling a layer does just what Keras' own `call` does, in float32."""
    return (
        type(layer).__module__.startswith("keras.")
        and "call" not in vars(layer)
        and layer.activity_regularizer is None
        and layer.dtype_policy.name == "float32"
    )


def _is_plain_input(inputs: Any) -> bool:
    unmasked = getattr(inputs, "_keras_mask", None) is None
    return tf.is_tensor(inputs) and unmasked and inputs.dtype == tf.float32 and inputs.ndim > 1


def _sliding_form(layer: Any) -> Callable[..., Any] | None:
    layers = keras.layers
    if not _is_plain(layer) or getattr(layer, "data_format", None) != "channels_last":
        return None
    if type(layer) in (layers.MaxPooling1D, layers.MaxPooling2D):
        return _max_pool
    if type(layer) in (layers.Conv1D, layers.Conv2D):
        pointwise = layer.activation in (keras.activations.linear, keras.activations.relu)
        if pointwise and layer.groups == 1 and layer.padding != "causal":
            return _convolve
    return None


def _pointwise_form(layer: Any) -> Callable[..., Any] | None:
    if not _is_plain(layer):
        return None
    if type(layer) is keras.layers.BatchNormalization:
        usual = layer.axis == -1 and layer.center and layer.scale and layer.trainable
        return _normalise if usual and not layer.renorm else None
    if type(layer) is keras.layers.Dropout:
        return _dropout if layer.rate > 0 and layer.noise_shape is None else None
    return _relu if type(layer) is keras.layers.ReLU else None


def _can_fuse(layer: Any, following: Any) -> bool:
    """Whether these are a convolution with more outputs than inputs, and its normalisation."""
    return (
        (_sliding_form(layer), _pointwise_form(following)) == (_convolve, _normalise)
        and layer.activation is keras.activations.linear
        and math.prod(layer.kernel.shape[:-1]) < layer.filters
    )


def _transposed(form: Form, first: bool, inputs: Any, training: bool) -> Any:
    """Apply a form to (filters, ..., batch). The `first` of a series moves the data in memory."""
    last = inputs.shape.rank - 1
    order = (last, *range(1, last), 0)
    transposed = tf.transpose(inputs, order)
    if first:
        # Unless the array is flat for a moment, XLA leaves it as it lies and reads it crosswise.
        transposed = _reshape(_reshape(transposed, [-1]), transposed.shape)
    return tf.transpose(form(transposed, training), order)


def _reshape(values: Any, shape: Sequence[int]) -> Any:
    """Reshape unfused: XLA would fuse it into the loop before, and divide to find each index."""
    from tensorflow.compiler.tf2xla.ops.gen_xla_ops import xla_optimization_barrier

    def behind_barrier(array: Any, to: Any) -> Any:
        return tf.reshape(xla_optimization_barrier([array])[0], to)

    @tf.custom_gradient
    def reshaped(array: Any) -> Any:
        return behind_barrier(array, shape), partial(behind_barrier, to=array.shape)

    return reshaped(values)


def _relu(layer: Any, inputs: Any, training: bool) -> Any:
    return layer.call(inputs)


def _dropout(layer: Any, inputs: Any, training: bool) -> Any:
    """Mask by a hash of each position (MurmurHash3's last step), which fuses with its use."""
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
            shift, scale = means(upstream), means(upstream * standard)
            inner = (upstream - shift - standard * scale) * (gamma * inverse)
            return inner, scale * count, shift * count

        return (standard * gamma + beta, mean, variance), gradient

    gamma, beta = column(layer.gamma), column(layer.beta)
    if not training:
        scale = gamma * tf.math.rsqrt(column(layer.moving_variance) + layer.epsilon)
        return (inputs - column(layer.moving_mean)) * scale + beta
    result, *statistics = normalised(inputs, gamma, beta)
    _update_moving_statistics(layer, *statistics)
    return result


def _update_moving_statistics(norm: Any, mean: Any, variance: Any) -> None:
    for moving, value in ((norm.moving_mean, mean), (norm.moving_variance, variance)):
        moving.assign(moving * norm.momentum + tf.reshape(value, [-1]) * (1 - norm.momentum))


def _convolve(layer: Any, inputs: Any, training: bool) -> Any:
    kernel, patches, places = _as_matrices(layer, inputs)
    bias = layer.bias if layer.use_bias else tf.zeros(layer.filters)
    return layer.activation(_product(kernel, patches, bias, places))


def _convolve_and_normalise(layer: Any, norm: Any, inputs: Any, training: bool) -> Any:
    """Derive the outputs' mean and variance from the patches', which are far fewer numbers."""
    if not training:
        return _normalise(norm, _convolve(layer, inputs, training), training)
    kernel, patches, places = _as_matrices(layer, inputs)
    mean = tf.reduce_mean(patches, axis=1)
    centred = patches - mean[:, None]
    covariance = tf.matmul(centred, centred, transpose_b=True) / centred.shape[1]
    variance = tf.maximum(tf.reduce_sum((kernel @ covariance) * kernel, axis=1), 0.0)
    output_mean = tf.linalg.matvec(kernel, mean) + (layer.bias if layer.use_bias else 0)
    _update_moving_statistics(norm, output_mean, variance)
    scale = norm.gamma * tf.math.rsqrt(variance + norm.epsilon)
    return _product(kernel * scale[:, None], centred, norm.beta, places)


def _as_matrices(layer: Any, inputs: Any) -> tuple[Any, Any, list[int]]:
    """Get the kernel (filters, width), the patches (width, places), and the shape of the places."""
    patches = tf.concat(_taps(layer, inputs, layer.kernel_size, layer.dilation_rate, 0.0), axis=0)
    width, *places = patches.shape
    kernel = tf.transpose(tf.reshape(layer.kernel, (width, layer.filters)))
    return kernel, _reshape(patches, (width, -1)), places


def _product(kernel: Any, patches: Any, bias: Any, places: Sequence[int]) -> Any:
    return _reshape(kernel @ patches, (-1, *places)) + tf.reshape(bias, (-1, *[1] * len(places)))


def _max_pool(layer: Any, inputs: Any, training: bool) -> Any:
    if tuple(layer.strides) == tuple(layer.pool_size):
        for axis, size in enumerate(layer.pool_size, 1):
            inputs = _tiled_max(inputs, axis, size, layer.padding == "same") if size > 1 else inputs
        return inputs
    taps = _taps(layer, inputs, layer.pool_size, [1] * len(layer.pool_size), -math.inf)
    return reduce(tf.maximum, taps)


def _tiled_max(inputs: Any, axis: int, size: int, same: bool) -> Any:
    """Pool without overlap. Values that tie for the maximum each get its gradient."""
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
    layer: Any, inputs: Any, sizes: Sequence[int], dilations: Sequence[int], fill: float
) -> list[Any]:
    """List the slice of `inputs` that each position in the kernel meets."""
    padding, slices = [], []
    axes = zip(inputs.shape[1:-1], sizes, layer.strides, dilations, strict=True)
    for length, size, stride, dilation in axes:
        extent = (size - 1) * dilation + 1
        count = -(-length // stride) if layer.padding == "same" else (length - extent) // stride + 1
        covered = (count - 1) * stride + 1
        missing = max(covered + extent - 1 - length, 0)
        padding.append((missing // 2, missing - missing // 2))
        slices.append([slice(at, at + covered, stride) for at in range(0, extent, dilation)])
    if any(after for _, after in padding):
        inputs = tf.pad(inputs, [(0, 0), *padding, (0, 0)], constant_values=fill)
    return [inputs[(slice(None), *where)] for where in itertools.product(*slices)]
