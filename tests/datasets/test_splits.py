from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.splits import (
    SETS,
    Stratum,
    group_folds,
    group_hash,
    hold_out_groups,
    leaky_window_folds,
    recording_hash,
    seen_groups,
    site_folds,
    stored_split,
    stratify,
)
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from eegops.recordings.recording import Event
from eegops.reporting import command_line, logged_progress
from eegops.settings import SplitSettings, load_settings
from tests.datasets.sample_datasets import patients

KINDS = st.dictionaries(
    st.text(min_size=1, max_size=6), st.sampled_from("ab").map(Stratum), max_size=40
)


@given(KINDS, KINDS, st.integers(0, 99))
def test_a_group_has_one_set_and_keeps_it_when_data_is_added(kinds, added, seed):
    settings = SplitSettings(seed=seed)
    before = hold_out_groups(kinds, settings, {})
    after = hold_out_groups(added | kinds, settings, before)
    assert before.keys() == kinds.keys()
    assert before.items() <= after.items()
    assert before == hold_out_groups(dict(reversed(kinds.items())), settings, {})
    for kind in "ab":
        assignment = [before[group] for group in kinds if kinds[group].kind == kind]
        assert len(set(assignment)) == min(len(assignment), 3)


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
    splits = leaky_window_folds(task, folds, seed, with_validation=True)
    assert all(split.leaky for split in splits)
    assert (sum(split.window_mask("test", task.entries[0], time_s) for split in splits) == 1).all()
    assert (
        sum(splits[0].window_mask(set_name, task.entries[0], time_s) for set_name in SETS) == 1
    ).all()


def test_the_stored_split_outlives_new_patients_and_too_few_are_refused():
    settings = load_settings()

    def split(names):
        return stored_split(make_task(patients(names)), settings.split, settings.workspace)

    with pytest.raises(EegopsError, match="at least 3 groups"):
        split("ab")
    first = split("abcde")
    assert first.assignment.items() <= split("abcdefghijk").assignment.items()


def entries(site, patients, seizures=True, name=None):
    events = (Event(1, 5),) * seizures
    groups = [f"{name or site}-{seizures}-{number}" for number in range(patients)]
    return [Entry(f"{site}/{g}", Path(), g, g, events=events, site=site) for g in groups]


def task_of(*parts):
    return make_task(Dataset("made", "made", tuple(e for part in parts for e in part), ""))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 60)), max_size=6), st.integers(0, 99))
def test_each_set_gets_its_share_of_each_site_and_of_its_patients_with_seizures(sizes, seed):
    parts = [
        entries(f"site{number}", count, seizures)
        for number, counts in enumerate([(10, 0), *sizes])
        for seizures, count in zip((True, False), counts, strict=True)
    ]
    task, settings = task_of(*parts), SplitSettings(seed=seed)
    assignment = hold_out_groups(stratify(task.entries), settings, {})
    folds = group_folds(task, 5, settings, with_validation=True)
    for part in parts:
        groups, counts = {e.group for e in part}, Counter(assignment[e.group] for e in part)
        for set_name, share in zip(SETS, (0.6, 0.2, 0.2), strict=True):
            assert abs(counts[set_name] - share * len(part)) < 1.5
        for fold in folds:
            assert abs(len(groups & set(fold.test)) - len(part) / 5) < 1
            assert abs(len(groups & set(fold.validation)) - 0.16 * len(part)) < 2


def test_whole_sites_are_held_out_and_those_that_share_a_patient_together():
    chain = entries("a", 3), entries("b", 2) + entries("b", 1, name="a"), entries("c", 1, name="b")
    task = task_of(*chain, entries("d", 3), entries("e", 4, seizures=False))
    folds = site_folds(task, None, SplitSettings(), with_validation=True)
    held_out = [{entry.site for entry in task.entries_of(fold.test)} for fold in folds]
    assert held_out == [{"a", "b", "c"}, {"d"}, {"e"}]
    for fold, sites in zip(folds, held_out, strict=True):
        assert not sites & {e.site for e in task.entries_of(fold.train + fold.validation)}
    with pytest.raises(EegopsError, match="two sites that share no patient"):
        site_folds(task_of(*chain), None, SplitSettings(), with_validation=False)


