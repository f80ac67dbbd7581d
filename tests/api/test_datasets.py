import csv
import os
import shlex
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import eegops
from eegops.api.arguments import checked, dataset_reference
from eegops.api.datasets import dataset
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from eegops.recordings.text import is_missing
from eegops.settings import load_settings
from tests.api.raws import make_raw, seizure_raws
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_task, short_task, split_of, wave
from tests.commands import error_of, run_json
from tests.test_pipelines import LENIENT

WINDOWS = np.stack([wave(index % 2, 256, index) for index in range(6)])
CLASSES, GROUPS = [0, 1] * 3, [1, 1, 2, 2, 3, 3]


def windows(X=WINDOWS, y=CLASSES, groups=GROUPS, **options):  # noqa: N803
    return dataset(X, y, groups, **{"rate_hz": RATE_HZ} | options)


def spans(entry):
    return [(event.onset_s, event.offset_s) for event in entry.events]


def test_windows_keep_their_samples_order_and_classes():
    samples = np.random.default_rng(0).normal(0, 20, (12, 2, 300)).astype(np.float32)
    made = windows(samples, np.arange(12) % 3, np.arange(12) // 4, channels=["T3", "Cz"], sites="a")
    table = made.to_dataframe()
    assert table.recording.tolist() == [f"{index:02}" for index in range(12)]
    assert table.label.tolist() == list("012") * 4
    assert table.group.tolist() == list("000011112222")
    assert (set(table.site), set(table.duration_s)) == ({"a"}, {1.5})
    assert np.array_equal([entry.open().read() for entry in made.entries], samples)
    assert [channel.name for channel in made.entries[0].open().channels] == ["T7", "Cz"]
    assert repr(made).endswith("12 recording(s), 3 group(s), classes 0 (4), 1 (4), 2 (4)>")
    (line,) = made.plot().axes[1].lines
    assert np.array_equal(line.get_ydata(), samples[1, 0])


def test_the_same_data_in_any_form_is_written_once(home):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in (home / "data").rglob("*")}

    first, before = windows(), stamps()
    as_pandas = pd.Series(CLASSES, index=range(9, 3, -1), dtype="Int64"), pd.Categorical(GROUPS)
    assert windows(pd.DataFrame(WINDOWS), *as_pandas) == first
    assert windows(WINDOWS[:, None].tolist(), np.array(CLASSES, float), map(str, GROUPS)) == first
    assert stamps() == before
    assert windows(y=CLASSES[::-1]).name != first.name != windows(WINDOWS + 1e-9).name


def test_a_stored_file_that_was_changed_is_not_taken_for_the_data(reported):
    first = windows()
    path = first.entries[0].path
    path.write_bytes(path.read_bytes()[:-8] + bytes(8))
    assert windows().sha256 == first.sha256
    assert "was changed, and is written again" in reported()


