"""Simulated noise of a bad contact, for the tests and the benchmarks."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

KINDS = ("1-6 Hz", "1-30 Hz", "white", "pops", "rhythm")


def electrode_noise(kind, samples, rate_hz, rng):
    """Make noise of 1 µV RMS."""
    time_s, noise = np.arange(samples) / rate_hz, rng.normal(size=samples)
    if kind == "pops":
        starts = rng.random(samples) < 1 / (rate_hz * rng.uniform(0.5, 2))
        starts[0] |= not starts.any()
        steps = starts * rng.uniform(0.5, 1.5, samples)
        noise = lfilter([1], [1, -np.exp(-1 / (0.2 * rate_hz))], steps)
    elif kind == "rhythm":
        # It slows, and has a harmonic, as a seizure does.
        cycles = rng.uniform(3, 9) * time_s * (1 - 0.2 * time_s / time_s[-1])
        noise = np.sin(2 * np.pi * cycles) + 0.4 * np.sin(4 * np.pi * cycles)
    elif kind != "white":
        band_hz = [float(hz) for hz in kind.removesuffix(" Hz").split("-")]
        noise = sosfilt(butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"), noise)
    return noise / noise.std()


def on_electrode(signal, names, electrode, noise):
    """Add noise to the end of an electrode's signal, in referential or bipolar channels."""
    ends = [name.partition("-") for name in names]
    signs = [(first == electrode) - (second == electrode) for first, _, second in ends]
    return signal + np.outer(signs, np.pad(noise, (signal.shape[1] - len(noise), 0)))
