"""Simulate one scalp recording of any length, block by block.

Every signal is a waveform times a field: its strength at each electrode of a flat head.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegops.datasets.sources import waveforms
from eegops.datasets.sources.waveforms import Wave
from eegops.errors import EegopsError
from eegops.recordings.channels import ELECTRODES, canonical_name
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.recording import Event

RATE_HZ = 256
_BLOCK_S, _FADE_S = 60, 4
_FAINT_GAIN = 0.05
# Left to right, and back to front.
_POSITIONS = {
    **{"Fp1": (-0.31, 0.95), "Fp2": (0.31, 0.95), "O1": (-0.31, -0.95), "O2": (0.31, -0.95)},
    **{"F7": (-0.81, 0.59), "F3": (-0.4, 0.52), "Fz": (0, 0.5), "F4": (0.4, 0.52)},
    **{"F8": (0.81, 0.59), "T7": (-1, 0), "C3": (-0.5, 0), "Cz": (0, 0), "C4": (0.5, 0)},
    **{"T8": (1, 0), "P7": (-0.81, -0.59), "P3": (-0.4, -0.52), "Pz": (0, -0.5)},
    **{"P4": (0.4, -0.52), "P8": (0.81, -0.59), "FT9": (-1.15, 0.37), "FT10": (1.15, 0.37)},
}
_FOCI = ("T7", "T8", "F7", "F8", "F3", "F4", "C3", "C4", "P7", "P8")


@dataclass(frozen=True)
class _Patient:
    """The traits that all of a patient's recordings share."""

    background_uv: float
    exponent: float
    alpha_hz: float
    alpha_uv: float
    mains_uv: float
    focus: str | None
    seizure_hz: float
    seizure_gain: float
    faint_share: float = 0.0


@dataclass(frozen=True)
class _Burst:
    """A `wave` (samples,) that begins at sample `start`, with a `field` (electrodes,)."""

    start: int
    field: Wave
    wave: Wave


def write_scalp_recording(
    path: str | Path,
    duration_s: float,
    seizures: Sequence[Event] = (),
    labels: Sequence[str] = ELECTRODES,
    *,
    rate_hz: int = RATE_HZ,
    seed: int = 0,
    patient: int = 0,
    recording: int = 0,
    annotate: bool = False,
    faint_share: float = 0.0,
) -> None:
    """Write a simulated EDF+ file of whole seconds. `labels` name electrodes or pairs.

    `seed` and `patient` fix the person (every third has generalised seizures, the others focal
    ones), and `recording` the rest. With `annotate`, the file carries its seizures. The
    first `faint_share` of each seizure lies below the background, as a deep onset does.
    """
    if any(not 0 <= event.onset_s < event.offset_s <= duration_s for event in seizures):
        raise EegopsError(f"A seizure for {path} is outside its {duration_s:g} s. Move it.")
    electrodes, weights = _derivation(labels)
    rng = np.random.default_rng([seed, patient, recording, 1])
    positions = np.array([_POSITIONS.get(name) or rng.uniform(-1, 1, 2) for name in electrodes])
    samples = round(duration_s) * rate_hz
    traits = replace(simulate_patient(seed, patient), faint_share=faint_share)
    blocks = _blocks(rng, traits, positions, samples, rate_hz, seizures)
    notes = [Event(e.onset_s, e.duration_s, "seizure") for e in seizures] if annotate else []
    write_edf(path, (weights @ block for block in blocks), labels, rate_hz, notes)


def _derivation(labels: Sequence[str]) -> tuple[list[str], Wave]:
    """Return the electrodes to simulate, and weights (labels, electrodes) that give channels."""
    pairs = [canonical_name(label).split("-")[:2] for label in labels]
    electrodes = list(dict.fromkeys([*ELECTRODES, *(name for pair in pairs for name in pair)]))
    weights = np.zeros((len(labels), len(electrodes)), np.float32)
    for row, pair in zip(weights, pairs, strict=True):
        row[[electrodes.index(name) for name in pair]] = (1, -1)[: len(pair)]
    return electrodes, weights


def simulate_patient(seed: int, number: int) -> _Patient:
    rng = np.random.default_rng([seed, number])
    generalised = number % 3 == 2
    return _Patient(
        background_uv=rng.uniform(14, 28),
        exponent=rng.uniform(1.6, 2.2),
        alpha_hz=rng.uniform(8.5, 11.5),
        alpha_uv=rng.uniform(10, 28),
        mains_uv=rng.uniform(1, 8),
        focus=None if generalised else str(rng.choice(_FOCI)),
        seizure_hz=rng.uniform(3.2, 4.2) if generalised else rng.uniform(5, 8),
        seizure_gain=rng.uniform(3, 5),
    )


def _blocks(
    rng: np.random.Generator,
    patient: _Patient,
    positions: Wave,
    samples: int,
    rate_hz: int,
    seizures: Sequence[Event],
) -> Iterator[Wave]:
    """Yield blocks in µV, of shape (electrodes, samples)."""
    size = _BLOCK_S * rate_hz
    mains = np.outer(
        patient.mains_uv * rng.lognormal(0, 0.5, len(positions)),
        np.sin(2 * np.pi * 50 * np.arange(size) / rate_hz),
    ).astype(np.float32)
    bursts: list[_Burst] = []
    background = _background_blocks(rng, patient, positions, rate_hz)
    for start, block in zip(range(0, samples, size), background, strict=False):
        block += mains
        bursts += _transients(rng, patient, positions, start, rate_hz)
        for event in seizures:
            if start <= round(event.onset_s * rate_hz) < start + size:
                bursts += _seizure(rng, patient, positions, event, rate_hz)
        for burst in bursts:
            wave = burst.wave[max(start - burst.start, 0) : start + size - burst.start]
            offset = max(burst.start - start, 0)
            block[:, offset : offset + len(wave)] += np.outer(burst.field, wave)
        bursts = [burst for burst in bursts if burst.start + len(burst.wave) > start + size]
        yield block[:, : samples - start]


