"""Predictions and event pairs to score."""

import numpy as np

from eegops.evaluation.predictions import EventPair, Predictions
from eegops.recordings.recording import Event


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
