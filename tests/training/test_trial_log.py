from types import SimpleNamespace

import optuna
import pytest

from eegops.training.trial_log import search_report
from eegops.training.tuning import SearchResult

FITTED = SimpleNamespace(history={"loss": [1.0, 0.5], "val_loss": [1.0, 0.6]})


@pytest.mark.parametrize(
    ("trials", "params", "plotted"), [(2, 2, False), (10, 2, True), (10, 4, False), (12, 4, True)]
)
def test_importances_are_plotted_only_from_enough_trials(trials, params, plotted):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(lambda t: sum(t.suggest_float(f"p{n}", 0, 1) for n in range(params)), trials)
    report = search_report(
        {"only": SearchResult(study, study.trials, study.best_trial, FITTED)}, "title"
    )
    assert ("optuna_importances" in report.figures) == plotted
    assert len(report.tables["trials"]) == trials
