import re
import shutil

import edfio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.sources.folders import safe_dataset_name
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from tests.commands import error_of
from tests.datasets.sample_folders import (
    LABELS,
    TIMES,
    contents,
    edf,
    manifest,
    noise,
    opened,
    stamps,
    text,
    times,
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Mes données").mkdir()
    return tmp_path / "Mes données"


@pytest.fixture
def timed(folder):
    edf(folder / "a.edf", 0)
    edf(folder / "more/b.EDF", 1)
    return manifest(folder, TIMES, "a.edf,p1,1,3", "a.edf,p1,5,8", "more/b.EDF,p2,,")


def test_a_manifest_of_times_is_read_in_place(timed, home):
    before = stamps(timed)
    dataset = opened(timed)
    listed = [(entry.id, entry.group, times(entry)) for entry in dataset.entries]
    assert listed == [("a", "p1", [(1, 3), (5, 8)]), ("more/b", "p2", [])]
    assert (dataset.name, dataset.continuous, dataset.simulated) == ("Mes-donnees", True, False)
    assert set(contents(home / "data")) == {"raw/Mes-donnees/index.json"}
    stored = stamps(home / "data")
    assert opened(dataset.reference) == dataset
    assert (stamps(timed), stamps(home / "data")) == (before, stored)


def test_the_hash_follows_the_content_and_not_the_place(timed, tmp_path, home):
    digest, index = opened(timed).digest, contents(home / "data")
    moved = shutil.copytree(timed, tmp_path / "elsewhere" / timed.name)
    assert (opened(moved).digest, contents(home / "data")) == (digest, index)
    edf(moved / "a.edf", 2)
    assert opened(moved).digest != digest
    assert contents(home / "data") != index


def test_patients_are_chosen(timed):
    assert [entry.id for entry in opened(timed, "data.patients=[p2]").entries] == ["more/b"]
    with pytest.raises(EegopsError, match="Choose from: p1, p2"):
        opened(timed, "data.patients=[p3]")


def test_a_recording_that_the_manifest_leaves_out_is_an_error(timed):
    edf(timed / "c.edf", 2)
    with pytest.raises(EegopsError, match=r"no row for c\.edf"):
        opened(timed)


def test_a_manifest_of_labels_gives_short_recordings(folder):
    for seed, samples in enumerate((300, 500, 400)):
        text(folder / f"{seed}.txt", seed, samples)
    (folder / "notes.txt").write_text("Recorded in 2020\n")
    manifest(folder, LABELS, "0.txt,a,Seizure,200", "1.txt,b,no seizure,100", "2.txt,c,sleep,100")
    dataset = opened(folder)
    assert (dataset.rate_hz, dataset.segment_samples, dataset.default_task) == (100, 150, "labels")
    assert dataset.labels == ("Seizure", "no seizure", "sleep")
    assert dataset.positive_label == "Seizure"
    assert opened(folder, "data.seizure_words=[fit]").positive_label == "sleep"
    text(folder / "3.txt", 3)
    with pytest.raises(EegopsError, match=r"no row for 3\.txt"):
        opened(folder)


def test_text_needs_a_rate_and_says_when_patients_are_unknown(folder, reported):
    text(folder / "a.txt", 0, 2000)
    text(folder / "a.csv", 1, 2000)
    manifest(folder, "file,label", "a.txt,x", "a.csv,y")
    with pytest.raises(EegopsError, match=r"pass settings=\{'data\.rate_hz': HZ\}"):
        opened(folder)
    assert "pass --set data.rate_hz=HZ." in error_of("data", "fetch", folder)
    dataset = opened(folder, "data.rate_hz=250")
    assert [entry.group for entry in dataset.entries] == ["a.csv", "a.txt"]
    assert (dataset.entries[0].open().duration_s, dataset.segment_samples) == (8, 1024)
    assert "names no patients" in reported()


def test_annotations_give_the_seizures(folder, reported):
    edf(folder / "a.edf", 0, annotations=[Event(2, 3, "Anfall")])
    edf(folder / "b.edf", 1)
    with pytest.raises(EegopsError, match=r"data\.seizure_words"):
        opened(folder)
    entries = opened(folder, "data.seizure_words=[anfall]").entries
    assert [(entry.group, times(entry)) for entry in entries] == [("a", [(2, 5)]), ("b", [])]
    messages = reported()
    assert "each is its own group" in messages
    assert "taken to have no seizure: b.edf" in messages


def test_plain_edf_among_annotated_files_has_no_label(folder):
    edf(folder / "a.edf", 0, annotations=[Event(2, 3, "seizure")])
    edfio.Edf([edfio.EdfSignal(noise(1)[0], 128, label="C3-P3")]).write(folder / "plain.edf")
    with pytest.raises(EegopsError, match=r"no labels for plain\.edf"):
        opened(folder)


def test_a_bids_folder_is_grouped_by_subject(folder):
    for seed, (subject, run) in enumerate((("01", 0), ("01", 1), ("02", 0))):
        stem = folder / f"sub-{subject}/ses-01/eeg/sub-{subject}_ses-01_task-sz_run-{run}"
        edf(stem.with_name(f"{stem.name}_eeg.edf"), seed)
        write_events(f"{stem}_events.tsv", [Event(1, 2)] * run, 10, None)
    edf(folder / "derivatives/sub-01_clean_eeg.edf", 9)
    listed = [(entry.group, times(entry)) for entry in opened(folder).entries]
    assert listed == [("sub-01", []), ("sub-01", [(1, 3)]), ("sub-02", [])]
    assert len(opened(folder, "data.patients=['01']").entries) == 2


def test_tables_beside_recordings_must_be_there_and_agree(folder):
    for seed, table in enumerate(("p0/r.tsv", "p1/r_events.tsv", "p2/r.tsv")):
        edf(folder / f"p{seed}/r.edf", seed)
        write_events(folder / table, [Event(seed, 2)], 10, None)
    listed = [(entry.group, times(entry)) for entry in opened(folder).entries]
    assert listed == [("p0", [(0, 2)]), ("p1", [(1, 3)]), ("p2", [(2, 4)])]
    (folder / "p0/r.tsv").rename(folder / "p1/r.tsv")
    with pytest.raises(EegopsError, match="different seizures"):
        opened(folder)
    (folder / "p1/r.tsv").unlink()
    with pytest.raises(EegopsError, match=r"no labels for p0/r\.edf"):
        opened(folder)


def test_an_empty_folder_or_a_file_is_refused(folder, timed):
    (folder / "empty").mkdir()
    with pytest.raises(EegopsError, match="holds no EDF"):
        opened(folder / "empty")
    with pytest.raises(EegopsError, match="is a file"):
        opened(timed / "manifest.csv")


@given(st.text() | st.sampled_from(["Bonn", "..", "simulated scalp", "é" * 200]))
def test_any_folder_name_becomes_a_safe_one(folder_name):
    name = safe_dataset_name(folder_name, CATALOGUE)
    assert re.fullmatch(r"\w[\w-]{0,70}", name, re.ASCII)
    assert name.lower() not in CATALOGUE


def test_names_in_other_scripts_stay_apart():
    assert safe_dataset_name("脑电-1", ()) != safe_dataset_name("癫痫-1", ())
