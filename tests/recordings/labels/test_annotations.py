from dataclasses import replace

import numpy as np
import pytest

from eegops.errors import EegopsError
from eegops.recordings.labels.annotations import seizures_in
from eegops.recordings.read import from_array
from eegops.recordings.recording import Event


def seizures(*notes, words=("seizure", "sz", "ictal")):
    annotations = tuple(Event(*note) for note in notes)
    return seizures_in(replace(from_array(np.zeros(100), 1), annotations=annotations), words)


@pytest.mark.parametrize("text", ["Seizure", "sz_foc_ia", "SZ1", "no movement, ictal pattern"])
def test_seizure_words(text):
    assert seizures((10, 5, text)) == (Event(10, 5),)


@pytest.mark.parametrize(
    "text", ["interictal", "post-ictal", "Pre ictal", "no seizure", "not a sz", "seizure-free"]
)
def test_words_that_only_look_like_them(text):
    assert seizures((10, 5, text)) == ()


def test_the_words_are_a_setting():
    notes = (10, 5, "Crise épileptique"), (30, 5, "seizure")
    assert seizures(*notes, words=["crise épileptique"]) == (Event(10, 5),)


@pytest.mark.parametrize(
    "notes",
    [
        [(10, 0, "Seizure onset"), (15, 0, "eyes open"), (30, 0, "Seizure offset")],
        [(10, 1, "SeizureStart"), (30, 1, "SeizureEnd")],
        [(10, 0, "sz"), (30, 0, "END")],
        [(10, 20, "seizure"), (15, 0, "seizure spreads"), (30, 0, "seizure end")],
    ],
)
def test_marker_pairs(notes):
    assert seizures(*notes) == (Event(10, 20),)


@pytest.mark.parametrize(
    ("notes", "message"),
    [
        ([(10, 0, "seizure")], "at 10 s has no duration and no end"),
        ([(10, 0, "sz start"), (40, 0, "sz start"), (50, 0, "sz end")], "at 10 s has no duration"),
        ([(10, 0, "seizure end")], "no start marker"),
        ([(90, 30, "seizure")], "ends at 100 s"),
    ],
)
def test_a_seizure_is_never_guessed(notes, message):
    with pytest.raises(EegopsError, match=message):
        seizures(*notes)
