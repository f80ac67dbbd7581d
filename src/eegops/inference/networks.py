"""Running a model's front ends and ONNX networks on windows."""

from itertools import takewhile

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from eegops.dsp.profile import FLAT_UV
from eegops.dsp.steps import Batch, Layout, apply_steps, step_function
from eegops.errors import EegopsError
from eegops.inference import rules
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Model

onnxruntime.disable_telemetry_events()


class Networks:
    """Holds the ONNX sessions. It keeps no other state, so threads may share it."""

    def __init__(self, bundle: Bundle, model: Model) -> None:
        self.model = model
        self._positive = bundle.manifest.positive
        self._sessions = [_open(bundle, network.file) for network in model.networks]
        chains = [network.front_end for network in model.networks]
        for chain in chains:
            for step in chain:
                step_function(step.name)
        columns = zip(*chains, strict=False)
        same = takewhile(lambda steps: all(step == steps[0] for step in steps), columns)
        self._shared = [steps[0] for steps in same]
        self._own = [chain[len(self._shared) :] for chain in chains]

    def answer(
        self, windows: Batch, layout: Layout
    ) -> tuple[rules.Probabilities, NDArray[np.float32], NDArray[np.float32]]:
        """The `probabilities`, `votes` and `channel_scores` of a `Trace`, for whole units.

        `windows` has shape (units × windows a unit, channels, samples), unit after unit.
        """
        units = len(windows) // len(self.model.framing.offsets)
        shared = apply_steps(self._shared, windows, layout)
        outputs = [
            session.run(None, {"input": apply_steps(steps, shared, layout)})
            for session, steps in zip(self._sessions, self._own, strict=True)
        ]
        classes = outputs[0][0].shape[1]
        votes = np.concatenate([out[0].reshape(units, -1, classes) for out in outputs], axis=1)
        if not np.isfinite(votes).all():
            raise EegopsError(
                "The model gave no finite answer for this signal. Check that it is EEG in µV."
            )
        flat = _flat_units(windows, units)
        if len(flat):
            # No signal is no evidence of a seizure, whatever a network makes of it.
            votes[flat] = (np.arange(classes) != self._positive) / (classes - 1)
        scores = np.empty((units, 0), np.float32)
        if len(outputs[0]) > 1:
            stacked = np.stack([out[1] for out in outputs], axis=1)
            scores = stacked.reshape(units, -1, stacked.shape[-1]).mean(axis=1)
        return rules.join(votes, self.model.rule), votes, scores


def _flat_units(windows: Batch, units: int) -> NDArray[np.intp]:
    # Two samples clear nearly every unit, which spares a pass over all of them.
    swing = np.abs(windows[..., 0] - windows[..., -1]).reshape(units, -1)
    suspects = np.flatnonzero(swing.max(axis=1) < FLAT_UV)
    if not len(suspects):
        return suspects
    rows = windows.reshape(units, -1, windows.shape[-1])[suspects]
    return suspects[np.ptp(rows, axis=2).max(axis=1) < FLAT_UV]


def _open(bundle: Bundle, file: str) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    # These networks are too small to gain from threads, which would also fight the service's.
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    path = bundle.folder / file
    try:
        # From bytes, so that a network cannot name other files as its external data.
        return onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:
        raise EegopsError(f"{path} will not load ({error}). Export the bundle again.") from error
