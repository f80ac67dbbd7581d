"""Predictions that were stored give the scores that they gave before."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.evaluation.scoring import event_summary
from eegops.evaluation.stored_predictions import RunPredictions, load_predictions, save_predictions
from eegops.inference.manifest import Decision
from tests.evaluation.examples import scored


def noisy_set(seed, seconds=1500):
    rng, recordings = np.random.default_rng(seed), []
    for patient in range(3):
        chance = rng.random(seconds) ** 200
        chance[500:540] = rng.uniform(0.2, 1)
        chance[1000 : 1000 + rng.integers(0, 200)] = np.nan
        recordings.append((f"p{patient}", [(500, 540)], chance))
    return scored(recordings, Decision(threshold=0.5))


def round_trip(folder, original, root=None):
    save_predictions(folder, RunPredictions("net", original, "5 folds", True, ("Mind.",)), folder)
    return load_predictions(folder, root or folder)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_events_and_probabilities_come_back(tmp_path_factory, seed):
    original = noisy_set(seed)
    again = round_trip(tmp_path_factory.mktemp("stored"), original).scored
    assert again.event_pairs == original.event_pairs
    assert np.array_equal(again.trace.time_s, original.trace.time_s)
    assert again.trace.probabilities == pytest.approx(original.trace.probabilities, abs=1e-7)


def test_the_scores_and_their_cautions_come_back(home):
    original = noisy_set(0, 3000)
    again = round_trip(home, original)
    assert event_summary(again.scored) == event_summary(original)
    assert event_summary(original)["sensitivity_at"][2]["false_alarms_per_day"] == 24
    assert (again.model, again.held_out, again.simulated) == ("net", "5 folds", True)
    assert again.cautions == ("Mind.",)


def test_pandas_reads_the_probabilities(home):
    round_trip(home, scored([("a", [], [0.25, 0.5]), ("b", [], [0.75])]))
    table = pd.read_parquet(home / "probabilities.parquet")
    assert table.to_numpy().tolist() == [[0, 0.5, 0.25], [0, 1.5, 0.5], [1, 0.5, 0.75]]


def test_recordings_move_with_the_workspace_and_may_have_any_name(home):
    original = scored([("a", [], [0.5])])
    entry = replace(original.entries[0], path=home / "eeg/caf\udce9 $HOME.edf")
    again = round_trip(home, replace(original, entries=(entry,)), root=home / "moved")
    assert again.scored.entries[0].path == home / "moved/eeg/caf\udce9 $HOME.edf"


@pytest.mark.parametrize("damage", ["cut", "gone", "rows", "newer"])
def test_damage_is_named(home, damage):
    round_trip(home, noisy_set(0))
    table, index = home / "probabilities.parquet", home / "recordings.json"
    stored = json.loads(index.read_text())
    if damage == "cut":
        table.write_bytes(table.read_bytes()[:500])
    elif damage == "gone":
        index.unlink()
    else:
        stored["recordings"][0]["rows"] += 1
        index.write_text(json.dumps(stored | {"format_version": 1 + (damage == "newer")}))
    with pytest.raises(EegopsError, match="Upgrade" if damage == "newer" else "are damaged"):
        load_predictions(home, home)
