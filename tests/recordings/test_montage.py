from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array, named_channels
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES, canonical_name
from eegops.recordings.montage import (
    derivable_channels,
    derive_montage,
    select_channels,
    unused_channels,
)

POTENTIALS = dict(zip(ELECTRODES, np.random.default_rng(0).normal(size=19), strict=True))


def channels(*labels):
    return named_channels(labels, 256)


def derived(wanted, values):
    montage = derive_montage(wanted, channels(*values), "a.edf")
    return montage.weights @ np.array(list(values.values()))[list(montage.sources)]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Fp1", ["EEG FP1-REF", "fp1-le", "Fp1-Avg", "Fp1.", "EEG Fp1", "EEG_Fp1", "FP1-CS2"]),
        ("T7-P7", ["T3-T5", "EEG T7 - P7", "t3-p7", "T7-P7-1", "EEG T3-EEG T5"]),
        ("P3-O1", ["P3-01"]),
        ("EEG EKG1-REF", ["EEG EKG1-REF"]),
    ],
)
def test_canonical_names(name, labels):
    assert {canonical_name(label) for label in labels} == {name}


@given(st.permutations(ELECTRODES), st.sampled_from(["", "-REF", "-LE", "-Avg", "-A1", "-Cz"]))
def test_any_order_and_reference_give_the_same_montages(order, suffix):
    reference = POTENTIALS.get(suffix[1:], 3.7)
    values = {"ECG": 99.0} | {
        e + suffix: POTENTIALS[e] - reference for e in order if e != suffix[1:]
    }
    assert derivable_channels(channels(*values), "double-banana") == DOUBLE_BANANA
    pairs = [POTENTIALS[a] - POTENTIALS[b] for a, b in (pair.split("-") for pair in DOUBLE_BANANA)]
    np.testing.assert_allclose(derived(DOUBLE_BANANA, values), pairs)
    potentials = np.array(list(POTENTIALS.values()))
    averaged = derived(derivable_channels(channels(*values), "average"), values)
    np.testing.assert_allclose(averaged, potentials - potentials.mean())


def test_the_first_exact_pair_wins_and_a_reversed_one_is_negated():
    assert derived(["T7-P7"], {"P7-T7": 1, "T7-P7": 2, "T3-T5": 3}).tolist() == [2]
    assert derived(["T7-P7"], {"P7-T7": 1}).tolist() == [-1]


def test_missing_electrodes_are_listed_together():
    with pytest.raises(EegopsError, match=r"a\.edf lacks O1, O2,"):
        derived(DOUBLE_BANANA, {e: 0 for e in ELECTRODES if e[0] != "O"})


@pytest.mark.parametrize(
    ("wanted", "labels"),
    [(["Fp1-F7"], ["Fp1-LE", "F7-REF"]), (["F7-Avg", "P7-Avg"], ["F7-T7", "P7-T7"])],
)
def test_channels_with_no_common_reference_are_not_combined(wanted, labels):
    with pytest.raises(EegopsError, match="do not share a reference"):
        derived(wanted, dict.fromkeys(labels, 1))


def test_an_ear_is_a_reference_but_the_hub_of_bipolar_chains_is_not():
    assert derived(["C3-P3"], {"C3-A1": 5, "P3-A1": 2}).tolist() == [3]
    assert (
        derivable_channels(channels(*DOUBLE_BANANA, "C3-Cz", "C4-Cz"), "average") == DOUBLE_BANANA
    )


def test_positions():
    assert derived(["#1"], {"anything": 5}).tolist() == [5]
    assert derived(["#1"], {"ECG": 5, "Cz": 6, "-": 7}).tolist() == [6]
    with pytest.raises(EegopsError, match=r"takes 1 channel, and a\.edf has 2 of EEG"):
        derived(["#1"], {"C3": 1, "C4": 2})


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["C4-P4", "C3-P3", "FT9-FT10"], ("C3-P3", "C4-P4", "FT9-FT10")),
        (["EEG Fpz-Cz", "EEG Pz-Oz", "EOG"], ("Fpz-Cz", "Pz-Oz")),
        (["LH1", "LH2", "ECG"], ("LH1", "LH2")),
        (["", ""], ("#1", "#2")),
        (["depth", "ECG"], ("#1",)),
        (["Cz"], ("Cz",)),
        (["C3", "C11", "F3", "F11"], ("C3", "C11", "F3", "F11")),
    ],
)
@pytest.mark.parametrize("montage", ["double-banana", "average"])
def test_data_that_cannot_be_rereferenced_keeps_its_own_channels(labels, names, montage):
    assert derivable_channels(channels(*labels), montage) == names
    assert derive_montage(names, channels(*labels), "a.edf").weights.sum() == len(names)


def test_select_channels_by_label_name_or_position():
    recording = from_array([[1], [2], [3]], 1, ["EEG T3-REF", "ECG", "Cz"])
    assert np.ravel(select_channels(recording, ["#3", "t7", "ECG"]).read()).tolist() == [3, 1, 2]
    with pytest.raises(EegopsError, match=r"no channel 'Pz'.*T7, ECG, Cz"):
        select_channels(recording, ["Pz"])


def unused(recorded):
    return unused_channels(
        recorded, derive_montage(derivable_channels(recorded), recorded, "a.edf").sources
    )


def shafts(stems, count, form="{}{}"):
    return [form.format(stem, number + 1) for stem in stems.split() for number in range(count)]


