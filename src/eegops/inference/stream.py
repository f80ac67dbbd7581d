"""Samples in, probabilities out, block by block. Batch detection and live streams both run this."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from eegops.dsp.filters import Signal
from eegops.dsp.preparation import Preparer
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Indices, cut, zero_padded_slice
from eegops.environment import cores
from eegops.inference import decisions
from eegops.inference.manifest import Decision, Ensemble, Manifest
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.monitoring.scalp_monitor import ScalpMonitor
from eegops.inference.networks import Networks
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel

Result = TypeVar("Result")
# Called with each batch of input windows (n_windows, n_channels, n_samples), in µV.
Observer = Callable[[Batch, Layout], None]

# Batches hold about this many samples of new signal: enough to spread the fixed cost of a batch,
# and few enough to stay in cache. Threads wait for each other between batches, so take larger ones.
_BATCH_SAMPLES, _THREADED_BATCH_SAMPLES = 300_000, 600_000
# More would wait for the one thread that reads.
_MAX_THREADS = 4


class SegmentStream(Protocol):
    """Predicts on one contiguous segment as its samples arrive. `live.Stream` has the details."""

    sources: tuple[int, ...]
    channels: tuple[str, ...]
    delay_s: float
    step_s: float

    def push(self, rows: Sequence[Signal]) -> Trace:
        """Take the next samples in µV of each of `sources`, and return the rows now ready."""

    def finish(self) -> Trace:
        """End the segment, and return the remaining rows."""

    def warnings(self) -> list[str]:
        """List the warnings about the signal so far."""


class BoundedThreadPool:
    """A thread pool for batch inference, in which a stream leaves at most `depth` batches.

    Without threads, `depth` is 0 and the work is done when its result is asked for.
    """

    def __init__(self, threaded: bool) -> None:
        threads = min(cores(), _MAX_THREADS) if threaded else 1
        self._executor = ThreadPoolExecutor(threads, "eegops") if threads > 1 else None
        self.depth = 2 * threads if self._executor else 0

    def submit(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Return a function that waits for the result, or raises what the work raised."""
        return self._executor.submit(work).result if self._executor else work

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


