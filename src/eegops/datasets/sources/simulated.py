"""Simulated short recordings, in the form of the Bonn data and with its five classes."""

from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Dataset
from eegops.datasets.sources import waveforms
from eegops.datasets.sources.bonn import FORM, RATE_HZ, SAMPLES
from eegops.datasets.sources.raw_folder import ListedRecording, stored_entries
from eegops.datasets.sources.source import SIMULATED_TERMS, Source
from eegops.datasets.sources.waveforms import Wave
from eegops.reporting import logger
from eegops.settings import Settings

# Raise this when the signals change, so that stored sets are simulated again.
_GENERATOR = 1


def simulate_record(label: str, number: int, seed: int = 0) -> Wave:
    """One record in µV, of shape (4097,). It does not depend on how many others there are."""
    rng = np.random.default_rng([seed, FORM["labels"].index(label), number])
    if label in "AB":
        signal = _healthy(rng, eyes_closed=label == "B")
    else:
        signal = _ictal(rng) if label == "E" else _interictal(rng, in_focus=label == "D")
    signal += rng.uniform(0.02, 0.08) * rng.standard_normal(SAMPLES)
    signal += rng.uniform(0, 0.1) * np.sin(2 * np.pi * 50 * np.arange(SAMPLES) / RATE_HZ)
    for _ in range(rng.poisson(0.2)):
        _add(rng, signal, rng.uniform(2, 5) * waveforms.electrode_pop(rng, RATE_HZ))
    # The classes' amplitudes overlap widely, so a model has to learn the shapes.
    std_uv = (80 if label == "E" else 55) * rng.lognormal(0, 0.5)
    return np.clip(np.rint(signal * std_uv / signal.std() + rng.normal(0, 10)), -2048, 2047)


def _healthy(rng: np.random.Generator, eyes_closed: bool) -> Wave:
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(1.3, 1.9))
    alpha = rng.uniform(0.8, 1.7) if eyes_closed else rng.uniform(0.3, 0.7)
    signal += alpha * waveforms.rhythm(rng, SAMPLES, RATE_HZ, rng.uniform(9, 12), 0.7)
    signal += rng.uniform(0.15, 0.4) * waveforms.rhythm(rng, SAMPLES, RATE_HZ, 20, 4)
    for _ in range(rng.poisson(0.3 if eyes_closed else 2)):
        _add(rng, signal, rng.uniform(2, 4) * waveforms.blink(rng, RATE_HZ))
    for _ in range(rng.poisson(0.5)):
        length = round(rng.uniform(0.5, 2) * RATE_HZ)
        muscle = waveforms.rhythm(rng, length, RATE_HZ, 45, 15) * np.hanning(length)
        _add(rng, signal, rng.uniform(0.5, 1.2) * muscle)
    return signal


def _interictal(rng: np.random.Generator, in_focus: bool) -> Wave:
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(2.1, 2.9))
    signal += rng.uniform(0.2, 0.7) * waveforms.rhythm(
        rng, SAMPLES, RATE_HZ, rng.uniform(3, 7), 1.2
    )
    for _ in range(rng.poisson(rng.uniform(5, 16) if in_focus else 1)):
        _add(rng, signal, rng.uniform(3, 6) * waveforms.spike(rng, RATE_HZ))
    return signal


def _ictal(rng: np.random.Generator) -> Wave:
    first_hz = rng.uniform(3.5, 8)
    last_hz = first_hz * rng.uniform(0.5, 0.8)
    discharge = waveforms.seizure(rng, SAMPLES, RATE_HZ, first_hz, last_hz, rng.uniform(0.3, 1))
    signal = waveforms.background(rng, SAMPLES, RATE_HZ, rng.uniform(1.8, 2.6))
    return signal + rng.choice((-1, 1)) * rng.uniform(1.3, 3.5) * discharge


def _add(rng: np.random.Generator, signal: Wave, wave: Wave) -> None:
    start = rng.integers(len(signal) - len(wave))
    signal[start : start + len(wave)] += wave


def _open(settings: Settings) -> Dataset:
    seed, count = settings.data.simulated.seed, settings.data.simulated.recordings_per_class
    entries = stored_entries(
        SOURCE.name,
        settings.workspace,
        lambda folder: _write(folder, count, seed),
        {"generator": _GENERATOR, "seed": seed, "recordings_per_class": count},
    )
    return SOURCE.dataset(entries, **FORM)


def _write(folder: Path, count: int, seed: int) -> list[ListedRecording]:
    logger.info(f"Simulating {count} recordings of each class. This is not real EEG.")
    listed = []
    for label in FORM["labels"]:
        for number in range(1, count + 1):
            name = f"sim-{label}{number:03}"
            listed.append(ListedRecording(name, f"{name}.txt", name, label, rate_hz=RATE_HZ))
            samples = simulate_record(label, number, seed).astype(int).tolist()
            (folder / listed[-1].file).write_bytes("".join(f"{v}\n" for v in samples).encode())
    return listed


SOURCE = Source(
    name="simulated",
    description="Simulated single-channel records of 23.6 s, in Bonn's five classes",
    continuous=False,
    simulated=True,
    terms=SIMULATED_TERMS,
    size="built in",
    open=_open,
    samples=SAMPLES,
)
