"""Simulated activity that is added to scalpnet's crops.

Artefacts are rhythmic or large, and no seizure: what the real background lacks. Discharges are
seizures of the regular kinds, which the public databases hold few of. Without them, a network
that is shown tremors and machines learns that nothing regular is a seizure. Unlike those, a
discharge is sharp, large, and slows as it goes on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch

Wave = NDArray[np.float64]

# In units of the background's size.
_DISCHARGE_SIZES = (3, 20)


class Artefact(NamedTuple):
    """A `wave` whose strongest channel has an RMS of 1, to add at up to `largest` × background.

    If it is `ocular`, its channels are alike, and it belongs on those near the eyes.
    """

    wave: Batch
    largest: float
    ocular: bool = False


class ArtefactSimulator:
    """Simulates artefacts of random kinds, of shape (channels, samples)."""

    def __init__(
        self, rng: np.random.Generator, channels: int, samples: int, rate_hz: float
    ) -> None:
        self._rng, self._channels, self._rate_hz = rng, channels, rate_hz
        self._time_s = np.arange(samples) / rate_hz

    def make(self) -> Artefact:
        kinds: list[tuple[Callable[[], Wave], float]] = [
            (self._chewing, 5.5),
            (self._tremor, 5.5),
            (self._deep_sleep, 5.5),
            (self._deep_sleep, 5.5),
            (self._alpha, 3.0),
            (self._blinking, 5.5),
            (self._eyelid_flutter, 12.0),
            (self._interference, 3.0),
            (self._interference, 3.0),
            (self._heart, 1.35),
            (self._electrode_pops, 5.5),
            (self._muscle, 5.5),
        ]
        simulate, largest = kinds[self._rng.integers(len(kinds))]
        wave = simulate()
        size = np.sqrt((wave**2).mean(axis=1).max()) + 1e-9
        return Artefact((wave / size).astype(np.float32), largest, simulate == self._eyelid_flutter)

    def background(self) -> Batch:
        """Simulate the background of some other person and amplifier, with an RMS of 1."""
        uniform, samples = self._rng.uniform, len(self._time_s)
        at_hz = np.maximum(np.fft.rfftfreq(samples, 1 / self._rate_hz), 1e-3)
        gain = 1 / (1 + (at_hz / uniform(1, 6)) ** uniform(0.5, 2))
        for peak_hz, width_hz, height in ((uniform(7, 12), 1, 6), (uniform(14, 24), 4, 1.5)):
            gain *= 1 + uniform(0, height) * np.exp(-(((at_hz - peak_hz) / width_hz) ** 2))
        gain /= (1 + (uniform(0.4, 1.2) / at_hz) ** 4) * (1 + (at_hz / uniform(20, 28)) ** 8)
        white = self._rng.standard_normal((self._channels, samples))
        wave = np.fft.irfft(np.fft.rfft(white + uniform(0, 1) * white[0]) * gain, samples)
        wave *= self._rng.lognormal(0, 0.3, (self._channels, 1)) * np.exp(0.2 * self._drift(0.3))
        return np.asarray(wave / wave.std(), np.float32)

    def bad_contact(self) -> Batch:
        """Simulate the noise (samples,) of one electrode, with an RMS of 1."""
        uniform = self._rng.uniform
        low_hz = np.exp(uniform(np.log(0.4), np.log(8)))
        kinds: list[Callable[[], Wave]] = [
            lambda: self._noise(low_hz, low_hz * np.exp(uniform(0.5, 3.5)), rows=1),
            lambda: self._noise(0.5, uniform(3, 40), rows=1),
            self._electrode_pops,
            self._tremor,
        ]
        rows = kinds[self._rng.integers(len(kinds))]()
        wave = rows[rows.std(axis=1).argmax()] * np.exp(uniform(0, 0.7) * self._drift(0.3))
        return np.asarray(wave / (wave.std() + 1e-9), np.float32)

    def _chewing(self) -> Wave:
        uniform = self._rng.uniform
        bites = self._bumps(uniform(0.8, 2.2), 0.12, uniform(0.19, 0.44))
        bursts = self._noise(uniform(12, 20), 30) * bites
        return self._field(0.7) * (bursts + uniform(0, 2) * (bites - bites.mean()))

    def _tremor(self) -> Wave:
        """Simulate a tremor: unlike a discharge, it keeps its frequency and is on few channels."""
        uniform = self._rng.uniform
        at_hz = np.exp(uniform(0, np.log(9))) * (1 + 0.02 * self._drift(0.5))
        phase = 2 * np.pi * np.cumsum(at_hz) / self._rate_hz
        wave = np.sin(phase) + uniform(0, 0.3) * np.sin(2 * phase + uniform(0, 2 * np.pi))
        return self._field(uniform(0, 0.3)) * wave * np.exp(0.3 * self._drift(0.3))

    def _deep_sleep(self) -> Wave:
        """Simulate slow waves, some theta, and spindles."""
        uniform = self._rng.uniform
        shared = self._field(1) * self._noise(0.5, uniform(1.2, 2.2), rows=1)
        slow = self._noise(0.5, uniform(1.3, 2.8)) + uniform(0, 2) * shared
        spindles = np.sin(2 * np.pi * uniform(11.5, 14.5) * self._time_s)
        spindles *= uniform(0, 0.7) * self._bumps(0.2, 0.5, uniform(0.8, 1.7))
        theta = uniform(0.1, 0.35) * self._noise(3, 7)
        return slow * np.exp(0.3 * self._drift(0.2)) + theta + self._field(0.8) * spindles

    def _alpha(self) -> Wave:
        """Simulate alpha that waxes and wanes, and may be as arched as the mu rhythm."""
        uniform = self._rng.uniform
        real, imaginary = self._noise(0.01, uniform(0.3, 0.8), rows=2)
        turning = np.exp(2j * np.pi * uniform(8, 12) * self._time_s)
        wave = (real + 1j * imaginary + uniform(0, 2)) * turning
        return self._field(0.6) * (wave + uniform(0, 0.3) * wave * wave / np.abs(wave)).real

    def _blinking(self) -> Wave:
        uniform = self._rng.uniform
        blinks = self._bumps(uniform(0.7, 3.5), uniform(0.15, 0.5), uniform(0.19, 0.4))
        width = round(0.75 * self._rate_hz)
        return self._field(0.25) * (blinks - np.convolve(blinks, np.ones(width) / width, "same"))

    def _eyelid_flutter(self) -> Wave:
        """Simulate lids that close fast and open slowly, and the high-pass filter's overshoot."""
        uniform = self._rng.uniform
        time_s = self._time_s[: round(0.75 * self._rate_hz)] / uniform(0.025, 0.07)
        pulses = self._pulses(np.exp(uniform(0, np.log(5))), uniform(0.1, 0.4))
        blinks = np.convolve(pulses, time_s**2 * np.exp(-time_s), "same")
        width = round(uniform(0.5, 1.5) * self._rate_hz)
        blinks -= np.convolve(blinks, np.ones(width) / width, "same")
        return np.tile(blinks, (self._channels, 1))

    def _interference(self) -> Wave:
        """Simulate a machine: one steady frequency and its overtones, on most channels."""
        uniform = self._rng.uniform
        phase = 2 * np.pi * np.exp(uniform(np.log(2), np.log(12))) * self._time_s
        overtones = (uniform(0, 0.7) / k * np.sin(k * phase + uniform(0, 7)) for k in (2, 3))
        return self._field(uniform(0.5, 1.3)) * (np.sin(phase) + sum(overtones))

    def _heart(self) -> Wave:
        time_s = self._time_s[: round(0.5 * self._rate_hz)]
        beat = np.interp(time_s, [0.02, 0.03, 0.06, 0.08, 0.11], [0, -0.2, 1, -0.5, 0])
        beat += self._rng.uniform(0, 0.4) * np.exp(-(((time_s - 0.33) / 0.07) ** 2))
        wave = np.convolve(self._pulses(self._rng.uniform(0.9, 2.5), 0.03) > 0, beat, "same")
        return self._field(0.7) * (wave - wave.mean())

    def _electrode_pops(self) -> Wave:
        time_s = self._time_s[: round(1.5 * self._rate_hz)]
        pops = self._pulses(self._rng.uniform(0.3, 3), 0.7)
        pops *= self._rng.choice([-1, 1], len(pops))
        decay = np.exp(-4 * time_s) * np.cos(3 * time_s)
        return self._field(0.1) * np.convolve(pops, decay, "same")

    def _muscle(self) -> Wave:
        noise = self._noise(self._rng.uniform(10, 20), 30)
        return self._field(0.6) * noise * np.exp(0.6 * self._drift(0.4))

    def _field(self, share: float) -> Wave:
        """Draw gains (channels, 1) that reach one channel, and about this share of the others."""
        rng, count = self._rng, self._channels
        gains = rng.uniform(0.3, 1, count) * (rng.random(count) < share)
        gains[rng.integers(count)] = 1
        return np.asarray(gains * rng.choice([-1, 1], count))[:, None]

    def _noise(self, low_hz: float, high_hz: float, rows: int | None = None) -> Wave:
        samples = len(self._time_s)
        at_hz = np.maximum(np.fft.rfftfreq(samples, 1 / self._rate_hz), 1e-3)
        gain = 1 / (1 + (low_hz / at_hz) ** 6) / (1 + (at_hz / high_hz) ** 6)
        white = self._rng.standard_normal((rows or self._channels, samples))
        noise = np.fft.irfft(np.fft.rfft(white) * gain, samples)
        return np.asarray(noise / noise.std())

    def _drift(self, up_to_hz: float) -> Wave:
        return _wander(self._rng, self._time_s, 2 * up_to_hz, fewest_knots=3)

    def _pulses(self, per_s: float, jitter: float) -> Wave:
        waits_s = self._rng.lognormal(0, jitter, int(2 * per_s * self._time_s[-1]) + 3) / per_s
        places = (np.cumsum(waits_s) * self._rate_hz).astype(int)
        places, pulses = places[places < len(self._time_s)], np.zeros(len(self._time_s))
        pulses[places] = self._rng.lognormal(0, 0.3, len(places))
        return pulses

    def _bumps(self, per_s: float, jitter: float, width_s: float) -> Wave:
        bump = np.hanning(round(width_s * self._rate_hz))
        return np.convolve(self._pulses(per_s, jitter), bump, "same")


