"""Running a model's front ends and ONNX networks on windows."""

import math
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from eegops.dsp.steps import Batch, Bound, Layout, apply_bound, bound, treats_samples_alone
from eegops.dsp.windows import Indices, cut
from eegops.errors import EegopsError
from eegops.inference import decisions
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import STEP_PROPERTY, Model
from eegops.inference.monitoring.baseline import FLAT_UV

onnxruntime.disable_telemetry_events()

Answers = tuple[decisions.Probabilities, NDArray[np.float32], NDArray[np.float32]]

# Windows go through the front end and the networks in pieces this large, which stay in cache.
_PIECE_SAMPLES = 300_000
# The defaults. Passing None instead makes each call slower.
_RUN_OPTIONS = onnxruntime.RunOptions()


class Networks:
    """Holds the ONNX sessions. It keeps no other state, so threads may share it."""

    def __init__(self, bundle: Bundle, model: Model) -> None:
        self.model = model
        self._positive = bundle.manifest.positive
        chains = [network.front_end for network in model.networks]
        columns = zip(*chains, strict=False)
        same = takewhile(lambda steps: all(step == steps[0] for step in steps), columns)
        shared = [steps[0] for steps in same]
        self._shared = bound(shared)
        # Windows overlap, so it spares most of such a step's work to take it before they are cut.
        self._early = int(bool(shared) and treats_samples_alone(shared[0]))
        self._parts = []
        # Whether whole runs can go to the networks, which then share work between the windows.
        self._slides = all(len(chain) == self._early for chain in chains)
        for network in model.networks:
            session = _open(bundle, network.file)
            names = [output.name for output in session.get_outputs()]
            step = session.get_modelmeta().custom_metadata_map.get(STEP_PROPERTY)
            self._slides &= step == str(model.framing.step)
            # The Python class around a session checks each call again, which is slow for a clip.
            run = getattr(session, "_sess", session).run
            self._parts.append((run, names, bound(network.front_end[len(shared) :])))

    def answer_at(self, signal: Batch, starts: Indices, layout: Layout) -> Answers:
        """The `probabilities`, `votes` and `channel_scores` of a `Trace`, for whole units.

        `starts` are those of the units' windows in a `signal` (channels, samples), in order.
        """
        length, units = self.model.framing.window, len(starts) // len(self.model.framing.offsets)
        first, end = starts.item(0), starts.item(-1) + length
        if inside := first >= 0 and end <= signal.shape[1]:
            signal, starts = signal[:, first:end], starts - first
        steps, shaped = self._shared[self._early :], signal
        if self._early:
            shaped = apply_bound(self._shared[:1], signal[None], layout)[0]
        batches: Iterable[Batch] = [shaped[None]]
        if not (self._slides and inside and (np.diff(starts) == self.model.framing.step).all()):
            most = max(_PIECE_SAMPLES // (len(signal) * length), 1)
            batches = (
                cut(shaped, starts[at : at + most], length) for at in range(0, len(starts), most)
            )
        pieces = [self._outputs(steps, batch, layout) for batch in batches]
        outputs = pieces[0] if len(pieces) == 1 else _joined(pieces)
        classes = outputs[0][0].shape[-1]
        said = [out[0].reshape(units, -1, classes) for out in outputs]
        votes = np.concatenate(said, axis=1) if len(said) > 1 else said[0]
        _require_finite(votes)
        if flat := _flat_units(signal, starts.reshape(units, -1), length):
            # No signal is no evidence of a seizure, whatever a network makes of it.
            votes[flat] = (np.arange(classes) != self._positive) / (classes - 1)
        scores = np.empty((units, 0), np.float32)
        if len(outputs[0]) > 1:
            stacked = np.stack([out[1] for out in outputs], axis=1)
            scores = stacked.reshape(units, -1, stacked.shape[-1]).mean(axis=1)
        return decisions.join(votes, self.model.rule), votes, scores

    def votes_on(self, windows: Batch, layout: Layout) -> list[list[float]]:
        """Every network's probabilities for each window, unchecked."""
        votes = []
        for own in self._outputs(self._shared, windows, layout):
            votes += own[0].tolist()
        return votes

    def answer_along(self, run: Batch, units: int, layout: Layout) -> Answers:
        """The same for the last `units` of a run (channels, samples) that has their history."""
        outputs = self._outputs(self._shared, run[None], layout)
        votes = np.stack([out[0][0, -units:] for out in outputs], axis=1)
        _require_finite(votes)
        return decisions.join(votes, self.model.rule), votes, np.empty((units, 0), np.float32)

    def _outputs(self, steps: list[Bound], batch: Batch, layout: Layout) -> list[list[Batch]]:
        shared, outputs = apply_bound(steps, batch, layout), []
        for run, names, own in self._parts:
            feed = {"input": apply_bound(own, shared, layout) if own else shared}
            outputs.append(run(names, feed, _RUN_OPTIONS))
        return outputs


def _joined(pieces: list[list[list[Batch]]]) -> list[list[Batch]]:
    """Each output of each network, for all the pieces' windows."""
    by_network = zip(*pieces, strict=True)
    return [[np.concatenate(one) for one in zip(*own, strict=True)] for own in by_network]


def _require_finite(votes: Batch) -> None:
    if not math.isfinite(np.vdot(votes, votes)):
        raise EegopsError(
            "The model gave no finite answer for this signal. Check that it is EEG in µV."
        )


def _flat_units(signal: Batch, starts: Indices, length: int) -> list[int]:
    """`starts` has a row for each unit."""
    # Two samples clear nearly every unit, which spares a pass over all of them.
    first, last = signal[0], signal.shape[1] - 1
    return [
        unit
        for unit, at in enumerate(starts[:, 0].tolist())
        if abs(first.item(max(at, 0)) - first.item(min(at + length - 1, last))) < FLAT_UV
        and np.ptp(cut(signal, starts[unit], length), axis=2).max() < FLAT_UV
    ]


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
