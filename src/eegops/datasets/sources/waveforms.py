"""The waveforms of simulated EEG. Each has shape (samples,) and an amplitude of about 1."""

import numpy as np
from numpy.typing import NDArray

Wave = NDArray[np.floating]


def background_spectrum(hz: Wave, exponent: float) -> Wave:
    """Return amplitudes whose power falls as 1/f^exponent above 1.5 Hz, after a high-pass."""
    return hz / np.hypot(hz, 0.5) / np.hypot(hz, 1.5) ** (exponent / 2)


def background(rng: np.random.Generator, samples: int, rate_hz: float, exponent: float) -> Wave:
    hz = np.fft.rfftfreq(_fft_length(samples), 1 / rate_hz)
    return _noise(rng, background_spectrum(hz, exponent), samples)


def rhythm(
    rng: np.random.Generator, samples: int, rate_hz: float, centre_hz: float, width_hz: float
) -> Wave:
    """Draw band-limited noise. A narrow band waxes and wanes like alpha; a wide one is muscle."""
    hz = np.fft.rfftfreq(_fft_length(samples), 1 / rate_hz)
    return _noise(rng, gaussian(hz, min(centre_hz, 0.4 * rate_hz), width_hz), samples)


def spike(rng: np.random.Generator, rate_hz: float) -> Wave:
    """Draw a spike of about 60 ms, and the slow wave after it."""
    time_s = np.arange(round(0.7 * rate_hz)) / rate_hz
    sharp = gaussian(time_s, 0.1, rng.uniform(0.011, 0.02)) - 0.35 * gaussian(time_s, 0.15, 0.022)
    return -sharp - rng.uniform(0.25, 0.5) * gaussian(time_s, 0.33, 0.08)


def blink(rng: np.random.Generator, rate_hz: float) -> Wave:
    time_s = np.arange(round(0.8 * rate_hz)) / rate_hz
    return gaussian(time_s, 0.25, rng.uniform(0.05, 0.08)) - 0.15 * gaussian(time_s, 0.5, 0.1)


def electrode_pop(rng: np.random.Generator, rate_hz: float) -> Wave:
    """Draw a step that decays through the amplifier's high-pass."""
    time_s = np.arange(round(1.5 * rate_hz)) / rate_hz
    return rng.choice((-1, 1)) * np.exp(-time_s / rng.uniform(0.08, 0.3))


def chewing(rng: np.random.Generator, samples: int, rate_hz: float) -> Wave:
    """Draw bursts of muscle at the jaw's pace, which are easy to mistake for a seizure."""
    jaw = np.sin(2 * np.pi * rng.uniform(1.0, 1.8) * np.arange(samples) / rate_hz)
    bursts = rhythm(rng, samples, rate_hz, 45, 18) * np.maximum(jaw, 0) ** 2
    return (bursts + 0.4 * jaw) * ramps(samples, 0.4 * rate_hz)


def seizure(
    rng: np.random.Generator,
    samples: int,
    rate_hz: float,
    first_hz: float,
    last_hz: float,
    spikiness: float,
) -> Wave:
    """Draw a discharge that slows and grows, with `spikiness` from 0 to 1 (spike and wave)."""
    progress = np.linspace(0, 1, samples)
    jitter = 1 + 0.07 * rhythm(rng, samples, rate_hz, 0, 0.8)
    hz = first_hz * (last_hz / first_hz) ** progress * jitter
    cycles = rng.random() + np.cumsum(hz) / rate_hz
    phase = 2 * np.pi * cycles
    wave = np.sin(phase) + 0.3 * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    wave -= 3.5 * spikiness * gaussian(cycles % 1, 0.5, 0.055)
    envelope = (0.65 + 0.5 * progress) * (1 + 0.15 * rhythm(rng, samples, rate_hz, 0, 0.5))
    return (wave - wave.mean()) / (wave.std() or 1) * envelope


def ramps(samples: int, ramp_samples: float) -> Wave:
    """Return an envelope that rises from 0 to 1 and falls back."""
    steps = np.arange(samples)
    return np.minimum(np.minimum(steps, steps[::-1]) / ramp_samples, 1)


def _noise(rng: np.random.Generator, amplitudes: Wave, samples: int) -> Wave:
    real, imaginary = rng.standard_normal((2, len(amplitudes)))
    wave = np.fft.irfft(amplitudes * (real + 1j * imaginary))
    return wave[:samples] / (wave.std() or 1)


def _fft_length(samples: int) -> int:
    """Return a power of two that is long enough to resolve a narrow band."""
    return max(1 << (samples - 1).bit_length(), 2048)


def gaussian(position: Wave, centre: float, width: float) -> Wave:
    return np.exp(-0.5 * ((position - centre) / width) ** 2)
