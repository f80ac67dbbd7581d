"""Running an imported network, and putting its outputs on the grid of scored windows.

The network's windows start every `framing.stride` samples from the start of a segment, and one more
ends with the segment. Each output stands for a span of time. A row of the grid is the mean of the
outputs over the step around its centre.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

from eegops.dsp.filters import Signal
from eegops.dsp.preparation import Preparer
from eegops.dsp.steps import Batch, Layout, apply_steps
from eegops.dsp.windows import Indices, cut
from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import InputAdapter, Model, OutputAdapter
from eegops.inference.networks import BATCH_SAMPLES, open_session, require_finite
from eegops.inference.stream import BoundedThreadPool, Observer
from eegops.inference.trace import Trace
from eegops.recordings.limits import FLAT_UV
from eegops.recordings.recording import Channel

Floats = NDArray[np.float64]

# The words by which the warning of a padded segment is known.
PADDED = "was padded with its mirror image"
# A sum of tree votes, or a network in float16, may round to just outside 0 to 1.
_ROUNDING = 1e-3


def run_network(
    session: InferenceSession, adapter: InputAdapter, output_name: str, windows: Batch
) -> Floats:
    """Give one output of a network for windows (n_windows, n_channels, n_samples)."""
    arranged = windows.transpose(0, 2, 1) if adapter.samples_first else windows
    inputs = np.ascontiguousarray(arranged, adapter.dtype).reshape(len(windows), *adapter.shape)
    size, parts = adapter.batch or len(inputs), []
    for first in range(0, len(inputs), size):
        batch = inputs[first : first + size]
        # A fixed batch is filled with repeats, whose outputs are dropped.
        full = batch if len(batch) == size else np.resize(batch, (size, *adapter.shape))
        result: Any = session.run([output_name], {adapter.name: full})[0]
        if isinstance(result, list):  # scikit-learn's ZipMap: a mapping of labels for each window
            result = [[row[label] for label in sorted(row)] for row in result]
        values = np.asarray(result, np.float64)
        if values.shape[:1] != (size,):
            if size > 1:
                raise ValueError(f"its output for {size} windows has the shape {values.shape}")
            values = values[None]  # the graph has squeezed its batch of one away
        parts.append(values[: len(batch)])
    return np.concatenate(parts)


def seizure_probabilities(values: Floats, adapter: OutputAdapter) -> Floats:
    """Turn the output of `run_network` into probabilities (n_windows, n_steps)."""
    if adapter.classes_first:
        values = values.reshape(len(values), adapter.classes, adapter.steps).transpose(0, 2, 1)
    values = values.reshape(len(values), adapter.steps, adapter.classes)
    if not adapter.logits:
        require_probabilities(values)
    elif adapter.classes == 1:
        values = np.exp(-np.logaddexp(0, -values))
    else:
        values = np.exp(values - np.logaddexp.reduce(values, axis=2, keepdims=True))
    return values[..., adapter.seizure_classes].sum(axis=2).clip(0, 1)


def require_probabilities(values: Floats) -> None:
    if values.size and (values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING):
        raise EegopsError(
            f"The network gives values from {values.min():.3g} to {values.max():.3g}, which are no "
            "probabilities. If they are logits or log-probabilities, import it with "
            "'output: logit' in its spec."
        )


class ImportedNetwork:
    """The ONNX session of an imported model. It keeps no other state, so threads may share it."""

    def __init__(self, bundle: Bundle, model: Model) -> None:
        assert model.adapter
        self.model, self.adapter = model, model.adapter
        self._session = open_session(bundle.folder / model.networks[0].file)

    def predict(self, windows: Batch, layout: Layout) -> Floats:
        """Give probabilities (n_windows, n_steps) for (n_windows, n_channels, n_samples) in µV."""
        output = self.adapter.output
        probabilities = np.zeros((len(windows), output.steps))
        # No signal is no evidence of a seizure, whatever a network makes of it.
        live = np.ptp(windows, axis=2).max(axis=1) >= FLAT_UV
        if not live.any():
            return probabilities
        inputs = apply_steps(self.model.networks[0].front_end, windows[live], layout)
        try:
            values = run_network(self._session, self.adapter.input, output.name, inputs)
            values = values.reshape(len(inputs), output.steps * output.classes)
        except Exception as error:  # ONNX Runtime's errors have no base class of their own
            raise EegopsError(f"The network failed on this signal ({error}). Check it.") from error
        with np.errstate(invalid="ignore"):
            probabilities[live] = seizure_probabilities(values, output)
        require_finite(probabilities)
        return probabilities


@dataclass(frozen=True)
class _Placement:
    """A network's window from sample `start`, whose outputs count from `first` up to `end`."""

    start: int
    first: float
    end: float


