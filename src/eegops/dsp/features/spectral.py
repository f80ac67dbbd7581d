"""The share of a window's power in each of the classic bands."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch, Layout

BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 80.0),
}


def band_powers(batch: Batch, layout: Layout) -> Batch:
    """Compute relative powers (n_windows, n_channels, 5) by a Hann periodogram; zeros if flat."""
    taper, membership = _spectral_weights(batch.shape[-1], layout.rate_hz)
    spectrum = mean_spectrum((batch - batch.mean(axis=-1, keepdims=True)) * taper)
    powers = power_of(spectrum) @ membership
    total = powers.sum(axis=-1, keepdims=True)
    return np.divide(powers, total, out=np.zeros_like(powers), where=total > 1e-6)


@cache
def _spectral_weights(samples: int, rate_hz: float) -> tuple[Batch, Batch]:
    bins_hz = np.fft.rfftfreq(samples, 1 / rate_hz)
    inside = [(bins_hz >= low) & (bins_hz < high) for low, high in BANDS.values()]
    return (samples * np.hanning(samples)).astype(np.float32), np.array(inside, np.float32).T


def mean_spectrum(rows: NDArray[Any]) -> NDArray[Any]:
    """Compute `rfft` divided by the length. Without a `norm`, NumPy would work in float64."""
    return np.fft.rfft(rows, norm="forward")


def power_of(spectrum: NDArray[Any]) -> NDArray[Any]:
    squares = np.square(spectrum.real)
    squares += np.square(spectrum.imag)
    return squares
