"""Simulated seizures of the regular kinds, which the public databases hold few of.

Without them, a network that is shown tremors and machines learns that nothing regular is a
seizure. Unlike those, a discharge is sharp, large, and slows as it goes on.
"""

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch

_SIZES = (3, 20)


def discharge(rng: np.random.Generator, channels: int, samples: int, rate_hz: float) -> Batch:
    """A whole seizure of shape (channels, samples), in units of the background's size."""
    uniform, time_s = rng.uniform, np.arange(samples) / rate_hz
    generalised = rng.random() < 0.4
    first_hz = uniform(2.8, 4.5) if generalised else np.exp(uniform(np.log(3), np.log(9)))
    at_hz = np.linspace(first_hz, first_hz * uniform(0.5, 0.85), samples)
    at_hz *= 1 + uniform(0, 0.06) * _wander(rng, time_s, 3)
    # Four times as fine, then averaged, so that a spike's overtones do not fold back.
    cycles = np.cumsum(np.repeat(at_hz, 4)) / (4 * rate_hz)
    wave = _cycle(rng, cycles % 1, generalised).reshape(samples, 4).mean(axis=1)
    wave = (wave - wave.mean()) / wave.std() * np.exp(uniform(0, 0.25) * _wander(rng, time_s, 1))
    rise_s = uniform(0.2, 1 if generalised else 5)
    wave *= np.clip(np.minimum(time_s / rise_s, (time_s[-1] - time_s) / 0.3), 0, 1)
    reached = rng.random(channels) < (0.95 if generalised else uniform(0.25, 0.6))
    gains = uniform(0.25, 1, channels) * reached
    gains[rng.permutation(channels)[:2]] = np.array([1, uniform(0.5, 1)])[:channels]
    return np.outer(gains * np.exp(uniform(*np.log(_SIZES))), wave).astype(np.float32)


def _cycle(
    rng: np.random.Generator, phase: NDArray[np.float64], spike_and_wave: bool
) -> NDArray[np.float64]:
    uniform = rng.uniform
    spike = np.exp(-(((phase - 0.15) / uniform(0.03, 0.08)) ** 2))
    if spike_and_wave:
        return uniform(0.6, 1.6) * spike + np.exp(-(((phase - 0.6) / uniform(0.13, 0.2)) ** 2))
    saw = np.interp(phase, [0, uniform(0.05, 0.3), 1], [0, 1, 0])
    return np.asarray(saw + max(uniform(-0.5, 1), 0) * spike)


def _wander(
    rng: np.random.Generator, time_s: NDArray[np.float64], per_s: float
) -> NDArray[np.float64]:
    knots = rng.standard_normal(int(per_s * time_s[-1]) + 2)
    return np.interp(time_s, np.linspace(0, time_s[-1], len(knots)), knots)