class ModelStream:
    """The stream of a single model: it prepares the signal, cuts windows and runs the networks.

    With a `pool` it waits for full batches, so predictions cost less and come after `delay_s`.
    """

    def __init__(
        self,
        networks: Networks,
        manifest: Manifest,
        channels: Sequence[Channel],
        name: str,
        onset_s: float,
        observe: Observer | None,
        distribution_check: OutOfDistributionCheck | None,
        pool: BoundedThreadPool | None,
    ) -> None:
        preparation = networks.model.preparation
        self._networks, self._framing = networks, networks.model.framing
        self._preparer = Preparer(preparation, channels, name)
        self.sources, self.channels = self._preparer.sources, self._preparer.channels
        self.step_s = self._framing.step / self._preparer.rate_hz
        lookahead = self._framing.reach - self._framing.unit / 2
        self.delay_s = self._preparer.delay_s + lookahead / preparation.rate_hz
        self._layout = Layout(preparation.rate_hz, self.channels)
        self._onset_s, self._observe = onset_s, observe
        self._empty = Trace.empty(len(manifest.classes))

        # The prepared signal that is still needed, from sample `_buffer_start` of the segment.
        self._buffer, self._buffer_start = np.empty((len(self.channels), 0), np.float32), 0
        # A sequence model sees nothing before this sample.
        self._history_start = 0
        self._next_window, self._finished = 0, False

        self._pool, self._pending = pool, deque[Callable[[], Trace]]()
        self._threaded = bool(pool and pool.depth)
        samples = _THREADED_BATCH_SAMPLES if self._threaded else _BATCH_SAMPLES
        self._batch_size = max(samples // (self._framing.step * len(self.channels)), 1)

        self._monitor, self._distribution_check = None, distribution_check
        if preparation.monitored:
            sources = [channels[source] for source in self.sources]
            layout = replace(self._layout, rate_hz=self._preparer.rate_hz)
            self._monitor = ScalpMonitor(manifest, sources, layout, onset_s, distribution_check)
            self.delay_s += self._monitor.delay_s

    def push(self, rows: Sequence[Signal]) -> Trace:
        if self._monitor:
            self._monitor.push(rows)
        return self._predict(self._preparer.push(rows), self._framing.reach - self._framing.unit)

    def finish(self) -> Trace:
        self._finished = True
        return self._predict(self._preparer.finish(), 0)

    def warnings(self) -> list[str]:
        warnings = self._monitor.warnings() if self._monitor else []
        warnings += self._preparer.warnings()
        if self._distribution_check:
            warnings += self._distribution_check.warnings(self._finished)
        return warnings

    def _predict(self, prepared: Batch, lookahead: int) -> Trace:
        """Buffer the signal, queue the windows with `lookahead` samples after them, and collect."""
        framing, history = self._framing, self._networks.model.history_steps
        if self._monitor:
            self._monitor.push_prepared(prepared)
        if not self._buffer.shape[1]:
            self._buffer = prepared
        elif prepared.shape[1]:
            self._buffer = np.concatenate([self._buffer, prepared], axis=1)
        ready = framing.count(self._buffer_start + self._buffer.shape[1] - lookahead)
        if self._monitor and not self._finished:
            ready = min(ready, self._monitor.count_settled_windows())
        # Each batch computes its history anew, so batches are filled where results may wait.
        min_batch = self._batch_size if self._pool and not self._finished else 1
        while ready - self._next_window >= min_batch:
            end = min(self._next_window + self._batch_size, ready)
            self._queue(np.arange(self._next_window, end))
        # One more input window is kept, for the last windows to be padded from by reflection.
        keep_from = (self._next_window - (history or 0)) * framing.step - framing.window
        if keep_from > self._buffer_start:
            self._buffer = self._buffer[:, keep_from - self._buffer_start :]
            self._buffer_start = keep_from
        left_pending = self._pool.depth if self._pool and not self._finished else 0
        traces = [self._pending.popleft()() for _ in range(len(self._pending) - left_pending)]
        return Trace.join(traces or [self._empty])

    def _queue(self, windows: Indices) -> None:
        """Queue scored windows, by index, for inference, stopping where the muting changes."""
        framing, monitor = self._framing, self._monitor
        buffer, buffer_start = self._buffer, self._buffer_start
        if monitor:
            windows, buffer = monitor.leave_out_noise(windows, buffer, buffer_start)
            muted, resumed = monitor.take_muted(windows)
            windows = windows[: len(muted)]
            if resumed:
                # A sequence model starts afresh, as it does at the start of a file.
                self._history_start = int(framing.window_starts(windows)[0])
        starts = framing.window_starts(windows) - buffer_start
        if self._observe:
            self._observe(cut(buffer, starts, framing.window), self._layout)
        if (history := self._networks.model.history_steps) is None:
            predict = partial(self._networks.predict_windows, buffer, starts, self._layout)
        else:
            start, stop = starts[0] - history * framing.step, starts[-1] + framing.window
            first = max(self._history_start - buffer_start, 0)
            sequence = zero_padded_slice(buffer, int(start), int(stop), first)
            predict = partial(self._networks.predict_sequence, sequence, len(windows), self._layout)
        wait_for_previous = self._pending[-1] if self._threaded and self._pending else None

        def compute_trace() -> Trace:
            centres_s = (windows * framing.step + framing.unit / 2) / self._preparer.rate_hz
            trace = Trace(self._onset_s + centres_s, *predict())
            if not monitor:
                return trace
            if wait_for_previous:
                wait_for_previous()  # the monitor has state, so it takes the batches in order
            return monitor.apply(trace, windows, muted, buffer, buffer_start)

        self._pending.append(self._pool.submit(compute_trace) if self._pool else compute_trace)
        self._next_window += len(windows)


class EnsembleStream:
    """Joins its members' streams at the times of the first, waiting for the slowest."""

    def __init__(
        self, ensemble: Ensemble, members: Sequence[SegmentStream], n_classes: int
    ) -> None:
        self._ensemble, self._members = ensemble, members
        self._weights = np.array([member.weight for member in ensemble.members])
        self._buffers = [Trace.empty(n_classes) for _ in members]
        self.sources = tuple(sorted({source for member in members for source in member.sources}))
        self.channels = tuple(dict.fromkeys(name for member in members for name in member.channels))
        self.step_s = members[0].step_s
        self.delay_s = max(
            member.delay_s + (0 if math.isclose(member.step_s, self.step_s) else self.step_s)
            for member in members
        )

    def push(self, rows: Sequence[Signal]) -> Trace:
        by_source = dict(zip(self.sources, rows, strict=True))
        return self._join([m.push([by_source[s] for s in m.sources]) for m in self._members])

    def finish(self) -> Trace:
        return self._join([member.finish() for member in self._members])

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for member in self._members for text in member.warnings()))

    def _join(self, arrived: list[Trace]) -> Trace:
        traces = self._take_aligned(arrived)
        votes = np.stack([trace.probabilities for trace in traces], axis=1)
        joined = decisions.join(votes, self._ensemble.rule, self._weights)
        scores = np.zeros((len(votes), len(self.channels)), np.float32)
        for member, trace in zip(self._members, traces, strict=True):
            # The largest, not the sum: a channel is no stronger for being read by more members.
            if trace.channel_scores.size:
                columns = [self.channels.index(name) for name in member.channels]
                scores[:, columns] = np.maximum(scores[:, columns], trace.channel_scores)
        calibrated = decisions.calibrate(joined, self._ensemble.scale, self._ensemble.bias)
        return Trace(traces[0].time_s, calibrated, votes.astype(np.float32), scores)

    def _take_aligned(self, arrived: list[Trace]) -> list[Trace]:
        """Return each member's rows for the times that all have reached, and buffer the rest."""
        traces = [Trace.join(pair) for pair in zip(self._buffers, arrived, strict=True)]
        pairs = [(trace, trace.rows_at(traces[0].time_s, self.step_s)) for trace in traces]
        ready = min(int(np.searchsorted(rows, len(trace))) for trace, rows in pairs)
        if ready:
            # On a wider grid than the first member's, the last row may serve once more.
            traces[1:] = [trace[rows[ready - 1] :] for trace, rows in pairs[1:]]
        self._buffers = [traces[0][ready:], *traces[1:]]
        return [trace[rows[:ready]] for trace, rows in pairs]


class SmoothedStream:
    """Smooths another stream, holding each row back until its neighbours have arrived."""

    def __init__(
        self, inner: SegmentStream, decision: Decision, step_s: float, n_classes: int
    ) -> None:
        self._inner, self._decision = inner, decision
        self._half = decision.smoothing_steps // 2
        # Its first `_context` rows have been returned already, and only smooth the later ones.
        self._buffer, self._context = Trace.empty(n_classes), 0
        self.sources, self.channels, self.step_s = inner.sources, inner.channels, inner.step_s
        self.delay_s = inner.delay_s + self._half * step_s

    def push(self, rows: Sequence[Signal]) -> Trace:
        arrived = self._inner.push(rows)
        return self._smooth(arrived, self._half) if len(arrived) else arrived

    def finish(self) -> Trace:
        return self._smooth(self._inner.finish(), 0)

    def warnings(self) -> list[str]:
        return self._inner.warnings()

    def _smooth(self, arrived: Trace, lookahead: int) -> Trace:
        trace = Trace.join([self._buffer, arrived])
        first, end = self._context, max(len(trace) - lookahead, self._context)
        self._context = min(self._half, end)
        self._buffer = trace[end - self._context :]
        return decisions.smooth_trace(trace, self._decision)[first:end]
