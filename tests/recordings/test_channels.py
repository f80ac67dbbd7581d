import numpy as np
import pytest
from mne.io.constants import FIFF

import eegops
from eegops.errors import EegopsError
from eegops.recordings.arrays import from_array, named_channels
from eegops.recordings.channels import (
    DOUBLE_BANANA,
    ELECTRODES,
    canonical_name,
    make_channels,
    rename_channels,
    unrecognised_labels,
    with_references,
    with_unit,
)
from eegops.recordings.montage import (
    derivable_channels,
    derive_montage,
    select_channels,
    unused_channel_warnings,
)
from eegops.recordings.read import read
from tests.recordings import vendor_files as write
from tests.recordings.edf_files import edf_bytes, signal


def sources(channels):
    return derive_montage(derivable_channels(channels), channels, "a").sources


def recording_of(*labels):
    return from_array(np.zeros((len(labels), 4)), 256, labels)


def read_edf_with(folder, *fields):
    signals = [signal(label, range(100), 100, **more) for label, more in fields]
    (folder / "a.edf").write_bytes(edf_bytes(signals))
    return read(folder / "a.edf")


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("T7", ["T3/T7", "T7 (T3)", "EEG T3/T7-Ref", "t3-t7", "T3_T7", "T3 (µV)", "T3-G2"]),
        ("F7-T7", ["F7-T3/T7", "F7/T3"]),
        ("T7-P7", ["T3/T7-T5/P7"]),
        ("C3-A2", ["C3/A2", "C3-A2/M2"]),
        ("T1", ["T1/FT9"]),
    ],
)
def test_two_names_of_one_electrode_are_no_pair(name, labels):
    assert {canonical_name(label) for label in labels} == {name}


@pytest.mark.parametrize("label", ["C3 Impedance", "C3-Imp", "C3_alpha", "C3 quality", "C3-Z"])
def test_a_label_is_an_electrode_only_if_all_of_it_is_recognised(label):
    channels = named_channels([label, label.replace("3", "4"), "C3", "C4"], 256)
    assert sources(channels) == (2, 3)
    assert unrecognised_labels(channels) == [label, label.replace("3", "4")]
    assert "data.channels" in unused_channel_warnings(channels, (2, 3))[0]


def test_an_unknown_suffix_on_every_electrode_is_their_reference():
    channels = named_channels([f"{electrode}-Nose" for electrode in ELECTRODES], 256)
    assert derivable_channels(channels) == DOUBLE_BANANA


@pytest.mark.parametrize("unit", ["kOhm", "kΩ", "%", "bpm", "mmHg", "degC", "uV^2"])
def test_a_channel_in_another_unit_is_no_eeg_whatever_its_label(home, unit):
    recording = read_edf_with(home, ("C3", {"unit": unit}), ("C3", {}), ("C4", {}))
    assert (sources(recording.channels), recording.warnings) == ((1, 2), ())
    assert select_channels(recording, ["C3"]).channels[0].unit == "uV"


def test_the_types_that_an_edf_declares(home):
    recording = read_edf_with(
        home,
        ("ch1", {"transducer": "AgAgCl EEG/EOG electrode"}),
        ("ch2", {"transducer": "EEG"}),
        ("ch3", {"transducer": "ECG electrode"}),
        ("ERG left", {}),
        ("SEEG T3", {}),
    )
    assert derivable_channels(recording.channels) == ("ch1", "ch2", "SEEG T3")


def test_a_unit_from_outside_the_file_fills_a_blank_or_excludes():
    blank, stated = make_channels([("C3", 256, ""), ("C4", 256, "uV")])
    assert [with_unit(channel, "mV").uv_per_unit for channel in (blank, stated)] == [1000, 1]
    assert with_unit(stated, "kOhm").kind == "other"


@pytest.mark.parametrize(
    ("labels", "references", "names"),
    [
        ("Fp1 F7 T3", ["F7", "T3", "T5"], "Fp1-F7 F7-T7 T7-P7"),
        ("Fp1 F7 T3", ["average", "AVG", "CAR"], "Fp1-F7 F7-T7"),
        ("Fp1 F7 T3", ["A1 A2", "", "common"], "F7-T7 Fp1"),
        ("Fp1-F7 F7-T3", ["F7", "T3"], "Fp1-F7 F7-T7"),
    ],
)
def test_declared_references(labels, references, names):
    channels = with_references(named_channels(labels.split(), 256), references)
    assert derivable_channels(channels) == tuple(names.split())


