from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.splits import SETS, group_folds, hold_out_groups, site_folds, strata
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.settings import SplitSettings, load_settings
from tests.bundles import scalp_task


def entries(site, patients, seizures=True, name=None):
    events = (Event(1, 5),) * seizures
    groups = [f"{name or site}-{seizures}-{number}" for number in range(patients)]
    return [Entry(f"{site}/{g}", Path(), g, g, events=events, site=site) for g in groups]


def task_of(*parts):
    return make_task(Dataset("made", "made", tuple(e for part in parts for e in part), ""))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 60)), max_size=6), st.integers(0, 99))
def test_each_side_gets_its_share_of_each_site_and_of_its_patients_with_seizures(sizes, seed):
    parts = [
        entries(f"site{number}", count, seizures)
        for number, counts in enumerate([(10, 0), *sizes])
        for seizures, count in zip((True, False), counts, strict=True)
    ]
    task, settings = task_of(*parts), SplitSettings(seed=seed)
    sides = hold_out_groups(strata(task.entries), settings, {})
    folds = group_folds(task, 5, settings, tuned=True)
    for part in parts:
        groups, counts = {e.group for e in part}, Counter(sides[e.group] for e in part)
        for side, share in zip(SETS, (0.6, 0.2, 0.2), strict=True):
            assert abs(counts[side] - share * len(part)) < 1.5
        for fold in folds:
            assert abs(len(groups & set(fold.test)) - len(part) / 5) < 1
            assert abs(len(groups & set(fold.validation)) - 0.16 * len(part)) < 2


def test_whole_sites_are_held_out_and_those_that_share_a_patient_together():
    chain = entries("a", 3), entries("b", 2) + entries("b", 1, name="a"), entries("c", 1, name="b")
    task = task_of(*chain, entries("d", 3), entries("e", 4, seizures=False))
    folds = site_folds(task, None, SplitSettings(), tuned=True)
    held = [{entry.site for entry in task.entries_of(fold.test)} for fold in folds]
    assert held == [{"a", "b", "c"}, {"d"}, {"e"}]
    for fold, sites in zip(folds, held, strict=True):
        assert not sites & {e.site for e in task.entries_of(fold.train + fold.validation)}
    with pytest.raises(EegopsError, match="two sites that share no patient"):
        site_folds(task_of(*chain), None, SplitSettings(), tuned=False)


def test_the_only_site_with_seizures_is_not_held_out():
    task = task_of(entries("a", 3), entries("b", 2, seizures=False))
    (fold,) = site_folds(task, None, SplitSettings(), tuned=False)
    assert {entry.site for entry in task.entries_of(fold.test)} == {"b"}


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
    assert "data.distinct_patients=[south]" in reported()
    assert groups("data.distinct_patients=[south]") == {"p0", "p1", "south/p0", "south/p1"}
    assert "distinct_patients" not in reported()


def test_a_folder_of_the_mirror_is_named_without_its_place_and_takes_its_credit(home, monkeypatch):
    scalp_task(home / "mirror" / "ward", 1)
    settings = load_settings({"data.credits": {"ward": {"terms": "Ask first."}}})
    with pytest.raises(EegopsError, match="needs that variable"):
        open_dataset("$EEGOPS_DATA_MIRROR/ward", settings)
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(home / "mirror"))
    assert open_dataset("$EEGOPS_DATA_MIRROR/ward", settings).terms == "Ask first."
