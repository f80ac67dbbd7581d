"""Logging another program's events as a run, so that they can be compared with any model's."""

import os
from collections.abc import Sequence
from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.sources.folder_labels import recording_ids
from eegops.datasets.sources.folders import safe_dataset_name
from eegops.datasets.sources.raw_folder import recording_hashes
from eegops.datasets.task import make_task
from eegops.evaluation.event_scoring import false_alarm_note, score_events
from eegops.evaluation.predictions import EventPair
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.evaluation.true_events import Truth, table_stem
from eegops.inference.detection import Detection
from eegops.inference.manifest import registered_name
from eegops.inference.trace import Trace
from eegops.recordings.recording import Segment
from eegops.recordings.spans import segments_without
from eegops.settings import Settings
from eegops.tracking.run_log import score_metrics, score_note_tags, start_run
from eegops.tracking.run_predictions import log_predictions
from eegops.tracking.runs import title
from eegops.tracking.store import open_store

UNKNOWN_TRAINING = (
    "What this program was trained on is unknown, so its independence of these patients is unknown."
)


def log_events(
    name: str,
    reference: str,
    truths: Sequence[Truth],
    pairs: Sequence[EventPair],
    simulated: bool,
    settings: Settings,
) -> str:
    """Log the scores and the events, and return the run's id."""
    settings.workspace.announce_if_new()
    scored = _scored_set(reference, truths, pairs, settings)
    dataset, task = scored.task.dataset.name, scored.task.name
    events = {**score_events(pairs), "note": false_alarm_note(pairs)}
    metrics = {f"event_{key}": events["event"][key] for key in ("sensitivity", "precision", "f1")}
    bounds = events["intervals"]["sensitivity"]
    summary = {"metrics": metrics, "log_loss": None, "events": events}
    summary["intervals"] = {"event_sensitivity": bounds}
    store, heading = open_store(settings.workspace), title(name, dataset, task, simulated)
    with start_run(store, registered_name(dataset, task), heading, "evaluate") as log:
        tags = {"simulated": simulated, "leaky": False}
        log.log(
            {"model": name, "dataset": dataset, "task": task},
            score_metrics("test", summary),
            tags | score_note_tags(summary),
        )
        held_out = "another program's events"
        log_predictions(log, RunPredictions(name, scored, held_out, simulated, (UNKNOWN_TRAINING,)))
    return log.run_id


def _scored_set(
    reference: str, truths: Sequence[Truth], pairs: Sequence[EventPair], settings: Settings
) -> ScoredSet:
    """Describe the pairs as a data set would, with detections that have no probabilities."""
    paths = [(truth.path or truth.origin).resolve() for truth in truths]
    given = Path(reference).expanduser().resolve()
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    name = reference
    if given.exists():
        name = safe_dataset_name((given if given.is_dir() else given.parent).name, CATALOGUE)
        folder = given if folder.is_relative_to(given) else folder
    files = [path.relative_to(folder).as_posix() for path in paths]
    at_hand = [file for file, truth in zip(files, truths, strict=True) if truth.path]
    hashes, items = recording_hashes(folder, at_hand, settings.workspace), []
    ids = recording_ids(files)
    for truth, pair, file in zip(truths, pairs, files, strict=True):
        entry = Entry(
            id=ids[file] if truth.path else table_stem(file),
            path=folder / file,
            group=pair.group,
            sha256=hashes.get(file, ""),
            events=pair.reference,
            rate_hz=truth.rate_hz,
            site=pair.site,
            reviewed=truth.reviewed,
            uncertain=truth.labels.uncertain_spans,
            raters=truth.labels.raters,
            rater_rule=truth.labels.rater_rule,
            channel_names=tuple(sorted(settings.data.channels.items())),
        )
        segments = segments_without([Segment(0.0, 0.0, pair.duration_s)], pair.gaps)
        items.append((entry, Detection(pair.uncut, Trace.empty(2), segments=segments)))
    dataset = Dataset(name, reference, tuple(entry for entry, _ in items), terms="")
    return ScoredSet.of(make_task(dataset), items)
