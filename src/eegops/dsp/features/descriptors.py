"""The front end of `ictalnet`: the same numbers for every channel, whatever its name or place."""

import zlib
from functools import cache
from itertools import combinations

import numpy as np
from scipy.fft import rfft

from eegops.dsp.steps import Batch, Layout

DILATIONS = (1, 2, 3, 4, 6, 8, 12, 16)
# A channel with a smaller deviation is flat or muted.
LIVE_UV = 0.05

_TAPS = 9
_THRESHOLDS = (-1.2, -0.4, 0.0, 0.4, 1.2)
_RHYTHMS_HZ = ((1, 3), (3, 8), (8, 16), (16, 30))
_PIECES = 8
_QUIET_UV = 0.1
_SAMPLES_IN_CACHE = 32_000
_LARGEST_DISTURBANCE = 0.08


def descriptors(
    batch: Batch, layout: Layout, bands: int, top_hz: float, floor: float, filters: int
) -> Batch:
    """From (..., samples) to (..., features), in the order of `columns`. Flat rows give zeros."""
    rows = batch.reshape(-1, batch.shape[-1])
    result = np.zeros((len(rows), sum(columns(bands, filters).values())), np.float32)
    size = max(_SAMPLES_IN_CACHE // rows.shape[1], 1)
    for first in range(0, len(rows), size):
        centred = rows[first : first + size]
        centred = centred - centred.mean(axis=1, keepdims=True)
        deviation = np.sqrt(np.vecdot(centred, centred) / rows.shape[1])
        live = np.flatnonzero(deviation > LIVE_UV)
        centred, deviation = centred[live], deviation[live]
        parts = [
            np.ones((len(live), 1), np.float32),
            _amplitude(centred, deviation),
            _spectrum(centred, deviation, layout.rate_hz, bands, top_hz, floor),
            _shape(centred / deviation[:, None], filters),
        ]
        result[first + live] = np.concatenate(parts, axis=1)
    return result.reshape(*batch.shape[:-1], -1)


def columns(bands: int, filters: int) -> dict[str, int]:
    """The groups of features, and their sizes. A gain adds its logarithm to the first two."""
    return {
        "live": 1,
        "amplitude": 6,
        "spectrum": bands,
        "rhythm": len(_RHYTHMS_HZ) + 1,
        "shape": len(DILATIONS) * filters * (1 + len(_THRESHOLDS)),
    }


def disturbed_copies(batch: Batch, layout: Layout, copies: int) -> Batch:
    """(windows, copies, channels, samples): each window, then copies with faint noise and hum."""
    result = np.repeat(batch[:, None], copies, axis=1)
    time_s = np.arange(batch.shape[-1]) / layout.rate_hz
    for window, own in zip(batch, result[:, 1:], strict=True):
        rng, each = np.random.default_rng(zlib.crc32(window.tobytes())), (*own.shape[:2], 1)
        # Either is left out of about a third of the copies.
        noise, hum = _LARGEST_DISTURBANCE * rng.uniform(-0.45, 1, (2, *each)).clip(min=0)
        wave = np.sin(2 * np.pi * (rng.choice([50, 60], each) * time_s + rng.random(each)))
        added = noise * rng.standard_normal(own.shape) + hum * np.sqrt(2) * wave
        own += window.std(axis=-1, keepdims=True) * added
    return result


def _amplitude(centred: Batch, deviation: Batch) -> Batch:
    """The last two are of the quietest and the middle eighth, which a lone artefact leaves be."""
    pieces = np.sort(_piece_deviations(centred), axis=1)
    sizes = [
        deviation,
        np.abs(centred).mean(axis=1),
        np.abs(np.diff(centred)).mean(axis=1),
        np.ptp(centred, axis=1),
        pieces[:, 0],
        pieces[:, _PIECES // 2],
    ]
    return np.log(np.stack(sizes, axis=1) + _QUIET_UV)


def _piece_deviations(centred: Batch) -> Batch:
    length = centred.shape[1] // _PIECES
    pieces = centred[:, : length * _PIECES].reshape(len(centred), _PIECES, length)
    mean = np.vecdot(pieces, np.full(length, 1 / length, np.float32))
    return np.sqrt(np.maximum(np.vecdot(pieces, pieces) / length - mean * mean, 0))


def _spectrum(
    centred: Batch, deviation: Batch, rate_hz: float, bands: int, top_hz: float, floor: float
) -> Batch:
    """The log amplitude of each band; how peaked four ranges are; how uneven the window is."""
    taper, band_weights, ranges = _spectral_weights(centred.shape[1], rate_hz, bands, top_hz)
    spectrum = rfft(centred * taper)
    power = (spectrum.real**2 + spectrum.imag**2) / deviation[:, None] ** 2 + 1e-7
    level = 0.5 * np.log(power @ band_weights + floor**2) + np.log(deviation + _QUIET_UV)[:, None]
    peakedness = np.log((power * power @ ranges + 1e-20) / (power @ ranges + 1e-10) ** 2)
    unevenness = np.log(_piece_deviations(centred) + _QUIET_UV).std(axis=1, keepdims=True)
    return np.concatenate([level, peakedness, unevenness], axis=1)


@cache
def _spectral_weights(samples: int, rate_hz: float, bands: int, top_hz: float) -> tuple[Batch, ...]:
    """A Tukey taper, and which bins make up each band and each range. Low bands are narrower."""
    from_edge = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / (samples / 4)
    taper = np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2 / np.sqrt(samples)
    at_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    edges = np.linspace(0, 1, bands + 1) ** 1.6 * (np.count_nonzero(at_hz <= top_hz) - 1) + 1
    bins = np.arange(len(at_hz))[:, None]
    overlap = np.clip(np.minimum(bins + 1, edges[1:]) - np.maximum(bins, edges[:-1]), 0, None)
    ranges = np.array([(at_hz >= low) & (at_hz < high) for low, high in _RHYTHMS_HZ]).T
    return tuple(one.astype(np.float32) for one in (taper, overlap / overlap.sum(axis=0), ranges))


def _shape(standard: Batch, filters: int) -> Batch:
    """For fixed dilated filters: each output's log size, and its share above five thresholds.

    The thresholds are in units of that size, so the shares tell of shape and not of spectrum.
    """
    found = [np.empty((len(standard), 0), np.float32)]
    for dilation, kernels in zip(DILATIONS, _kernels(filters), strict=True) if filters else ():
        dilation = min(dilation, standard.shape[1] // (2 * _TAPS))
        length = standard.shape[1] - (_TAPS - 1) * dilation
        taps = [standard[:, tap * dilation :][:, :length] for tap in range(_TAPS)]
        outputs = kernels @ np.stack(taps, axis=1)
        size = np.sqrt(np.vecdot(outputs, outputs) / length) + 1e-4
        found.append(np.log(size))
        for threshold in _THRESHOLDS:
            above = np.packbits(outputs > threshold * size[..., None], axis=-1)
            found.append(np.bitwise_count(above).sum(axis=-1, dtype=np.float32) / length)
    return np.concatenate(found, axis=1)


@cache
def _kernels(filters: int) -> Batch:
    """(dilations, filters, 9), from MiniRocket's 84: three taps of 2 and six of −1.

    They are picked by arithmetic, since a random generator may change and a bundle may not.
    """
    kernels = np.full((84, _TAPS), -1, np.float32)
    for kernel, taps in zip(kernels, combinations(range(_TAPS), 3), strict=True):
        kernel[list(taps)] = 2
    return kernels[np.arange(len(DILATIONS) * filters).reshape(len(DILATIONS), -1) * 37 % 84]
