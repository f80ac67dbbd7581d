"""Logging a search to MLflow: a child run for each trial, and Optuna's plots."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

from optuna import importance
from optuna.trial import FrozenTrial, TrialState

from eegops.evaluation import plots
from eegops.models.family import RunReport
from eegops.reporting import logger, warn
from eegops.tracking.run_log import PARENT_TAG, RunLog, start_run
from eegops.tracking.store import StoreError, search_all, store_errors
from eegops.training.tuning import SearchResult, trial_curve_score

_STUDY_TAG = "optuna.study"
_TRIAL_TAG = "optuna.trial"
# A forest that is fitted to fewer finished trials ranks the hyperparameters by chance.
_LEAST_TRIALS, _LEAST_TRIALS_A_PARAM = 10, 3


class TrialLog:
    """Logs each trial once, as a child run. It adopts the trials of an interrupted parent run."""

    def __init__(self, parent: RunLog, experiment: str, label: str, simulated: bool) -> None:
        self._parent, self._experiment, self._label = parent, experiment, label
        self._simulated = simulated
        self._logged: set[str] | None = None
        self._broken = False

    def __call__(self, study: str, trial: FrozenTrial) -> None:
        if self._broken:
            return
        try:
            with store_errors():
                if self._logged is None:
                    self._logged = self._adopt_logged_trials(study)
                if str(trial.number) not in self._logged:
                    self._log(study, trial)
        except StoreError as error:
            self._broken = True
            warn(f"The search goes on without logging its trials. {error}")

    def _adopt_logged_trials(self, study: str) -> set[str]:
        client = self._parent.store.client
        query = f"status = 'FINISHED' AND tags.`{_STUDY_TAG}` = '{study}'"
        runs = list(search_all(client.search_runs, [self._parent.experiment_id], query))
        for run in runs:
            if client.get_run(run.data.tags[PARENT_TAG]).info.status in ("KILLED", "FAILED"):
                client.set_tag(run.info.run_id, PARENT_TAG, self._parent.run_id)
        return {run.data.tags[_TRIAL_TAG] for run in runs}

    def _log(self, study: str, trial: FrozenTrial) -> None:
        pruned = trial.state != TrialState.COMPLETE
        outcome = "pruned" if pruned else f"validation loss {trial.value:.4f}"
        if (score := trial_curve_score(trial)) is not None:
            outcome = f"validation curve score {score:.3f}"
        values = ", ".join(f"{name} {_format_value(value)}" for name, value in trial.params.items())
        name = f"{self._label} trial {trial.number}"
        logger.info(f"{name}: {outcome} ({values})")
        tags = {
            PARENT_TAG: self._parent.run_id,
            _STUDY_TAG: study,
            _TRIAL_TAG: str(trial.number),
            "optuna.state": trial.state.name,
            "simulated": str(self._simulated).lower(),
        }
        if pruned:
            name += " (pruned)"
        with start_run(self._parent.store, self._experiment, name, "trial", tags) as log:
            history = trial.user_attrs.get("history", {})
            # The UI compares runs by the metric that was logged first: make that the objective.
            first = {key: history[key] for key in ("val_curve_score", "val_loss") if key in history}
            log.log(trial.params, {**first, **history, "seconds": trial.user_attrs.get("seconds")})


def search_report(searches: Mapping[str, SearchResult], title: str) -> RunReport:
    """Make the learning curves, Optuna's plots and the table of trials of each part's search."""
    report = RunReport(tables={"trials": []})
    for part, search in searches.items():
        suffix, heading = (f"_{part}", f"{title}: {part}") if len(searches) > 1 else ("", title)
        losses = [t.value if t.state == TrialState.COMPLETE else None for t in search.trials]
        history, by_curve = search.fitted.history, trial_curve_score(search.best) is not None
        objective = "1 − curve score on validation" if by_curve else "Validation loss"
        report.figures[f"learning_curves{suffix}"] = plots.learning_curves(history, heading)
        report.figures[f"optuna_history{suffix}"] = plots.search_history(losses, objective, heading)
        if weights := _importances(search):
            figure = plots.bars(weights, f"Importance for: {objective}", heading)
            report.figures[f"optuna_importances{suffix}"] = figure
        report.tables["trials"] += [
            {"part": part, "trial": t.number, "state": t.state.name}
            | ({"val_curve_score": trial_curve_score(t)} if by_curve else {"val_loss": loss})
            | t.params
            for t, loss in zip(search.trials, losses, strict=True)
        ]
    return report


def _importances(search: SearchResult) -> dict[str, float]:
    """Estimate how much each hyperparameter mattered. Empty until enough trials differ enough."""
    finished = search.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    if len(finished) >= max(_LEAST_TRIALS, _LEAST_TRIALS_A_PARAM * len(search.best.params)):
        with suppress(ValueError, RuntimeError), warnings.catch_warnings(action="ignore"):
            evaluator = importance.MeanDecreaseImpurityImportanceEvaluator(seed=0)
            return importance.get_param_importances(search.study, evaluator=evaluator)
    return {}


def _format_value(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