def _background_blocks(
    rng: np.random.Generator, patient: _Patient, positions: Wave, rate_hz: int
) -> Iterator[Wave]:
    """Yield endless blocks of 1/f background and alpha, each faded into the next."""
    size, fade = _BLOCK_S * rate_hz, _FADE_S * rate_hz
    hz = np.fft.rfftfreq(size + fade, 1 / rate_hz)
    spectra = np.array(
        [waveforms.background_spectrum(hz, patient.exponent)] * len(positions)
        + [waveforms.gaussian(hz, patient.alpha_hz, 0.6)] * 2
    )
    spectra *= (size + fade) / 2 / np.linalg.norm(spectra, axis=1, keepdims=True)
    spectra = spectra.astype(np.float32)
    # The skull smears each source over its neighbours.
    smear = np.array([_field(positions, position, 0.33) for position in positions])
    smear *= patient.background_uv / np.linalg.norm(smear, axis=1, keepdims=True)
    alpha = patient.alpha_uv * np.array([_field(positions, (x, -0.9), 0.5) for x in (-0.3, 0.3)]).T
    rise = np.sin(np.linspace(0, np.pi / 2, fade), dtype=np.float32)
    tail = None
    while True:
        noise = rng.standard_normal((len(spectra), 2 * len(hz)), np.float32).view(np.complex64)
        alertness = rng.uniform(0.2, 1.2)
        mixing = np.hstack([smear * (1.25 - 0.35 * alertness), alpha * alertness])
        block = mixing.astype(np.float32) @ np.fft.irfft(noise * spectra)
        if tail is not None:
            block[:, :fade] = block[:, :fade] * rise + tail * rise[::-1]
        tail = block[:, size:]
        yield block[:, :size]


def _transients(
    rng: np.random.Generator, patient: _Patient, positions: Wave, start: int, rate_hz: int
) -> Iterator[_Burst]:
    """Yield one block's blinks, chewing, electrode pops and interictal spikes."""

    def starts(mean_count: float) -> list[int]:
        return (start + rng.integers(_BLOCK_S * rate_hz, size=rng.poisson(mean_count))).tolist()

    eyes = _field(positions, (0, 1.15), 0.45)
    for onset in starts(rng.uniform(2, 14)):
        yield _Burst(onset, rng.uniform(90, 200) * eyes, waveforms.blink(rng, rate_hz))
    for onset in starts(0.3):
        length = round(rng.uniform(4, 15) * rate_hz)
        jaw_seed = int(rng.integers(2**32))  # both sides of the jaw move together
        for x in (-1.05, 1.05):
            wave = waveforms.chewing(np.random.default_rng(jaw_seed), length, rate_hz)
            yield _Burst(onset, rng.uniform(40, 110) * _field(positions, (x, 0.15), 0.4), wave)
    for onset in starts(0.5):
        field = rng.uniform(100, 400) * rng.permutation(np.eye(len(positions))[0])
        yield _Burst(onset, field, waveforms.electrode_pop(rng, rate_hz))
    spikes = patient.background_uv * _seizure_field(patient, positions, 0.4)
    for onset in starts(1.0):
        yield _Burst(onset, rng.uniform(3, 6) * spikes, waveforms.spike(rng, rate_hz))


def _seizure(
    rng: np.random.Generator, patient: _Patient, positions: Wave, event: Event, rate_hz: int
) -> Iterator[_Burst]:
    start, samples = round(event.onset_s * rate_hz), max(round(event.duration_s * rate_hz), 1)
    first_hz = patient.seizure_hz * rng.uniform(0.9, 1.1)
    slowing, spikiness = (0.5, rng.uniform(0.1, 0.6)) if patient.focus else (0.7, 1.0)
    wave = waveforms.seizure(rng, samples, rate_hz, first_hz, slowing * first_hz, spikiness)
    wave *= patient.background_uv * patient.seizure_gain * rng.uniform(0.8, 1.2)
    wave *= waveforms.ramps(samples, 0.7 * rate_hz)
    if faint := patient.faint_share * samples:
        wave *= np.interp(np.arange(samples), [faint, faint + 2 * rate_hz], [_FAINT_GAIN, 1])
    yield _Burst(start, _seizure_field(patient, positions, 0.4), wave)
    # It spreads as it goes on, and reaches the farther electrodes 30 ms late.
    spread = _seizure_field(patient, positions, 0.9) * rng.uniform(0.4, 0.9, len(positions))
    yield _Burst(start, spread, np.roll(wave, round(0.03 * rate_hz)) * np.linspace(0, 1, samples))


def _seizure_field(patient: _Patient, positions: Wave, width: float) -> Wave:
    if patient.focus:
        return _field(positions, _POSITIONS[patient.focus], width)
    # Largest at the front, and steep enough from front to back to show in every bipolar pair.
    return 2.8 * _field(positions * (0.6, 1), (0, 0.9), width + 0.4)


def _field(positions: Wave, centre: Sequence[float] | Wave, width: float) -> Wave:
    return np.exp(-0.5 * ((positions - centre) ** 2).sum(axis=1) / width**2)
