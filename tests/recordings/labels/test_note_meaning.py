"""One note at a time: understood exactly, or uncertain."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.recordings.recording import Event
from tests.recordings.annotated import labels_of, seizures


def meaning(text, **settings):
    labels = labels_of((10, 5, text), **settings)
    return {((Event(10, 5),), ()): "seizure", ((), ((10, 15),)): "uncertain", ((), ()): "none"}[
        tuple(Event(e.onset_s, e.duration_s) for e in labels.events), labels.uncertain_spans
    ]


@pytest.mark.parametrize(
    "text",
    [
        *("Seizure", "sz_foc_ia", "sz_gen_m_tonicClonic", "fnsz", "GTCS", "FBTCS", "tonic-clonic"),
        *("SZ1", "sz_01", "Seizure no 2", "Seizure No. 2", "seizure #3", "2nd seizure", "Sz (2)"),
        *("status epilepticus", "non-convulsive status", "non-convulsive seizure", "ictal"),
        *("focal onset seizure", "focal to bilateral tonic-clonic seizure", "absence seizure"),
        *("left temporal seizure", "sz, R frontal", "seizure T3", "non-clinical seizure"),
        *("Comment/seizure", "SZ EVENT # (EEG SZ)", "Seizure!"),
    ],
)
def test_a_seizure_word_with_a_side_a_region_a_type_or_a_number(text):
    assert meaning(text) == "seizure"


@pytest.mark.parametrize(
    "text",
    [
        *("Seizure rejected", "False positive seizure", "seizure mimic", "Seizure burden 0%"),
        *("sz_rejected", "sz_foc_deleted", "seizure=0", "Seizure 0", "seizures: 3", "3 seizures"),
        *("sz 0.2", "sz (-)", "seizure -", "sz?", "seizure: no", "isn't a seizure", "w/o sz"),
        *("possible seizure", "seizure vs PNES", "seizure (psychogenic)", "pseudoseizure"),
        *("SeizureDetected", "hx of seizures", "ictal-interictal continuum", "sz over the left"),
        *("seizure start end", "seizure, fine", "P_COMMENT", "siezure", "convulsion", "Anfall"),
        *("electrographic event", "@ 10:32 seizure", "tonic", "発作", "nöbet"),
    ],
)
def test_anything_more_is_uncertain_until_a_setting_decides(text):
    assert meaning(text) == "uncertain"
    assert meaning(text, notes={f" {text.upper()}": "seizure"}) == "seizure"
    assert meaning(text, notes={text: "background"}) == "none"
    assert meaning(text, seizure_words=("seizure", text)) == "seizure"
    assert meaning(text, ignore_notes=(text,)) == "none"


@given(st.from_regex(r"[a-z]{3}q[a-z]{0,4}|[%?=+<>*~]", fullmatch=True), st.integers(0, 3))
def test_no_unknown_word_or_sign_leaves_a_seizure_certain(extra, position):
    words = ["left", "focal", "seizure"]
    words.insert(position, extra)
    assert meaning(" ".join(words)) == "uncertain"


@pytest.mark.parametrize(
    "text",
    [
        *("no seizure", "not a sz", "seizure-free", "non_seizure", "Nonepileptic seizure", "bckg"),
        *("non-epileptic seizure", "interictal", "post-ictal", "Pre ictal", "inter-ictal spike"),
        *("PNES", "sleep onset", "photic start", "electrode size", "patient event", "tonic EMG"),
        *("absence of seizure", "@Seizure", "@SeizuresProcessed(P14) alg=5"),
    ],
)
def test_plain_denials_other_topics_and_persysts_output(text):
    assert meaning(text) == "none"


def test_the_words_are_a_setting():
    notes = (10, 5, "Crise épileptique"), (30, 5, "seizure")
    assert seizures(*notes, seizure_words=["crise épileptique"]) == (Event(10, 5),)


@pytest.mark.parametrize(
    ("word", "start", "end", "denial"),
    [
        ("Anfall", "Anfallsbeginn", "Anfallsende", "nicht-epileptischer Anfall"),
        ("Anfall", "Beginn Anfall", "Anfall Ende", "kein Anfall"),
        ("crise", "Début de crise", "Fin de la crise", "pas de crise"),
        ("crisis", "inicio crisis", "final de crisis", "crisis no epiléptica"),
        ("crisi", "inizio crisi", "fine crisi", "nessuna crisi"),
        ("crise", "início da crise", "fim da crise", "sem crise"),
        ("aanval", "begin aanval", "einde aanval", "geen aanval"),
        ("napad", "początek napadu", "koniec napadu", "brak napadu"),
        ("приступ", "Начало приступа", "Конец приступа", "приступов нет"),
        ("发作", "癫痫发作开始", "发作结束", "无发作"),
        ("発作", "発作開始", "発作終了", "発作なし"),
    ],
)
def test_other_languages(word, start, end, denial):
    notes = (15, 0, start), (40, 0, end), (80, 5, denial)
    labels = labels_of(*notes, seizure_words=[word])
    assert (labels.events, labels.uncertain_spans) == ((Event(15, 25),), ((80, 85),))
    assert labels_of(*notes).uncertain_spans == ((15, 40), (80, 85))


def test_settings_take_or_ignore_no_more_than_they_name():
    texts = "start", "end", "photic start", "sz start", "sz end", "seizure"
    notes = [(10 * n, 5 * (n == 3), text) for n, text in enumerate(texts, 1)]
    assert seizures(*notes, ignore_notes=("start", "seizure", "sz")) == (Event(40, 10),)
    assert seizures(*notes[:5], seizure_words=("sz", "start")) == (Event(10, 10), Event(40, 10))
