"""Samples in, answers out, block by block. Batch detection and live streams both run this."""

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
from eegops.dsp.windows import Indices, cut, run_of
from eegops.environment import cores
from eegops.inference import decisions
from eegops.inference.manifest import Decision, Ensemble, Manifest
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.monitoring.scalp_monitor import ScalpMonitor
from eegops.inference.networks import Networks
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel

Result = TypeVar("Result")
Observer = Callable[[Batch, Layout], None]

# Batches hold about this many samples of new signal: enough to spread the fixed cost of a batch,
# and few enough to stay in cache. Threads wait for each other between batches, so take larger ones.
_BATCH_SAMPLES, _THREADED_BATCH_SAMPLES = 300_000, 600_000


class BoundedThreadPool:
    """For answers that nobody waits for. A stream may leave `depth` batches in it, and no more."""

    def __init__(self, threaded: bool) -> None:
        threads = min(cores(), _MOST_THREADS) if threaded else 1
        self._pool = ThreadPoolExecutor(threads, "eegops") if threads > 1 else None
        self.depth = 2 * threads if self._pool else 0

    def submit(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Returns a function that waits for the result, or raises what the work raised."""
        return self._pool.submit(work).result if self._pool else work

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


class Stream(Protocol):
    """One unbroken stretch of signal.

    `push` takes an array in µV for each channel index in `sources`. An answer comes at most
    `delay_s` after the time that it is for. `channels` names the columns of `channel_scores`.
    Only while a signal looks machine-made, and that is in doubt, may it wait up to 4 s more.
    """

    sources: tuple[int, ...]
    channels: tuple[str, ...]
    delay_s: float
    step_s: float

    def push(self, rows: Sequence[Signal]) -> Trace: ...

    def finish(self) -> Trace: ...

    def warnings(self) -> list[str]: ...


class ModelStream:
    """With a `backlog`, answers come later than `delay_s`, and cost less."""

    def __init__(
        self,
        networks: Networks,
        manifest: Manifest,
        channels: Sequence[Channel],
        name: str,
        onset_s: float,
        observe: Observer | None,
        likeness: OutOfDistributionCheck | None,
        backlog: BoundedThreadPool | None,
    ) -> None:
        preparation = networks.model.preparation
        self._networks, self._framing = networks, networks.model.framing
        self._preparer = Preparer(preparation, channels, name)
        self.sources, self.channels = self._preparer.sources, self._preparer.channels
        self._layout = Layout(preparation.rate_hz, self.channels)
        self._onset_s, self._observe = onset_s, observe
        self.step_s = self._framing.step / self._preparer.rate_hz
        self._empty = Trace.empty(len(manifest.classes))
        self._held = np.empty((len(self.channels), 0), np.float32)
        self._dropped = self._asked = self._resumed = 0
        self._backlog, self._pending = backlog, deque[Callable[[], Trace]]()
        self._threaded = bool(backlog and backlog.depth)
        samples = _THREADED_BATCH_SAMPLES if self._threaded else _BATCH_SAMPLES
        self._batch = max(samples // (self._framing.step * len(self.channels)), 1)
        ahead = self._framing.reach - self._framing.unit / 2
        self.delay_s = self._preparer.delay_s + ahead / preparation.rate_hz
        self._checks, self._likeness, self._ended = None, likeness, False
        if preparation.mute_saturated:
            sources = [channels[source] for source in self.sources]
            layout = replace(self._layout, rate_hz=self._preparer.rate_hz)
            self._checks = ScalpMonitor(manifest, sources, layout, onset_s, likeness)
            self.delay_s += self._checks.delay_s

    def push(self, rows: Sequence[Signal]) -> Trace:
        if self._checks:
            self._checks.push(rows)
        return self._answer(self._preparer.push(rows), self._framing.reach - self._framing.unit)

    def finish(self) -> Trace:
        self._ended = True
        return self._answer(self._preparer.finish(), 0)

    def warnings(self) -> list[str]:
        machine_made = self._checks.warnings() if self._checks else []
        unlike = self._likeness.warnings(self._ended) if self._likeness else []
        return machine_made + self._preparer.warnings() + unlike

    def _answer(self, prepared: Batch, awaited: int) -> Trace:
        framing, history = self._framing, self._networks.model.history
        if not self._held.shape[1]:
            self._held = prepared
        elif prepared.shape[1]:
            self._held = np.concatenate([self._held, prepared], axis=1)
        ready = framing.count(self._dropped + self._held.shape[1] - awaited)
        if self._checks and not self._ended:
            ready = min(ready, self._checks.settled_units())
        # Each batch computes its history anew, so where answers may wait, batches are filled.
        fewest = self._batch if self._backlog and not self._ended else 1
        while ready - self._asked >= fewest:
            self._ask(np.arange(self._asked, min(self._asked + self._batch, ready)))
        # A window's length more is kept, for the last windows to be mirrored into.
        keep_from = (self._asked - (history or 0)) * framing.step - framing.window
        if keep_from > self._dropped:
            self._held, self._dropped = self._held[:, keep_from - self._dropped :], keep_from
        left = self._backlog.depth if self._backlog and not self._ended else 0
        traces = [self._pending.popleft()() for _ in range(len(self._pending) - left)]
        return Trace.join(traces or [self._empty])

    def _ask(self, units: Indices) -> None:
        """Put these units in line, or those up to the end of a machine-made stretch."""
        framing, checks, held, dropped = self._framing, self._checks, self._held, self._dropped
        if checks:
            muted, resumed = checks.take(units)
            units = units[: len(muted)]
            if resumed:
                # A model with a history starts afresh, as it does at the start of a file.
                self._resumed = int(framing.window_starts(units)[0])
        starts = framing.window_starts(units) - dropped
        if self._observe:
            self._observe(cut(held, starts, framing.window), self._layout)
        if (history := self._networks.model.history) is None:
            work = partial(self._networks.answer_at, held, starts, self._layout)
        else:
            start, stop = starts[0] - history * framing.step, starts[-1] + framing.window
            run = run_of(held, int(start), int(stop), max(self._resumed - dropped, 0))
            work = partial(self._networks.answer_along, run, len(units), self._layout)
        earlier = self._pending[-1] if self._threaded and self._pending else None

        def trace() -> Trace:
            centres_s = (units * framing.step + framing.unit / 2) / self._preparer.rate_hz
            found = Trace(self._onset_s + centres_s, *work())
            if not checks:
                return found
            if earlier:
                earlier()  # the checks remember, so they take the batches in order
            return checks.checked(found, units, muted, held, dropped)

        self._pending.append(self._backlog.submit(trace) if self._backlog else trace)
        self._asked += len(units)


class EnsembleStream:
    """Joins its members' streams at the times of the first, waiting for the slowest."""

    def __init__(self, ensemble: Ensemble, members: Sequence[Stream], classes: int) -> None:
        self._ensemble, self._members = ensemble, members
        self._weights = np.array([member.weight for member in ensemble.members])
        self._held = [Trace.empty(classes) for _ in members]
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
        held = [Trace.join(pair) for pair in zip(self._held, arrived, strict=True)]
        rows = [trace.rows_at(held[0].time_s, self.step_s) for trace in held]
        ready = min(int(np.searchsorted(own, len(t))) for t, own in zip(held, rows, strict=True))
        traces = [trace[own[:ready]] for trace, own in zip(held, rows, strict=True)]
        if ready:
            # On a wider grid than the first's, the last row may serve once more.
            held[1:] = [t[own[ready - 1] :] for t, own in zip(held[1:], rows[1:], strict=True)]
        self._held = [held[0][ready:], *held[1:]]
        votes = np.stack([trace.probabilities for trace in traces], axis=1)
        joined = decisions.join(votes, self._ensemble.rule, self._weights)
        scores = np.zeros((ready, len(self.channels)), np.float32)
        for member, trace in zip(self._members, traces, strict=True):
            # The largest, not the sum: a channel is no stronger for being read by more members.
            if trace.channel_scores.size:
                columns = [self.channels.index(name) for name in member.channels]
                scores[:, columns] = np.maximum(scores[:, columns], trace.channel_scores)
        calibrated = decisions.calibrate(joined, self._ensemble.scale, self._ensemble.bias)
        return Trace(traces[0].time_s, calibrated, votes.astype(np.float32), scores)


class SmoothedStream:
    """Holds answers back until the neighbours that smooth them have arrived."""

    def __init__(self, inner: Stream, decision: Decision, step_s: float, classes: int) -> None:
        self._inner, self._decision = inner, decision
        self._half = decision.smoothing_steps // 2
        self._held = Trace.empty(classes)
        self._context = 0
        self.sources, self.channels, self.step_s = inner.sources, inner.channels, inner.step_s
        self.delay_s = inner.delay_s + self._half * step_s

    def push(self, rows: Sequence[Signal]) -> Trace:
        arrived = self._inner.push(rows)
        return self._smooth(arrived, self._half) if len(arrived) else arrived

    def finish(self) -> Trace:
        return self._smooth(self._inner.finish(), 0)

    def warnings(self) -> list[str]:
        return self._inner.warnings()

    def _smooth(self, arrived: Trace, awaited: int) -> Trace:
        held, decision = Trace.join([self._held, arrived]), self._decision
        smoothed = decisions.smooth(
            held.probabilities, decision.smoothing_steps, decision.smoothing_rule
        )
        first, end = self._context, max(len(held) - awaited, self._context)
        self._context = min(self._half, end)
        self._held = held[end - self._context :]
        return replace(held, probabilities=smoothed)[first:end]


# More would wait for the one thread that reads.
_MOST_THREADS = 4