def test_a_reference_that_has_a_channel_is_subtracted():
    channels = with_references(named_channels(["Fz", "Cz", "Pz"], 256), ["Cz"] * 3)
    assert derive_montage(["Fz-Cz"], channels, "a").weights.tolist() == [[1, -1]]


def test_brainvisions_reference_field(home):
    path = write.brainvision(home / "a.vhdr")
    path.write_text(path.read_text().replace("C3,,", "C3,P3,").replace("CZ,,", "CZ,Pz,"))
    assert derivable_channels(read(path).channels) == ("C3-P3", "Cz-Pz")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "n_warnings"), [("HEOG", 0), ("EKG", 0), ("Belt", 1)])
def test_eeglabs_types_and_references(home, kind, n_warnings):
    path = write.eeglab(home / "a.set", type=["EEG", kind], ref=["P3", ""])
    recording = read(path)
    assert derivable_channels(recording.channels) == ("C3-P3",)
    assert len(recording.warnings) == n_warnings


def test_gdfs_unit(home):
    assert derivable_channels(read(write.gdf(home / "a.gdf", b"kOhm")).channels) == ()


def test_a_raws_units_and_bipolar_channels():
    raw = write.raw(np.tile(write.MICROVOLTS, (2, 1)), ["Fp1", "F7", "T3", "T5"])
    for channel in raw.info["chs"][:3]:
        channel["coil_type"] = FIFF.FIFFV_COIL_EEG_BIPOLAR
    raw.info["chs"][3]["unit"] = FIFF.FIFF_UNIT_OHM
    assert derivable_channels(eegops.read(raw).channels) == ("Fp1", "F7", "T7")


def test_labels_are_given_their_electrodes():
    recording = recording_of("Ch1", "ch2", "CH2", "", "Cz")
    names = {" ch1 ": "fp1", "ch2": "F7", "CH2": "T3", "#4": "T3-T5", "Cz": "ignore", "x": "eeg"}
    channels = rename_channels(recording, names).channels
    assert derivable_channels(channels) == ("Fp1-F7", "F7-T7", "T7-P7")
    assert [channel.label for channel in channels] == ["Ch1", "ch2", "CH2", "", "Cz"]
    assert unused_channel_warnings(channels, sources(channels)) == []


def test_a_renamed_channel_keeps_the_reference_in_its_label():
    recording = rename_channels(recording_of("X1-LE", "F7-LE"), {"X1-LE": "Fp1"})
    assert derive_montage(["Fp1-F7"], recording.channels, "a").weights.tolist() == [[1, -1]]


def test_only_labels_that_are_not_understood_are_asked_about():
    recording = recording_of(*ELECTRODES, "A1", "A1-A2", "T1", "ECG", "", "-", "X1", "Nape")
    assert unrecognised_labels(recording.channels) == ["X1", "Nape"]
    channels = rename_channels(recording, {"X1": "eeg", "Nape": "ignore"}).channels
    assert derivable_channels(channels) == (*DOUBLE_BANANA, "X1")
    assert unrecognised_labels(channels) == []
    assert unrecognised_labels(recording_of("LH1", "LH2").channels) == []


def test_renaming_refreshes_the_warnings(home):
    recording = read_edf_with(home, ("C3", {"unit": ""}), ("C4", {}), ("X1", {}))
    assert "unit is blank" in recording.warnings[0]
    renamed = read(home / "a.edf", channel_names={"C3": "ignore", "X1": "C4"})
    assert renamed.warnings == ("A label is repeated, and the first is used: C4.",)


@pytest.mark.parametrize("value", ["ecg", "", "Fp1-Q", "C3 Impedance"])
def test_a_value_that_is_no_electrode_is_refused(value):
    with pytest.raises(EegopsError, match=rf"data\.channels gives '{value}' for 'absent'"):
        rename_channels(recording_of("C3"), {"absent": value})
