import numpy as np

from tests.bundles import scalp_task, short_task, split_of
from tests.commands import run_json


def results(*arguments, exit_code):
    return {c["name"]: c for c in run_json("audit", *arguments, exit_code=exit_code)["checks"]}


def noisy_task(folder):
    task, rng = short_task(folder, per_class=40), np.random.default_rng(0)
    for entry in task.entries:
        np.save(entry.path, rng.normal(0, 30, 2048))
    return task


def test_unrelated_recordings_are_clean(home):
    noisy_task(home / "short")
    assert {c["result"] for c in results("--dataset", "./short", exit_code=0).values()} == {"clean"}


def test_copies_in_two_sets_are_named(home):
    task = noisy_task(home / "short")
    split = split_of(task)
    source, copy, echo = task.entries_of(split.train)[0], *task.entries_of(split.test)[:2]
    signal = np.load(source.path)
    np.save(copy.path, 2 * signal)
    np.save(echo.path, signal + np.load(echo.path) / 5)
    found = results("--dataset", "./short", exit_code=1)
    for name, other in (("identical_recordings", copy), ("correlated_recordings", echo)):
        assert [set(pair[:2]) for pair in found[name]["items"]] == [{source.id, other.id}]


def test_windows_split_at_random_overlap_and_amplitude_is_a_shortcut(home):
    scalp_task(home / "scalp")
    found = results("--dataset", "./scalp", "--protocol", "paper", exit_code=1)
    assert found["shared_groups"]["figure"] == 5
    assert found["overlapping_windows"]["result"] == "leak"
    assert (found["amplitude"]["result"], found["position"]["result"]) == ("shortcut", "clean")


def test_real_data_shows_its_known_faults(real_data, monkeypatch):
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(real_data("bonn").parent))
    assert results(exit_code=1)["correlated_recordings"]["figure"] > 10
    clips = results("--dataset", real_data("scalp/chbmit-2ch-continuous"), exit_code=0)
    assert clips["position"]["result"] == "shortcut"
