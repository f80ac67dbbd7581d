"""Extract the labels from annotations or a table, with a test's choice of settings."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from eegops.datasets.sources.own_labels import annotated_labels
from eegops.recordings.arrays import from_array
from eegops.recordings.labels.event_table import read_event_table
from eegops.recordings.recording import Event
from eegops.settings import DataSettings


def seizures_in(recording, words):
    return annotated_labels(recording, DataSettings(seizure_words=words)).events


def labels_of(*annotations, duration_s=100, **settings):
    """Return the labels that (onset_s, duration_s, text) notes give a recording."""
    recording = from_array(np.zeros(duration_s), 1)
    events = tuple(Event(*note) for note in annotations)
    return annotated_labels(replace(recording, annotations=events), DataSettings(**settings))


def seizures(*annotations, **settings):
    return labels_of(*annotations, **settings).events


def read_events(path):
    table = read_event_table(Path(path), DataSettings())
    return SimpleNamespace(**vars(table), events=table.labels(min_s=0).events)
