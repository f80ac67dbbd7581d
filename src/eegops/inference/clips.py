"""A short recording, answered in one piece.

It gives what a stream gives, from the same parts. Setting a stream up costs many times the answer
for a few seconds of EEG, so what depends on the channels alone is worked out once.
"""

import math
from collections.abc import Sequence

import numpy as np

from eegops.dsp.faults import clip_warnings
from eegops.dsp.filters import Clip, ClipFilter
from eegops.dsp.preparation import Preparer
from eegops.dsp.steps import Layout
from eegops.dsp.windows import cut
from eegops.inference.decisions import joined_mean
from eegops.inference.monitoring.baseline import FLAT_UV
from eegops.inference.networks import Networks
from eegops.recordings.arrays import from_array
from eegops.recordings.montage import unused_warnings
from eegops.recordings.recording import Channel

_MOST_SAMPLES = 1 << 16
# Filtering in float32 can make a flat signal ripple by this share of its level.
_ROUNDING = 1e-5


class ClipPlan:
    """For clips of so many samples of these channels, which `preparer` was made for."""

    def __init__(
        self, networks: Networks, preparer: Preparer, channels: Sequence[Channel], samples: int
    ) -> None:
        preparation, framing = networks.model.preparation, networks.model.framing
        self._networks, self._rate_hz, self._rule = networks, preparer.rate_hz, networks.model.rule
        self.sources = list(preparer.sources)
        self.takes_all = self.sources == list(range(len(channels)))
        self._labels = [channels[source].label for source in self.sources]
        self._unused = tuple(unused_warnings(channels, self.sources))
        self._layout = Layout(preparation.rate_hz, preparer.channels)
        bands = preparation.highpass_hz, preparation.lowpass_hz, preparation.notch_hz
        weights = preparer.montage.weights
        self._weights = None if np.array_equal(weights, np.eye(len(weights))) else weights
        # A montage or a band cancels large values, which takes float64. A notch alone does not.
        cancels = self._weights is not None or any(bands[:2])
        self._dtype = np.dtype(np.float64 if cancels else np.float32)
        self._filter = None
        if any(bands):
            self._filter = ClipFilter(samples, preparation.rate_hz, *bands, dtype=self._dtype)
        self._units = framing.count(samples)
        starts = framing.window_starts(np.arange(self._units))
        # Where each sample of each window lies in the flattened clip.
        places = np.arange(len(weights) * samples, dtype=np.float32).reshape(-1, samples)
        self._places = cut(places, starts, framing.window).astype(np.intp)
        self._ends = self._places[:: len(framing.offsets), 0, [0, -1]].tolist()

    def answer(self, clip: Clip) -> tuple[list[float], tuple[str, ...]] | None:
        """The mean probabilities and the warnings for a clip (sources, samples) in µV.

        None leaves it to a stream: a unit may be flat, or the answer is no number.
        """
        signal = clip if clip.dtype is self._dtype else clip.astype(self._dtype)
        if self._weights is not None:
            signal = self._weights @ signal
        if self._filter:
            signal = self._filter(signal)
        for first, last in self._ends:
            level = signal.item(first)
            if abs(level - signal.item(last)) < FLAT_UV + _ROUNDING * abs(level):
                return None
        windows = np.asarray(signal, np.float32).take(self._places)
        votes = self._networks.votes_on(windows, self._layout)
        mean = joined_mean(votes, self._units, self._rule)
        if not math.isfinite(sum(mean)):
            return None
        faults = clip_warnings(clip, self._labels, self._rate_hz)
        return mean, (*self._unused, *faults) if faults else self._unused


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
    most = min(_MOST_SAMPLES / len(preparer.sources), ClipFilter.MOST_SAMPLES)
    if not model.framing.unit <= samples <= most:
        return None
    return ClipPlan(networks, preparer, channels, samples)


def plan_arrays(
    networks: Networks, shape: tuple[int, ...], rate_hz: float, labels: tuple[str, ...] | None
) -> ClipPlan | None:
    """The same for arrays of one shape, which spares making a recording of each."""
    if math.prod(shape) > _MOST_SAMPLES:
        return None
    like = from_array(np.zeros(shape), rate_hz, labels)
    return plan_clips(networks, like.channels, like.duration_s, like.name)
