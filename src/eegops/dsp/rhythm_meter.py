"""How much rhythmic activity each channel has, beyond what it had before."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.profile import FLAT_UV
from eegops.dsp.scaling import centre
from eegops.dsp.spectra import mean_spectrum, power_of
from eegops.dsp.steps import Batch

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
