"""What the MLflow UI shows first of experiments, runs and registered models."""

import json

import pytest

from eegops.tracking.markdown import escape_markdown
from eegops.tracking.run_log import start_run
from eegops.tracking.run_summary import RunSummary
from eegops.tracking.store import DESCRIPTION_TAG, KIND_TAG
from eegops.tracking.ui import (
    _SCATTER_AXES,
    _SCORE_COLUMNS,
    VIEW_TAG,
    remember_address,
    server_address,
)
from eegops.workflows.ui import backfill_store, last_experiment
from tests.bundles import make_bundle, scalp_task, short_task
from tests.commands import run, run_json
from tests.gate.gate_steps import NAME, logged, promote, store

CLIPS = {"test_accuracy": 0.9, "test_accuracy_low": 0.8, "test_accuracy_high": 0.95}
CLIPS_IN_WORDS = "**Held out (test groups): accuracy 90.0% (80.0% to 95.0%).**"
EVENTS = {
    "cv_event_sensitivity": 0.75,
    "cv_false_alarms_per_day": 9.0,
    "cv_pooled_false_alarms_per_day": 12.0,
    "cv_seizures": 4,
    "cv_seizures_found": 3,
    "cv_false_alarms": 1,
    "cv_background_hours": 2.0,
}


@pytest.fixture
def bundles(mlflow_home):
    task = short_task(mlflow_home / "short")
    return [make_bundle(mlflow_home / f"model{n}", task, slope=n) for n in (1, 8)]


def old_run(experiment, kind="train", description=None):
    """As a release without these pages left it."""
    client = store().client
    tags = {KIND_TAG: kind} if kind else {}
    tags |= {DESCRIPTION_TAG: description} if description else {}
    run_id = client.create_run(store().experiment_id(experiment), tags=tags).info.run_id
    for key, value in CLIPS.items():
        client.log_metric(run_id, key, value)
    client.set_terminated(run_id)
    return run_id


def description(run_id):
    return store().client.get_run(run_id).data.tags.get(DESCRIPTION_TAG)


def test_long_eeg_is_scored_in_seizures_and_false_alarms():
    summary = RunSummary(EVENTS, {"folds": "3", "hold_out": "site"}, {})
    assert summary.columns() == {"Held-out share found": 0.75, "Held-out false alarms a day": 12}
    assert summary.paragraphs()[0] == (
        "**Held out (3 folds by site): found 75% of seizures, with 12.0 false alarms a day.** "
        "In all, 3 of 4 seizures, and 1 false alarm in 2.0 h."
    )


def test_an_older_runs_rate_is_said_to_be_a_mean_over_patients():
    older = {"test_event_sensitivity": 0.5, "test_false_alarms_per_day": 9.0}
    assert (
        "9.0 false alarms a day as the mean over patients" in RunSummary(older, {}, {}).sentence()
    )


def test_leaky_scores_share_no_column_with_held_out_ones():
    summary = RunSummary({"cv_accuracy": 0.99}, {"folds": "5"}, {"leaky": "true"})
    assert summary.columns() == {"Leaky accuracy": 0.99}
    assert summary.sentence() == "Leaky (5 folds by window): accuracy 99.0%."


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("<img src=x>", "&lt;img src=x&gt;"),
        ("[a](b) *c*", r"\[a\](b) \*c\*"),
        ("&lt; :smile: @ann", r"&amp;lt; &#58;smile: \@ann"),
        ("chb01_03\nat 12:30:00", "chb01_03 at 12:30:00"),
    ],
)
def test_a_users_text_stays_text(name, shown):
    assert escape_markdown(name) == shown


