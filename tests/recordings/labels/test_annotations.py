"""How a recording's notes pair up into seizures and uncertain spans."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.labels import vocabulary
from eegops.recordings.recording import Event
from tests.recordings.annotated import labels_of, seizures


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


@pytest.mark.parametrize(
    "texts",
    [
        ("onset", "offset"),
        ("onset", "patient reports a sz", "offset"),
        ("EEG onset", "clinical onset", "clinical end", "EEG offset"),
        ("sz onset", "possible seizure", "HV end", "no response", "sz off"),
        ("SZ EVENT # (EEG SZ)", "clonic phase ends", "sz event over"),
        ("szstart", "seizure", "szend"),
        ("sz_onset", "sz_offset"),
        ("Start of seizure 1", "ictal SPECT", "End of seizure 1"),
        ("focal onset seizure", "end of focal onset seizure"),
        ("GTC begins", "end"),
        ("sz onset", "post-ictal onset", "sz end"),
    ],
)
@pytest.mark.parametrize("nominal_s", [0, 0.004, 1, 3])
def test_markers_pair_up_past_remarks(texts, nominal_s):
    times_s = [15, *range(20, 20 + 4 * (len(texts) - 2), 4), 40]
    notes = [(time_s, nominal_s, text) for time_s, text in zip(times_s, texts, strict=True)]
    assert seizures(*notes) == (Event(15, 25),)


def test_each_start_takes_its_own_end():
    texts = "sz start", "sz end", "non-epileptic seizure onset", "offset", "sz start", "sz end"
    notes = [(time_s, 0, text) for time_s, text in zip((5, 10, 30, 40, 40, 60), texts, strict=True)]
    assert seizures((0, 0, "start"), *notes, (99, 0, "END")) == (Event(5, 5), Event(40, 20))


def test_the_end_of_the_recording_does_not_prolong_a_seizure():
    assert seizures((10, 20, "sz onset"), (99, 0, "end")) == (Event(10, 20),)


def test_a_remark_before_the_onset_does_not_start_the_seizure():
    notes = (5, 0, "nurse sees seizure"), (15, 0, "onset"), (40, 0, "offset"), (70, 0, "sz, tired")
    assert seizures(*notes) == (Event(15, 25),)


@pytest.mark.parametrize(
    ("notes", "message"),
    [
        ([(10, 0.4, "seizure")], "under a second"),
        ([(10, 0, "sz start"), (10.5, 0, "sz end")], "under a second"),
        ([(10, 1, "seizure onset")], "only a marker's length"),
        ([(10, 0, "sz 1 start"), (40, 0, "sz 2 onset"), (50, 0, "sz end")], "at 10 s has no dur"),
        ([(10, 0, "sz start"), (20, 0, "sz end"), (50, 0, "sz end")], "no start marker"),
        ([(10, 10, "seizure"), (40, 0, "seizure")], "at 40 s has no duration"),
    ],
)
def test_markers_that_do_not_add_up(notes, message):
    with pytest.raises(EegopsError, match=message):
        seizures(*notes)


@given(
    edges=st.lists(st.integers(0, 99), unique=True, max_size=8).map(sorted),
    remarks=st.lists(st.tuples(st.integers(0, 99), st.sampled_from(["eyes open", "HV end"]))),
    nominal_s=st.sampled_from([0, 0.5, 1]),
    data=st.data(),
)
def test_pairs_survive_any_order_and_any_remarks(edges, remarks, nominal_s, data):
    spans = list(zip(edges[::2], edges[1::2], strict=False))
    notes = [(a, nominal_s, "sz onset") for a, _ in spans] + [
        (time_s, 0, t) for time_s, t in remarks
    ]
    notes += [(b, nominal_s, "sz offset") for _, b in spans]
    events = seizures(*data.draw(st.permutations(notes)))
    assert [(event.onset_s, event.offset_s) for event in events] == spans


@pytest.mark.parametrize(
    "notes",
    [
        [(20, 0, "Seizure no. 2 start"), (50, 0, "Seizure no. 2 end")],
        [(20, 0, "sz"), (30, 0, "clinical onset"), (50, 0, "offset")],
        [(20, 0, "sz onset"), (30, 0, "clinical end"), (50, 0, "EEG end")],
        [(20, 0, "sz onset"), (30, 0, "sz clinical end"), (50, 0, "electrographic end")],
        [(20, 0, "EEG start"), (30, 0, "clinical onset"), (50, 0, "sz end")],
        [(0, 0, "EEG start"), (20, 0, "clinical onset"), (50, 0, "sz end"), (99, 0, "EEG end")],
        [(20, 0, "sz onset"), (30, 0, "sz doesn't stop"), (50, 0, "sz resolved")],
        [(20, 0, "sz 10:15 start"), (30, 0, "left clonic"), (50, 0, "sz end")],
    ],
)
def test_one_seizure(notes):
    assert seizures(*notes) == (Event(20, 30),)


@pytest.mark.parametrize(
    "notes",
    [
        [(20, 0, "sz 1 start"), (90, 0, "sz 2 end")],
        [(5, 1, "eyes open"), (20, 1, "seizure")],
        [(5, 5, "photic"), (20, 5, "sz onset")],
        [(20, 30, "seizure"), (70, 0, "another sz")],
    ],
)
def test_a_seizure_whose_end_is_not_marked(notes):
    with pytest.raises(EegopsError, match="no end marker"):
        seizures(*notes)


def test_labels_of_epochs_keep_their_length():
    assert seizures((0, 2, "normal"), (2, 2, "seizure"), (4, 2, "normal")) == (Event(2, 2),)


@pytest.mark.parametrize("later", [["END"], ["seizure", "sz end"]])
def test_a_lost_end_marker_does_not_make_a_seizure_of_an_hour(later):
    notes = [(10, 0, "sz onset"), *((3000 + 9 * n, 0, text) for n, text in enumerate(later))]
    with pytest.raises(EegopsError, match="'sz onset' at 10 s has no duration"):
        seizures(*notes, duration_s=3600)


@pytest.mark.parametrize(
    ("notes", "spans"),
    [
        ([(10, 0, "start"), (30, 0, "end")], [(10, 30)]),
        ([(8, 0, "Seizure monitoring started"), (55, 0, "Seizure monitoring stopped")], [(8, 55)]),
        ([(10, 0, "patient reports a sz"), (40, 0, "offset")], [(10, 40)]),
        ([(10, 0, "sz onset"), (40, 0, "sz ends, patient confused")], [(10, 40)]),
        ([(10, 0, "possible sz onset"), (40, 0, "sz end")], [(10, 40)]),
        ([(10, 0, "possible seizure")], [(10, 70)]),
        ([(10, 20, "seizure"), (10, 20, "not a seizure")], [(10, 30)]),
        ([(90, 0, "EEG offset?")], [(30, 90)]),
        ([(90, 0, "possible seizure")], [(90, 100)]),
        ([(70, 0, "sz stopped by lorazepam")], [(10, 70)]),
    ],
)
def test_a_span_with_an_uncertain_note_is_no_seizure(notes, spans):
    labels = labels_of(*notes)
    assert (labels.events, list(labels.uncertain_spans)) == ((), spans)


def test_a_bare_end_long_after_an_onset_may_be_of_something_else():
    labels = labels_of((10, 0, "sz onset"), (400, 0, "HV"), (580, 0, "Stop"), duration_s=600)
    assert (labels.events, labels.uncertain_spans) == ((), ((10, 580),))


def test_uncertain_markers_do_not_join_two_seizures():
    texts = "sz onset", "sz ends, confused", "sz starts again, arm", "sz end"
    labels = labels_of(*((t, 0, text) for t, text in zip((5, 20, 60, 80), texts, strict=True)))
    assert (labels.events, labels.uncertain_spans) == ((), ((5, 20), (60, 80)))


def test_a_seizure_outranks_a_doubt_around_it():
    labels = labels_of((0, 100, "Seizure watch"), (15, 25, "seizure"), (20, 0, "sz spreads"))
    assert (labels.events, labels.uncertain_spans) == ((Event(15, 25),), ((0, 15), (40, 100)))


def test_settings_name_markers_and_give_onsets_a_length():
    notes = {"T1": "start", "T2": "end"}
    assert seizures((10, 0, "T1"), (30, 0, "T2"), notes=notes) == (Event(10, 20),)
    onsets = (10, 0, "seizure"), (90, 0, "sz onset")
    assert seizures(*onsets, duration_s=500, seizure_duration_s=30) == (
        Event(10, 30),
        Event(90, 30),
    )
    assert seizures(onsets[1], seizure_duration_s=30) == (Event(90, 10),)


KNOWN = sorted({*vocabulary.STARTS, *vocabulary.ENDS, *vocabulary.DOUBTFUL, *vocabulary.DETAILS})
WORDS = st.lists(st.sampled_from(KNOWN) | st.sampled_from(["sz", "end", "?", "1", "("]), max_size=4)


@given(st.lists(st.tuples(st.integers(0, 90), st.integers(0, 9), WORDS.map(" ".join) | st.text())))
def test_any_notes_give_lasting_seizures_or_a_clear_error(notes):
    try:
        events = seizures(*notes)
    except EegopsError:
        return
    assert all(event.duration_s >= 1 and event.offset_s <= 100 for event in events)
