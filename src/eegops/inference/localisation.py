"""Which channels stand out in an event, from the size of its rhythm in each."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import mean_spectrum, power_of
from eegops.dsp.scaling import centre
from eegops.dsp.steps import Batch
from eegops.inference.monitoring.baseline import FLAT_UV
from eegops.inference.trace import Trace

# One side leads if it is this many times the size of the same channels on the other.
_SIDE_RATIO = 1.4
# Otherwise a channel must be this many times the median of the others.
_LONE_RATIO = 2.5
_SHARE_OF_STRONGEST = 0.7

_NUMBERED = re.compile(r"\b(Fp|AF|FC|FT|CP|TP|PO|[FCTPOAM])(\d+)\b")


def standing_out(trace: Trace, channels: Sequence[str]) -> tuple[str, ...]:
    """The channels of a focus, strongest first. A discharge that is even has none."""
    if not trace.channel_scores.size or len(channels) < 2:
        return ()
    scores = trace.channel_scores.mean(axis=0, dtype=np.float64)
    # A dead channel says nothing of its side, and would make its mirror image a focus.
    live = np.flatnonzero(trace.channel_scores.any(axis=0)).tolist()
    names = [channels[index] for index in live]
    return tuple(names[index] for index in _focus(scores[live], names)) if len(live) > 1 else ()


def side_of(channel: str) -> int:
    """-1 on the left, 1 on the right, and 0 on or across the midline, or where it is unknown."""
    electrodes = [end for end in _NUMBERED.findall(channel) if end[0] not in "AM"]
    sides = {-1 if int(number) % 2 else 1 for _, number in electrodes or _NUMBERED.findall(channel)}
    return sides.pop() if len(sides) == 1 else 0


def _focus(scores: NDArray[np.float64], names: list[str]) -> list[int]:
    sides = np.array([side_of(name) for name in names])
    mirrors = {at: names.index(_mirror(n)) for at, n in enumerate(names) if _mirror(n) in names}
    left, right = (
        np.linalg.norm(scores[[at for at in mirrors if sides[at] == s]]) for s in (-1, 1)
    )
    if max(left, right) > _SIDE_RATIO * min(left, right):
        allowed = sides != (1 if left > right else -1)
    else:
        others = [np.median(np.delete(scores, at)) for at in range(len(scores))]
        allowed = scores >= _LONE_RATIO * np.array(others)
        for at, mirror in mirrors.items():
            allowed[at] &= not sides[at] or scores[at] >= _LONE_RATIO * scores[mirror]
        if not allowed[scores.argmax()]:
            return []
    least = _SHARE_OF_STRONGEST * scores[allowed].max()
    chosen = [int(at) for at in np.argsort(-scores) if allowed[at] and scores[at] >= least]
    return chosen[: len(names) // 2]


def _mirror(channel: str) -> str:
    return _NUMBERED.sub(
        lambda end: f"{end[1]}{int(end[2]) + (1 if int(end[2]) % 2 else -1)}", channel
    )


# Eyes and movement lie mostly below, and muscle above.
_BAND_HZ = (2.0, 20.0)
_PEAK_HZ, _FLANK_HZ = 0.75, 2.0
_REMEMBERED = 30
# Power must be this many times the channel's usual power at that frequency to count.
_USUAL_MARGIN = 2.0
# Every live channel has this much, so that only a dead one scores zero.
_LIVE_UV = np.float32(0.1)


class RhythmMeter:
    """Follows the channels of one stretch. Windows are (windows, channels, samples), in µV."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._usual: Batch | np.float32 = np.float32(0)
        self._seen = 0

    def measure(self, windows: Batch, ordinary: NDArray[np.bool_]) -> Batch:
        """The size, in µV, of each window's strongest rhythm in each channel.

        The `ordinary` windows also make the background for those that come after them.
        """
        taper, band, peak, flanks = _weights(windows.shape[-1], self._rate_hz)
        tapered = centre(windows)
        tapered *= taper
        power = power_of(mean_spectrum(tapered)[..., band])
        usual, roots = np.empty_like(power), np.sqrt(power)
        for row, learn in enumerate(ordinary.tolist()):
            usual[row] = self._usual
            if learn:
                self._seen = min(self._seen + 1, _REMEMBERED)
                # A mean of roots, which one artefact moves far less than a mean of powers.
                self._usual = usual[row] + (roots[row] - usual[row]) / self._seen
        new = (power - _USUAL_MARGIN * np.square(usual)).clip(0, np.inf)
        # A blink, a pop or muscle raises a frequency's neighbours as well. A rhythm does not.
        sums = new.reshape(-1, len(peak)) @ peak - power.reshape(-1, len(peak)) @ flanks
        rhythmic = np.sqrt(sums.clip(0, np.inf)).reshape(*power.shape[:2], -1)
        live = power.sum(axis=-1) > FLAT_UV**2
        strongest = rhythmic.sum(axis=1).argmax(axis=1)
        return rhythmic[np.arange(len(windows)), :, strongest] + _LIVE_UV * live


@cache
def _weights(samples: int, rate_hz: float) -> tuple[Batch, slice, Batch, Batch]:
    """The taper, the bins read, and two (bins, frequencies) sums: at a peak, and on its flanks."""
    taper = np.hanning(samples)
    taper *= np.sqrt(2 * samples / np.square(taper).sum())
    at_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    band = slice(np.sum(at_hz < 0.75), np.sum(at_hz <= _BAND_HZ[1] + _FLANK_HZ))
    centres_hz = at_hz[(at_hz >= _BAND_HZ[0]) & (at_hz <= _BAND_HZ[1])]
    apart_hz = np.abs(at_hz[band, None] - centres_hz)
    peak, flanks = apart_hz < _PEAK_HZ, (apart_hz >= _PEAK_HZ) & (apart_hz <= _FLANK_HZ)
    scaled = flanks * peak.sum(axis=0) / np.maximum(flanks.sum(axis=0), 1)
    return taper.astype(np.float32), band, peak.astype(np.float32), scaled.astype(np.float32)
