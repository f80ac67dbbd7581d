"""ONNX networks as another framework would export them, and the probabilities that they must give.

Each is a logistic unit on the mean absolute amplitude, of the window or of each of its time steps.
"""

import shutil
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy.special import expit

from eegops import Detector
from eegops.settings import load_settings
from eegops.workflows.import_model import write_bundle

CHANNELS = ["Fp1-F7", "F7-T7"]
SPEC = {"rate_hz": 32, "channels": CHANNELS, "window_s": 4}
SLOPE, LEVEL_UV = 0.1, 50.0


class Graph:
    """Call it with an operator and its inputs, which are names or constants, to add a node."""

    def __init__(self):
        self.nodes, self.constants = [], []

    def __call__(self, operator, *inputs, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value, np.int64 if isinstance(value, list) else np.float32)
                self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
            names.append(value if isinstance(value, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(operator, names, [f"v{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def save(self, shape, outputs, dtype=TensorProto.FLOAT, path="net.onnx"):
        signal = helper.make_tensor_value_info("eeg", dtype, shape)
        declared = [onnx.ValueInfoProto(name=name) for name in outputs]
        graph = helper.make_graph(self.nodes, "net", [signal], declared, self.constants)
        opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
        onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), path)
        return Path(path)


def logits(graph, signal, steps=1, level_uv=LEVEL_UV):
    """Add the nodes from (batch, channels, samples) to logits (batch, steps)."""
    amplitude = graph("ReduceMean", graph("Abs", signal), axes=[1], keepdims=0)
    by_step = graph("ReduceMean", graph("Reshape", amplitude, [0, steps, -1]), axes=[2], keepdims=0)
    return graph("Mul", graph("Sub", by_step, level_uv), SLOPE)


def network(samples=128, steps=1, layout="t", logit=False, batch="n", path="net.onnx", **unit):
    """`layout` lists the output's axes after the batch: t for time, and c for the two classes."""
    graph = Graph()
    value = logits(graph, "eeg", steps, **unit)
    if "c" in layout:
        column = graph("Unsqueeze", value, [2])
        value = graph("Concat", graph("Mul", column, 0.0), column, axis=2)
    if not logit:
        value = graph("Softmax", value, axis=2) if "c" in layout else graph("Sigmoid", value)
    if layout == "ct":
        value = graph("Transpose", value, perm=[0, 2, 1])
    elif "t" not in layout:
        value = graph("Squeeze", value, [1])
    return graph.save([batch, len(CHANNELS), samples], [value], path=path)


def expected(signal):
    """The probability of a window or a time step (n_channels, n_samples)."""
    return expit(SLOPE * (np.abs(signal).mean() - LEVEL_UV))


def swelling_noise(duration_s, rate_hz=32, channels=2):
    """Noise in µV whose amplitude differs from second to second."""
    rng, samples = np.random.default_rng(0), round(duration_s * rate_hz)
    amplitude = np.repeat(rng.uniform(20, 110, int(duration_s) + 1), rate_hz)[:samples]
    return rng.standard_normal((channels, samples)) * amplitude


def detector_of(path, **spec):
    """Import a network into the folder `bundle`, with no run, which would take a second."""
    shutil.rmtree("bundle", ignore_errors=True)
    Path("bundle").mkdir()
    return Detector(write_bundle(path, SPEC | spec, load_settings(), Path("bundle")))
