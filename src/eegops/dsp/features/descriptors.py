"""The front end of `ictalnet`: the same features for every channel, whatever its name or place."""

import zlib
from functools import cache
from itertools import combinations

import numpy as np
from scipy.fft import rfft

from eegops.dsp.features.spectral import power_of
from eegops.dsp.steps import Batch, Layout

_DILATIONS = (1, 2, 3, 4, 6, 8, 12, 16)
# A channel with a smaller deviation is flat or muted.
_LIVE_UV = 0.05

_TAPS = 9
_THRESHOLDS = (-1.2, -0.4, 0.0, 0.4, 1.2)
_RHYTHMS_HZ = ((1, 3), (3, 8), (8, 16), (16, 30))
_N_PIECES = 8
_QUIET_UV = 0.1
_SAMPLES_IN_CACHE = 32_000
_MAX_DISTURBANCE = 0.08


def descriptors(
    batch: Batch, layout: Layout, bands: int, top_hz: float, floor: float, filters: int
) -> Batch:
    """Map (..., n_samples) to the features of `feature_group_sizes`. Flat rows give zeros."""
    rows = batch.reshape(-1, batch.shape[-1])
    result = np.zeros((len(rows), sum(feature_group_sizes(bands, filters).values())), np.float32)
    size = max(_SAMPLES_IN_CACHE // rows.shape[1], 1)
    for first in range(0, len(rows), size):
        centred = rows[first : first + size]
        centred = centred - centred.mean(axis=1, keepdims=True)
        deviation = np.sqrt(np.vecdot(centred, centred) / rows.shape[1])
        live = np.flatnonzero(deviation > _LIVE_UV)
        centred, deviation = centred[live], deviation[live]
        parts = [
            np.ones((len(live), 1), np.float32),
            _amplitude_features(centred, deviation),
            _spectral_features(centred, deviation, layout.rate_hz, bands, top_hz, floor),
            _shape_features(centred / deviation[:, None], filters),
        ]
        result[first + live] = np.concatenate(parts, axis=1)
    return result.reshape(*batch.shape[:-1], -1)


def feature_group_sizes(bands: int, filters: int) -> dict[str, int]:
    """Count the features of each group. A gain adds its logarithm to `amplitude` and `spectrum`."""
    return {
        "live": 1,
        "amplitude": 6,
        "spectrum": bands,
        "rhythm": len(_RHYTHMS_HZ) + 1,
        "shape": len(_DILATIONS) * filters * (1 + len(_THRESHOLDS)),
    }


def disturbed_copies(batch: Batch, layout: Layout, copies: int) -> Batch:
    """Stack each window with copies that have faint noise and hum, along a new axis 1."""
    result = np.repeat(batch[:, None], copies, axis=1)
    time_s = np.arange(batch.shape[-1]) / layout.rate_hz
    for window, noisy in zip(batch, result[:, 1:], strict=True):
        rng, shape = np.random.default_rng(zlib.crc32(window.tobytes())), (*noisy.shape[:2], 1)
        # Either is left out of about a third of the copies.
        noise, hum = _MAX_DISTURBANCE * rng.uniform(-0.45, 1, (2, *shape)).clip(min=0)
        wave = np.sin(2 * np.pi * (rng.choice([50, 60], shape) * time_s + rng.random(shape)))
        added = noise * rng.standard_normal(noisy.shape) + hum * np.sqrt(2) * wave
        noisy += window.std(axis=-1, keepdims=True) * added
    return result


def _amplitude_features(centred: Batch, deviation: Batch) -> Batch:
    """Compute log amplitudes. The last two, of the quietest and median eighth, resist artefacts."""
    pieces = np.sort(_piece_deviations(centred), axis=1)
    sizes = [
        deviation,
        np.abs(centred).mean(axis=1),
        np.abs(np.diff(centred)).mean(axis=1),
        np.ptp(centred, axis=1),
        pieces[:, 0],
        pieces[:, _N_PIECES // 2],
    ]
    return np.log(np.stack(sizes, axis=1) + _QUIET_UV)


def _piece_deviations(centred: Batch) -> Batch:
    length = centred.shape[1] // _N_PIECES
    pieces = centred[:, : length * _N_PIECES].reshape(len(centred), _N_PIECES, length)
    mean = np.vecdot(pieces, np.full(length, 1 / length, np.float32))
    return np.sqrt(np.maximum(np.vecdot(pieces, pieces) / length - mean * mean, 0))


def _spectral_features(
    centred: Batch, deviation: Batch, rate_hz: float, bands: int, top_hz: float, floor: float
) -> Batch:
    """Compute each band's log amplitude, how peaked four ranges are, and the unevenness."""
    taper, band_weights, ranges = _spectral_weights(centred.shape[1], rate_hz, bands, top_hz)
    power = power_of(rfft(centred * taper)) / deviation[:, None] ** 2 + 1e-7
    level = 0.5 * np.log(power @ band_weights + floor**2) + np.log(deviation + _QUIET_UV)[:, None]
    peakedness = np.log((power * power @ ranges + 1e-20) / (power @ ranges + 1e-10) ** 2)
    unevenness = np.log(_piece_deviations(centred) + _QUIET_UV).std(axis=1, keepdims=True)
    return np.concatenate([level, peakedness, unevenness], axis=1)


@cache
def _spectral_weights(samples: int, rate_hz: float, bands: int, top_hz: float) -> tuple[Batch, ...]:
    """Make a Tukey taper, and the bins' weights in each band and range. Low bands are narrower."""
    from_edge = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / (samples / 4)
    taper = np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2 / np.sqrt(samples)
    bins_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    edges = np.linspace(0, 1, bands + 1) ** 1.6 * (np.count_nonzero(bins_hz <= top_hz) - 1) + 1
    bins = np.arange(len(bins_hz))[:, None]
    overlap = np.clip(np.minimum(bins + 1, edges[1:]) - np.maximum(bins, edges[:-1]), 0, None)
    ranges = np.array([(bins_hz >= low) & (bins_hz < high) for low, high in _RHYTHMS_HZ]).T
    return tuple(w.astype(np.float32) for w in (taper, overlap / overlap.sum(axis=0), ranges))


def _shape_features(standardised: Batch, filters: int) -> Batch:
    """Compute each fixed dilated filter's log RMS output, and its share above five thresholds.

    The thresholds are multiples of that RMS, so the shares describe shape and not spectrum.
    """
    if not filters:
        return np.empty((len(standardised), 0), np.float32)
    parts = []
    for dilation, kernels in zip(_DILATIONS, _kernels(filters), strict=True):
        dilation = min(dilation, standardised.shape[1] // (2 * _TAPS))
        length = standardised.shape[1] - (_TAPS - 1) * dilation
        taps = [standardised[:, tap * dilation :][:, :length] for tap in range(_TAPS)]
        outputs = kernels @ np.stack(taps, axis=1)
        size = np.sqrt(np.vecdot(outputs, outputs) / length) + 1e-4
        parts.append(np.log(size))
        for threshold in _THRESHOLDS:
            above = np.packbits(outputs > threshold * size[..., None], axis=-1)
            parts.append(np.bitwise_count(above).sum(axis=-1, dtype=np.float32) / length)
    return np.concatenate(parts, axis=1)


@cache
def _kernels(filters: int) -> Batch:
    """Pick kernels (n_dilations, filters, 9) from MiniRocket's 84: three taps of 2 and six of −1.

    They are picked by arithmetic, since a random generator may change and a bundle may not.
    """
    kernels = np.full((84, _TAPS), -1, np.float32)
    for kernel, taps in zip(kernels, combinations(range(_TAPS), 3), strict=True):
        kernel[list(taps)] = 2
    return kernels[np.arange(len(_DILATIONS) * filters).reshape(len(_DILATIONS), -1) * 37 % 84]
