"""What runs beside any scalp model: muting, channel scores and the out-of-distribution check."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.filters import Signal
from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Framing, Indices, cut
from eegops.inference.decisions import no_seizure
from eegops.inference.localisation import RhythmMeter
from eegops.inference.manifest import Manifest
from eegops.inference.monitoring.machine_signals import WINDOW_S
from eegops.inference.monitoring.machine_spans import MachineSpanFinder
from eegops.inference.monitoring.noisy_spans import NoisySpanFinder
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel

# The `Preparer` holds this much back, so the span finder is ahead of it at no cost.
_FINDER_LEAD_S = 0.5
# It takes a window to recognise a machine's signal, so one or two predictions see its start before
# that. Smoothing over this many steps keeps them from making an event. With fewer, they wait.
_SAFE_SMOOTHING_STEPS = 7
# A machine-made span may go on for a second after its last window, and then the filters ring.
_MUTE_AFTER_MACHINE_S = 3.0
# Under this probability a window is background. From there up, every window's channels are scored.
_BACKGROUND_PROBABILITY = 0.2


class ScalpMonitor:
    """Monitors one contiguous segment, with the same result for any block size.

    Its methods take scored windows by their index in the segment.
    """

    def __init__(
        self,
        manifest: Manifest,
        sources: Sequence[Channel],
        layout: Layout,
        onset_s: float,
        distribution_check: OutOfDistributionCheck | None,
    ) -> None:
        assert manifest.model
        self._framing: Framing = manifest.model.framing
        self._positive, self._layout = manifest.positive, layout
        self._finder = MachineSpanFinder([channel.rate_hz for channel in sources], onset_s)
        any_channels = manifest.model.preparation.any_channels
        self._noise = NoisySpanFinder(sources, layout, onset_s, leaves_out=any_channels)
        self._meter = RhythmMeter(layout.rate_hz)
        self._machine_ends_s = deque[float]()
        self._was_muted = False
        smooths_enough = manifest.decision.smoothing_steps >= _SAFE_SMOOTHING_STEPS
        self.delay_s = 0.0 if smooths_enough else WINDOW_S
        self._distribution_check = distribution_check
        if distribution_check:
            distribution_check.check_channels(sources, layout.channels)

    def push(self, rows: Sequence[Signal]) -> None:
        """Take the next samples of each source channel, as recorded."""
        self._machine_ends_s += self._finder.push(rows)

    def push_prepared(self, prepared: Batch) -> None:
        """Take the next prepared samples (n_channels, n_samples), before any window has them."""
        self._noise.push(prepared)

    def warnings(self) -> list[str]:
        return self._finder.warnings() + self._noise.warnings()

    def count_settled_windows(self) -> int:
        """Count the windows of which it is known whether they are muted."""
        last_s = self._finder.undecided_end_s - _FINDER_LEAD_S - self.delay_s
        steps = (last_s * self._layout.rate_hz - self._framing.reach) / self._framing.step
        return max(math.ceil(steps - 1e-6), 0)

    def leave_out_noise(self, windows: Indices, signal: Batch, start: int) -> tuple[Indices, Batch]:
        """Zero the channels of noisy electrodes, in the prepared `signal` from sample `start` on.

        A window knows only of noise that was recognised by its own end. So the result holds for
        the windows returned with it, and the later ones must be given again.
        """
        ends = windows * self._framing.step + self._framing.reach
        count = self._noise.count_alike(ends)
        return windows[:count], self._noise.without_noise(signal, start, int(ends[0]))

    def take_muted(self, windows: Indices) -> tuple[NDArray[np.bool_], bool]:
        """Tell which of the next windows are muted, and whether EEG resumes with the first.

        The mask stops at the end of a muted span. Windows beyond it must be given again.
        """
        framing, rate_hz = self._framing, self._layout.rate_hz
        starts_s = (windows * framing.step + framing.offsets[0]) / rate_hz
        known_s = (windows * framing.step + framing.reach) / rate_hz + _FINDER_LEAD_S + self.delay_s
        while (
            self._machine_ends_s and self._machine_ends_s[0] + _MUTE_AFTER_MACHINE_S <= starts_s[0]
        ):
            self._machine_ends_s.popleft()
        ends_s = np.array(self._machine_ends_s)
        known = np.searchsorted(ends_s, known_s + 1e-6, "right")
        muted = known > np.searchsorted(ends_s + _MUTE_AFTER_MACHINE_S, starts_s, "right")
        if len(span_ends := np.flatnonzero(muted[:-1] & ~muted[1:])):
            muted = muted[: span_ends[0] + 1]
        resumed, self._was_muted = self._was_muted and not muted[0], bool(muted[-1])
        return muted, resumed

    def apply(
        self, trace: Trace, windows: Indices, muted: NDArray[np.bool_], signal: Batch, start: int
    ) -> Trace:
        """Mute rows of the trace, add channel scores, and feed the out-of-distribution check.

        `signal` (n_channels, n_samples) is the prepared segment from sample `start` on.
        """
        framing, n_classes = self._framing, trace.probabilities.shape[1]
        trace.probabilities[muted] = trace.votes[muted] = no_seizure(n_classes, self._positive)
        # Windows that do not overlap are enough to describe the background.
        sampled = ~muted & (windows % max(framing.unit // framing.step, 1) == 0)
        background = trace.probabilities[:, self._positive] < _BACKGROUND_PROBABILITY
        scores = np.zeros((len(windows), len(signal)), np.float32)
        if (measured := sampled | ~background).any():
            batch = cut(signal, windows[measured] * framing.step - start, framing.unit)
            scores[measured] = self._meter.measure(batch, background[measured])
        if self._distribution_check and sampled.any():
            starts = windows[sampled] * framing.step + framing.offsets[0] - start
            self._distribution_check.observe_lazily(
                len(starts), lambda mask: cut(signal, starts[mask], framing.window), self._layout
            )
        return replace(trace, channel_scores=scores)