def test_a_run_opens_on_its_scores_and_the_saved_view_lists_them(mlflow_home):
    run_id = logged(make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp")))
    stored = store().client.get_run(run_id)
    assert description(run_id).startswith("**Held out (test groups, simulated EEG): found 100% of")
    assert stored.data.metrics["Held-out share found"] == 1
    assert (stored.data.params["Family"], stored.data.tags["Marks"]) == ("logistic", "simulated")
    tags = store().client.get_experiment(stored.info.experiment_id).tags
    view = json.loads(json.loads(tags[VIEW_TAG])["state"])
    assert "metrics.`Held-out share found`" in view["selectedColumns"]
    assert f"viewStateShareKey={VIEW_TAG.rpartition('.')[2]})" in tags[DESCRIPTION_TAG]


def test_an_ensembles_verdict_follows_its_scores_as_text(mlflow_home):
    with start_run(store(), "ours", "joined", "ensemble") as log:
        log.log(metrics=CLIPS, tags={DESCRIPTION_TAG: "It beats *one*."})
    backfill_store(store())
    assert description(log.run_id).split("\n\n") == [
        CLIPS_IN_WORDS,
        "In brackets: 95% intervals.",
        r"It beats \*one\*.",
    ]


def test_older_runs_gain_their_scores_once_and_the_users_work_is_left_alone(mlflow_home):
    client = store().client
    plain, noted = old_run("old"), old_run("old", description="Mine.")
    foreign = old_run("theirs", kind=None)
    client.set_experiment_tag(store().experiment_id("old"), DESCRIPTION_TAG, "My study.")
    for _ in range(2):
        backfill_store(store())
    assert description(plain).startswith(CLIPS_IN_WORDS)
    assert (description(noted), description(foreign)) == ("Mine.", None)
    assert [m.value for m in client.get_metric_history(noted, "Held-out accuracy")] == [0.9]
    old, theirs = (client.get_experiment_by_name(name) for name in ("old", "theirs"))
    assert (VIEW_TAG in old.tags, VIEW_TAG in theirs.tags) == (True, False)
    assert old.tags[DESCRIPTION_TAG] == "My study."
    assert last_experiment(store()) == old.experiment_id


def test_the_last_experiment_is_that_of_the_newest_run(mlflow_home):
    assert last_experiment(store()) is None
    for name in ("first", "second", "first"):
        old_run(name)
    assert last_experiment(store()) == store().experiment_id("first")


def test_a_registered_model_says_its_champions_scores_and_its_decisions(bundles):
    for bundle in bundles:
        promote(bundle)
    run_json("rollback", "--reason", "<b>slow</b>")
    model = store().client.get_registered_model(NAME)
    assert model.description.startswith(
        "The champion is version 1, logistic.\n\n**Held out (test groups, simulated EEG): accuracy"
    )
    newest, *earlier = [line for line in model.description.splitlines() if line.startswith("- ")]
    assert newest.endswith("rolled back to version 1. Reason: &lt;b&gt;slow&lt;/b&gt;")
    assert len(earlier) == 2
    assert model.tags["Champion"].startswith("version 1, logistic. Held out")


def test_a_models_description_that_the_user_edited_is_kept(bundles):
    client = store().client
    promote(bundles[0])
    edited = f"For ward 3. {client.get_registered_model(NAME).description}"
    client.update_registered_model(NAME, edited)
    promote(bundles[1])
    model = client.get_registered_model(NAME)
    assert model.description == edited
    assert model.tags["Champion"].startswith("version 2")


def test_an_older_version_gains_its_scores_unless_text_would_be_lost(bundles):
    client = store().client
    for bundle in bundles:
        promote(bundle)
    card, long = run("card", f"models:/{NAME}/1").stdout, "# Mine\n" + "word\n" * 990
    client.update_model_version(NAME, "1", card)
    client.update_model_version(NAME, "2", long)
    for _ in range(2):
        backfill_store(store())
    first, second = (client.get_model_version(NAME, number).description for number in "12")
    assert first.startswith("**Held out")
    assert (first.count("**Held out"), first.endswith(card), second) == (1, True, long)


def test_a_link_leads_to_where_the_ui_last_listened(mlflow_home):
    with start_run(store(), "ours", "one", "train") as log:
        route = f"/#/experiments/1/runs/{log.run_id}?workflowType=machine_learning"
    assert log.url == f"http://127.0.0.1:5000{route}"
    remember_address(store().workspace, "http://127.0.0.1:5001")
    assert log.url == f"http://127.0.0.1:5001{route}"


def test_a_link_to_a_tracking_server_holds_no_password():
    assert server_address("https://ann:secret@localhost:8/ml/?t=x") == "https://localhost:8/ml"
    assert server_address("sqlite:///mlflow.db") is None


def test_without_a_rate_of_false_alarms_the_score_that_ranks_runs_is_a_column():
    few = {"validation_event_sensitivity": 1.0, "validation_f1": 0.8768}
    assert RunSummary(few, {}, {}).columns() == {
        "Validation share found": 1,
        "Validation F1": 0.877,
    }
    enough = few | {"validation_false_alarms_per_day": 3.0}
    assert "Validation F1" not in RunSummary(enough, {}, {}).columns()


def test_the_saved_view_leaves_out_runs_that_did_not_finish(mlflow_home):
    client = store().client
    with start_run(store(), "ours", "finished", "train") as log:
        log.log(metrics=CLIPS)
    for status in ("KILLED", "FAILED"):
        client.set_terminated(old_run("ours"), status)
    experiment = client.get_experiment_by_name("ours")
    view = json.loads(json.loads(experiment.tags[VIEW_TAG])["state"])
    listed = client.search_runs([experiment.experiment_id], view["searchFilter"])
    assert [one.info.run_id for one in listed] == [log.run_id]


def test_the_saved_view_names_only_columns_that_runs_have():
    clips = ("accuracy", "sensitivity", "specificity", "f1")
    columns = set()
    for names in (clips, ("event_sensitivity", "false_alarms_per_day")):
        metrics = {f"{prefix}_{name}": 1.0 for prefix in ("test", "validation") for name in names}
        for tags in ({}, {"leaky": "true"}):
            columns |= set(RunSummary(metrics, {}, tags).columns())
    assert set(_SCORE_COLUMNS).union(*_SCATTER_AXES) <= columns
