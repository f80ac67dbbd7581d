"""One spelling for each ONNX graph, so that equal weights give equal bytes.

Keras, TensorFlow and tf2onnx number what they make, so names, and the order that follows from
them, would depend on what else a process had built.
"""

from collections.abc import Iterator

import onnx


def canonicalise(graph: onnx.GraphProto) -> None:
    """Order and name everything by the way back from the outputs. Inputs keep their names."""
    _rewrite(graph, {"": ""} | {value.name: value.name for value in graph.input}, {})


def _rewrite(graph: onnx.GraphProto, names: dict[str, str], sizes: dict[str, str]) -> None:
    def renamed(name: str) -> str:
        return names.setdefault(name, f"v{len(names)}")

    graph.name, graph.doc_string = "network", ""
    for value in graph.input:
        value.name = renamed(value.name)
    nodes = _in_order_of_need(graph)
    for node in nodes:
        node.input[:] = [renamed(name) for name in node.input]
        node.attribute.sort(key=lambda attribute: attribute.name)
        for inner in _inner_graphs(node):
            _rewrite(inner, names, sizes)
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


def _in_order_of_need(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """Copies of the nodes, each after those that it reads. Depth would exhaust a recursion."""
    makers = {name: place for place, node in enumerate(graph.node) for name in node.output if name}
    waiting = [(makers.get(value.name), False) for value in reversed(graph.output)]
    ordered, seen = [], set()
    while waiting:
        place, ready = waiting.pop()
        if place is None:
            continue
        if ready:
            ordered.append(onnx.NodeProto.FromString(graph.node[place].SerializeToString()))
        elif place not in seen:
            seen.add(place)
            read = reversed(list(_reads(graph.node[place])))
            waiting += [(place, True), *((makers.get(name), False) for name in read)]
    return ordered


def _reads(node: onnx.NodeProto) -> Iterator[str]:
    """The body of a loop or a branch also reads values from around it."""
    yield from node.input
    for inner in _inner_graphs(node):
        for step in _in_order_of_need(inner):
            yield from _reads(step)


def _inner_graphs(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    return [one.g for one in sorted(node.attribute, key=lambda one: one.name) if one.HasField("g")]
