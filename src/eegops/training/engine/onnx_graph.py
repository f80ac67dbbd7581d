"""A Keras network as an ONNX file.

Converting takes seconds, so each architecture is converted once, with its weights as inputs.
A network's file is that graph with its own weights filled in.
"""

import warnings
from collections.abc import Hashable
from typing import Any

import onnx

from eegops.training.engine.backend import keras, native_output_hidden, tf
from eegops.training.engine.canonical_onnx import canonicalise
from eegops.training.engine.compiled_step import class_logits

_OPSET = 17

_graphs: dict[Hashable, bytes] = {}


def to_onnx(network: Any, architecture: Hashable) -> bytes:
    """From `input` to class probabilities, and any further outputs of the network."""
    if architecture not in _graphs:
        _graphs[architecture] = _convert(network)
    model = onnx.load_from_string(_graphs[architecture])
    for index, weight in enumerate(network.weights):
        model.graph.initializer.append(onnx.numpy_helper.from_array(weight.numpy(), f"w{index}"))
    del model.graph.input[1:]
    return bytes(model.SerializeToString())


def answers(outputs: Any) -> list[Any]:
    further = outputs[1:] if isinstance(outputs, list | tuple) else ()
    return [keras.ops.softmax(class_logits(outputs)), *further]


def _convert(network: Any) -> bytes:
    def serve(batch: Any, *weights: Any) -> list[Any]:
        with keras.StatelessScope(list(zip(network.weights, weights, strict=True))):
            return answers(network(batch, training=False))

    signature = [tf.TensorSpec((None, *network.inputs[0].shape[1:]), tf.float32, name="input")]
    signature += [tf.TensorSpec(w.shape, w.dtype, f"w{n}") for n, w in enumerate(network.weights)]
    with native_output_hidden(), warnings.catch_warnings(action="ignore"):
        import tf2onnx

        function = tf.function(serve, input_signature=signature, autograph=False)
        model, _ = tf2onnx.convert.from_function(function, signature, opset=_OPSET)
    canonicalise(model.graph)
    return bytes(model.SerializeToString())
