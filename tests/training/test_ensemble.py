from dataclasses import replace

import numpy as np
import pytest

import eegops
from eegops.datasets.splits import Split
from eegops.evaluation.metrics import log_loss
from eegops.evaluation.paired.pairing import _shared_rows
from eegops.evaluation.scoring import predict_recordings
from eegops.inference.decisions import calibrate
from eegops.settings import load_settings
from eegops.tracking.runs import find_or_log_run
from eegops.tracking.store import open_store
from eegops.training.ensembles import fit_calibration, select_greedily
from tests.bundles import make_bundle, scalp_task, short_task, split_of
from tests.commands import run, run_json
from tests.evaluation.examples import predictions


def voters(*skills):
    rng, truth = np.random.default_rng(0), np.arange(2000) % 2
    logits = [rng.normal(skill * (2 * truth - 1)) for skill in skills]
    return [predictions(truth, 1 / (1 + np.exp(-2 * own))) for own in logits]


@pytest.mark.parametrize("rule", ["mean", "vote"])
def test_independent_good_models_are_joined_and_a_useless_one_is_not(rule):
    assert set(select_greedily(voters(1, 0, 1, 1), rule, 6)) == {0, 2, 3}


def test_calibration_cools_an_overconfident_model():
    (sound,) = voters(1)
    loud = replace(sound, probabilities=calibrate(sound.probabilities, 3, None))
    scale, bias = fit_calibration(loud, shift=False)
    assert (scale, bias) == (pytest.approx(1 / 3, abs=0.06), None)
    assert log_loss(replace(loud, probabilities=calibrate(loud.probabilities, scale, None))) < (
        log_loss(loud)
    )


def logged(folder, task, **options):
    store = open_store(load_settings().workspace)
    return find_or_log_run(store, make_bundle(folder, task, **options)).run_id


def test_a_run_that_saw_the_validation_groups_is_left_out(mlflow_home):
    task = short_task(mlflow_home / "short")
    fair, split = logged(mlflow_home / "a", task, slope=2), split_of(task)
    cheat = logged(mlflow_home / "b", task, split=Split(split.validation, split.train, split.test))
    result = run("ensemble", "--dataset", "./short", "--out", "joined")
    assert f"({cheat}). It trained on groups that choose" in result.stderr
    assert "No ensemble beats the best single run" in result.stdout
    assert fair[:8] in result.stdout
    assert len(eegops.load("joined").bundle.members) == 1
    assert run_json("promote", "--bundle", "joined")["promoted"]


def test_no_validation_row_is_lost_when_the_members_grids_drift(home):
    task = scalp_task(home / "scalp")
    bundle = make_bundle(home / "model", task)
    (answer,) = predict_recordings(eegops.Detector(bundle), task, task.entries[:1]).detections
    own = answer.trace
    slower = replace(answer, trace=replace(own, time_s=own.time_s * 1.02))
    first, second = _shared_rows([answer, slower], task.step_s)
    np.testing.assert_array_equal(first.trace.time_s, own.time_s)
    np.testing.assert_array_equal(second.trace.time_s, own.time_s)
    # At 40 s, the slower grid's nearest row is that of 39 s.
    assert second.trace.probabilities[38, 1] == own.probabilities[37, 1] != own.probabilities[38, 1]


def test_runs_on_other_data_are_ranked_apart(mlflow_home):
    task = short_task(mlflow_home / "short")
    poor, good = (logged(mlflow_home / f"{s}", task, slope=s) for s in (1, 8))
    later = logged(mlflow_home / "later", short_task(mlflow_home / "short", 12), slope=0.5)
    rows = run_json("compare", "--dataset", "./short")
    assert [(row["run_id"], row["rank"]) for row in rows] == [(later, 1), (good, 1), (poor, 2)]
    assert "not ranked with" in run("compare", "--dataset", "./short").stdout
