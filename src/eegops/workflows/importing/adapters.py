"""Checking a spec against a graph, by its declared shapes and by a trial run.

What is found becomes the manifest's `Adapter`. What the graph leaves open is asked for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import ModelProto
from onnxruntime import InferenceSession

from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.errors import EegopsError, some, unknown
from eegops.inference.imported import (
    Floats,
    require_probabilities,
    run_network,
    seizure_probabilities,
)
from eegops.inference.manifest import Adapter, InputAdapter, OutputAdapter
from eegops.inference.networks import new_session
from eegops.reporting import warn
from eegops.workflows.importing.onnx_file import class_labels, last_operator
from eegops.workflows.importing.spec import OutputAxis, Spec

_DTYPES = {"tensor(float16)": "float16", "tensor(float)": "float32", "tensor(double)": "float64"}
# Of the trial's windows: quiet, ordinary and loud EEG.
_TRIAL_UV = (5.0, 30.0, 200.0)
# An axis up to this long may well be of classes.
_MOST_CLASSES = 9


def fit_adapter(model: ModelProto, network: bytes, spec: Spec, steps: Sequence[Step]) -> Adapter:
    """Find how to feed and read a graph. `network` is its bytes, and `steps` its front end."""
    session = _load(network)
    adapter, name = _input_adapter(session, spec), _output_name(session, spec)
    windows = apply_steps(steps, _trial_windows(spec), Layout(spec.rate_hz, spec.channels))
    alone = adapter.model_copy(update={"batch": adapter.batch or 1})
    values = _trial(session, alone, name, windows, spec)
    if not _agree(values, _trial(session, alone, name, windows[::-1], spec)[::-1]):
        raise EegopsError(
            "It gives other outputs for the same windows when it is run again. Export it without "
            "dropout or batch statistics: in PyTorch, after model.eval()."
        )
    if adapter.batch is None and not _takes_batches(session, adapter, name, windows, values):
        adapter = alone
    output = _output_adapter(values, name, spec, model)
    if output.logits and (last := last_operator(model, name)) in ("Sigmoid", "Softmax"):
        raise EegopsError(
            f"Its output comes from a {last}, so is a probability. Leave out 'output: logit'."
        )
    if np.ptp(seizure_probabilities(values, output)) == 0:
        warn(
            "The network gave one and the same probability for quiet and for loud trial signals. "
            "Check that it takes µV, or the spec's scale."
        )
    return Adapter(input=adapter, output=output)


def _trial_windows(spec: Spec) -> Batch:
    """Make windows (n_windows, n_channels, n_samples) in µV: noise, with a rhythm in the last."""
    shape = len(_TRIAL_UV), len(spec.channels), spec.window
    windows = np.random.default_rng(0).standard_normal(shape, np.float32)
    windows[-1] += 2 * np.sin(2 * np.pi * 3 * np.arange(spec.window) / spec.rate_hz)
    return windows * np.array(_TRIAL_UV, np.float32)[:, None, None]


def _load(network: bytes) -> InferenceSession:
    try:
        return new_session(network)
    except Exception as error:  # ONNX Runtime's errors have no base class of their own
        raise EegopsError(
            f"ONNX Runtime cannot load it: {_cause(error)} Export it with standard operators, at "
            "an opset that this ONNX Runtime supports."
        ) from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).split(" : ", 3)[-1].split()).rstrip(".")[:600] + "."


def _input_adapter(session: InferenceSession, spec: Spec) -> InputAdapter:
    if len(inputs := session.get_inputs()) != 1:
        raise EegopsError(
            f"It has {len(inputs)} inputs ({some(one.name for one in inputs)}), and eegops gives "
            "one: the EEG. Export it with the others fixed inside it."
        )
    (declared,) = inputs
    if declared.type not in _DTYPES:
        raise EegopsError(f"Its input takes {declared.type}. Export it with an input of floats.")
    samples_first = spec.input_axes == ("samples", "channels")
    wanted = (len(spec.channels), spec.window)[:: -1 if samples_first else 1]
    # A graph may declare no shape at all.
    dims = [d if isinstance(d, int) and d > 0 else None for d in declared.shape or [None] * 3]
    found = f"Its input '{declared.name}' has the shape {_shape_text(declared.shape)}"
    if len(dims) == 2:
        shape = _flat_shape(dims[1], spec, found)
    else:
        shape = _window_shape(dims[1:], wanted, spec, found)
    return InputAdapter.model_validate(
        {"name": declared.name, "dtype": _DTYPES[declared.type], "shape": shape}
        | {"samples_first": samples_first, "batch": dims[0]}
    )


def _flat_shape(size: int | None, spec: Spec, found: str) -> tuple[int, ...]:
    channels = len(spec.channels)
    if size not in (None, channels * spec.window):
        raise EegopsError(
            f"{found}, and the spec gives {channels} channel(s) of {spec.window} samples, which "
            f"are {channels * spec.window} values. It must take (batch, channels, samples), or "
            "those flattened. If it takes features, compute them inside the graph."
        )
    if channels > 1 and not spec.input_axes:
        raise EegopsError(
            f"{found}, which does not show the order of the values. Add 'input_axes: [channels, "
            "samples]' to the spec if it takes one channel after another, as X.reshape(len(X), -1) "
            "makes of MNE's epochs, or else 'input_axes: [samples, channels]'."
        )
    return (channels * spec.window,)


def _window_shape(
    dims: list[int | None], wanted: tuple[int, ...], spec: Spec, found: str
) -> tuple[int, ...]:
    """Match the axes after the batch with those `wanted`, allowing further axes of length 1."""
    axes = list(range(len(dims)))
    while len(axes) > 2 and (ones := [axis for axis in axes if dims[axis] == 1]):
        axes.remove(ones[0])
    if len(axes) != 2:
        raise EegopsError(f"{found}. Export it so that it takes (batch, channels, samples).")
    sizes = [dims[axis] for axis in axes]
    if _fits(sizes, wanted):
        return tuple(wanted[axes.index(axis)] if axis in axes else 1 for axis in range(len(dims)))
    order = list(spec.input_axes or ("channels", "samples"))
    if _fits(sizes, wanted[::-1]):
        raise EegopsError(
            f"{found}, so its axes are swapped: the spec gives (batch, {wanted[0]} {order[0]}, "
            f"{wanted[1]} {order[1]}). Put 'input_axes: [{order[1]}, {order[0]}]' in the spec."
        )
    channels, samples = (sizes[order.index(name)] for name in ("channels", "samples"))
    faults = []
    if channels not in (None, len(spec.channels)):
        faults.append(f"It takes {channels} channels, and the spec lists {len(spec.channels)}.")
    if samples and samples != spec.window:
        faults.append(
            f"It takes {samples} samples, which are {samples / spec.rate_hz:g} s at rate_hz "
            f"{spec.rate_hz:g}, and window_s {spec.window_s:g} makes {spec.window}."
        )
    raise EegopsError(f"{found}. {' '.join(faults)} Correct the spec.")


def _fits(sizes: Sequence[int | None], wanted: Sequence[int]) -> bool:
    return all(size in (None, count) for size, count in zip(sizes, wanted, strict=True))


def _shape_text(dims: Sequence[Any]) -> str:
    return f"({', '.join('?' if size is None else str(size) for size in dims)})"


def _output_name(session: InferenceSession, spec: Spec) -> str:
    outputs = session.get_outputs()
    names = [o.name for o in outputs if o.type in _DTYPES or o.type.startswith("seq(map(")]
    if not names:
        found = some(f"'{one.name}' is {one.type}" for one in outputs)
        raise EegopsError(f"It has no output of floats: {found}. Export it with its probabilities.")
    if spec.output_name is None and len(names) > 1:
        raise EegopsError(
            f"It has several outputs: {some(names)}. Name the one that detects seizures in the "
            f"spec, as in 'output_name: {names[0]}'."
        )
    if spec.output_name not in (None, *names):
        raise unknown("output_name", str(spec.output_name), names)
    return str(spec.output_name or names[0])


def _trial(
    session: InferenceSession, adapter: InputAdapter, name: str, windows: Batch, spec: Spec
) -> Floats:
    try:
        values = run_network(session, adapter, name, windows)
    except Exception as error:
        raise EegopsError(
            f"It fails on {len(spec.channels)} channel(s) of {spec.window} samples: "
            f"{_cause(error)} Check the spec's channels, rate_hz, window_s and input_axes."
        ) from error
    if not values.size or not np.isfinite(values).all():
        raise EegopsError(
            "Its output for a trial signal is empty or not finite. Check that it takes µV, or the "
            "spec's scale."
        )
    return values


def _takes_batches(
    session: InferenceSession, adapter: InputAdapter, name: str, windows: Batch, alone: Floats
) -> bool:
    """Whether a batch gives what its windows give alone. A traced graph may only claim so."""
    try:
        return _agree(run_network(session, adapter, name, windows), alone)
    except Exception:
        return False


def _agree(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-3, atol=1e-4)


def _output_adapter(values: Floats, name: str, spec: Spec, model: ModelProto) -> OutputAdapter:
    found = f"Its output '{name}' has the shape {_shape_text(['batch', *values.shape[1:]])}"
    values = values.reshape(len(values), *(size for size in values.shape[1:] if size > 1))
    if spec.output == "probability":
        require_probabilities(values)
    axes = spec.output_axes or _output_axes(values, spec, found)
    if len(axes) != values.ndim - 1:
        raise EegopsError(
            f"{found}, and output_axes names {len(axes)}. Name each axis after the batch that is "
            "longer than 1."
        )
    sizes = dict(zip(axes, values.shape[1:], strict=True))
    steps, classes = sizes.get("time", 1), sizes.get("class", 1)
    if steps > spec.window:
        raise EegopsError(
            f"{found}: more values than the window's {spec.window} samples. Check it."
        )
    return OutputAdapter(
        name=name,
        steps=steps,
        classes=classes,
        classes_first=axes == ("class", "time"),
        logits=spec.output == "logit",
        seizure_classes=_seizure_classes(classes, spec, class_labels(model), found),
    )


def _output_axes(values: Floats, spec: Spec, found: str) -> tuple[OutputAxis, ...]:
    """Tell classes from time steps, where only one reading is plausible."""
    sizes = values.shape[1:]
    if len(sizes) > 2:
        raise EegopsError(f"{found}. It may have an axis of time and one of classes, and no other.")
    axes = range(len(sizes))
    of_classes = [a for a in axes if np.allclose(values.sum(axis=a + 1), 1, atol=1e-2)]
    if len(of_classes) != 1 and not spec.seizure_class:
        of_classes = [axis for axis in axes if sizes[axis] == 2]
    if len(of_classes) != 1 and len(sizes) == 2:
        of_classes = [axis for axis in axes if sizes[axis] <= _MOST_CLASSES]
    if len(of_classes) == 1:
        return tuple("class" if axis in of_classes else "time" for axis in axes)
    if len(sizes) == 2:
        raise EegopsError(
            f"{found}, which does not show its axis of classes. Add 'output_axes: [time, class]' "
            "or 'output_axes: [class, time]' to the spec."
        )
    if not sizes:
        return ()
    if spec.seizure_class:
        return ("class",)
    if sizes[0] > _MOST_CLASSES and sizes != (len(spec.channels),):
        return ("time",)
    raise EegopsError(
        f"{found}, which may be of time steps or of classes. Add 'output_axes: [time]' to the "
        "spec, or the seizure's position among the classes, from 0, as in 'seizure_class: 1'. "
        "Values for each channel must be joined inside the graph."
    )


def _seizure_classes(classes: int, spec: Spec, labels: list[Any], found: str) -> tuple[int, ...]:
    if chosen := spec.seizure_class:
        if max(chosen) >= classes or len(chosen) == classes > 1:
            raise EegopsError(
                f"{found}, with {classes} value(s) at a time, and seizure_class is "
                f"{list(chosen)}. Count from 0, and leave a class for the background."
            )
        return chosen
    if classes == 1:
        return (0,)
    # A classifier's labels may be 'ictal' and 'interictal', which sort the other way round.
    if classes == 2 and labels in ([], [0, 1], [-1, 1], ["background", "seizure"]):
        return (1,)
    named = f" ({some(map(repr, labels))})" if labels else ""
    raise EegopsError(
        f"{found}, with {classes} classes{named}. Give the seizure's position among them in the "
        "spec, from 0, as in 'seizure_class: 1', or a list of several."
    )
