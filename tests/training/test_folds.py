from eegops.datasets.splits import stored_split
from eegops.settings import load_settings
from eegops.training import final_scoring, folds
from eegops.training.folds import run_folds
from eegops.training.operating_point import choose_decision
from eegops.training.problem import open_task
from tests.commands import error_of, run_json
from tests.tiny import SCALP, flags

TRAIN = "train", "--model", "feature-ann", "--dataset", "simulated-scalp"


def test_the_decision_rests_on_everyone_but_the_test_groups(mlflow_home, monkeypatch):
    splits, choices = [], []

    def trained(score, planned, *rest):
        splits.extend(fold.problem.split for fold in planned)
        return run_folds(score, planned, *rest)

    def chosen(scored, *rest):
        choices.append((scored, choose_decision(scored, *rest)))
        return choices[-1][1]

    monkeypatch.setattr(folds, "run_folds", trained)
    monkeypatch.setattr(final_scoring, "choose_decision", chosen)
    budget = flags(SCALP, {"train.trials": 1, "train.steps": 30, "train.decision_folds": 2})
    card = run_json("card", run_json(*TRAIN, *budget)["model_uri"])
    scored, (decision, _) = choices[-1]
    assert card["decision"] == decision.model_dump()
    assert "every person outside the test" in card["decision_note"]
    assert "train.decision_folds=2" in card["rebuild"]["command"]

    settings = load_settings(flags(SCALP)[1::2])
    task = open_task(settings, "simulated-scalp", None)
    whole = stored_split(task, settings.split, settings.workspace)
    assert [(split.test, split.leaky) for split in splits] == [(whole.test, False)] * 2
    others = task.entries_of(whole.train + whole.validation)
    assert sorted(entry.id for entry in scored.entries) == sorted(entry.id for entry in others)


def test_more_folds_than_patients_are_refused_before_training(mlflow_home):
    error = error_of(*TRAIN, *flags(SCALP, {"train.decision_folds": 9}))
    assert "too few patients with seizures" in error
