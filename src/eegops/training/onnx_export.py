"""Converting a Keras network to ONNX, so that equal weights give equal bytes.

Converting takes seconds, so each architecture is converted once, with its weights as inputs.
A network's file is that graph with its own weights filled in.
"""

import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import onnx

from eegops.inference.manifest import STEP_PROPERTY
from eegops.models.family import SlidingLogits
from eegops.models.loss import class_logits
from eegops.training.backend import hide_native_output, keras, tf

_OPSET = 17

_graphs: dict[Hashable, bytes] = {}


def to_onnx(
    network: Any, architecture: Hashable, sliding: SlidingLogits | None = None, step: int = 0
) -> bytes:
    """Convert a network to a model from `input` to class probabilities and any further outputs.

    With `sliding`, the input may also be longer than a window, by any multiple of `step` samples.
    """
    key = architecture, step if sliding else None
    if key not in _graphs:
        _graphs[key] = _convert(network, sliding, step)
    model = onnx.load_from_string(_graphs[key])
    for index, weight in enumerate(network.weights):
        model.graph.initializer.append(onnx.numpy_helper.from_array(weight.numpy(), f"w{index}"))
    del model.graph.input[1:]
    return bytes(model.SerializeToString())


def served_outputs(outputs: Any) -> list[Any]:
    """Replace the logits in a network's outputs by class probabilities."""
    further = outputs[1:] if isinstance(outputs, list | tuple) else ()
    return [keras.ops.softmax(class_logits(outputs)), *further]


def _convert(network: Any, sliding: SlidingLogits | None, step: int) -> bytes:
    def serve(batch: Any, *weights: Any) -> list[Any]:
        with keras.StatelessScope(list(zip(network.weights, weights, strict=True))):
            outputs = sliding(network, batch) if sliding else network(batch, training=False)
            return served_outputs(outputs)

    *axes, length = network.inputs[0].shape
    signature = [tf.TensorSpec((None, *axes[1:], None if sliding else length), tf.float32, "input")]
    signature += [tf.TensorSpec(w.shape, w.dtype, f"w{n}") for n, w in enumerate(network.weights)]
    with hide_native_output(), warnings.catch_warnings(action="ignore"):
        import tf2onnx

        function = tf.function(serve, input_signature=signature, autograph=False)
        model, _ = tf2onnx.convert.from_function(function, signature, opset=_OPSET)
    input_names = {value.name: value.name for value in model.graph.input}
    _canonicalise(model.graph, {"": "", **input_names}, {})
    if sliding:
        model.metadata_props.add(key=STEP_PROPERTY, value=str(step))
    return bytes(model.SerializeToString())


def _canonicalise(graph: onnx.GraphProto, names: dict[str, str], sizes: dict[str, str]) -> None:
    """Order and name everything by the way back from the outputs, but for what `names` holds.

    Keras, TensorFlow and tf2onnx number what they make, so names, and the order that follows from
    them, would depend on what else a process had built.
    """

    def renamed(name: str) -> str:
        return names.setdefault(name, f"v{len(names)}")

    graph.name, graph.doc_string = "network", ""
    for value in graph.input:
        value.name = renamed(value.name)
    nodes = _topological_order(graph)
    for node in nodes:
        node.input[:] = [renamed(name) for name in node.input]
        node.attribute.sort(key=lambda attribute: attribute.name)
        for inner in _inner_graphs(node):
            _canonicalise(inner, names, sizes)
        for attribute in node.attribute:
            if attribute.HasField("t"):
                attribute.t.name = ""
        node.output[:] = [renamed(name) for name in node.output]
        node.name = node.output[0]
    del graph.node[:], graph.value_info[:]
    graph.node.extend(nodes)
    for value in graph.output:
        value.name = renamed(value.name)
    for index in reversed(range(len(graph.initializer))):
        if (constant := graph.initializer[index]).name in names:
            constant.name = names[constant.name]
        else:
            del graph.initializer[index]
    graph.initializer.sort(key=lambda constant: constant.name)
    for value in (*graph.input, *graph.output):
        for size in value.type.tensor_type.shape.dim:
            if size.dim_param:
                size.dim_param = sizes.setdefault(size.dim_param, f"n{len(sizes)}")


def _topological_order(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Copy the nodes, each after those that it reads. A deep graph would exhaust a recursion."""
    producers = {name: n for n, node in enumerate(graph.node) for name in node.output if name}
    stack = [(producers.get(value.name), False) for value in reversed(graph.output)]
    ordered, seen = [], set()
    while stack:
        index, ready = stack.pop()
        if index is None:
            continue
        if ready:
            ordered.append(onnx.NodeProto.FromString(graph.node[index].SerializeToString()))
        elif index not in seen:
            seen.add(index)
            read = reversed(list(_input_names(graph.node[index])))
            stack += [(index, True), *((producers.get(name), False) for name in read)]
    return ordered


def _input_names(node: onnx.NodeProto) -> Iterator[str]:
    """List what a node reads, with what the body of a loop or a branch reads from around it."""
    yield from node.input
    for inner in _inner_graphs(node):
        for step in _topological_order(inner):
            yield from _input_names(step)


def _inner_graphs(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    attributes = sorted(node.attribute, key=lambda attribute: attribute.name)
    return [attribute.g for attribute in attributes if attribute.HasField("g")]
