"""A folder, and runs whose predictions on it are written by hand, so that their errors are known.

Each recording lasts five minutes. `two_folds` gives these errors:

    both.edf    a missed seizure at 20-40 s, which peaks at 0.62, and a false alarm at 200-210 s
    alarm.edf   a false alarm at 100-120 s, of 0.45, in the fold whose threshold is 0.4
    found.edf   none
    trained.edf is not held out
"""

from dataclasses import replace

import numpy as np

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.task import make_task
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.detection import Detection, with_decision
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.formats.edf_writer import write_edf
from eegops.settings import load_settings
from eegops.tracking.run_log import start_run
from eegops.tracking.run_predictions import log_predictions
from eegops.tracking.store import open_store
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal

DURATION_S = 300
SEIZURES = {"alarm": None, "both": (20, 40), "found": (20, 40), "trained": (20, 40)}
# Each recording's threshold, and the probability in each span where it is not 0.1.
_OUTPUTS = {
    "alarm": (0.4, {(100, 120): 0.45}),
    "both": (0.7, {(25, 35): 0.62, (200, 210): 0.9}),
    "found": (0.7, {(22, 40): 0.95}),
}


def write_ward(folder, seed=0):
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for number, (name, seizure_s) in enumerate(SEIZURES.items()):
        signal = scalp_signal(DURATION_S, seizure_s, seed=10 * seed + number)
        write_edf(folder / f"{name}.edf", [signal], SCALP_CHANNELS, RATE_HZ)
        rows.append(",".join(map(str, [f"{name}.edf", f"{name}{seed}", *(seizure_s or ("", ""))])))
    (folder / "manifest.csv").write_text("\n".join(rows) + "\n")
    return folder


def two_folds(*folders):
    dataset = open_dataset(tuple(map(str, folders)), load_settings())
    held_out = [entry for entry in dataset.entries if entry.path.stem in _OUTPUTS]
    items = [(entry, _detection(entry, *_OUTPUTS[entry.path.stem])) for entry in held_out]
    return ScoredSet.of(make_task(dataset, None), items).labelled_only()


def events_alone(scored):
    """As `score --name` stores another program's events, scored against tables alone."""
    detections = (
        replace(
            one,
            trace=Trace.empty(2),
            decision=Decision(),
            events=tuple(replace(event, confidence=None) for event in one.events),
        )
        for one in scored.detections
    )
    entries = tuple(replace(entry, sha256="") for entry in scored.entries)
    return replace(scored, entries=entries, detections=tuple(detections))


def log_run(scored, model="scout", **notes):
    """Log a run with these predictions, and return the start of its id."""
    store = open_store(load_settings().workspace)
    with start_run(store, "ward-seizure", f"{model} on ward", "evaluate") as log:
        log_predictions(log, RunPredictions(model, scored, "2 folds by patient", **notes))
    return log.run_id[:8]


def _detection(entry, threshold, spans):
    time_s = np.arange(DURATION_S) + 0.5
    seizure = np.full(DURATION_S, 0.1)
    for (start_s, end_s), probability in spans.items():
        seizure[start_s:end_s] = probability
    probabilities = np.c_[1 - seizure, seizure]
    trace = Trace(time_s, probabilities, probabilities[:, None], np.empty((DURATION_S, 0)))
    detection = Detection((), trace, segments=entry.open().segments)
    return with_decision(detection, Decision(threshold=threshold))
