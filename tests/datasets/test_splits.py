from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.catalogue import merge
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.splits import (
    SETS,
    Stratum,
    group_folds,
    hold_out_groups,
    leaky_window_folds,
    stored_split,
)
from eegops.datasets.task import make_task
from eegops.datasets.windows.tables import WindowTable, balanced_weights
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.settings import SplitSettings, load_settings

KINDS = st.dictionaries(
    st.text(min_size=1, max_size=6), st.sampled_from("ab").map(Stratum), max_size=40
)


def patients(names, name="scalp"):
    entries = tuple(
        Entry(f"{group}/{n}", Path(), group, f"{name}{group}{n}", events=(Event(10, 5),))
        for group in names
        for n in range(2)
    )
    return Dataset(name, name, entries, "terms")


def short(labels="ABCDE"):
    entries = tuple(
        Entry(f"{c}{n}", Path(), f"{c}{n}", f"{c}{n}", c) for c in labels for n in "123"
    )
    return Dataset(
        "short", "short", entries, "", rate_hz=1, segment_samples=8, labels=tuple(labels)
    )


@given(KINDS, KINDS, st.integers(0, 99))
def test_a_group_has_one_side_and_keeps_it_when_data_is_added(kinds, added, seed):
    settings = SplitSettings(seed=seed)
    before = hold_out_groups(kinds, settings, {})
    after = hold_out_groups(added | kinds, settings, before)
    assert before.keys() == kinds.keys()
    assert before.items() <= after.items()
    assert before == hold_out_groups(dict(reversed(kinds.items())), settings, {})
    for kind in "ab":
        sides = [before[group] for group in kinds if kinds[group].kind == kind]
        assert len(set(sides)) == min(len(sides), 3)


@given(st.integers(6, 20), st.integers(2, 6), st.booleans(), st.integers(0, 99))
def test_folds_test_each_group_once_and_never_train_on_it(count, folds, tuned, seed):
    names = [f"p{n:02}" for n in range(count)]
    splits = group_folds(make_task(patients(names)), folds, SplitSettings(seed=seed), tuned)
    assert sorted(group for split in splits for group in split.test) == names
    for split in splits:
        assert sorted(split.train + split.validation + split.test) == names
        assert not split.leaky
        assert bool(split.validation) == tuned


@given(st.integers(3, 10), st.integers(0, 99))
def test_leaky_folds_say_so_and_test_each_window_once(folds, seed):
    task, time_s = make_task(patients("abc")), np.arange(2.0, 200)
    splits = leaky_window_folds(task, folds, seed, tuned=True)
    assert all(split.leaky for split in splits)
    assert (sum(split.holds("test", task.entries[0], time_s) for split in splits) == 1).all()
    assert (sum(splits[0].holds(side, task.entries[0], time_s) for side in SETS) == 1).all()


def test_the_stored_split_outlives_new_patients_and_too_few_are_refused():
    settings = load_settings()

    def split(names):
        return stored_split(make_task(patients(names)), settings.split, settings.workspace)

    with pytest.raises(EegopsError, match="at least 3 groups"):
        split("ab")
    first = split("abcde")
    assert first.sides.items() <= split("abcdefghijk").sides.items()


def test_tasks_group_labels_and_refuse_what_they_cannot():
    task = make_task(short(), "ba-E")
    assert (task.name, task.classes, len(task.entries)) == ("AB-E", ("AB", "E"), 9)
    for name, cause in (("AB-X", "Unknown task"), ("AB", "one class"), ("AB-B", "twice")):
        with pytest.raises(EegopsError, match=cause):
            make_task(short(), name)


def test_a_window_takes_the_class_of_its_centre():
    task = make_task(patients("a"))
    assert task.truth(task.entries[0], np.array([9.9, 10, 14.9, 15])).tolist() == [0, 1, 1, 0]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2)), min_size=1), st.booleans())
def test_training_draws_every_class_equally_often(rows, even):
    group, label = np.array(rows).T
    weights = balanced_weights(WindowTable(group, group, group, label, group, group, group), even)
    shares = np.bincount(label, weights)[np.unique(label)]
    np.testing.assert_allclose(shares, 1 / len(shares))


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
