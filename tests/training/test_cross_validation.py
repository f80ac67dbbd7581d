import pytest

import eegops
from eegops.training import cross_validation
from tests.commands import error_of
from tests.tiny import SHORT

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
