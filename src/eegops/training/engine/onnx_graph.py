"""A Keras network as an ONNX file.

Converting takes seconds, so each architecture is converted once, with its weights as inputs.
A network's file is that graph with its own weights filled in.
"""

import warnings
from collections.abc import Hashable
from typing import Any

import onnx

from eegops.inference.manifest import STEP_PROPERTY
from eegops.models.sliding_family import Sliding
from eegops.training.engine.backend import keras, native_output_hidden, tf
from eegops.training.engine.canonical_onnx import canonicalise
from eegops.training.engine.compiled_step import class_logits

_OPSET = 17

_graphs: dict[Hashable, bytes] = {}


def to_onnx(network: Any, architecture: Hashable, sliding: Sliding | None = None) -> bytes:
    """From `input` to class probabilities, and any further outputs of the network.

    With `sliding`, the input may also be longer than a window, by any number of steps.
    """
    key = architecture, sliding and sliding.step
    if key not in _graphs:
        _graphs[key] = _convert(network, sliding)
    model = onnx.load_from_string(_graphs[key])
    for index, weight in enumerate(network.weights):
        model.graph.initializer.append(onnx.numpy_helper.from_array(weight.numpy(), f"w{index}"))
    del model.graph.input[1:]
    return bytes(model.SerializeToString())


def answers(outputs: Any) -> list[Any]:
    further = outputs[1:] if isinstance(outputs, list | tuple) else ()
    return [keras.ops.softmax(class_logits(outputs)), *further]


def _convert(network: Any, sliding: Sliding | None) -> bytes:
    def serve(batch: Any, *weights: Any) -> list[Any]:
        with keras.StatelessScope(list(zip(network.weights, weights, strict=True))):
            return answers(
                sliding.logits(network, batch) if sliding else network(batch, training=False)
            )

    *axes, length = network.inputs[0].shape
    signature = [tf.TensorSpec((None, *axes[1:], None if sliding else length), tf.float32, "input")]
    signature += [tf.TensorSpec(w.shape, w.dtype, f"w{n}") for n, w in enumerate(network.weights)]
    with native_output_hidden(), warnings.catch_warnings(action="ignore"):
        import tf2onnx

        function = tf.function(serve, input_signature=signature, autograph=False)
        model, _ = tf2onnx.convert.from_function(function, signature, opset=_OPSET)
    canonicalise(model.graph)
    if sliding:
        model.metadata_props.add(key=STEP_PROPERTY, value=str(sliding.step))
    return bytes(model.SerializeToString())
