"""Bundles that mute and warn as trained scalp models do, and simulated EEG for them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.files import sha256_file
from eegops.inference.bundle import open_bundle, write_manifest
from eegops.inference.manifest import Decision
from eegops.recordings.channels import ELECTRODES
from tests.bundles import make_bundle, scalp_task

STORED = Path(__file__).parents[1] / "compatibility/stored/version-1/scalp"


def unsmoothed_bundle(folder, threshold_uv=45.0):
    """Make a bundle that takes any one loud window for a seizure, so nothing hides bad muting."""
    bundle = make_bundle(folder / "bundle", scalp_task(folder / "data"), threshold_uv=threshold_uv)
    manifest = bundle.manifest
    preparation = replace(manifest.model.preparation, mute_saturated=True, any_channels=True)
    model = manifest.model.model_copy(update={"preparation": preparation})
    changes = {"model": model, "decision": Decision(threshold=0.5)}
    write_manifest(bundle.folder, manifest.model_copy(update=changes))
    return open_bundle(bundle.folder)


def fixed_channel_bundle(folder, channels):
    """Make an `unsmoothed_bundle` that needs exactly these channels."""
    bundle = unsmoothed_bundle(folder)
    model = bundle.manifest.model
    preparation = replace(model.preparation, channels=channels, any_channels=False)
    model = model.model_copy(update={"preparation": preparation})
    write_manifest(bundle.folder, bundle.manifest.model_copy(update={"model": model}))
    return open_bundle(bundle.folder)


def sequence_bundle(folder):
    """Make an `unsmoothed_bundle` whose sequence model predicts from the power of the last 24 s."""
    bundle = unsmoothed_bundle(folder)
    path, model = bundle.folder / "unit.onnx", bundle.manifest.model
    graph = """
        <ir_version: 8, opset_import: ["" : 17]>
        power (float[1, c, n] input) => (float[1, m, 2] answer) <float limit = {2000}> {
            squares = Mul(input, input)
            mean = ReduceMean<axes = [1]>(squares)
            pooled = AveragePool<kernel_shape = [4800], strides = [200]>(mean)
            power = Transpose<perm = [0, 2, 1]>(pooled)
            whole = Add(power, limit)
            no = Div(limit, whole)
            yes = Div(power, whole)
            answer = Concat<axis = 2>(no, yes)
        }"""
    onnx.save(onnx.parser.parse_model(graph), path)
    network = model.networks[0].model_copy(update={"sha256": sha256_file(path), "front_end": ()})
    model = model.model_copy(update={"networks": (network,), "history": 20})
    changes = {"model": model}
    write_manifest(bundle.folder, bundle.manifest.model_copy(update=changes))
    return open_bundle(bundle.folder)


def simulated(folder, duration_s=80, seizure_s=None, labels=ELECTRODES, rate_hz=200, patient=0):
    """Simulate scalp EEG, of shape (n_channels, n_samples) in µV."""
    path = folder / "simulated.edf"
    seizures = [eegops.Event(seizure_s[0], seizure_s[1] - seizure_s[0])] if seizure_s else []
    write_scalp_recording(path, duration_s, seizures, labels, rate_hz=rate_hz, patient=patient)
    return np.stack(eegops.read(path).read())
