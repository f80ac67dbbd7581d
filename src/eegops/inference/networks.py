"""Running a model's front ends and ONNX networks on prepared signal."""

from collections.abc import Iterable, Sequence
from itertools import chain, takewhile
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from eegops.dsp.steps import Batch, Layout, Step, apply_steps, step_function
from eegops.dsp.windows import Indices, cut
from eegops.environment import cores
from eegops.errors import EegopsError
from eegops.inference import decisions
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import STEP_PROPERTY, Model
from eegops.recordings.limits import FLAT_UV

onnxruntime.disable_telemetry_events()

# The `probabilities`, `votes` and `channel_scores` of a `Trace`.
TraceColumns = tuple[decisions.Probabilities, NDArray[np.float32], NDArray[np.float32]]

# Windows go through the front end and the networks in batches this large, which stay in cache.
BATCH_SAMPLES = 300_000
# Smaller networks gain nothing from threads, which would also fight the service's.
_THREADED_BYTES = 10_000_000


class Networks:
    """The ONNX sessions of one model. It keeps no other state, so threads may share it."""

    def __init__(self, bundle: Bundle, model: Model) -> None:
        self.model = model
        self._positive = bundle.manifest.positive
        front_ends = [network.front_end for network in model.networks]
        for step in chain.from_iterable(front_ends):
            step_function(step.name)  # an unknown step is refused on loading
        shared = _common_prefix(front_ends)
        # Windows overlap, so an elementwise step costs far less before they are cut.
        compresses = shared and shared[0].name == "compress"
        early = 1 if compresses and np.ndim(shared[0].params["knee"]) == 0 else 0
        self._steps_before_cut, self._steps_after_cut = shared[:early], shared[early:]
        sessions = [open_session(bundle.folder / network.file) for network in model.networks]
        # Each session, with the steps of its front end that the others do not share.
        self._networks = list(zip(sessions, (s[len(shared) :] for s in front_ends), strict=True))
        # Such networks take the uncut signal, and share work between its overlapping windows.
        self._takes_uncut_signal = all(len(steps) == early for steps in front_ends) and all(
            s.get_modelmeta().custom_metadata_map.get(STEP_PROPERTY) == str(model.framing.step)
            for s in sessions
        )

    def predict_windows(self, signal: Batch, starts: Indices, layout: Layout) -> TraceColumns:
        """Predict whole scored windows of a `signal` (n_channels, n_samples).

        `starts` holds the first sample of each of their input windows, in order.
        """
        framing = self.model.framing
        length, n_windows = framing.window, len(starts) // len(framing.offsets)
        first, end = starts[0], starts[-1] + length
        inside = first >= 0 and end <= signal.shape[1]
        if inside:
            signal, starts = signal[:, first:end], starts - first
        transformed = signal
        if self._steps_before_cut:
            transformed = apply_steps(self._steps_before_cut, signal[None], layout)[0]
        batches: Iterable[Batch]
        if self._takes_uncut_signal and inside and (np.diff(starts) == framing.step).all():
            batches = [transformed[None]]
        else:
            size = max(BATCH_SAMPLES // (len(signal) * length), 1)
            batches = (
                cut(transformed, starts[at : at + size], length)
                for at in range(0, len(starts), size)
            )
        outputs = self._run(self._steps_after_cut, batches, layout)

        n_classes = outputs[0][0].shape[-1]
        votes = np.concatenate([out[0].reshape(n_windows, -1, n_classes) for out in outputs], 1)
        require_finite(votes)
        # No signal is no evidence of a seizure, whatever a network makes of it.
        flat = _flat_windows(signal, starts.reshape(n_windows, -1), length)
        votes[flat] = decisions.no_seizure(n_classes, self._positive)
        scores = np.empty((n_windows, 0), np.float32)
        if len(outputs[0]) > 1:
            stacked = np.stack([out[1] for out in outputs], axis=1)
            scores = stacked.reshape(n_windows, -1, stacked.shape[-1]).mean(axis=1)
        return decisions.join(votes, self.model.rule), votes, scores

    def predict_sequence(self, signal: Batch, n_windows: int, layout: Layout) -> TraceColumns:
        """Predict the last windows of a `signal` (n_channels, n_samples) that has their history."""
        steps = self._steps_before_cut + self._steps_after_cut
        outputs = self._run(steps, [signal[None]], layout)
        votes = np.stack([out[0][0, -n_windows:] for out in outputs], axis=1)
        require_finite(votes)
        return decisions.join(votes, self.model.rule), votes, np.empty((n_windows, 0), np.float32)

    def _run(
        self, shared_steps: Sequence[Step], batches: Iterable[Batch], layout: Layout
    ) -> list[list[Batch]]:
        """Compute each network's probabilities and any channel scores, joined over the batches."""
        outputs: list[list[list[Batch]]] = [[] for _ in self._networks]
        for batch in batches:
            shared = apply_steps(shared_steps, batch, layout)
            for (session, steps), runs in zip(self._networks, outputs, strict=True):
                runs.append(session.run(None, {"input": apply_steps(steps, shared, layout)}))
        return [[np.concatenate(parts) for parts in zip(*runs, strict=True)] for runs in outputs]


def _common_prefix(front_ends: Sequence[Sequence[Step]]) -> list[Step]:
    columns = zip(*front_ends, strict=False)
    equal = takewhile(lambda steps: all(step == steps[0] for step in steps), columns)
    return [steps[0] for steps in equal]


def require_finite(votes: NDArray[np.floating]) -> None:
    if not np.isfinite(votes).all():
        raise EegopsError(
            "The model gave no finite probability for this signal. Check that it is EEG in µV."
        )


def _flat_windows(signal: Batch, starts: Indices, length: int) -> list[int]:
    """Find the scored windows in which every channel is flat. `starts` has a row for each."""
    # Comparing two samples rules out nearly every window, which saves a pass over all of them.
    ends = signal[0].take([starts[:, 0], starts[:, 0] + length - 1], mode="clip")
    suspects = np.flatnonzero(np.abs(ends[0] - ends[1]) < FLAT_UV).tolist()
    return [
        row for row in suspects if np.ptp(cut(signal, starts[row], length), axis=2).max() < FLAT_UV
    ]


def open_session(path: Path) -> onnxruntime.InferenceSession:
    try:
        return new_session(path.read_bytes())
    except Exception as error:
        raise EegopsError(f"{path} will not load ({error}). Export the bundle again.") from error


def new_session(network: bytes) -> onnxruntime.InferenceSession:
    """Load a network from bytes, so that it cannot name other files as its external data."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = cores() if len(network) > _THREADED_BYTES else 1
    # Threads that spin while they wait would take the cores of other workers.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 4
    # ONNX Runtime would print that it tries another provider.
    return onnxruntime.InferenceSession(
        network, options, ["CPUExecutionProvider"], enable_fallback=False
    )
