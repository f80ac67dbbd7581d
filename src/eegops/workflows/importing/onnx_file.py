"""Reading a user's ONNX file as one self-contained graph. Nothing here unpickles or runs code."""

import math
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import onnx
from google.protobuf.message import DecodeError, Message
from onnx import AttributeProto, ModelProto, NodeProto, TensorProto
from onnx.external_data_helper import load_external_data_for_tensor, uses_external_data

from eegops.errors import EegopsError

# Protocol Buffers hold no more in one message.
_MAX_BYTES = 2**31 - 2**20
_FROM_PYTORCH = "a PyTorch file", "torch.onnx.export"
_FROM_PICKLE = "a pickle", "skl2onnx or torch.onnx.export"
_FROM_KERAS = "a Keras file", "model.export(path, format='onnx')"
_OTHER_SUFFIXES = {
    **dict.fromkeys((".pt", ".pth", ".pt2", ".ckpt", ".safetensors"), _FROM_PYTORCH),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), _FROM_PICKLE),
    **dict.fromkeys((".h5", ".keras"), _FROM_KERAS),
}
_OTHER_HEADS = {
    b"PK\x03\x04": ("a zip archive, as PyTorch and Keras save", "the framework that saved it"),
    b"\x80": _FROM_PICKLE,
    b"\x89HDF": _FROM_KERAS,
}
_FLOATS = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16, TensorProto.BFLOAT16)


def read_graph(path: Path) -> ModelProto:
    """Parse an ONNX file, and move its external data into it."""
    if not path.is_file():
        raise EegopsError(f"{path} is not a file. Give the network's .onnx file.")
    _require_size(path, path.stat().st_size)
    content = path.read_bytes()
    other = _OTHER_SUFFIXES.get(path.suffix.lower())
    other = next((kind for head, kind in _OTHER_HEADS.items() if content.startswith(head)), other)
    if other:
        raise EegopsError(
            f"{path} is {other[0]}, and eegops takes only ONNX, which cannot run code when it is "
            f"loaded. Export it with {other[1]}: see docs/importing.md."
        )
    try:
        model = onnx.load_model_from_string(content)
    except DecodeError:
        model = ModelProto()
    if not model.graph.output:
        raise EegopsError(f"{path} is not an ONNX model, or is damaged. Export it again.")
    size = len(content)
    for tensor in _find_all(model, TensorProto):
        if uses_external_data(tensor):
            _load_external_data(tensor, path)
            _require_size(path, size := size + len(tensor.raw_data))
    return model


def count_parameters(model: ModelProto) -> int:
    """Count the weights. Trees and linear models keep theirs in attributes."""
    weights = (*_FLOATS, TensorProto.INT8, TensorProto.UINT8)
    tensors = (math.prod(t.dims) for t in _find_all(model, TensorProto) if t.data_type in weights)
    return sum(tensors) + sum(len(one.floats) for one in _find_all(model, AttributeProto))


def class_labels(model: ModelProto) -> list[Any]:
    """List the labels of a scikit-learn classifier in the order of its output, or else none."""
    nodes = list(_find_all(model, NodeProto))
    for attribute in (one for node in nodes for one in node.attribute):
        if attribute.name.startswith("classlabels_"):
            return [*attribute.ints, *(text.decode(errors="replace") for text in attribute.strings)]
    for tensor in model.graph.initializer:
        if tensor.name == "classes" and model.producer_name == "skl2onnx":
            return list(onnx.numpy_helper.to_array(tensor).ravel().tolist())
    return []


def last_operator(model: ModelProto, output_name: str) -> str:
    """Name the operator that computes an output, before any that only rearrange it."""
    producers = {name: node for node in model.graph.node for name in node.output}
    rearranging = ("Identity", "Cast", "Flatten", "Reshape", "Squeeze", "Transpose", "ZipMap")
    node = producers.get(output_name)
    while node and node.op_type in rearranging:
        node = producers.get(node.input[0])
    return str(node.op_type) if node else ""


def _find_all(message: Message, kind: type) -> Iterator[Any]:
    """Yield the parts of one type at any depth. ONNX's own walk misses sparse tensors."""
    if isinstance(message, kind):
        yield message
    # Not by `ListFields`, which would copy every tensor's bytes.
    for field in message.DESCRIPTOR.fields:
        if field.message_type is not None:
            value = getattr(message, field.name)
            if not isinstance(value, Message):
                yield from (part for one in value for part in _find_all(one, kind))
            elif message.HasField(field.name):
                yield from _find_all(value, kind)


def _load_external_data(tensor: TensorProto, path: Path) -> None:
    folder = path.parent.resolve()
    for entry in (entry for entry in tensor.external_data if entry.key == "location"):
        location = entry.value if isinstance(entry.value, str) else ""
        as_written = PureWindowsPath(location)  # which knows both kinds of slash
        try:
            file = (folder / location).resolve()
        except (OSError, ValueError, RuntimeError):
            file = folder
        if as_written.anchor or ".." in as_written.parts or not file.is_relative_to(folder):
            raise EegopsError(
                f"{path} keeps external data in {location!r}, which leads outside its folder. "
                "Export it again, with its data files beside it."
            )
        if not file.is_file():
            raise EegopsError(
                f"{path} keeps external data in {location!r}, which is missing. Put that file "
                "beside it."
            )
        _require_size(path, file.stat().st_size)
        entry.value = file.relative_to(folder).as_posix()  # ONNX follows no link
    try:
        load_external_data_for_tensor(tensor, str(folder))
    except (onnx.checker.ValidationError, ValueError, OSError) as error:
        raise EegopsError(
            f"The external data of {path} cannot be read ({error}). Copy or export it again."
        ) from error


def _require_size(path: Path, size: int) -> None:
    if size > _MAX_BYTES:
        raise EegopsError(f"{path} is over 2 GB with its weights. Import a smaller network.")