def test_the_only_site_with_seizures_is_not_held_out():
    task = task_of(entries("a", 3), entries("b", 2, seizures=False))
    (fold,) = site_folds(task, None, SplitSettings(), with_validation=False)
    assert {entry.site for entry in task.entries_of(fold.test)} == {"b"}


@pytest.mark.parametrize(
    ("parts", "make_folds", "count", "in_python", "on_command_line"),
    [
        ([entries("a", 3)], group_folds, 9, "`folds` must be from 2 to 3", "--folds must be from"),
        ([entries("a", 3), entries("b", 3)], site_folds, 9, "`folds` must be", "--folds must be"),
        ([entries("a", 3)], site_folds, None, "hold_out='site' needs", "--hold-out site needs"),
        ([entries("a", 3)], site_folds, None, "Pass a list as `dataset`,", "Repeat --dataset,"),
        ([entries("a", 3, False)], group_folds, 2, "a list as `dataset`,", "repeating --dataset,"),
        ([entries("a", 2)], group_folds, 2, "use task='patient-NAME' for", "use --patient for"),
        ([entries("a", 3)], leaky_window_folds, 2, "`folds` must be at least 3", "--folds must be"),
    ],
)
def test_an_error_names_the_argument_in_python_and_the_flag_on_the_command_line(
    parts, make_folds, count, in_python, on_command_line
):
    seeding = 0 if make_folds is leaky_window_folds else SplitSettings()
    with pytest.raises(EegopsError, match=in_python) as caught:
        make_folds(task_of(*parts), count, seeding, with_validation=True)
    assert "--" not in str(caught.value).partition("eegops evaluate")[0]
    with command_line(logged_progress), pytest.raises(EegopsError, match=on_command_line):
        make_folds(task_of(*parts), count, seeding, with_validation=True)


def provenance(trained, tuned=()):
    """Return what a bundle records of a model that was trained and tuned on these entries."""
    return SimpleNamespace(
        trained_on=(),
        fitted_until_s={},
        trained_groups=tuple(group_hash(entry.group) for entry in trained),
        tuned_groups=tuple(group_hash(entry.group) for entry in tuned),
        trained_recordings=tuple(map(recording_hash, trained)),
        tuned_recordings=tuple(map(recording_hash, tuned)),
    )


def test_a_model_has_seen_its_training_and_validation_groups():
    task = make_task(patients("abc"))
    model = provenance(task.entries_of(["a"]), task.entries_of(["b"]))
    assert seen_groups(model, task) == {"a", "b"}
    assert seen_groups(model, task, tuned=False) == {"a"}
    assert seen_groups(model, task, ["b", "c"]) == {"b"}
    assert seen_groups(model, task, ["b", "c"], tuned=False) == set()
    assert seen_groups(model, task, []) == set()


def test_new_recordings_of_a_known_patient_are_seen():
    model = provenance(patients("a", "earlier").entries, patients("b", "earlier").entries)
    later = make_task(patients("abc", "later"))
    assert seen_groups(model, later) == {"a", "b"}
    assert seen_groups(model, later, tuned=False) == {"a"}


def test_a_renamed_patient_is_recognised_by_any_one_recording():
    dataset = patients("abc")
    model = provenance([dataset.entries[0]], [dataset.entries[2]])
    renamed = task_of([replace(entry, group=entry.group.upper()) for entry in dataset.entries])
    assert seen_groups(model, renamed) == {"A", "B"}
    assert seen_groups(model, renamed, tuned=False) == {"A"}


def test_a_general_model_has_seen_all_of_a_patient_specific_task_of_its_patient():
    model = provenance(patients("a", "earlier").entries, patients("b", "earlier").entries)
    a, b, c = (make_task(patients("abc", "later"), f"patient-{name}") for name in "abc")
    assert seen_groups(model, a) == {"a/0", "a/1"}
    assert seen_groups(model, a, ["a/1"], tuned=False) == {"a/1"}
    assert seen_groups(model, b) == {"b/0", "b/1"}
    assert seen_groups(model, b, tuned=False) == set()
    assert seen_groups(model, c) == set()


def test_a_patient_specific_model_has_seen_only_its_own_recordings():
    task = make_task(patients("ab"), "patient-a")
    model = provenance(task.entries[:1])
    assert seen_groups(model, task) == {"a/0"}
    assert seen_groups(model, make_task(patients("ab"))) == {"a"}