def test_under_one_name_a_group_stays_in_its_set_as_data_is_added():
    def sets(count):
        samples = [wave(index % 2, 256, index) for index in range(count)]
        made = windows(samples, np.arange(count) % 2, np.arange(count) // 2, name="ward")
        return made, split_of(make_task(open_dataset(os.fspath(made), load_settings()))).assignment

    (small, before), (large, after) = sets(8), sets(30)
    assert (small.name, large.name, len(after)) == ("ward", "ward", 15)
    assert before.items() <= after.items()
    assert dataset(small.folder).sha256 == small.sha256


def test_raws_equal_their_folder(home):
    task = scalp_task(home / "scalp", patients=3)
    raws = [mne.io.read_raw_edf(entry.path, verbose="error") for entry in task.entries]
    for raw in raws:
        raw.set_annotations(mne.Annotations([20, 40], 0, ["sz onset", "sz end"]))
    made = dataset(raws, groups=["p0", "p1", "p2"])
    for own, filed in zip(made.entries, task.entries, strict=True):
        assert (own.id, own.group, own.events) == (filed.id, filed.group, filed.events)
        assert np.allclose(own.open().read(), filed.open().read(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("dated", [False, True])
def test_times_count_from_the_first_sample_of_a_cropped_or_joined_raw(dated):
    def raw():
        return make_raw((20, 20, "sz_foc"), first_samp=1234, dated=dated)

    joined = mne.concatenate_raws([raw().crop(10, 50, include_tmax=False), raw()])
    raws = {"whole": raw(), "cropped": raw().crop(25), "joined": joined}
    cropped, joined, whole = dataset(raws, groups="p").entries
    assert (spans(whole), spans(cropped)) == ([(20, 40)], [(0, 15)])
    assert spans(joined) == [(10, 30), (60, 80)]
    assert whole.events[0].label == "sz_foc"
    assert [segment.onset_s for segment in joined.open().segments] == [0, 40]
    assert np.array_equal(cropped.open().read(), np.array(whole.open().read())[:, 25 * RATE_HZ :])


def test_annotations_mean_what_the_notes_of_files_do(reported):
    doubted = make_raw((5, 10, "sz?"), (30, 0, "eyes closed"), (45, 10, "@SeizureDetected"), seed=1)
    raws = {"a": make_raw((20, 20, "seizure")), "b": doubted, "c": make_raw(seed=2)}
    made = dataset(raws, groups=pd.Series({"c": "z", "a": "x", "b": "y"}))
    table = made.to_dataframe()
    assert table[["group", "seizure_s", "unlabelled_s"]].to_numpy().tolist() == [
        ["x", 20, 0],
        ["y", 0, 10],
        ["z", 0, 0],
    ]
    said = reported()
    assert "'sz?' (once)" in said
    assert "taken to have no seizure: c.eegops" in said
    assert [text.get_text() for text in made.plot().axes[0].get_yticklabels()] == ["x", "y", "z"]
    assert run_json("data", "labels", made.folder)["seizures"] == 1
    with pytest.raises(EegopsError, match=r"No note .* marks a seizure.*'T1'"):
        dataset(seizure_raws(1, "T1"), groups="p")


def test_seizure_times_are_given_for_arrays_and_overrule_annotations(reported):
    arrays = {"day": wave(0, 6000), "night": np.stack([wave(0, 12000), wave(1, 12000)])}
    times = {"night": np.array([[40, 50.5], [2, 9]]), "day": []}
    made = dataset(arrays, times, {"day": 7, "night": 8}, rate_hz=RATE_HZ)
    assert [spans(entry) for entry in made.entries] == [[], [(2, 9), (40, 50.5)]]
    assert made.continuous
    (entry,) = dataset(seizure_raws(1), [[(5, 15)]], "p").entries
    assert spans(entry) == [(5, 15)]
    assert "disagree" in reported()


def test_nan_is_refused_unless_its_channel_is_bad(home):
    (raw,) = seizure_raws(1)
    raw[1, 5000] = np.nan
    with pytest.raises(EegopsError, match=r"X\[0\]: channel 'F7-T7' is nan at 25 s"):
        dataset([raw], groups="p")
    assert not (home / "data").exists()
    raw.info["bads"] = ["F7-T7"]
    recording = dataset([raw], groups="p").entries[0].open()
    assert [channel.bad for channel in recording.channels] == [False, True, False, False]
    assert np.array_equal(recording.read([0, 2]), raw.get_data([0, 2]) * 1e6)
    with pytest.raises(EegopsError, match="'F7-T7' has samples that are no numbers"):
        recording.read([1])


def test_epochs_become_microvolts_without_their_bad_channels(reported):
    raw = make_raw()
    raw.info["bads"] = ["F7-T7"]
    epochs = mne.make_fixed_length_epochs(raw, 10, verbose="error")
    made = dataset(epochs, CLASSES, GROUPS)
    assert np.allclose(made.entries[1].open().read(), raw.get_data([0, 2, 3], 2000, 4000) * 1e6)
    said = reported()
    assert "F7-T7" in said
    assert "One of 2,000 gives 1, and 976 sample(s) are left over" in said


def test_names_never_become_paths_or_formulas(home, reported):
    keys = ["../../up", "Night", "night", "a/b", "", "夜" * 200]
    groups = ["../x", "Ann", "ann", '=1+"a",b', "a;b|c", "-1"]
    made = windows(dict(zip(keys, WINDOWS, strict=True)), groups=groups)
    assert {entry.path.parent for entry in made.entries} == {made.folder}
    assert len({entry.id.casefold() for entry in made.entries}) == 6
    assert {entry.group for entry in made.entries} == set(groups) - {"ann"}
    assert "'ann' is taken to be 'Ann'" in reported()
    with (made.folder / "manifest.csv").open(encoding="utf-8") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[0] in "=-"]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.sampled_from("ab1 ,;|\"'#=/\\.-é"), min_size=1, max_size=8))
