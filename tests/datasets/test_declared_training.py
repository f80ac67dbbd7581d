from pathlib import Path

import pytest

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.declared_training import declared_groups


@pytest.mark.parametrize(
    ("trained_on", "folder", "file", "patient", "seen"),
    [
        ("chbmit", "chbmit-18ch", "a", "p1", True),
        ("chbmit", "BIDS_CHB-MIT", "a", "sub-01", True),
        ("CHB-MIT Scalp EEG Database", "ward", "a", "chb01", True),
        ("chbmit", "ward", "chb21_19", "p1", True),
        ("chbmit", "ward", "chbmit/a", "p1", True),
        ("siena", "ward", "a", "sub-PN05", True),
        ("TUSZ v2", "ward", "aaaaaaaq_s001_t000", "p1", True),
        ("Ward 7", "ward-7-night", "a", "p1", True),
        ("ward 7", "ward-71", "a", "p1", False),
        ("ward", "edward", "a", "p1", False),
        ("chbmit", "siena-17ch", "PN00-1", "PN00", False),
        ("siena", "ward", "PN01", "ward/PN01", False),  # under data.distinct_patients
    ],
)
def test_training_data_is_recognised_under_other_names(trained_on, folder, file, patient, seen):
    entry = Entry(file, Path(f"{file}.edf"), patient, "", site=folder)
    found = declared_groups([trained_on], Dataset(folder, folder, (entry,), ""))
    assert found == ({patient} if seen else set())


def test_of_merged_data_only_the_named_part_counts():
    entries = tuple(Entry(f"{name}/a", Path("a"), name[0], "") for name in ("north", "south"))
    merged = Dataset("north_and_south", "north", entries, "", further_references=("south",))
    assert declared_groups(["north"], merged) == {"n"}
