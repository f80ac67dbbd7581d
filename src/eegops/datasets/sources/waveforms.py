"""The shapes that simulated EEG is made of. Each is an array of samples, of about unit size."""

import numpy as np
from numpy.typing import NDArray

Wave = NDArray[np.floating]


def background_spectrum(hz: Wave, exponent: float, knee_hz: float = 1.5) -> Wave:
    """Amplitudes whose power falls as 1/f^exponent, through an amplifier's high-pass."""
    return hz / np.hypot(hz, 0.5) / np.hypot(hz, knee_hz) ** (exponent / 2)


def peak_spectrum(hz: Wave, centre_hz: float, width_hz: float) -> Wave:
    return np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2)


def background(rng: np.random.Generator, samples: int, rate_hz: float, exponent: float) -> Wave:
    hz = np.fft.rfftfreq(_fast(samples), 1 / rate_hz)
    return _noise(rng, background_spectrum(hz, exponent), samples)


def rhythm(
    rng: np.random.Generator, samples: int, rate_hz: float, centre_hz: float, width_hz: float
) -> Wave:
    """Noise in a band. A narrow one waxes and wanes as alpha does; a wide one is muscle."""
    hz = np.fft.rfftfreq(_fast(samples), 1 / rate_hz)
    return _noise(rng, peak_spectrum(hz, min(centre_hz, 0.4 * rate_hz), width_hz), samples)


def spike(rng: np.random.Generator, rate_hz: float) -> Wave:
    """A spike of about 60 ms, and the slow wave after it."""
    time_s = np.arange(round(0.7 * rate_hz)) / rate_hz
    sharp = _bump(time_s, 0.1, rng.uniform(0.011, 0.02)) - 0.35 * _bump(time_s, 0.15, 0.022)
    return -sharp - rng.uniform(0.25, 0.5) * _bump(time_s, 0.33, 0.08)


def blink(rng: np.random.Generator, rate_hz: float) -> Wave:
    time_s = np.arange(round(0.8 * rate_hz)) / rate_hz
    return _bump(time_s, 0.25, rng.uniform(0.05, 0.08)) - 0.15 * _bump(time_s, 0.5, 0.1)


def electrode_pop(rng: np.random.Generator, rate_hz: float) -> Wave:
    """A step that decays through the amplifier's high-pass."""
    time_s = np.arange(round(1.5 * rate_hz)) / rate_hz
    return rng.choice((-1, 1)) * np.exp(-time_s / rng.uniform(0.08, 0.3))


def chewing(rng: np.random.Generator, samples: int, rate_hz: float) -> Wave:
    """Bursts of muscle at the pace of the jaw: rhythmic, and so easy to take for a seizure."""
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
    """A discharge that slows and grows. `spikiness` runs from 0 (smooth) to 1 (spike and wave)."""
    course = np.linspace(0, 1, samples)
    wander = 1 + 0.07 * rhythm(rng, samples, rate_hz, 0, 0.8)
    cycles = rng.random() + np.cumsum(first_hz * (last_hz / first_hz) ** course * wander) / rate_hz
    phase = 2 * np.pi * cycles
    wave = np.sin(phase) + 0.3 * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    wave -= 3.5 * spikiness * _bump(cycles % 1, 0.5, 0.055)
    swell = (0.65 + 0.5 * course) * (1 + 0.15 * rhythm(rng, samples, rate_hz, 0, 0.5))
    return (wave - wave.mean()) / (wave.std() or 1) * swell


def ramps(samples: int, ramp_samples: float) -> Wave:
    """An envelope that rises from 0 to 1 and falls back."""
    steps = np.arange(samples)
    return np.minimum(np.minimum(steps, steps[::-1]) / ramp_samples, 1)


def _noise(rng: np.random.Generator, amplitudes: Wave, samples: int) -> Wave:
    real, imaginary = rng.standard_normal((2, len(amplitudes)))
    wave = np.fft.irfft(amplitudes * (real + 1j * imaginary))
    return wave[:samples] / (wave.std() or 1)


def _fast(samples: int) -> int:
    """A length that the FFT is quick at, and that resolves a narrow band."""
    return max(1 << (samples - 1).bit_length(), 2048)


def _bump(position: Wave, centre: float, width: float) -> Wave:
    return np.exp(-0.5 * ((position - centre) / width) ** 2)
