import json
import shutil

import pytest

from eegops.datasets.splits import stored_split
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from eegops.settings import load_settings
from tests.commands import run_json
from tests.datasets.sample_datasets import patients

FILE = "seed-0_validation-0.2_test-0.2.json"
SHARED = f"data/splits/scalp/{FILE}"
KEPT = f".eegops/splits/data/scalp/{FILE}"
RELEASED = {"a": "test", "b": "test", "c": "validation", "d": "train", "absent": "test"}


def sets(names, **overrides):
    settings = load_settings(overrides)
    return stored_split(make_task(patients(names)), settings.split, settings.workspace).assignment


def write(path, sides):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": 1, "sides": sides}))


def test_a_split_outlives_its_data_folder_and_the_cache(home):
    sets("defgh")
    grown = sets("abcdefghijk")
    assert grown != sets("abcdefghijk", data_folder="afresh")
    run_json("cache", "--prune")
    shutil.rmtree(home / "data")
    assert sets("abcdefghijk") == grown == json.loads((home / SHARED).read_text())["sides"]


def test_an_older_shared_copy_forgets_nothing_and_is_rewritten_only_for_new_groups(home):
    first = sets("defgh")
    grown = sets("abcdefghijk")
    write(home / SHARED, first)
    older = (home / SHARED).read_bytes()
    assert sets("defgh") == first
    assert (home / SHARED).read_bytes() == older
    assert sets("adefghk").items() <= grown.items()


def test_a_team_mates_new_groups_join_ours(home):
    first = sets("abcde")
    ours = sets("abcdef")
    write(home / SHARED, first | {"g": "test", "h": "test"})
    assert sets("abcdefgh") == ours | {"g": "test", "h": "test"}


@pytest.mark.parametrize("command", [lambda: sets("uvwxyz"), lambda: run_json("status")])
def test_the_splits_of_an_earlier_release_are_all_taken_over(home, command):
    write(home / "pipelines/scalp" / SHARED, RELEASED)
    write(home / SHARED.replace("seed-0", "seed-7"), RELEASED)
    (home / SHARED.replace("seed-0", "seed-8")).write_text("damaged, and not needed")
    command()
    shutil.rmtree(home / "data")
    shutil.rmtree(home / "pipelines")
    assert sets(RELEASED, data_folder="pipelines/scalp/data") == RELEASED
    assert sets(RELEASED, **{"split.seed": 7}) == RELEASED


@pytest.mark.parametrize(("deleted", "taken"), [(SHARED, "test"), (KEPT, "train")])
def test_copies_that_disagree_are_left_for_the_user_to_choose(home, deleted, taken):
    write(home / SHARED, RELEASED)
    sets("abcd")
    write(home / SHARED, RELEASED | {"a": "train"})
    for _ in range(2):
        with pytest.raises(EegopsError, match=r"1 group\(s\) in different sets: a \(test, train"):
            sets("abcd")
    (home / deleted).unlink()
    assert sets("abcd")["a"] == taken


@pytest.mark.parametrize("sides", [None, ["a"], {"a": "tset"}])
def test_a_damaged_copy_is_named_with_the_other(home, sides):
    sets("abcde")
    write(home / SHARED, sides)
    with pytest.raises(EegopsError, match=r"is damaged.*delete it to go on .*\.eegops"):
        sets("abcde")
