"""A short recording, answered in one piece.

It gives what a stream gives, from the same parts. Setting a stream up costs several times the
answer for a few seconds of EEG, so what depends on the channels alone is worked out once.
"""

from collections.abc import Sequence

import numpy as np

from eegops.dsp.faults import clip_warnings
from eegops.dsp.filters import BandFilter, Signal
from eegops.dsp.preparation import Preparer
from eegops.dsp.steps import Layout
from eegops.inference.networks import Networks
from eegops.inference.trace import Trace
from eegops.recordings.montage import unused_warnings
from eegops.recordings.recording import Channel

_MOST_SAMPLES = 1 << 16


class ClipPlan:
    """For clips of so many samples of these channels, which `preparer` was made for."""

    def __init__(
        self, networks: Networks, preparer: Preparer, channels: Sequence[Channel], samples: int
    ) -> None:
        preparation, framing = networks.model.preparation, networks.model.framing
        self._networks, self._rate_hz = networks, preparer.rate_hz
        self.sources, self.channels = preparer.sources, preparer.channels
        self._labels = [channels[source].label for source in self.sources]
        self._unused = unused_warnings(channels, self.sources)
        self._layout = Layout(preparation.rate_hz, self.channels)
        self._bands = preparation.highpass_hz, preparation.lowpass_hz, preparation.notch_hz
        weights = preparer.montage.weights
        self._weights = None if np.array_equal(weights, np.eye(len(weights))) else weights
        units = np.arange(framing.count(samples))
        self._starts = framing.window_starts(units)
        self._time_s = (units * framing.step + framing.unit / 2) / self._rate_hz

    def answer(self, clip: Signal, onset_s: float) -> tuple[Trace, list[str]]:
        """`clip` is (sources, samples) in µV. Returns the warnings too."""
        warnings = self._unused + clip_warnings(clip, self._labels, self._rate_hz)
        signal = clip if self._weights is None else self._weights @ clip
        if any(self._bands):
            offset = signal[:, :1]
            band = BandFilter(len(signal), self._layout.rate_hz, *self._bands)
            signal = band.push(signal - offset)
            if not self._bands[0]:
                signal += offset
        answers = self._networks.answer_at(signal.astype(np.float32), self._starts, self._layout)
        return Trace(self._time_s + onset_s, *answers), warnings


def plan_clips(
    networks: Networks, channels: tuple[Channel, ...], duration_s: float, name: str
) -> ClipPlan | None:
    """None where it takes a stream: for scalp checks, a history, resampling or no whole unit."""
    model = networks.model
    if model.preparation.mute_saturated or model.history is not None:
        return None
    preparer = Preparer(model.preparation, channels, name)
    samples = round(duration_s * preparer.rate_hz)
    if {channels[source].rate_hz for source in preparer.sources} != {preparer.rate_hz}:
        return None
    if not model.framing.unit <= samples <= _MOST_SAMPLES / len(preparer.sources):
        return None
    return ClipPlan(networks, preparer, channels, samples)