def simulate_discharge(
    rng: np.random.Generator, channels: int, samples: int, rate_hz: float
) -> Batch:
    """Simulate a whole seizure of shape (channels, samples), in units of the background's size."""
    uniform, time_s = rng.uniform, np.arange(samples) / rate_hz
    generalised = rng.random() < 0.4
    first_hz = uniform(2.8, 4.5) if generalised else np.exp(uniform(np.log(3), np.log(9)))
    at_hz = np.linspace(first_hz, first_hz * uniform(0.5, 0.85), samples)
    at_hz *= 1 + uniform(0, 0.06) * _wander(rng, time_s, 3)
    # Four times as fine, then averaged, so that a spike's overtones do not fold back.
    cycles = np.cumsum(np.repeat(at_hz, 4)) / (4 * rate_hz)
    wave = _discharge_cycle(rng, cycles % 1, generalised).reshape(samples, 4).mean(axis=1)
    wave = (wave - wave.mean()) / wave.std() * np.exp(uniform(0, 0.25) * _wander(rng, time_s, 1))
    rise_s = uniform(0.2, 1 if generalised else 5)
    wave *= np.clip(np.minimum(time_s / rise_s, (time_s[-1] - time_s) / 0.3), 0, 1)
    reached = rng.random(channels) < (0.95 if generalised else uniform(0.25, 0.6))
    gains = uniform(0.25, 1, channels) * reached
    gains[rng.permutation(channels)[:2]] = np.array([1, uniform(0.5, 1)])[:channels]
    return np.outer(gains * np.exp(uniform(*np.log(_DISCHARGE_SIZES))), wave).astype(np.float32)


def _discharge_cycle(rng: np.random.Generator, phase: Wave, spike_and_wave: bool) -> Wave:
    uniform = rng.uniform
    spike = np.exp(-(((phase - 0.15) / uniform(0.03, 0.08)) ** 2))
    if spike_and_wave:
        return uniform(0.6, 1.6) * spike + np.exp(-(((phase - 0.6) / uniform(0.13, 0.2)) ** 2))
    saw = np.interp(phase, [0, uniform(0.05, 0.3), 1], [0, 1, 0])
    return np.asarray(saw + max(uniform(-0.5, 1), 0) * spike)


def _wander(rng: np.random.Generator, time_s: Wave, per_s: float, fewest_knots: int = 2) -> Wave:
    knots = rng.standard_normal(int(per_s * time_s[-1]) + fewest_knots)
    return np.interp(time_s, np.linspace(0, time_s[-1], len(knots)), knots)
