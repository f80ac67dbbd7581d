"""Extract the seizures from annotations, with a test's choice of seizure words."""

from dataclasses import replace

import numpy as np

from eegops.recordings.arrays import from_array
from eegops.recordings.labels.annotations import annotated_labels
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.recording import Event


def seizures_in(recording, words):
    return annotated_labels(recording, Wording(tuple(words))).events


def seizures(*notes, words=("seizure", "sz", "ictal")):
    """Return the seizures that (onset_s, duration_s, text) notes mark in a 100 s recording."""
    annotations = tuple(Event(*note) for note in notes)
    return seizures_in(replace(from_array(np.zeros(100), 1), annotations=annotations), words)
