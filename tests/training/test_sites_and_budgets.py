"""Training and scoring where seizures are rare, and the site is new."""

import json

import pytest

import eegops
from tests.bundles import make_bundle, scalp_task, seizure_free_task
from tests.commands import error_of, run, run_json

QUICK = ("--model", "ictalnet", "--set", "train.steps=60")


def test_a_trained_model_is_scored_on_a_seizure_free_folder_alone(mlflow_home):
    make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    seizure_free_task(mlflow_home / "well", burst_every_s=400)
    site = eegops.evaluate("model", "./well").events["by_site"]["well"]
    assert (site["seizures"], site["false_alarms"], site["sensitivity"]) == (0, 8, None)
    low, high = site["intervals"]["false_alarms_per_day"]
    assert low < site["false_alarms_per_day"] == pytest.approx(8 * 86_400 / 3800) != high

    own = run_json("evaluate", "--model", "model", "--dataset", "./scalp")
    assert len(own["events"]["by_patient"]) == 1
    assert "trained or tuned on them" in own["notes"][-1]
    assert "evaluate --model REF" in error_of("train", *QUICK, "--dataset", "./well")


def test_seizure_free_eeg_joins_training_and_sets_the_operating_point(mlflow_home):
    scalp_task(mlflow_home / "scalp", drift_uv=10)
    seizure_free_task(mlflow_home / "well", patients=3, duration_s=3700, drift_uv=10)
    data = ("--dataset", "./scalp", "--dataset", "./well")
    result = run("train", *QUICK, *data, "--trials", 2, "--out", "model", "--report", "report")
    assert "trial 1: validation curve score 1.000" in result.stderr
    assert "Decision: threshold" in result.stdout
    assert "within 5 false alarms a day" in result.stdout
    assert "only 1.0 h of background, where one false alarm is 23 a day" in result.stdout
    events = json.loads((mlflow_home / "model" / "scores.json").read_text())["test"]["events"]
    assert events["by_site"]["scalp"]["sensitivity"] == 1
    assert events["by_site"]["well"]["false_alarms_per_day"] == 0
    assert events["curve"][-1]["sensitivity"] == 1
    assert list(mlflow_home.rglob("seizures_against_false_alarms.png"))
    assert "| well | 1 | none | n/a | 0 in 1.0 h | 0 |" in run("card", "model").stdout
    assert run_json("compare", *data)[0]["validation_curve_score"] == 1
    assert run_json("ensemble", *data)["events"]["totals"]["false_alarms"] == 0


def test_each_site_is_held_out_and_namesakes_can_be_told_apart(mlflow_home):
    scalp_task(mlflow_home / "north", 3, drift_uv=10)
    scalp_task(mlflow_home / "south", 3, duration_s=70, drift_uv=10)
    both = (*QUICK, "--dataset", "./north", "--dataset", "./south", "--hold-out", "site")
    distinct = ("--set", "data.distinct_patients=[south]")
    assert "share no patient" in error_of("evaluate", *both)
    result = run_json("evaluate", *both, *distinct)
    assert [fold["test_sites"] for fold in result["folds"]] == [["north"], ["south"]]
    assert result["hold_out"] == "site"
    assert result["events"]["by_site"]["south"]["detected"] == 3

    run_json("train", *QUICK, "--trials", 1, "--dataset", "./north", "--out", "first")
    adapt = ("train", *QUICK, "--trials", 1, "--dataset", "./south", "--from", "first")
    assert "data.distinct_patients=[south]" in error_of(*adapt, "--set", "split.seed=1")
    assert run_json(*adapt, "--set", "split.seed=1", *distinct)["decision"]["threshold"]
