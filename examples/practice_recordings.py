"""Write the simulated EEG that the tutorial and the notebook practise on.

    python examples/practice_recordings.py FOLDER

Each file holds five minutes of one patient, with a focal seizure and an artefact, and no labels.
"""

import argparse
from pathlib import Path

import numpy as np

import eegops
from eegops.datasets.sources.scalp_simulator import RATE_HZ, write_scalp_recording
from eegops.recordings.channels import ELECTRODES
from eegops.recordings.formats.edf_writer import write_edf

NIGHT_S, SEIZURE_S, ARTEFACT_S = 300, (60, 110), (190, 230)
FILES = [*(f"recordings/p{number}/night.edf" for number in range(1, 6)), "new/night.edf"]
# The simulator gives these patients focal seizures.
FOCAL = (0, 1, 3, 4, 6, 7)


def write_night(path, patient):
    """A seizure, and later a rhythmic artefact: a child being patted, with tense muscles."""
    seizure = eegops.Event(SEIZURE_S[0], SEIZURE_S[1] - SEIZURE_S[0])
    write_scalp_recording(path, NIGHT_S, [seizure], patient=FOCAL[patient])
    samples, rng = np.array(eegops.read(path).read()), np.random.default_rng([patient, 0])
    time_s = np.arange((ARTEFACT_S[1] - ARTEFACT_S[0]) * RATE_HZ) / RATE_HZ
    phase = 2 * np.pi * (3 * time_s - 0.008 * time_s**2)
    pats = sum(np.sin(n * phase) / n for n in (1, 2, 3))
    muscle = rng.normal(0, 30, (len(samples), len(time_s))) * (1 + np.sin(phase))
    own = slice(*(at_s * RATE_HZ for at_s in ARTEFACT_S))
    samples[:, own] += np.outer(rng.normal(0, 130, len(samples)), pats) + muscle
    write_edf(path, [samples], ELECTRODES, RATE_HZ)


def main():
    parser = argparse.ArgumentParser(description="Write simulated EEG for the tutorial.")
    parser.add_argument("folder", type=Path, help="gets the sub-folders recordings/ and new/")
    folder = parser.parse_args().folder
    if taken := [file for file in FILES if (folder / file).exists()]:
        parser.error(f"{folder / taken[0]} exists already. Name another folder.")
    for patient, file in enumerate(FILES):
        write_night(folder / file, patient)
        print(folder / file)
    print("Simulated EEG. Each file has a seizure at {}-{} s".format(*SEIZURE_S), end=" ")
    print("and an artefact at {}-{} s.".format(*ARTEFACT_S))


if __name__ == "__main__":
    main()
