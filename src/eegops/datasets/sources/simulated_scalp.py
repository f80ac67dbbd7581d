"""A simulated data set of continuous scalp EEG from several patients."""

import math
from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Dataset
from eegops.datasets.sources.raw_folder import ListedRecording, stored_entries
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.sources.source import SIMULATED_TERMS, Source
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.reporting import logger, progress
from eegops.settings import Settings, SimulatedSettings

# Raise this when the signals change, so that stored sets are simulated again.
_GENERATOR = 2
_LONGEST_S, _SHORTEST_S = 3600, 30
# So many of a patient's recordings have a seizure for certain: one for each side of a split.
_WITH_SEIZURES = 4
_RARE_SEIZURE_S, _SHORTEST_SEIZURE_S = 34, 10


def _open(settings: Settings) -> Dataset:
    chosen = settings.data.simulated
    durations_s = _durations_s(chosen)
    entries = stored_entries(
        SOURCE.name,
        settings.workspace,
        lambda folder: _write(folder, chosen, durations_s),
        {"generator": _GENERATOR}
        | chosen.model_dump(include={"seed", "patients", "hours"})
        | chosen.model_dump(include={"seizure_share", "faint_share"}, exclude_defaults=True),
    )
    return SOURCE.dataset(entries)


def _durations_s(chosen: SimulatedSettings) -> list[int]:
    """The length of each of one patient's recordings."""
    total_s = round(chosen.hours * 3600 / chosen.patients)
    if total_s < 2 * _SHORTEST_S:
        raise EegopsError(
            f"data.simulated.hours={chosen.hours:g} leaves each of {chosen.patients} patients "
            f"{total_s} s, and each needs {2 * _SHORTEST_S} s. Give more hours or fewer patients."
        )
    count = max(2, min(total_s // 60, _WITH_SEIZURES), math.ceil(total_s / _LONGEST_S))
    return [total_s // count + (number < total_s % count) for number in range(count)]


def _write(
    folder: Path, chosen: SimulatedSettings, durations_s: list[int]
) -> list[ListedRecording]:
    logger.info(
        f"Simulating {chosen.hours:g} h of scalp EEG from {chosen.patients} patients. "
        "This is not real EEG."
    )
    listed = []
    with progress("Simulating", chosen.patients * sum(durations_s)) as advance:
        for patient in range(chosen.patients):
            group = f"sim{patient + 1:02}"
            for number, duration_s in enumerate(durations_s):
                rng = np.random.default_rng([chosen.seed, patient, number, 2])
                if chosen.seizure_share:
                    events = _rare_seizures(rng, durations_s, number, chosen.seizure_share)
                else:
                    events = _seizures(rng, duration_s, at_least_one=number < _WITH_SEIZURES)
                name = f"{group}/{group}_{number + 1:03}"
                listed.append(ListedRecording(name, f"{name}.edf", group, events=events))
                write_scalp_recording(
                    folder / listed[-1].file,
                    duration_s,
                    events,
                    seed=chosen.seed,
                    patient=patient,
                    recording=number,
                    annotate=True,
                    faint_share=chosen.faint_share,
                )
                advance(duration_s)
    return listed


def _seizures(rng: np.random.Generator, duration_s: int, at_least_one: bool) -> tuple[Event, ...]:
    """About one an hour, each somewhere in its own share of the recording."""
    count = max(min(int(rng.poisson(duration_s / 3600)), duration_s // 600), int(at_least_one))
    events = []
    for number in range(count):
        share_s = duration_s / count
        length_s = round(min(rng.uniform(20, 80), rng.uniform(0.22, 0.33) * share_s))
        onset_s = number * share_s + rng.uniform(0.1 * share_s, 0.9 * share_s - length_s)
        events.append(Event(float(round(onset_s)), float(length_s)))
    return tuple(events)


def _rare_seizures(
    rng: np.random.Generator, durations_s: list[int], number: int, share: float
) -> tuple[Event, ...]:
    """Those of one of a patient's recordings, which together are `share` seizure."""
    total_s = share * sum(durations_s)
    if total_s < _SHORTEST_SEIZURE_S:
        raise EegopsError(
            f"data.simulated.seizure_share={share:g} leaves each patient {total_s:.0f} s of "
            f"seizure, and each needs {_SHORTEST_SEIZURE_S} s. Give more hours or fewer patients."
        )
    in_all = max(round(total_s / _RARE_SEIZURE_S), 1)
    count, length_s = len(range(number, in_all, len(durations_s))), round(total_s / in_all)
    room_s = durations_s[number] / max(count, 1)
    onsets_s = room_s * np.arange(count) + rng.uniform(0.1, 0.9, count) * (room_s - length_s)
    return tuple(Event(float(int(onset_s)), float(length_s)) for onset_s in onsets_s)


SOURCE = Source(
    name="simulated-scalp",
    description="Simulated continuous scalp EEG: 19 electrodes, several patients, any length",
    continuous=True,
    simulated=True,
    terms=SIMULATED_TERMS,
    size="built in",
    open=_open,
)
