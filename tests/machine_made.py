"""What a machine can put into a recording in place of EEG. Each gives (channels, samples) in µV."""

import numpy as np
from scipy.signal import lfilter, resample_poly, sawtooth


def square(time_s, hz):
    return np.where((time_s * hz) % 1 < 0.5, 1.0, -1.0)


def sine(time_s, hz):
    return np.sin(2 * np.pi * hz * time_s)


def _coupled(wave, time_s, constant_s=0.3):
    """As an amplifier with this time constant shows it."""
    keep = np.exp(-(time_s[1] - time_s[0]) / constant_s)
    return lfilter([1, -1], [1, -keep], wave)


def _band_limited_square(time_s, hz):
    fine_s = time_s[0] + np.arange(8 * len(time_s)) * (time_s[1] - time_s[0]) / 8
    return resample_poly(square(fine_s, hz), 1, 8)


def _hum(time_s, hz):
    wave = sine(time_s, hz) + 0.1 * sine(time_s, 2 * hz) + 0.2 * sine(time_s, 3 * hz)
    return wave * (1 + 0.2 * sine(time_s, 0.1))


# The same on every channel, so that it cancels in a pair.
CALIBRATIONS = {
    "square 1 Hz": lambda t: 50 * square(t, 1),
    "square 3.3 Hz": lambda t: 100 * square(t, 3.3),
    "square 0.25 Hz": lambda t: 50 * square(t, 0.25),
    "square 0.5 Hz, coupled": lambda t: _coupled(50 * square(t, 0.5), t),
    "square 0.25 Hz, coupled": lambda t: _coupled(50 * square(t, 0.25), t),
    "square 7 Hz, band-limited": lambda t: 100 * _band_limited_square(t, 7),
    "pulses 1 Hz": lambda t: 100.0 * (t % 1 < 0.1),
    "triangle 2 Hz": lambda t: 100 * sawtooth(2 * np.pi * 2 * t, 0.5),
    "sine 0.5 Hz": lambda t: 100 * sine(t, 0.5),
    "sine 4.7 Hz": lambda t: 100 * sine(t, 4.7),
    "sine 10 Hz": lambda t: 50 * sine(t, 10),
    "sine 10 Hz with mains": lambda t: 100 * sine(t, 10) + 10 * sine(t, 50),
}
# Of another size on each channel.
PICKED_UP = {
    "impedance 7.8 Hz": lambda t: 2000 * sine(t, 7.8),
    "impedance 31.25 Hz": lambda t: 500 * sine(t, 31.25),
    "mains 50 Hz": lambda t: 1500 * sine(t, 50),
    "mains 60 Hz": lambda t: 100 * sine(t, 60),
    "mains 49.9 Hz with harmonics": lambda t: 800 * _hum(t, 49.9),
    "mains 60 Hz with drift": lambda t: 500 * sine(t, 60.03) + 100 * sine(t, 0.1),
    "mains 50 Hz, clipped": lambda t: np.clip(5000 * sine(t, 50), -3000, 3000),
    "nothing": np.zeros_like,
}
KINDS = CALIBRATIONS | PICKED_UP


def machine_made(kind, channels, duration_s, rate_hz, noise_uv=0.0, seed=0):
    rng = np.random.default_rng(seed)
    time_s = rng.uniform(0, 4) + np.arange(round(duration_s * rate_hz)) / rate_hz
    gains = rng.uniform(0.5, 1.5, channels) if kind in PICKED_UP else np.ones(channels)
    return np.outer(gains, KINDS[kind](time_s)) + rng.normal(0, noise_uv, (channels, len(time_s)))


def heartbeats(channels, duration_s, rate_hz, seed=0):
    """ECG: no machine's, since its pace wanders, but no EEG either."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    pace_s = rng.uniform(0.7, 1.1)
    beats_s = np.cumsum(rng.normal(pace_s, 0.05, int(duration_s / 0.5)))
    phase_s = time_s - np.append(0, beats_s)[np.searchsorted(beats_s, time_s)]
    waves = [(100, 0.1, 0.025), (1000, 0.25, 0.012), (-200, 0.28, 0.01), (250, 0.5, 0.05)]
    ecg = sum(uv * np.exp(-0.5 * ((phase_s - at_s) / wide_s) ** 2) for uv, at_s, wide_s in waves)
    return np.outer(rng.uniform(0.1, 1, channels), ecg) + rng.normal(0, 10, (channels, len(ecg)))
