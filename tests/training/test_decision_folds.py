import re

from eegops.datasets.splits import stored_split
from eegops.settings import load_settings
from eegops.training import decision_folds
from eegops.training.problem import open_task
from tests.commands import error_of, run_json
from tests.tiny import SCALP, flags

TRAIN = "train", "--model", "feature-ann", "--dataset", "simulated-scalp"


def test_the_median_decision_is_taken_and_no_fold_sees_a_test_group(mlflow_home, monkeypatch):
    seen, real = [], decision_folds.fold_detector

    def watched(problem, *rest):
        detector = real(problem, *rest)
        seen.append((problem.split, detector.manifest.decision.threshold))
        return detector

    monkeypatch.setattr(decision_folds, "fold_detector", watched)
    budget = flags(SCALP, {"train.trials": 1, "train.steps": 30, "train.decision_folds": 2})
    card = run_json("card", run_json(*TRAIN, *budget)["model_uri"])
    listed = re.search(r"median of 3 trainings \((.*?)\)", card["decision_note"])[1]
    thresholds = [float(one) for one in listed.split(", ")]
    assert card["decision"]["threshold"] == sorted(thresholds)[1]
    assert "train.decision_folds=2" in card["rebuild"]["command"]

    settings = load_settings(flags(SCALP)[1::2])
    task = open_task(settings, "simulated-scalp", None)
    whole = stored_split(task, settings.split, settings.workspace)
    for split, threshold in seen:
        assert threshold in thresholds
        assert split.test == whole.test
        assert not split.leaky
    in_turn = [group for split, _ in seen for group in split.validation]
    assert sorted(in_turn) == sorted(whole.train + whole.validation)


def test_more_folds_than_patients_are_refused_before_training(mlflow_home):
    error = error_of(*TRAIN, *flags(SCALP, {"train.decision_folds": 9}))
    assert "too few patients with seizures" in error
