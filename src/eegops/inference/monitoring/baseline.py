"""Summary statistics of each window, by which new input is compared with the training data."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import BANDS, band_powers
from eegops.dsp.steps import Batch, Layout
from eegops.inference.manifest import Baseline
from eegops.recordings.limits import FLAT_UV

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def window_statistics(windows: Batch, layout: Layout) -> dict[str, NDArray[np.float32]]:
    """Compute amplitude, the share of flat channels, relative band powers and kurtosis.

    `windows` is (n_windows, n_channels, n_samples) in µV, and each result (n_windows,). Kurtosis
    is 3 for noise, about that for EEG, and far more for a train of spikes such as ECG.
    """
    squares = np.square(windows - windows.mean(axis=-1, keepdims=True))
    variance = squares.mean(axis=-1)
    deviation_uv = np.sqrt(variance)
    squares /= np.maximum(variance, FLAT_UV**2)[..., None]
    powers = band_powers(windows, layout).mean(axis=1)
    return {
        "amplitude_uv": np.median(deviation_uv, axis=1),
        "flat_channels": (deviation_uv < FLAT_UV).mean(axis=1, dtype=np.float32),
        **{f"{band}_power": powers[:, column] for column, band in enumerate(BANDS)},
        "kurtosis": np.median(np.square(squares).mean(axis=-1), axis=1),
    }


def compute_baseline(batches: Iterable[Batch], layout: Layout) -> Baseline:
    """Summarise batches (n_windows, n_channels, n_samples), which may differ in their channels."""
    profiles, channels = [], []
    for windows in batches:
        profiles.append(window_statistics(windows, layout))
        channels += [windows.shape[1]] * len(windows)
    values = {name: np.concatenate([batch[name] for batch in profiles]) for name in profiles[0]}
    return Baseline(
        quantiles={name: tuple(np.quantile(v, QUANTILES).tolist()) for name, v in values.items()},
        means={name: float(v.mean()) for name, v in values.items()},
        channels=sorted(channels)[len(channels) // 2],
    )
