"""Exporting fitted networks as a bundle that runs without TensorFlow."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from eegops.dsp.steps import Layout, apply_steps
from eegops.dsp.windows import cut
from eegops.errors import EegopsError
from eegops.files import sha256_file, write_json
from eegops.inference.bundle import write_manifest
from eegops.inference.manifest import (
    FORMAT_VERSION,
    Baseline,
    Decision,
    Manifest,
    Model,
    Network,
    Provenance,
)
from eegops.inference.monitoring.baseline import compute_baseline
from eegops.models.user_code.code import running
from eegops.parallel import Workers
from eegops.training.backend import tf
from eegops.training.fitted import FittedNetwork
from eegops.training.onnx_export import served_outputs, to_onnx
from eegops.training.problem import Problem

# The most by which a probability from ONNX Runtime may differ from Keras'.
_TOLERANCE = 1e-4
_PROFILED_WINDOWS = 1000
# So many training windows, end to end, make the run that a sliding network is checked on.
_RUN_WINDOWS = 8


def export(
    problem: Problem, parts: Sequence[FittedNetwork], provenance: Provenance, folder: Path
) -> None:
    """Write the networks, their Keras weights, and a manifest with the family's own decision."""
    family, task = problem.family, problem.task
    if any(part.framing != parts[0].framing for part in parts):
        raise EegopsError(f"The parts of {family.name} must share one view. Do not search it.")
    with running(family):
        networks = tuple(_export_network(problem, part, folder) for part in parts)
        baseline = _training_baseline(problem, parts[0])
    manifest = Manifest(
        family=family.name,
        task=task.name,
        classes=task.classes,
        positive=task.positive,
        continuous=task.dataset.continuous,
        model=Model(
            preparation=problem.preparation,
            framing=parts[0].framing,
            networks=networks,
            rule=family.rule,
            history=family.history_steps,
        ),
        decision=family.decision if task.dataset.continuous else Decision(),
        baseline=baseline,
        provenance=provenance,
    )
    write_manifest(folder, manifest)


def save_weights(network: Any, path: Path) -> None:
    """Save Keras weights so that equal weights give equal bytes.

    The file holds the layers' names, which count all that the process has made. So the layers are
    numbered afresh while it is written.
    """
    names = [(layer, name, layer.name) for layer, name in _numbered_layers(network, "network")]
    try:
        for layer, numbered, _ in names:
            layer.name = numbered
        network.save_weights(path)
    finally:
        for layer, _, original in names:
            layer.name = original


def _numbered_layers(layer: Any, name: str) -> Iterator[tuple[Any, str]]:
    yield layer, name
    for index, inner in enumerate(getattr(layer, "layers", ())):
        yield from _numbered_layers(inner, f"{name}_{index}")


def _export_network(problem: Problem, fitted: FittedNetwork, folder: Path) -> Network:
    family, preparation = problem.family, problem.preparation
    layout = Layout(preparation.rate_hz, preparation.channels)
    probe = apply_steps(fitted.front_end.steps, fitted.probe, layout)
    network = family.network(fitted.params, probe.shape[1:], len(problem.task.classes))
    network.set_weights(fitted.weights)
    (folder / "keras").mkdir(exist_ok=True)
    save_weights(network, folder / "keras" / f"{fitted.part}.weights.h5")
    front_end = {"format_version": FORMAT_VERSION, **asdict(fitted.front_end)}
    write_json(folder / "keras" / f"{fitted.part}.json", front_end)

    path = folder / f"{fitted.part}.onnx"
    sliding = family.sliding_logits(fitted.framing)
    architecture = problem.architecture(fitted.params, probe.shape[1:])
    path.write_bytes(to_onnx(network, architecture, sliding, fitted.framing.step))
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    onnx_input = windows = probe
    if sliding:
        run, framing = np.concatenate(list(probe[:_RUN_WINDOWS]), axis=1), fitted.framing
        starts = framing.window_starts(np.arange(framing.count(run.shape[1])))
        onnx_input = run[None, :, : starts[-1] + framing.window]
        windows = cut(run, starts, framing.window)
    # Recent NVIDIA cards multiply in TensorFloat-32, whose rounding is above the tolerance.
    with tf.device("/CPU:0"):
        expected = served_outputs(network(windows, training=False))[0].numpy()
    gap = np.abs(session.run(None, {"input": onnx_input})[0] - expected).max()
    if not gap <= _TOLERANCE:
        raise EegopsError(
            f"The exported {family.name} differs from Keras by {gap:.2g}, more than {_TOLERANCE}. "
            "Build its network from layers that tf2onnx converts exactly."
        )
    return Network(
        name=fitted.part,
        sha256=sha256_file(path),
        front_end=family.served_steps(family.stored_steps(fitted.params), fitted.front_end.steps),
        parameters=network.count_params(),
        hyperparameters=fitted.params.model_dump(mode="json"),
    )


def _training_baseline(problem: Problem, fitted: FittedNetwork) -> Baseline:
    data = problem.windowed_data(fitted.params, Workers())
    starts = data.subsampled.in_set(problem.task, problem.split, "train").start
    starts = starts[:: max(len(starts) // _PROFILED_WINDOWS, 1)]
    signal = data.signal
    return compute_baseline(signal.filled_windows(starts, fitted.framing.window), signal.layout)
