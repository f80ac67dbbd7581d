import numpy as np
import pytest

from eegops.evaluation.event_scoring import false_alarm_note, false_alarm_offsets, score_events
from eegops.evaluation.tables import site_rows
from eegops.recordings.szcore import write_events
from tests.commands import error_of, run, run_json
from tests.evaluation.examples import events, pair


def test_one_found_one_missed_and_one_false_in_two_hours():
    pairs = [pair([(1000, 1060), (5000, 5040)], [(1010, 1050), (3000, 3020)], 7200)]
    scores = score_events(pairs)
    assert scores["event"] == {
        **{"sensitivity": 0.5, "precision": 0.5, "f1": 0.5},
        "false_alarms_per_day": 12,
    }
    assert scores["sample"]["sensitivity"] == 0.4
    assert scores["detection_delay_s"] == 10
    assert false_alarm_offsets(pairs) == [2000]
    assert false_alarm_note(pairs) is None


def test_clips_give_no_false_alarm_rate():
    assert "1 min of background" in false_alarm_note([pair([(70, 100)], [], 100)])


def test_the_note_names_the_time_that_false_alarms_are_counted_over():
    pairs = [pair([(100, 150)], [], 300)]
    assert site_rows(score_events(pairs))[0][4] == "0 in 3 min"
    assert "4 min of background (3 min of it away from seizures)," in false_alarm_note(pairs)
    assert "hold 3 min of background, and" in false_alarm_note([pair([], [], 160)])
    assert "hold 59 min of background, and" in false_alarm_note([pair([], [], 3599)])


def write_random_events(folder, seed):
    rng = np.random.default_rng(seed)
    for patient in range(4):
        for number in range(3):
            edges = np.sort(rng.uniform(0, 3600, 2 * rng.integers(number == 0, 6))).round(2)
            path = folder / f"sub-{patient}" / "eeg" / f"sub-{patient}_run-{number}_events.tsv"
            write_events(path, events(edges.reshape(-1, 2).tolist()), 3600.0, None)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_it_agrees_with_the_szcore_benchmark(tmp_path, seed):
    theirs = pytest.importorskip("szcore_evaluation.evaluate", reason="'make setup' installs it")
    true, said = tmp_path / "true", tmp_path / "said"
    write_random_events(true, seed)
    write_random_events(said, seed + 1)
    ours, expected = run_json("score", true, said), theirs.evaluate_dataset(true, said, "out.json")
    for kind in ("event", "sample"):
        own = expected[f"{kind}_results"]
        wanted = {name: own[name] for name in ("sensitivity", "precision", "f1")}
        assert ours[kind] == pytest.approx(wanted | {"false_alarms_per_day": own["fpRate"]})


def test_a_missing_hypothesis_is_not_taken_for_no_seizure(tmp_path):
    write_random_events(tmp_path / "true", 0)
    (tmp_path / "said").mkdir()
    assert "--allow-missing" in error_of("score", tmp_path / "true", tmp_path / "said")


def test_gaps_do_not_count_when_only_the_tables_are_at_hand(tmp_path):
    true, said, end_s = tmp_path / "true.tsv", tmp_path / "said.tsv", 3900 + 23 * 3600
    alarms = events([(onset, onset + 10) for onset in range(100, 3700, 300)])
    write_events(true, [], end_s, None)
    write_events(said, alarms, end_s, None, ((3800, end_s - 100),))
    rate = run_json("score", true, said)["event"]["false_alarms_per_day"]
    assert rate == pytest.approx(12 * 86_400 / 3900)
    said.write_text(said.read_text().replace("3800.00-", "soon-"))
    assert "recordingGaps" in error_of("score", true, said)


def test_tables_of_one_name_that_state_no_duration_are_each_named(tmp_path):
    for patient in ("a", "b"):
        write_events(tmp_path / f"reference/{patient}/night_events.tsv", [], 100, None)
        (folder := tmp_path / "found" / patient).mkdir(parents=True)
        (folder / "night_events.tsv").write_text("onset\tduration\teventType\n10\t10\tsz\n")
    warning = run("score", tmp_path / "reference", tmp_path / "found").stderr
    assert all(f"found/{patient}/night_events.tsv" in warning for patient in ("a", "b"))
