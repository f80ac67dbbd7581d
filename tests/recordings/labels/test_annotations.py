from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array
from eegops.recordings.labels.annotations import annotated_labels
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.vocabulary import ALL
from eegops.recordings.recording import Event
from tests.recordings.annotated import seizures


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


@pytest.mark.parametrize(
    "text",
    [
        *(
            "GTCS",
            "FBTCS",
            "tonic-clonic",
            "status epilepticus",
            "fnsz",
            "@Seizure",
            "Seizure no 2",
        ),
        *("non-convulsive seizure", "seizure without clinical signs", "sz over left temporal"),
        *(
            "focal onset seizure",
            "seizure, no clinical change",
            "Seizure, fine tremor",
            "non-clinical seizure",
            "seizure during functional mapping",
        ),
    ],
)
def test_abbreviations_and_wordy_names(text):
    assert seizures((10, 5, text)) == (Event(10, 5),)


@pytest.mark.parametrize(
    "text",
    [
        *("non-epileptic seizure", "Nonepileptic seizure", "seizure (psychogenic)", "PNES"),
        *("pseudoseizure", "seizure, not epileptic", "no evidence of seizure", "seizure: no"),
        *("seizure ruled out", "postictal", "antiseizure medication", "no clinical seizure"),
        *("sleep onset", "photic start", "absence of alpha", "electrode size", "patient event"),
    ],
)
def test_denials_and_other_topics(text):
    assert seizures((10, 5, text)) == ()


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
    ("word", "start", "end", "denial", "code_page"),
    [
        ("Anfall", "Anfallsbeginn", "Anfallsende", "nicht-epileptischer Anfall", "latin-1"),
        ("Anfall", "Beginn Anfall", "Anfall Ende", "kein Anfall", "latin-1"),
        ("crise", "Début de crise", "Fin de la crise", "pas de crise", "latin-1"),
        ("crisis", "inicio crisis", "final de crisis", "crisis no epiléptica", "latin-1"),
        ("crisi", "inizio crisi", "fine crisi", "nessuna crisi", "latin-1"),
        ("crise", "início da crise", "fim da crise", "sem crise", "latin-1"),
        ("aanval", "begin aanval", "einde aanval", "geen aanval", "latin-1"),
        ("anfall", "anfall start", "anfall slut", "inget anfall", "latin-1"),
        ("napad", "początek napadu", "koniec napadu", "brak napadu", "cp1250"),
        ("приступ", "Начало приступа", "Конец приступа", "приступов нет", "cp1251"),
        ("发作", "癫痫发作开始", "发作结束", "发作间期", "gbk"),
        ("发作", "发作开始", "发作结束", "无发作", "gbk"),
    ],
)
def test_other_languages_and_code_pages(word, start, end, denial, code_page):
    notes = (15, 0, start), (40, 0, end), (80, 5, denial)
    garbled = [(time_s, s, text.encode(code_page).decode("latin-1")) for time_s, s, text in notes]
    for variant in (notes, garbled):
        assert seizures(*variant, words=[word]) == (Event(15, 25),)
        with pytest.raises(EegopsError, match=rf"{start}.*data\.seizure_words"):
            seizures(*variant)


@pytest.mark.parametrize(
    "text",
    [
        "possible seizure",
        "sz?",
        "siezure",
        "convulsion",
        "LAT1 onset",
        "seizure (no)",
        "not responding in seizure",
    ],
)
def test_an_ambiguous_note_raises_until_a_setting_decides(text):
    recording = replace(from_array(np.zeros(100), 1), annotations=(Event(10, 5, text),))
    with pytest.raises(EegopsError, match=r"at 10 s.*data\.seizure_words.*data\.ignore_notes"):
        annotated_labels(recording, Wording())
    assert annotated_labels(recording, Wording(("seizure", text))).events == (Event(10, 5),)
    (left_out,) = annotated_labels(recording, Wording(ignore_notes=(text,))).left_out
    assert left_out.reason == "data.ignore_notes has it"


@pytest.mark.parametrize(
    ("notes", "message"),
    [
        ([(10, 0.4, "seizure")], "under a second"),
        ([(10, 0, "sz start"), (10.5, 0, "sz end")], "under a second"),
        ([(10, 1, "seizure onset")], "only a marker's length"),
        ([(10, 0, "start"), (30, 0, "end")], "'start' at 10 s, 'end' at 30 s"),
        ([(10, 0, "sz 1 start"), (40, 0, "sz 2 onset"), (50, 0, "sz end")], "at 10 s has no dur"),
        ([(10, 0, "sz start"), (20, 0, "sz end"), (50, 0, "sz end")], "no start marker"),
        ([(10, 0, "patient reports a sz"), (40, 0, "offset")], "no start marker"),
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


def test_settings_take_or_ignore_no_more_than_they_name():
    texts = "start", "end", "photic start", "sz start", "sz end", "seizure"
    notes = tuple(Event(10 * n, 5 * (n == 3), text) for n, text in enumerate(texts, 1))
    recording = replace(from_array(np.zeros(100), 1), annotations=notes)
    ignoring = Wording(ignore_notes=("start", "seizure", "sz"))
    assert annotated_labels(recording, ignoring).events == (Event(40, 10),)
    assert annotated_labels(recording, Wording(("sz", "start"))).events == (
        Event(10, 10),
        Event(40, 10),
    )


@pytest.mark.parametrize("later", [["END"], ["seizure", "sz end"]])
def test_a_lost_end_marker_does_not_make_a_seizure_of_an_hour(later):
    notes = [Event(10, 0, "sz onset"), *(Event(3000 + 9 * n, 0, t) for n, t in enumerate(later))]
    with pytest.raises(EegopsError, match="'sz onset' at 10 s has no duration"):
        annotated_labels(
            replace(from_array(np.zeros(3600), 1), annotations=tuple(notes)), Wording()
        )


WORDS = st.lists(st.sampled_from([*sorted(ALL), "sz", "seizure", "?", "1", "("]), max_size=4)


@given(st.lists(st.tuples(st.integers(0, 90), st.integers(0, 9), WORDS.map(" ".join) | st.text())))
def test_any_notes_give_lasting_seizures_or_a_clear_error(notes):
    try:
        events = seizures(*notes)
    except EegopsError:
        return
    assert all(event.duration_s >= 1 and event.offset_s <= 100 for event in events)
