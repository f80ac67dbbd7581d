"""Localising an event: the amplitude of its rhythm in each channel, and which channels lead."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import mean_spectrum, power_of
from eegops.dsp.scaling import centre
from eegops.dsp.steps import Batch
from eegops.inference.trace import Trace
from eegops.recordings.limits import FLAT_UV

# Eyes and movement lie mostly below, and muscle above.
_BAND_HZ = (2.0, 20.0)
_PEAK_HZ, _FLANK_HZ = 0.75, 2.0
# The background spectrum is a running mean over about this many windows.
_BACKGROUND_WINDOWS = 30
# Power must be this many times the channel's background power at that frequency to count.
_BACKGROUND_MARGIN = 2.0
# Every live channel has this much, so that only a dead one scores zero.
_LIVE_UV = np.float32(0.1)

# One side leads if it is this many times the size of the same channels on the other.
_SIDE_RATIO = 1.4
# Otherwise a channel must be this many times the median of the others.
_SINGLE_CHANNEL_RATIO = 2.5
_SHARE_OF_STRONGEST = 0.7

_ELECTRODE = re.compile(r"\b(Fp|AF|FC|FT|CP|TP|PO|[FCTPOAM])(\d+)\b")


class RhythmMeter:
    """Measures rhythmic activity above each channel's own background, along one segment."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._background: Batch | np.float32 = np.float32(0)
        self._n_seen = 0

    def measure(self, windows: Batch, is_background: NDArray[np.bool_]) -> Batch:
        """Measure each window's strongest rhythm in each channel, in µV: (n_windows, n_channels).

        `windows` has the shape (n_windows, n_channels, n_samples), in µV. Those that are
        `is_background` update the background for the later ones.
        """
        taper, band, peak, flanks = _spectral_weights(windows.shape[-1], self._rate_hz)
        tapered = centre(windows)
        tapered *= taper
        power = power_of(mean_spectrum(tapered)[..., band])
        background, roots = np.empty_like(power), np.sqrt(power)
        for row, learn in enumerate(is_background.tolist()):
            background[row] = self._background
            if learn:
                self._n_seen = min(self._n_seen + 1, _BACKGROUND_WINDOWS)
                # A mean of roots, which one artefact moves far less than a mean of powers.
                self._background = background[row] + (roots[row] - background[row]) / self._n_seen
        excess = (power - _BACKGROUND_MARGIN * np.square(background)).clip(0, np.inf)
        # A blink, a pop or muscle raises a frequency's neighbours as well. A rhythm does not.
        sums = excess.reshape(-1, len(peak)) @ peak - power.reshape(-1, len(peak)) @ flanks
        rhythmic = np.sqrt(sums.clip(0, np.inf)).reshape(*power.shape[:2], -1)
        live = power.sum(axis=-1) > FLAT_UV**2
        strongest = rhythmic.sum(axis=1).argmax(axis=1)
        return rhythmic[np.arange(len(windows)), :, strongest] + _LIVE_UV * live


@cache
def _spectral_weights(samples: int, rate_hz: float) -> tuple[Batch, slice, Batch, Batch]:
    """Make the taper, the bins to read, and (n_bins, n_frequencies) sums of peaks and flanks."""
    taper = np.hanning(samples)
    taper *= np.sqrt(2 * samples / np.square(taper).sum())
    frequencies_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    band = slice(np.sum(frequencies_hz < 0.75), np.sum(frequencies_hz <= _BAND_HZ[1] + _FLANK_HZ))
    centres_hz = frequencies_hz[(frequencies_hz >= _BAND_HZ[0]) & (frequencies_hz <= _BAND_HZ[1])]
    distance_hz = np.abs(frequencies_hz[band, None] - centres_hz)
    peak, flanks = distance_hz < _PEAK_HZ, (distance_hz >= _PEAK_HZ) & (distance_hz <= _FLANK_HZ)
    scaled = flanks * peak.sum(axis=0) / np.maximum(flanks.sum(axis=0), 1)
    return taper.astype(np.float32), band, peak.astype(np.float32), scaled.astype(np.float32)


def focal_channels(trace: Trace, channels: Sequence[str]) -> tuple[str, ...]:
    """Name the channels of an event's focus, strongest first. A generalised discharge has none."""
    # A dead channel says nothing of its side, and would make its mirror image a focus.
    live = np.flatnonzero(trace.channel_scores.any(axis=0)).tolist()
    if len(live) < 2 or len(channels) < 2:
        return ()
    scores = trace.channel_scores.mean(axis=0, dtype=np.float64)
    names = [channels[index] for index in live]
    return tuple(names[index] for index in _select_focus(scores[live], names))


def side_of(channel: str) -> int:
    """Return -1 for the left, 1 for the right, and 0 on or across the midline, or if unknown."""
    electrodes = _ELECTRODE.findall(channel)
    on_scalp = [(region, number) for region, number in electrodes if region not in "AM"]
    sides = {-1 if int(number) % 2 else 1 for _, number in on_scalp or electrodes}
    return sides.pop() if len(sides) == 1 else 0


def _select_focus(scores: NDArray[np.float64], names: list[str]) -> list[int]:
    sides = np.array([side_of(name) for name in names])
    mirrors = {i: names.index(_mirror(n)) for i, n in enumerate(names) if _mirror(n) in names}
    left, right = (np.linalg.norm(scores[[i for i in mirrors if sides[i] == s]]) for s in (-1, 1))
    if max(left, right) > _SIDE_RATIO * min(left, right):
        allowed = sides != (1 if left > right else -1)
    else:
        others = [np.median(np.delete(scores, i)) for i in range(len(scores))]
        allowed = scores >= _SINGLE_CHANNEL_RATIO * np.array(others)
        for i, mirror in mirrors.items():
            allowed[i] &= not sides[i] or scores[i] >= _SINGLE_CHANNEL_RATIO * scores[mirror]
        if not allowed[scores.argmax()]:
            return []
    min_score = _SHARE_OF_STRONGEST * scores[allowed].max()
    chosen = [int(i) for i in np.argsort(-scores) if allowed[i] and scores[i] >= min_score]
    return chosen[: len(names) // 2]


def _mirror(channel: str) -> str:
    return _ELECTRODE.sub(
        lambda match: f"{match[1]}{int(match[2]) + (1 if int(match[2]) % 2 else -1)}", channel
    )
