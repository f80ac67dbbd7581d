"""The inputs of `transform-cnn`. Each step takes windows (n_windows, n_channels, n_samples)."""

import logging
import warnings
from functools import cache
from typing import Any

import numpy as np

from eegops.dsp.steps import Batch, Layout, cacheable

IMFS = 6
COEFFICIENTS = 256
MAGNITUDES = 128

_CUTOFF_HZ = 60.0
_WAVELET_LEVELS = 5
# Added under the logarithm, as a share of the window's deviation, so that faint noise or hum
# cannot decide the prediction.
_FLOOR = 0.15


def lowpass(batch: Batch, layout: Layout) -> Batch:
    """Apply a causal sixth-order Butterworth filter at 60 Hz, at rest on each first sample."""
    if layout.rate_hz / 2 <= _CUTOFF_HZ:
        return batch
    from scipy.signal import butter, sosfilt

    sections, first = butter(6, _CUTOFF_HZ, fs=layout.rate_hz, output="sos"), batch[..., :1]
    return (sosfilt(sections, batch - first) + first).astype(np.float32)


def emd(batch: Batch, layout: Layout) -> Batch:
    """Sift into intrinsic mode functions, fastest first: (n_windows, n_channels × 6, n_samples).

    The last one found is the residual, so a channel's rows add up to it. Missing ones are zero.
    """
    rows = batch.reshape(-1, batch.shape[-1]).astype(np.float64)
    return np.array([_sift(row.tobytes()) for row in rows]).reshape(len(batch), -1, rows.shape[1])


@cacheable(max_bytes=8 * COEFFICIENTS)
def _sift(samples: bytes) -> Batch:
    package, row = _import_emd(), np.frombuffer(samples).copy()
    imfs = np.empty((0, len(row)))
    if np.ptp(row) > 0:
        try:
            with warnings.catch_warnings(action="ignore"):
                imfs = package.sift.sift(row, max_imfs=IMFS - 1).T[: IMFS - 1]
        except (package.support.EMDSiftCovergeError, UnboundLocalError, ValueError, IndexError):
            # With too few extrema to sift, the whole signal is the remainder.
            pass
    modes = np.zeros((IMFS, len(row)), np.float32)
    modes[: len(imfs)] = imfs
    modes[len(imfs)] = row - imfs.sum(axis=0)
    return modes


@cache
def _import_emd() -> Any:
    """Import `emd`, and enable again the loggers that it disables, or the service falls silent."""
    loggers = logging.root.manager.loggerDict.values()
    enabled = [log for log in loggers if isinstance(log, logging.Logger) and not log.disabled]
    import emd as package

    for logger in enabled:
        logger.disabled = False
    return package


def wavelet(batch: Batch, layout: Layout) -> Batch:
    """Take the coarsest coefficients of five levels of db8: (n_windows, n_channels, 256)."""
    import pywt

    with warnings.catch_warnings(action="ignore"):
        bands = pywt.wavedec(_centre_and_pad(batch), "db8", "periodization", _WAVELET_LEVELS)
    return np.concatenate(bands, axis=-1)[..., :COEFFICIENTS]


def fourier(batch: Batch, layout: Layout) -> Batch:
    """Take log magnitudes (n_windows, n_channels, 128), over the fewest octaves that reach 60 Hz.

    Where there are more bins than that, neighbours are joined by their root mean square.
    """
    padded = _centre_and_pad(batch)
    power = np.abs(np.fft.rfft(padded)[..., 1:]) ** 2 / batch.shape[-1]
    bins, top_hz = power.shape[-1], layout.rate_hz / 2
    while bins > MAGNITUDES and top_hz / 2 >= _CUTOFF_HZ:
        bins, top_hz = bins // 2, top_hz / 2
    power = power[..., :bins].reshape(*batch.shape[:-1], MAGNITUDES, -1).mean(axis=-1)
    return 0.5 * np.log(power + _FLOOR**2 * batch.var(axis=-1, keepdims=True) + 1e-6)


def all_transforms(batch: Batch, layout: Layout) -> Batch:
    """Concatenate the four inputs of `concatenated_shapes`: (n_windows, n_channels, length)."""
    pieces = batch, emd(batch, layout), wavelet(batch, layout), fourier(batch, layout)
    return np.concatenate([piece.reshape(*batch.shape[:2], -1) for piece in pieces], axis=-1)


def concatenated_shapes(length: int) -> dict[str, tuple[int, int]]:
    """Give the rows and the length of each input, in an `all_transforms` of this length."""
    samples = (length - COEFFICIENTS - MAGNITUDES) // (1 + IMFS)
    return {
        "raw": (1, samples),
        "emd": (IMFS, samples),
        "wavelet": (1, COEFFICIENTS),
        "fourier": (1, MAGNITUDES),
    }


def _centre_and_pad(batch: Batch) -> Batch:
    """Remove the mean, and pad with zeros to a power of two, 256 at the least."""
    length = max(1 << (batch.shape[-1] - 1).bit_length(), COEFFICIENTS)
    centred = batch - batch.mean(axis=-1, keepdims=True)
    return np.pad(centred, ((0, 0), (0, 0), (0, length - batch.shape[-1])))
