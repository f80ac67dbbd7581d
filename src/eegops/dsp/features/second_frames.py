"""The front end of `scalpnet`: the same features for each channel, second by second."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegops.dsp.features.spectral import mean_spectrum, power_of
from eegops.dsp.steps import Batch, Layout
from eegops.recordings.channels import ELECTRODES

RATE_HZ = 64
# The samples of a frame's middle second, with an eighth of a second more on each side.
WAVE_SAMPLES = 80

_FRAME, _PIECE = 2 * RATE_HZ, RATE_HZ // 2
# Half a hertz wide up to 8 Hz, where most discharges lie.
_EDGES_HZ = np.r_[
    np.arange(0.25, 8.3, 0.5), np.arange(9.25, 16.3), 18.25, 20.25, 23.25, 26.25, 29.25
]
# The mean band power of 0.3 µV of white noise. A channel with less is flat or muted.
_LIVE_POWER = 4.0
# On the scalp at all; by the eyes; over the temporal muscles. The back of the head has no flag:
# one corpus of seizures lacks O1 and O2, and a network learns from that to tell the corpora apart.
_REGIONS = (set(ELECTRODES), {"Fp1", "Fp2"}, {"F7", "F8", "T7", "T8", "P7", "P8"})
_MEAN_WEIGHTS = np.full(_PIECE, 1 / _PIECE, np.float32)
# These bring the eight descriptors near to a mean of 0 and a deviation of 1 on scalp EEG.
_SCALES = np.array([0.5, 1, 2, 2, 2, 2, 2, 2], np.float32)
_CENTRES = np.array([3.3, 2.3, 0.6, 2.5, 0.6, 2.8, 1, 1], np.float32)


def second_frames(batch: Batch, layout: Layout) -> Batch:
    """Map (..., n_channels, n + 1 seconds) to (..., n_channels, n, n_features), by frames of 2 s.

    A frame holds 1 if the channel is live; the log share of 29 bands; eight descriptors of
    amplitude and sharpness; three flags for the channel's region, if its name gives one; and
    `WAVE_SAMPLES` of the wave, divided by its RMS. A flat or muted frame is all zeros.
    Each depends on its own samples alone, so a recording may be cut at any whole second.
    """
    frames = sliding_window_view(batch, _FRAME, axis=-1)[..., ::RATE_HZ, :]
    taper, bands = _spectral_weights()
    power = power_of(mean_spectrum(frames * taper)).reshape(-1, len(bands)) @ bands
    power = power.reshape(*frames.shape[:-1], -1)
    level = power.mean(axis=-1, keepdims=True)
    descriptors, rms_uv = _descriptors(batch)
    regions = np.array([_region_flags(name) for name in layout.channels], np.float32)
    margin = (_FRAME - WAVE_SAMPLES) // 2
    parts = (
        np.ones_like(level),
        0.5 * np.log(power / (level + 1e-3) + 2e-3) + 0.9,
        descriptors,
        np.broadcast_to(regions[:, None], (*level.shape[:-1], len(_REGIONS))),
        frames[..., margin:-margin] / (rms_uv[..., None] + 1),
    )
    result = np.concatenate(parts, axis=-1)
    result[level[..., 0] <= _LIVE_POWER] = 0
    return result


@lru_cache(maxsize=1024)
def _region_flags(name: str) -> tuple[bool, ...]:
    return tuple(not region.isdisjoint(name.split("-")) for region in _REGIONS)


def _descriptors(batch: Batch) -> tuple[Batch, Batch]:
    """Compute each frame's eight descriptors, and its RMS in µV.

    They are power, line length, and the skew, kurtosis and unevenness of the wave and its slope.
    """
    pieces = batch.reshape(*batch.shape[:-1], -1, _PIECE)
    slope = np.diff(batch, prepend=batch[..., :1]).reshape(pieces.shape)
    slope[..., 0] = 0  # It would reach back into the piece before.
    moments = [np.abs(slope) @ _MEAN_WEIGHTS]
    for rows in (pieces, slope):
        square = rows * rows
        moments.append(square @ _MEAN_WEIGHTS)
        moments += [np.vecdot(square, factor) / _PIECE for factor in (rows, square)]
    stacked = np.stack(moments)
    quarters = np.stack([stacked[..., k : stacked.shape[-1] - 3 + k : 2] for k in range(4)])
    length, power, cube, fourth, slope_power, slope_cube, slope_fourth = quarters.mean(axis=0)
    rms, slope_rms = np.sqrt(power + 0.05), np.sqrt(slope_power + 0.05)
    power, slope_power = rms * rms, slope_rms * slope_rms
    features = [
        np.log(power),
        np.log(length + 0.3),
        np.abs(cube) / (power * rms),
        np.log(fourth / (power * power) + 0.5),
        np.abs(slope_cube) / (slope_power * slope_rms),
        np.log(slope_fourth / (slope_power * slope_power) + 0.5),
        *np.log(quarters[:, [1, 4]] + 0.5).std(axis=0),
    ]
    return np.clip(np.stack(features, axis=-1) * _SCALES - _CENTRES, -4, 4), rms


@cache
def _spectral_weights() -> tuple[Batch, Batch]:
    bins_hz = np.fft.rfftfreq(_FRAME, 1 / RATE_HZ)[:, None]
    bands = (bins_hz > _EDGES_HZ[:-1]) & (bins_hz < _EDGES_HZ[1:])
    taper = _FRAME * np.hanning(_FRAME + 2)[1:-1]
    return taper.astype(np.float32), (bands / bands.sum(axis=0)).astype(np.float32)
