import pytest

import eegops
from eegops.training import cross_validation
from tests.bundles import scalp_task
from tests.commands import error_of, run_json
from tests.own_families import write_family
from tests.tiny import SHORT, flags

FAMILIES = ["p1dcnn", "feature-ann"]
SETTINGS = SHORT | {"train.steps": 60, "families": FAMILIES, "models.feature-ann.features": "paper"}


def test_members_are_picked_without_the_fold_that_scores_them(mlflow_home, monkeypatch):
    seen, compose = [], cross_validation.select_and_write_ensemble

    def watched(bundles, validation, *rest):
        seen.append({entry.group for one in validation for entry in one.entries})
        return compose(bundles, validation, *rest)

    monkeypatch.setattr(cross_validation, "select_and_write_ensemble", watched)
    found = eegops.evaluate("ensemble", "simulated", folds=2, settings=SETTINGS)
    assert seen == [set(fold["validation_groups"]) for fold in found.folds]
    for fold in found.folds:
        assert set(fold["test_groups"]).isdisjoint(fold["validation_groups"] + fold["train_groups"])
        assert sum(fold["members"].values()) == pytest.approx(1)
    assert [row["model"] for row in found.families] == FAMILIES
    for row in found.families:
        gain = row["gain"]
        assert row["score"] == row["metrics"]["accuracy"]
        assert gain["value"] == pytest.approx(found.metrics["accuracy"] - row["score"])
        assert gain["low"] <= gain["value"] <= gain["high"]
        assert row["picked_in_folds"] == sum(row["model"] in f["members"] for f in found.folds)
    best = max(found.families, key=lambda row: row["score"])
    assert any(f"the best single family, {best['model']}" in note for note in found.notes)


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [(0.01, 0.03, "beats"), (-0.01, 0.03, "cannot tell"), (-0.03, -0.01, "is worse than")],
)
def test_the_verdict_is_on_the_best_family_and_its_interval(low, high, words):
    poor = {"model": "poor", "score": 0.5, "gain": {"low": 0.3, "high": 0.5}}
    good = {"model": "good", "score": 0.9, "gain": {"low": low, "high": high}}
    verdict = cross_validation._conclusion([poor, good])
    assert words in verdict
    assert "good" in verdict


def test_one_family_makes_no_ensemble(home):
    error = error_of("evaluate", "--model", "ensemble", "--dataset", "simulated")
    assert "'families' names 1" in " ".join(error.split())


def test_the_notes_say_what_each_fold_did():
    by_budget = "Chosen within 5 a day. Validation has only {} h."
    notes = [by_budget.format(1.5), "Chosen by F1. Add recordings.", by_budget.format(2.5)]
    results = [cross_validation.FoldResult(None, note) for note in notes]
    assert list(cross_validation.describe_decisions(results)) == [
        "Folds 1, 3: Chosen within 5 a day.",
        "Fold 2: Chosen by F1. Add recordings.",
    ]


@pytest.mark.slow
def test_no_budget_is_named_when_the_folds_chose_by_f1(mlflow_home):
    scalp_task(mlflow_home / "scalp", patients=6)
    write_family(mlflow_home)
    model, settings = "net.py:Net", {"train.steps": 10}
    found = run_json(
        "evaluate",
        "--model",
        model,
        "--dataset",
        "./scalp",
        "--folds",
        2,
        "--trials",
        1,
        *flags(settings),
    )
    assert all(fold["validation_groups"] for fold in found["folds"])
    assert all(fold["decision_note"].startswith("Chosen by F1") for fold in found["folds"])
    (note,) = found["notes"]
    assert note.startswith("Every fold: Chosen by F1")
    assert "false_alarms_per_day" not in note


def test_the_comparison_says_which_scores_are_pooled():
    totals = {"sensitivity": 0.5, "false_alarms_per_day": 2.0}
    row = {
        "model": "a",
        "picked_in_folds": 1,
        "measure": "event F1",
        "label": "pooled event F1",
        "score": 0.3,
        "events": totals,
    }
    gain = {"value": 0.1, "low": 0.0, "high": 0.2}
    line, meaning, _ = cross_validation.describe_comparison([row | {"gain": gain}])
    assert "pooled event F1 0.300, 50% of seizures found (mean over patients)" in line
    assert "event_f1 is the mean over patients" in meaning