def test_a_group_comes_back_as_it_was_given_or_is_refused(text):
    if is_missing(text):
        with pytest.raises(EegopsError, match="missing value"):
            windows(WINDOWS[:2], [0, 1], [text, "other"])
    else:
        made = windows(WINDOWS[:2], [text, "other"], [text, "other"])
        assert (made.entries[0].group, made.entries[0].label) == (text.strip(), text.strip())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": None}, "Give `groups`.*trained on scores far too high"),
        ({"X": [make_raw()], "y": None, "groups": None}, "Give `groups`"),
        ({"groups": [1, 2]}, "holds 6 recording.*`groups` has 2"),
        ({"groups": [1, 1, 2, 2, 3, np.nan]}, r"groups\[5\] is nan"),
        ({"groups": pd.array([1, 1, 2, 2, None, 3])}, r"groups\[4\] is"),
        ({"groups": ["a\nb"] * 6}, "on one line"),
        ({"groups": {1, 2, 3}}, "takes a list"),
        ({"X": {"a": WINDOWS[0]}, "y": [0], "groups": {"b": 1}}, "nothing for 'a'"),
        ({"y": None}, "need labels"),
        ({"y": [0, 1, None, 1, 0, 1]}, r"y\[2\] is None"),
        ({"y": np.eye(2)[CLASSES]}, r"y\[0\] is .* takes a class for each"),
        ({"y": [[(0, 1)], 0, [], [], [], []]}, r"y\[1\] is 0"),
        ({"y": [[(0, 60)]] * 6}, r"until 60 s, but X\[0\] ends at 1.28 s"),
        ({"y": [[(1, 0)]] * 6}, "cannot run from 1 s to 0 s"),
        ({"X": WINDOWS * 1e-6}, "multiply the volts"),
        ({"X": np.where(WINDOWS[3, 9] == WINDOWS, np.nan, WINDOWS)}, r"Sample 10 .* X\[3\] is nan"),
        ({"X": WINDOWS[:, :, None]}, "Put time on the last axis"),
        ({"X": WINDOWS[:, None, None]}, "has shape"),
        ({"X": WINDOWS[0]}, "`X` cannot be"),
        ({"X": 5}, "`X` cannot be 5"),
        ({"X": []}, "`X` is empty"),
        ({"X": ["bonn", WINDOWS]}, "`X` cannot be"),
        ({"rate_hz": None}, "does not state its sampling rate"),
        ({"channels": ["Fp1", "F7"]}, "2 channel name"),
        ({"name": "../up"}, "cannot be called"),
        ({"name": "bonn"}, "cannot be called"),
        ({"X": "bonn"}, "Leave out `y` and `groups`"),
    ],
)
def test_what_cannot_be_understood_is_refused_before_anything_is_written(home, arguments, message):
    with pytest.raises(EegopsError, match=message):
        windows(**arguments)
    assert not (home / "data").exists()


def test_folders_and_signals_in_memory_are_pooled(home):
    task = scalp_task(home / "scalp", patients=2)
    folder, raws = dataset(home / "scalp"), dataset(seizure_raws(1), groups="q", name="raws")
    assert (Path(folder), folder.sha256) == (home / "scalp", task.dataset.digest)
    pooled = dataset([folder, raws], name="both")
    assert pooled.to_dataframe().site.tolist() == ["raws", "scalp", "scalp"]
    assert (pooled.name, pooled.settings) == ("both", {"data.name": "both"})
    assert dataset_reference(pooled) == (str(raws.folder), str(home / "scalp"))
    assert dataset_reference([folder, "siena"]) == (str(home / "scalp"), "siena")
    with pytest.raises(EegopsError, match="no one folder"):
        os.fspath(pooled)


def test_a_named_data_set_keeps_its_name_and_its_mark():
    made = dataset("simulated", settings={"data.simulated.recordings_per_class": 3})
    assert (dataset_reference(made), len(made)) == ("simulated", 15)
    assert "(simulated EEG)" in repr(made)
    assert "(simulated EEG)" in made.plot().get_suptitle()


def test_a_manifest_of_patients_alone_takes_no_unlabelled_file_for_seizure_free(home):
    scalp_task(home / "scalp", patients=1)
    (home / "scalp" / "manifest.csv").write_text("file,patient\np0.edf,ann\n")
    assert "No note" in error_of("data", "labels", "scalp")
    (home / "scalp" / "p0_events.tsv").write_text("onset\tduration\teventType\n3\t9\tsz\n")
    (entry,) = dataset("scalp").entries
    assert (entry.group, spans(entry)) == ("ann", [(3, 12)])
    short_task(home / "short", per_class=1)
    (home / "short" / "manifest.csv").write_text(
        "file,patient\nseizure00.npy,a\nbackground00.npy,b\n"
    )
    with pytest.raises(EegopsError, match="give its labels in"):
        dataset("short", rate_hz=RATE_HZ)


@pytest.mark.slow
def test_a_model_of_raws_equals_that_of_their_folder_and_is_rebuilt_and_promoted(mlflow_home):
    task = scalp_task(mlflow_home / "scalp", drift_uv=10)
    raws = [mne.io.read_raw_edf(entry.path, verbose="error") for entry in task.entries]
    for raw in raws:
        raw.set_annotations(mne.Annotations(20, 20, "T1"))
    groups, notes = [entry.group for entry in task.entries], {"data.notes": {"T1": "seizure"}}
    made = dataset(raws, groups=groups, sites="scalp", name="raws", settings=notes)
    train, budget = checked(eegops.train), {"trials": 1, "settings": {"train.steps": 30}}
    own, filed = train("ictalnet", made, **budget), train("ictalnet", "scalp", **budget)
    signal = raws[0].get_data() * 1e6, RATE_HZ, SCALP_CHANNELS
    detector, other = eegops.load(own.run_id), eegops.load(filed.run_id)
    assert np.allclose(detector.detect(*signal).probability, other.detect(*signal).probability)
    assert own.events == filed.events

    rebuilt = run_json(*shlex.split(detector.manifest.provenance.command)[1:])
    assert rebuilt["metrics"] == own.metrics
    promotion = checked(eegops.promote)(dataset=made, settings={"gate": LENIENT}, force_reason="x")
    assert (promotion.name, promotion.promoted) == ("raws-seizure", True)
