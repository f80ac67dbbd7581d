"""What commands mean, and what they advise, when they are told no data set."""

import shutil
from dataclasses import replace

import pytest

from eegops.datasets.defaults import UsedDataset
from eegops.errors import EegopsError
from eegops.models.families import get_family
from eegops.settings import load_settings
from eegops.tracking.references import choose_model, resolve
from eegops.training.problem import open_task
from tests.bundles import make_bundle, scalp_task, short_task
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import NAME, damage, logged, promote


def test_the_task_trained_last_is_the_default_unless_the_settings_name_one(mlflow_home):
    names = "short", "later"
    first, last = (make_bundle(mlflow_home / f"m-{n}", short_task(mlflow_home / n)) for n in names)
    promote(first)
    last_id = logged(last)
    shown = run("compare")
    assert shown.stderr == "Using later-labels, which this workspace trained last.\n"
    assert last_id[:8] in shown.stdout
    assert f"Using the champion of {NAME}." in run("card").stderr
    assert run_json("promote")["run_id"] == last_id
    assert resolve().name == "later-labels"
    assert "no trained model of bonn-AB-CD-E" in error_of("compare", "--set", "dataset=bonn")

    (mlflow_home / "params.yaml").write_text("dataset: ./short")
    assert [row["registered_name"] for row in run_json("compare")] == [NAME]
    assert resolve().name == NAME


def test_a_command_takes_the_champion_and_a_review_only_one_that_suits_it(mlflow_home, reported):
    with pytest.raises(EegopsError, match="no champion yet"):
        choose_model(None)
    assert choose_model(None, review_of="ward-seizure").name == "pretrained"
    assert reported() == ""
    assert choose_model(None, or_pretrained=True).name == "pretrained"
    assert "no champion here" in reported()

    promote(make_bundle(mlflow_home / "model", short_task(mlflow_home / "short")))
    assert choose_model(None, or_pretrained=True).name == NAME
    assert choose_model(None, review_of=NAME).name == NAME
    assert choose_model(None, review_of="ward-seizure").name == "pretrained"
    assert "is for short recordings" in reported()
    damage(None)
    assert choose_model(None, review_of="ward-seizure").name == "pretrained"
    assert "Warning: No champion is used." in reported()


def test_a_default_that_was_trained_on_stays_the_default(mlflow_home):
    task = short_task(mlflow_home / "short")
    bonn = make_bundle(mlflow_home / "b", replace(task, name="AB-CD-E"), origin={"dataset": "bonn"})
    bonn_id, _ = logged(bonn), logged(make_bundle(mlflow_home / "m", task))
    shown = run("compare")
    assert bonn_id[:8] in shown.stdout
    assert shown.stderr.endswith(f"trained last: eegops compare {NAME}\n")


def test_advice_names_the_data_that_was_used_last(home):
    assert "--from pretrained --dataset FOLDER" in error_of("compare")
    scalp_task(home / "ward 3", patients=3)
    run_json("data", "fetch", "./ward 3")
    for command in ("compare", "promote", "ensemble", "card"):
        assert error_of(command).endswith("eegops train --from pretrained --dataset './ward 3'\n")
    assert open_task(load_settings(), None, None, get_family("scalpnet")).dataset.name == "ward-3"
    assert "For 'ward-3', which this workspace used last, add" in error_of("data", "fetch")

    shutil.rmtree(home / "ward 3")
    assert "ward" not in error_of("compare")


def test_checks_take_the_folder_used_last_until_the_default_is_named_or_fetched(home):
    scalp_task(home / "ward", patients=3)
    run_json("data", "fetch", "./ward")
    shown = run("data", "labels")
    assert shown.stderr.startswith("Using 'ward', which this workspace used last.\n")
    assert shown.stdout == run("data", "labels", "./ward").stdout
    assert run_json("data", "validate")["dataset"] == "ward"
    assert "Audit on ward seizure" in run("audit").stdout

    assert "bonn" in error_of("data", "validate", "--set", "dataset=bonn")
    assert "Using 'bonn', the default" in error_of("audit", "--task", "A-E")
    (home / "data/raw/bonn").mkdir(parents=True, exist_ok=True)
    assert "Using 'bonn', the default" in error_of("data", "validate")


def test_training_takes_the_folder_used_last_until_the_default_is_named_or_fetched(home):
    short_task(home / "clips")
    run_json("data", "fetch", "./clips")
    assert open_task(load_settings(), None, None, get_family("ictalnet")).dataset.name == "clips"
    train = "train", "--model", "ictalnet"
    assert "Using 'bonn', the default" in error_of(*train, "--task", "A-E")
    (home / "data/raw/bonn").mkdir(parents=True, exist_ok=True)
    assert "Using 'bonn', the default" in error_of(*train)


def test_a_detector_is_scored_on_the_eeg_used_last_and_never_on_bonn(mlflow_home):
    assert "with --dataset FOLDER" in error_of("evaluate", "--model", "pretrained")
    scalp_task(mlflow_home / "ward", patients=3)
    run_json("data", "fetch", "./ward")
    assert run_json("evaluate", "--model", "pretrained")["dataset"] == "ward"


@pytest.mark.parametrize(
    "command", ["status", "compare", "promote", "rollback", "card", "ensemble"]
)
def test_outside_a_workspace_a_command_says_so_and_leaves_nothing(command, home, monkeypatch):
    monkeypatch.delenv("EEGOPS_HOME")
    assert f"{home} is not in an eegops workspace." in error_of(command)
    assert list(home.iterdir()) == []


def test_no_advice_fine_tunes_the_pretrained_detector_on_its_own_patients():
    command = UsedDataset("siena", ("siena",), continuous=True).training_command
    assert command == "eegops train --model scalpnet --dataset siena"
