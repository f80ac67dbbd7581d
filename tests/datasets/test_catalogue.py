from pathlib import Path

import pytest

from eegops.datasets.catalogue import merge, open_dataset
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.sources.download import DownloadError
from eegops.errors import EegopsError
from eegops.reporting import command_line, logged_progress
from eegops.settings import load_settings
from tests.bundles import scalp_task
from tests.datasets.sample_datasets import patients, short
from tests.datasets.sample_folders import opened


@pytest.mark.parametrize(
    ("reference", "message"),
    [("bon", "Did you mean 'bonn'"), ("no/such", "no folder"), ("", "Unknown"), ("x" * 999, "Unk")],
    ids=["near", "path", "empty", "long"],
)
def test_an_unknown_reference_stores_nothing(reference, message, home):
    with pytest.raises(EegopsError, match=message):
        opened(reference)
    assert list(home.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("bonn", "Z.zip, O.zip, N.zip, F.zip, S.zip"),
        ("uci", "data.csv"),
        ("bern", "Data_F_Ind_1_750.zip"),
        ("chbmit", "SHA256SUMS.txt"),
        ("siena", "SHA256SUMS.txt"),
    ],
)
def test_with_no_source_it_says_which_files_to_put_where(name, files, home):
    with pytest.raises(DownloadError, match=f"Put {files}.* in a folder MIRROR/{name}"):
        opened(name)
    assert not (home / "data").exists()


def test_a_patient_in_two_data_sets_is_one_group():
    joined = merge([patients(["sub-CHB01", "x"], "two"), patients(["chb01", "y"], "one")])
    assert (joined.name, joined.further_references) == ("one_and_two", ("two",))
    assert sorted(entry.group for entry in joined.entries) == [*["chb01"] * 4, *"xxyy"]


def test_a_file_in_two_data_sets_joins_its_patients_and_counts_once():
    one = patients("a", "one")
    copy = Entry("copy", Path(), "b", one.entries[0].sha256)
    joined = merge([one, Dataset("two", "two", (copy, *patients("b").entries), "")])
    assert [entry.group for entry in joined.entries] == ["a"] * 4
    with pytest.raises(EegopsError, match="cannot be joined"):
        merge([one, short()])


def test_a_site_is_the_data_set_unless_the_manifest_names_one(home):
    assert {entry.site for entry in scalp_task(home / "ward", 2).entries} == {"ward"}
    rows = (
        "file,patient,site,seizure_onset_s,seizure_offset_s\np0.edf,p0,Oslo,,\np1.edf,p1,Bergen,,"
    )
    (home / "ward" / "manifest.csv").write_text(rows)
    assert [e.site for e in open_dataset("./ward", load_settings()).entries] == ["Oslo", "Bergen"]


def test_namesakes_are_one_person_and_that_is_said_until_the_user_says_otherwise(home, reported):
    scalp_task(home / "north", 2)
    scalp_task(home / "south", 2, duration_s=70)

    def groups(*overrides):
        joined = open_dataset(("./north", "./south"), load_settings(overrides))
        return {entry.group for entry in joined.entries}

    assert groups() == {"p0", "p1"}
    assert "as in settings={'data.distinct_patients': ['south']}." in reported()
    with command_line(logged_progress):
        groups()
    assert "as in --set 'data.distinct_patients=[south]'." in reported()
    assert groups("data.distinct_patients=[south]") == {"p0", "p1", "south/p0", "south/p1"}
    assert "distinct_patients" not in reported()


def test_a_folder_of_the_mirror_is_named_without_its_place_and_takes_its_credit(home, monkeypatch):
    scalp_task(home / "mirror" / "ward", 1)
    settings = load_settings({"data.credits": {"ward": {"terms": "Ask first."}}})
    with pytest.raises(EegopsError, match="needs that variable"):
        open_dataset("$EEGOPS_DATA_MIRROR/ward", settings)
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(home / "mirror"))
    assert open_dataset("$EEGOPS_DATA_MIRROR/ward", settings).terms == "Ask first."