NINE = ["Fp1", "Fp2", "C3", "C4", "T3", "T4", "O1", "O2", "Cz"]
TRANSVERSE = "F7-Fp1 Fp1-Fp2 Fp2-F8 F7-F3 F3-Fz Fz-F4 F4-F8 T3-C3 C3-Cz Cz-C4 C4-T4 T5-O1 O1-O2"


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([*NINE, "Fz"], "Fz-Cz Fp1-T7 T7-O1 Fp1-C3 C3-O1 Fp2-C4 C4-O2 Fp2-T8 T8-O2"),
        (NINE, "Fp1-T7 T7-O1 Fp1-C3 C3-O1 Fp2-C4 C4-O2 Fp2-T8 T8-O2 C3-Cz Cz-C4"),
        (["TP9", "AF7", "AF8", "TP10"], "AF7-TP9 AF8-TP10"),
        (["F3-M2", "C3-M2", "O1-M2", "C4-M1"], "F3-C3 C3-O1 C4-M1"),
        (["Fp1-O1", "F7-Fp1", "F8-O2"], "Fp1-F7 Fp1-O1 F8-O2"),
        (["C3", "C4", "LH1", "LH2", "X1"], "C3 C4 LH1 LH2"),
    ],
)
def test_a_reduced_montage_pairs_neighbours(labels, names):
    assert derivable_channels(channels(*labels)) == tuple(names.split())


@pytest.mark.parametrize(
    "labels",
    [
        TRANSVERSE.split(),
        shafts("F C P T O FP", 8),
        shafts("A B C", 32),
        [*shafts("LA LH TP", 10, "POL {}{}"), "EEG C3-Ref", "EEG C4-Ref", "EEG Cz-Ref"],
        [*shafts("F C P", 8), "Fz", "Cz", "Pz"],
        [*shafts("LOC ACC T", 8, "EEG {}{}-Ref"), "O1"],
        [f"{s}{n}-{s}{n + 1}" for s in "TFC" for n in range(1, 12)],
        [*shafts("E", 128), "Cz"],
        [*ELECTRODES, *shafts("LA LH RA RH", 8)],
    ],
    ids=lambda labels: labels[0],
)
def test_transverse_montages_and_contacts_keep_all_their_channels(labels):
    recorded = channels(*labels, "ECG1", "ECG2", "DC01", "DC02")
    assert derive_montage(derivable_channels(recorded), recorded, "a.edf").sources == tuple(
        range(len(labels))
    )


def test_contacts_are_not_paired_as_if_on_the_scalp():
    labels = shafts("F C T", 8)
    assert derivable_channels(channels(*labels)) == tuple(labels)


@pytest.mark.parametrize(
    "extra",
    [["T1", "T2", "A1", "A2", "Sp1", "Sp2"], ["F1", "F2", "F11", "F12", "C1", "C2", "X1", "X2"]],
)
def test_a_whole_cap_gives_the_double_banana_and_names_the_rest(extra):
    old = [{"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}.get(e, e) for e in ELECTRODES]
    recorded = channels(*old, *extra, "ECG")
    assert (derivable_channels(recorded), unused(recorded)) == (DOUBLE_BANANA, extra)


@given(st.sets(st.sampled_from(ELECTRODES), min_size=1), st.sampled_from(["", "-LE", "-A1"]))
def test_any_electrodes_of_the_ten_twenty_system_are_all_used(electrodes, suffix):
    assert unused(channels(*(electrode + suffix for electrode in sorted(electrodes)))) == []


@pytest.mark.parametrize(("fault", "word"), [("readable", "broken"), ("bad", "marked bad")])
def test_a_faulty_electrode_is_left_out_unless_the_model_needs_it(fault, word):
    *recorded, pz = channels("Fp2", "F8", "T4", "Cz", "Pz")
    recorded.append(replace(pz, **{fault: fault == "bad"}))
    assert (derivable_channels(recorded), unused(recorded)) == (
        ("Fp2-F8", "F8-T8", "F8-Cz"),
        [f"Pz ({word})"],
    )
    with pytest.raises(EegopsError, match=rf"lacks Pz.*Pz \({word}\)"):
        derive_montage(["Cz-Pz"], recorded, "a.edf")


@pytest.mark.parametrize("labels", [["ECG"], ["EMG chin", "EOG L"], ["I", "II", "V1", "V2"]])
def test_a_file_with_no_eeg_is_refused_unless_a_channel_is_chosen(labels):
    recording = from_array(np.zeros((len(labels), 4)), 256, labels)
    for wanted in (derivable_channels(recording.channels), ["#1"]):
        with pytest.raises(EegopsError, match="no EEG channel"):
            derive_montage(wanted, recording.channels, "a.edf")
    chosen = select_channels(recording, labels[:1])
    assert derivable_channels(chosen.channels) == ("#1",)
    assert "taken as sound EEG" in chosen.warnings[0]


def test_a_repeated_pair_is_not_said_to_be_missing():
    recorded = channels(*DOUBLE_BANANA, "P7-T7", "T7-FT9", "T8-P8")
    assert unused(recorded) == ["P7-T7 (a repeat)", "T7-FT9", "T8-P8 (a repeat)"]


def test_a_sleep_studys_eyes_and_legs_are_not_contacts():
    recorded = channels("C3-M2", "C4-M1", "E1-M2", "E2-M1", "Leg 1", "Leg 2")
    assert derivable_channels(recorded) == ("C3-M2", "C4-M1")
    assert unused_channels(recorded, [0, 1]) == ["E1-M2", "E2-M1", "Leg 1", "Leg 2"]


def test_nihon_kohdens_reference_inputs_are_not_eeg():
    assert derivable_channels(channels("POL $A1", "POL $A2", "LH1", "LH2", "LH3")) == (
        "LH1",
        "LH2",
        "LH3",
    )
