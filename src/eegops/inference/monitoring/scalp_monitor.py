"""What runs beside a scalp model, whatever its network: muting, channel scores and likeness."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.filters import Signal
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Framing, Indices, cut
from eegops.inference.localisation import RhythmMeter
from eegops.inference.manifest import Manifest
from eegops.inference.monitoring.machine_signals import WINDOW_S
from eegops.inference.monitoring.machine_spans import MachineWatch
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel

# The watch is this far ahead of the prepared signal at no cost.
_FREE_AHEAD_S = 0.5
# It takes a window to know a machine's signal, so one or two answers see its start before it is
# known. Smoothing over this many keeps them from making an event. With less, answers wait.
_SAFE_SMOOTHING_STEPS = 7
# A stretch may go on for a second after its last window, and then the filters ring.
_AFTER_S = 3.0
# Under this probability a window is background. Channels are scored only from there up.
_ORDINARY = 0.2


class ScalpMonitor:
    """Follows one unbroken stretch, unit by unit, with the same result for any block size."""

    def __init__(
        self,
        manifest: Manifest,
        sources: Sequence[Channel],
        layout: Layout,
        onset_s: float,
        likeness: OutOfDistributionCheck | None,
    ) -> None:
        assert manifest.model
        self._framing: Framing = manifest.model.framing
        self._positive, self._layout, self._likeness = manifest.positive, layout, likeness
        self._watch = MachineWatch([channel.rate_hz for channel in sources], onset_s)
        self._meter = RhythmMeter(layout.rate_hz)
        self._ends_s = deque[float]()
        self._was_muted = False
        self.delay_s = WINDOW_S * (manifest.decision.smoothing_steps < _SAFE_SMOOTHING_STEPS)
        if likeness:
            likeness.note_channels(sources, layout.channels)

    def push(self, rows: Sequence[Signal]) -> None:
        self._ends_s += self._watch.push(rows)

    def warnings(self) -> list[str]:
        return self._watch.warnings()

    def settled_units(self) -> int:
        """How many units are known to be muted or not."""
        last_s = self._watch.unsettled_s - _FREE_AHEAD_S - self.delay_s
        steps = (last_s * self._layout.rate_hz - self._framing.reach) / self._framing.step
        return max(math.ceil(steps - 1e-6), 0)

    def take(self, units: Indices) -> tuple[NDArray[np.bool_], bool]:
        """Which of these units are muted, up to where EEG next resumes, and if it just has."""
        framing, rate_hz = self._framing, self._layout.rate_hz
        starts_s = (units * framing.step + framing.offsets[0]) / rate_hz
        known_s = (units * framing.step + framing.reach) / rate_hz + _FREE_AHEAD_S + self.delay_s
        while self._ends_s and self._ends_s[0] + _AFTER_S <= starts_s[0]:
            self._ends_s.popleft()
        ends_s = np.array(self._ends_s)
        known = np.searchsorted(ends_s, known_s + 1e-6, "right")
        muted = known > np.searchsorted(ends_s + _AFTER_S, starts_s, "right")
        if len(resumes := np.flatnonzero(muted[:-1] & ~muted[1:])):
            muted = muted[: resumes[0] + 1]
        resumed, self._was_muted = self._was_muted and not muted[0], bool(muted[-1])
        return muted, resumed

    def checked(
        self, trace: Trace, units: Indices, muted: NDArray[np.bool_], signal: Batch, dropped: int
    ) -> Trace:
        """The answers, muted and with channel scores. `signal` begins at sample `dropped`."""
        framing, classes = self._framing, trace.probabilities.shape[1]
        no_seizure = (np.arange(classes) != self._positive) / (classes - 1)
        trace.probabilities[muted] = trace.votes[muted] = no_seizure
        # Of the background, units that do not overlap say all that there is to say.
        sampled = ~muted & (units % max(framing.unit // framing.step, 1) == 0)
        ordinary = trace.probabilities[:, self._positive] < _ORDINARY
        scores = np.zeros((len(units), len(signal)), np.float32)
        if (read := sampled | ~ordinary).any():
            windows = cut(signal, units[read] * framing.step - dropped, framing.unit)
            scores[read] = self._meter.measure(windows, ordinary[read])
        if self._likeness and sampled.any():
            starts = units[sampled] * framing.step + framing.offsets[0] - dropped
            self._likeness.observe_some(
                len(starts), lambda some: cut(signal, starts[some], framing.window), self._layout
            )
        return replace(trace, channel_scores=scores)