class ImportedStream:
    """The stream of an imported model. With a `pool` it waits for full batches."""

    def __init__(
        self,
        network: ImportedNetwork,
        channels: Sequence[Channel],
        name: str,
        onset_s: float,
        observe: Observer | None,
        pool: BoundedThreadPool | None,
    ) -> None:
        preparation, framing = network.model.preparation, network.model.framing
        self._network, self._framing = network, framing
        self._preparer = Preparer(preparation, channels, name)
        self.sources, self.channels = self._preparer.sources, self._preparer.channels
        self.step_s = framing.step / self._preparer.rate_hz
        self._layout = Layout(preparation.rate_hz, self.channels)
        self._onset_s, self._observe, self._pool = onset_s, observe, pool
        # A window's only output stands for the stride around its centre, and not for these margins.
        is_dense = network.adapter.output.steps > 1
        self._margin = 0.0 if is_dense else (framing.window - framing.stride) / 2
        self.delay_s = self._preparer.delay_s + self._longest_wait() / preparation.rate_hz

        # The prepared signal that is still needed: the last samples of those `_received`.
        self._buffer, self._received = np.empty((len(self.channels), 0), np.float32), 0
        self._batch_size = max(BATCH_SAMPLES // (framing.window * len(self.channels)), 1)
        self._pending = deque[tuple[list[_Placement], Callable[[], Floats]]]()
        self._n_queued = self._n_collected = self._n_rows = 0
        # For each row from `_n_rows` on: the integral of the outputs, and the samples it spans.
        self._totals = np.zeros((2, 0))
        self._padded = False

    def push(self, rows: Sequence[Signal]) -> Trace:
        self._queue_whole_windows(self._preparer.push(rows), self._batch_size if self._pool else 1)
        self._collect(self._pool.depth if self._pool else 0)
        settled = self._placement(self._n_collected).first
        ready = math.floor((settled - self._row_start(0)) / self._framing.step)
        return self._take_rows(min(ready, self._framing.count(self._received)))

    def finish(self) -> Trace:
        self._queue_whole_windows(self._preparer.finish(), 1)
        framing, end = self._framing, self._received
        covered = self._placement(self._n_queued - 1).end if self._n_queued else 0
        if (n_rows := framing.count(end)) and covered < self._row_start(n_rows):
            self._padded = end < framing.window
            self._queue([_Placement(max(end - framing.window, 0), covered, end)])
        self._collect(0)
        return self._take_rows(n_rows)

    def warnings(self) -> list[str]:
        warnings = self._preparer.warnings()
        if self._padded:
            window_s = self._framing.window / self._layout.rate_hz
            warnings.append(f"Signal shorter than the network's window of {window_s:g} s {PADDED}.")
        return warnings

    def _placement(self, index: int) -> _Placement:
        start = index * self._framing.stride
        first = start + self._margin if index else 0
        return _Placement(start, first, start + self._framing.window - self._margin)

    def _row_start(self, row: Any) -> Any:
        """Give the sample at which the step around a row's centre begins."""
        return row * self._framing.step + (self._framing.unit - self._framing.step) / 2

    def _longest_wait(self) -> float:
        """Count the most samples from a row's centre to the end of the last window it needs."""
        framing = self._framing
        period = framing.stride // math.gcd(framing.stride, framing.step)
        ends = self._row_start(np.arange(1, period + framing.window // framing.step + 2))
        last = np.maximum(np.ceil((ends - self._margin) / framing.stride) - 1, 0)
        waits = last * framing.stride + framing.window - (ends - framing.step / 2)
        return max(float(waits.max()), framing.unit / 2)

    def _queue_whole_windows(self, prepared: Batch, min_batch: int) -> None:
        window, stride = self._framing.window, self._framing.stride
        self._buffer = np.concatenate([self._buffer, prepared], axis=1)
        self._received += prepared.shape[1]
        ready = (self._received - window) // stride + 1
        while ready - self._n_queued >= min_batch:
            end = min(self._n_queued + self._batch_size, ready)
            self._queue([self._placement(index) for index in range(self._n_queued, end)])
            self._n_queued = end
        # A whole window is kept, in case the segment ends here.
        self._buffer = self._buffer[:, -max(self._received - self._n_queued * stride, window) :]

    def _queue(self, placements: list[_Placement]) -> None:
        buffer_start = self._received - self._buffer.shape[1]
        starts: Indices = np.array([one.start - buffer_start for one in placements])
        cut_windows = partial(cut, self._buffer, starts, self._framing.window)
        if self._observe:
            self._observe(cut_windows(), self._layout)

        def predict() -> Floats:
            return self._network.predict(cut_windows(), self._layout)

        self._pending.append((placements, self._pool.submit(predict) if self._pool else predict))

    def _collect(self, left_pending: int) -> None:
        while len(self._pending) > left_pending:
            placements, result = self._pending.popleft()
            for placement, probabilities in zip(placements, result(), strict=True):
                self._add_to_rows(placement, probabilities)
            self._n_collected += len(placements)

    def _add_to_rows(self, placement: _Placement, probabilities: Floats) -> None:
        """Add a window's probabilities (n_steps,), which are spread evenly over it."""
        start, first, end = placement.start, placement.first, placement.end
        edges = np.array([first, end], float)
        if len(probabilities) > 1:
            edges = np.linspace(start, start + self._framing.window, len(probabilities) + 1)
        integral = np.r_[0, np.cumsum(probabilities * np.diff(edges))]
        origin, step = self._row_start(self._n_rows), self._framing.step
        low, high = max(math.floor((first - origin) / step), 0), math.ceil((end - origin) / step)
        if high <= low:
            return
        if (missing := high - self._totals.shape[1]) > 0:
            self._totals = np.concatenate([self._totals, np.zeros((2, missing))], axis=1)
        bounds = (origin + step * np.arange(low, high + 1)).clip(first, end)
        self._totals[:, low:high] += np.diff([np.interp(bounds, edges, integral), bounds])

    def _take_rows(self, end: int) -> Trace:
        if (count := end - self._n_rows) <= 0:
            return Trace.empty(2)
        (integrals, spans), self._totals = self._totals[:, :count], self._totals[:, count:]
        centres = np.arange(self._n_rows, end) * self._framing.step + self._framing.unit / 2
        self._n_rows = end
        seizure = (integrals / spans).clip(0, 1)
        probabilities = np.column_stack([1 - seizure, seizure])
        votes, scores = probabilities[:, None].astype(np.float32), np.empty((count, 0), np.float32)
        return Trace(self._onset_s + centres / self._preparer.rate_hz, probabilities, votes, scores)
