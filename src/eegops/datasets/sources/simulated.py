"""The simulated data sets: short records in Bonn's form and five classes, and scalp EEG."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Dataset
from eegops.datasets.sources import waveforms
from eegops.datasets.sources.bonn import FORM, RATE_HZ, SAMPLES
from eegops.datasets.sources.raw_folder import ListedRecording, save_record, stored_entries
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.sources.source import Source
from eegops.datasets.sources.waveforms import Wave
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.reporting import logger, progress
from eegops.settings import Settings, SimulatedSettings

_TERMS = "Simulated by eegops, and free to use. It is not real EEG."
# Raise a generator's version when its signals change, so that stored data is simulated again.
_SHORT_GENERATOR = 1
_SCALP_GENERATOR = 2

_LONGEST_RECORDING_S, _SHORTEST_RECORDING_S = 3600, 30
# This many of a patient's recordings always have a seizure, so that each set of a split gets one.
_RECORDINGS_WITH_SEIZURES = 4
_RARE_SEIZURE_S, _SHORTEST_SEIZURE_S = 34, 10


def simulate_record(label: str, number: int, seed: int = 0) -> Wave:
    """Simulate one record in µV, of shape (4097,). Its arguments alone determine it."""
    rng = np.random.default_rng([seed, FORM["labels"].index(label), number])
    if label in "AB":
        signal = _healthy(rng, eyes_closed=label == "B")
    else:
        signal = _ictal(rng) if label == "E" else _interictal(rng, in_focus=label == "D")
    signal += rng.uniform(0.02, 0.08) * rng.standard_normal(SAMPLES)
    signal += rng.uniform(0, 0.1) * np.sin(2 * np.pi * 50 * np.arange(SAMPLES) / RATE_HZ)
    for _ in range(rng.poisson(0.2)):
        _add_at_random(rng, signal, rng.uniform(2, 5) * waveforms.electrode_pop(rng, RATE_HZ))
    # The classes' amplitudes overlap widely, so a model has to learn the shapes.
    std_uv = (80 if label == "E" else 55) * rng.lognormal(0, 0.5)
    return np.clip(np.rint(signal * std_uv / signal.std() + rng.normal(0, 10)), -2048, 2047)


def _healthy(rng: np.random.Generator, eyes_closed: bool) -> Wave:
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(1.3, 1.9))
    alpha = rng.uniform(0.8, 1.7) if eyes_closed else rng.uniform(0.3, 0.7)
    signal += alpha * waveforms.rhythm(rng, SAMPLES, RATE_HZ, rng.uniform(9, 12), 0.7)
    signal += rng.uniform(0.15, 0.4) * waveforms.rhythm(rng, SAMPLES, RATE_HZ, 20, 4)
    for _ in range(rng.poisson(0.3 if eyes_closed else 2)):
        _add_at_random(rng, signal, rng.uniform(2, 4) * waveforms.blink(rng, RATE_HZ))
    for _ in range(rng.poisson(0.5)):
        length = round(rng.uniform(0.5, 2) * RATE_HZ)
        muscle = waveforms.rhythm(rng, length, RATE_HZ, 45, 15) * np.hanning(length)
        _add_at_random(rng, signal, rng.uniform(0.5, 1.2) * muscle)
    return signal


def _interictal(rng: np.random.Generator, in_focus: bool) -> Wave:
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(2.1, 2.9))
    theta = rng.uniform(0.2, 0.7)
    signal += theta * waveforms.rhythm(rng, SAMPLES, RATE_HZ, rng.uniform(3, 7), 1.2)
    for _ in range(rng.poisson(rng.uniform(5, 16) if in_focus else 1)):
        _add_at_random(rng, signal, rng.uniform(3, 6) * waveforms.spike(rng, RATE_HZ))
    return signal


def _ictal(rng: np.random.Generator) -> Wave:
    first_hz = rng.uniform(3.5, 8)
    last_hz = first_hz * rng.uniform(0.5, 0.8)
    discharge = waveforms.seizure(rng, SAMPLES, RATE_HZ, first_hz, last_hz, rng.uniform(0.3, 1))
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(1.8, 2.6))
    return signal + rng.choice((-1, 1)) * rng.uniform(1.3, 3.5) * discharge


def _add_at_random(rng: np.random.Generator, signal: Wave, wave: Wave) -> None:
    start = rng.integers(len(signal) - len(wave))
    signal[start : start + len(wave)] += wave


def _open_short(settings: Settings) -> Dataset:
    seed, count = settings.data.simulated.seed, settings.data.simulated.recordings_per_class
    recipe = {"generator": _SHORT_GENERATOR, "seed": seed, "recordings_per_class": count}
    build = partial(_write_short, count=count, seed=seed)
    return SHORT.dataset(stored_entries(SHORT.name, settings.workspace, build, recipe))


def _write_short(folder: Path, count: int, seed: int) -> list[ListedRecording]:
    logger.info(f"Simulating {count} recordings of each class. This is not real EEG.")
    listed = []
    for label in FORM["labels"]:
        for number in range(1, count + 1):
            samples = simulate_record(label, number, seed).astype(int).tolist()
            text = "".join(f"{sample}\n" for sample in samples).encode()
            listed.append(save_record(folder, f"sim-{label}{number:03}", label, RATE_HZ, text))
    return listed


def _open_scalp(settings: Settings) -> Dataset:
    simulation = settings.data.simulated
    recipe = {"generator": _SCALP_GENERATOR}
    recipe |= simulation.model_dump(include={"seed", "patients", "hours"})
    recipe |= simulation.model_dump(include={"seizure_share", "faint_share"}, exclude_defaults=True)
    build = partial(_write_scalp, simulation=simulation, durations_s=_durations_s(simulation))
    return SCALP.dataset(stored_entries(SCALP.name, settings.workspace, build, recipe))


def _durations_s(simulation: SimulatedSettings) -> list[int]:
    """Return the duration of each of one patient's recordings."""
    total_s = round(simulation.hours * 3600 / simulation.patients)
    if total_s < 2 * _SHORTEST_RECORDING_S:
        raise EegopsError(
            f"data.simulated.hours={simulation.hours:g} leaves each of {simulation.patients} "
            f"patients {total_s} s, and each needs {2 * _SHORTEST_RECORDING_S} s. Give more hours "
            "or fewer patients."
        )
    fewest = max(2, math.ceil(total_s / _LONGEST_RECORDING_S))
    count = max(fewest, min(total_s // 60, _RECORDINGS_WITH_SEIZURES))
    return [total_s // count + (number < total_s % count) for number in range(count)]


def _write_scalp(
    folder: Path, simulation: SimulatedSettings, durations_s: list[int]
) -> list[ListedRecording]:
    logger.info(
        f"Simulating {simulation.hours:g} h of scalp EEG from {simulation.patients} patients. "
        "This is not real EEG."
    )
    listed = []
    with progress("Simulating", simulation.patients * sum(durations_s)) as advance:
        for patient in range(simulation.patients):
            group = f"sim{patient + 1:02}"
            for number, duration_s in enumerate(durations_s):
                rng = np.random.default_rng([simulation.seed, patient, number, 2])
                if simulation.seizure_share:
                    events = _rare_seizures(rng, durations_s, number, simulation.seizure_share)
                else:
                    events = _seizures(rng, duration_s, number)
                name = f"{group}/{group}_{number + 1:03}"
                listed.append(ListedRecording(name, f"{name}.edf", group, events=events))
                write_scalp_recording(
                    folder / listed[-1].file,
                    duration_s,
                    events,
                    seed=simulation.seed,
                    patient=patient,
                    recording=number,
                    annotate=True,
                    faint_share=simulation.faint_share,
                )
                advance(duration_s)
    return listed


def _seizures(rng: np.random.Generator, duration_s: int, number: int) -> tuple[Event, ...]:
    """Draw about one seizure an hour, each within its own slot of the recording."""
    fewest = 1 if number < _RECORDINGS_WITH_SEIZURES else 0
    count = max(min(int(rng.poisson(duration_s / 3600)), duration_s // 600), fewest)
    events = []
    for slot in range(count):
        slot_s = duration_s / count
        length_s = round(min(rng.uniform(20, 80), rng.uniform(0.22, 0.33) * slot_s))
        onset_s = slot * slot_s + rng.uniform(0.1 * slot_s, 0.9 * slot_s - length_s)
        events.append(Event(float(round(onset_s)), float(length_s)))
    return tuple(events)


def _rare_seizures(
    rng: np.random.Generator, durations_s: list[int], number: int, share: float
) -> tuple[Event, ...]:
    """Draw one recording's seizures, so that `share` of the patient's time is seizure."""
    total_s = share * sum(durations_s)
    if total_s < _SHORTEST_SEIZURE_S:
        raise EegopsError(
            f"data.simulated.seizure_share={share:g} leaves each patient {total_s:.0f} s of "
            f"seizure, and each needs {_SHORTEST_SEIZURE_S} s. Give more hours or fewer patients."
        )
    total_count = max(round(total_s / _RARE_SEIZURE_S), 1)
    count = len(range(number, total_count, len(durations_s)))
    length_s = round(total_s / total_count)
    slot_s = durations_s[number] / max(count, 1)
    onsets_s = slot_s * np.arange(count) + rng.uniform(0.1, 0.9, count) * (slot_s - length_s)
    return tuple(Event(float(int(onset_s)), float(length_s)) for onset_s in onsets_s)


SHORT = Source(
    name="simulated",
    description="Simulated single-channel records of 23.6 s, in Bonn's five classes",
    simulated=True,
    terms=_TERMS,
    size="built in",
    open=_open_short,
    form=FORM,
    samples=SAMPLES,
)
SCALP = Source(
    name="simulated-scalp",
    description="Simulated continuous scalp EEG: 19 electrodes, several patients, any length",
    simulated=True,
    terms=_TERMS,
    size="built in",
    open=_open_scalp,
)
