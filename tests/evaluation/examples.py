"""Predictions and event pairs to score."""

from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.task import make_task
from eegops.evaluation.predictions import EventPair, Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Segment


def predictions(truth, probabilities, group=None, positive=1):
    """`probabilities` is a table, or the second of two classes' column."""
    table = np.asarray(probabilities, float)
    if table.ndim == 1:
        table = np.column_stack([1 - table, table])
    group = np.asarray(range(len(truth)) if group is None else group).astype(str)
    return Predictions(
        classes=tuple("ABCDE"[: table.shape[1]]),
        positive=positive,
        truth=np.asarray(truth, np.int64),
        decided=table.argmax(axis=1),
        probabilities=table,
        group=group,
        recording=group,
        time_s=np.arange(len(truth), dtype=float),
    )


def noisy(rows=200, classes=2, groups=10, skill=1.5, seed=0):
    """Probabilities are coarse, so that they tie."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.arange(rows) % classes)
    odds = np.exp(np.round(rng.normal(size=(rows, classes)) + skill * np.eye(classes)[truth], 1))
    return predictions(truth, odds / odds.sum(axis=1, keepdims=True), np.arange(rows) % groups)


def events(spans):
    return tuple(Event(start, stop - start) for start, stop in spans)


def pair(reference, hypothesis, duration_s=3600.0, group="p1"):
    return EventPair("recording", group, duration_s, events(reference), events(hypothesis))


def scored(recordings, decision=None):
    """Unsmoothed answers. A recording is (patient, seizures, probability of each second's row).

    A row that is NaN lies in a gap.
    """
    items = []
    for number, (group, seizures, chance) in enumerate(recordings):
        chance = np.asarray(chance, float)
        runs = np.flatnonzero(np.diff(~np.isnan(chance), prepend=False, append=False))
        segments = tuple(Segment(float(a), 0.0, float(b - a)) for a, b in runs.reshape(-1, 2))
        rows = np.flatnonzero(~np.isnan(chance))
        table = np.column_stack([1 - chance[rows], chance[rows]])
        trace = Trace(rows + 0.5, table, table[:, None], np.empty((len(rows), 0)))
        entry = Entry(f"r{number}", Path(), group, "", events=events(seizures), site="ward")
        items.append((entry, Detection((), trace, segments=segments)))
    task = make_task(Dataset("made", "made", tuple(entry for entry, _ in items), ""))
    return ScoredSet.of(task, items).with_decision(decision or Decision())
