"""The list of missed seizures and false alarms."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegops.evaluation.error_list import find_errors, worst_errors
from eegops.evaluation.event_scoring import score_events
from eegops.inference.manifest import Decision
from eegops.recordings.recording import Event
from eegops.recordings.spans import merge_spans
from tests.evaluation.examples import scored

SPANS = st.lists(st.tuples(st.integers(0, 1900), st.integers(1, 700)), max_size=5)


def chance(peaks, seconds=2000):
    values = np.zeros(seconds)
    for (start, stop), peak in peaks.items():
        values[start:stop] = peak
    return values


def model(peaks, seizures=((100, 130), (1000, 1020))):
    return scored([("p", seizures, chance(peaks))], Decision(threshold=0.5))


def test_each_error_names_the_models_that_made_it():
    first = model({(105, 120): 0.9, (500, 510): 0.7, (1005, 1010): 0.4})
    second = model({(505, 530): 0.6, (1005, 1010): 0.2, (1500, 1505): 0.8})
    errors = find_errors({"a": first, "b": second})
    assert [
        (e.kind, e.onset_s, e.duration_s, e.detected_by, e.wrong_for, e.peak_probability)
        for e in errors
    ] == [
        ("missed seizure", 100, 30, ("a",), ("b",), 0),
        ("false alarm", 500, 30, ("a", "b"), ("a", "b"), 0.7),
        ("missed seizure", 1000, 20, (), ("a", "b"), 0.4),
        ("false alarm", 1500, 5, ("b",), ("b",), 0.8),
    ]
    assert [e.onset_s for e in worst_errors(errors, "missed seizure", 5)] == [1000, 100]
    assert [e.onset_s for e in worst_errors(errors, "false alarm", 1)] == [500]


def test_a_miss_has_its_seizures_type():
    blind = model({})
    entry = replace(blind.entries[0], events=(Event(100.6, 30, "sz_foc_ia"), Event(900, 9)))
    errors = find_errors({"a": replace(blind, entries=(entry,))})
    assert [error.label for error in errors] == ["sz_foc_ia", "sz"]


def test_one_patient_does_not_fill_the_list_of_the_worst():
    recordings = [("a", [(0, 90), (500, 580)], chance({})), ("b", [(0, 10)], chance({}))]
    errors = find_errors({"m": scored(recordings, Decision(threshold=0.5))})
    assert [e.duration_s for e in worst_errors(errors, "missed seizure", 3)] == [90, 10, 80]


@given(SPANS, SPANS, SPANS)
def test_the_list_agrees_with_the_scores(seizures, first, second):
    truth = merge_spans((start, min(start + n, 2000)) for start, n in seizures)
    models = {
        name: model({(start, start + n): 0.9 for start, n in spans}, truth)
        for name, spans in (("a", first), ("b", second))
    }
    errors = find_errors(models)
    for name, one in models.items():
        totals = score_events(one.event_pairs)["totals"]
        kinds = [error.kind for error in errors if name in error.wrong_for]
        assert kinds.count("false alarm") == totals["false_alarms"]
        assert kinds.count("missed seizure") == totals["seizures"] - totals["detected"]
