"""Optuna's search for one part's hyperparameters, scored on the validation set.

Only this process touches the study. A worker gets a trial's values and returns its result, so a
lost worker can neither lose a trial nor count one twice.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.models.family import Range
from eegops.parallel import Workers
from eegops.reporting import logger, progress
from eegops.training.fitted import FittedNetwork
from eegops.training.problem import Problem

FORMAT_VERSION = 1

_RANDOM_TRIALS = 5
_TIE_BREAK = 1e-4

optuna.logging.set_verbosity(optuna.logging.ERROR)


@dataclass(frozen=True)
class _TrialJob:
    problem: Problem
    part: str
    number: int
    tried: dict[str, Any]
    earlier_curves: list[dict[int, float]]


@dataclass(frozen=True)
class SearchResult:
    """A study, its first `train.trials` trials, the best of those, and the best one's network."""

    study: optuna.Study
    trials: list[FrozenTrial]
    best: FrozenTrial
    fitted: FittedNetwork


def search(
    problem: Problem,
    part: str,
    workers: Workers,
    stored: bool,
    on_trial: Callable[[str, FrozenTrial], None] = lambda study, trial: None,
) -> SearchResult:
    """Bring the study up to `train.trials` trials. A `stored` one resumes where it stopped."""
    settings, name = problem.settings, f"{problem.family.name}-{part}-{problem.digest[:16]}"
    folder = settings.workspace.cache / "trials" / name
    with settings.workspace.lock(f"the study {name}"):
        study, storage = _open_study(problem, name, stored)
        for trial in study.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED)):
            on_trial(name, trial)
        results: dict[int, FittedNetwork] = {}
        jobs = _pending_jobs(problem, part, study, storage, workers)
        # Some trials wait in line, so that a worker whose trial is pruned is not left idle.
        ahead = 2 * workers.jobs - 1
        for number, fitted, seconds in workers.stream(_run_trial, jobs, ahead, preloaded=True):
            if fitted and not fitted.stopped_early:
                results[number] = fitted
                if stored:
                    fitted.save(folder / f"{number}.npz")
            _tell(study, _live_trial(study, storage, number), fitted, seconds)
            on_trial(name, study.trials[number])
        trials = study.trials[: settings.train.trials]
    if not (complete := [trial for trial in trials if trial.state == TrialState.COMPLETE]):
        raise EegopsError(
            f"Every trial diverged. Lower models.{problem.family.name}.learning_rate."
        )
    best = min(complete, key=lambda trial: trial.values[0])
    fitted = results.get(best.number) or _load_or_refit(problem, part, best, folder, workers)
    return SearchResult(study, trials, best, replace(fitted, params=problem.params(**best.params)))


def trial_curve_score(trial: FrozenTrial) -> float | None:
    return trial.user_attrs.get("history", {}).get("val_curve_score", [None])[-1]


def _open_study(problem: Problem, name: str, stored: bool) -> tuple[optuna.Study, Any]:
    workspace = problem.settings.workspace
    storage: Any = optuna.storages.InMemoryStorage()
    with workspace.lock("the Optuna store"):
        if stored:
            storage = open_optuna_storage(problem.settings.train.storage, workspace.root)
        study = optuna.create_study(
            study_name=name, storage=storage, direction="minimize", load_if_exists=True
        )
    if "format_version" not in study.user_attrs:
        study.set_user_attr("format_version", FORMAT_VERSION)
    if not study.trials:
        defaults = dict(problem.params())
        # Optuna refuses a value that is not among the choices, so such a one is drawn instead.
        first = {
            name: defaults[name]
            for name, values in problem.space.items()
            if isinstance(values, Range) or defaults[name] in values
        }
        study.enqueue_trial(first)
    return study, storage


def open_optuna_storage(url: str | None, root: Path) -> optuna.storages.RDBStorage:
    """Open the Optuna store at `url`, or else the SQLite file in the workspace `root`."""
    from sqlalchemy import URL
    from sqlalchemy.exc import SQLAlchemyError

    try:
        if url:
            return optuna.storages.RDBStorage(url, {"pool_pre_ping": True})
        local = URL.create("sqlite", database=str(root / "optuna.db")).render_as_string()
        return optuna.storages.RDBStorage(local, {"connect_args": {"timeout": 60}})
    except (SQLAlchemyError, ImportError, optuna.exceptions.OptunaError) as error:
        # The address is left out of the message, since it may hold a password.
        where = "of train.storage" if url else root / "optuna.db"
        cause = str(getattr(error, "orig", None) or error).splitlines()[0]
        raise EegopsError(f"The Optuna store {where} cannot be opened: {cause}") from error


def _pending_jobs(
    problem: Problem, part: str, study: optuna.Study, storage: Any, workers: Workers
) -> Iterator[_TrialJob]:
    """Yield the unfinished trials. One that was interrupted is run again with the same values."""
    settings = problem.settings
    for number in range(settings.train.trials):
        trials = study.trials
        if number < len(trials) and trials[number].state.is_finished():
            continue
        # Seeded by the trial's number, so that a resumed search tries what an unbroken one would.
        seed = int(sha256_json([settings.seed, part, number])[:8], 16)
        study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
        if number >= len(trials) or trials[number].state == TrialState.WAITING:
            study.ask()
        trial = _live_trial(study, storage, number)
        tried = {name: _suggest(trial, name, values) for name, values in problem.space.items()}
        problem.windowed_data(problem.params(**tried), workers)
        # Where trials are ranked by their curves, a high loss is no reason to stop one.
        complete = [t for t in trials if t.state == TrialState.COMPLETE]
        curves = [t.intermediate_values for t in complete if trial_curve_score(t) is None]
        yield _TrialJob(problem, part, number, tried, curves)


def _live_trial(study: optuna.Study, storage: Any, number: int) -> optuna.Trial:
    study_id = storage.get_study_id_from_name(study.study_name)
    return optuna.Trial(study, storage.get_trial_id_from_study_id_trial_number(study_id, number))


def _suggest(trial: optuna.Trial, name: str, values: Range | tuple[Any, ...]) -> Any:
    if not isinstance(values, Range):
        return trial.suggest_categorical(name, values)
    if isinstance(values.low, int) and isinstance(values.high, int):
        return trial.suggest_int(name, values.low, values.high, log=values.log)
    return trial.suggest_float(name, values.low, values.high, log=values.log)


def _run_trial(job: _TrialJob) -> tuple[int, FittedNetwork | None, float]:
    """Fit one trial, which is pruned against the curves of the earlier ones."""
    from eegops.training.fit import DivergedError, fit

    local = optuna.create_study(pruner=optuna.pruners.MedianPruner(2, n_warmup_steps=3))
    for curve in job.earlier_curves:
        local.add_trial(optuna.trial.create_trial(value=0.0, intermediate_values=curve))
    trial = local.ask()

    def should_stop(epoch: int, loss: float) -> bool:
        trial.report(loss, epoch)
        return trial.should_prune()

    started, params = time.monotonic(), job.problem.params(**job.tried)
    try:
        with progress(f"Trial {job.number}", params.steps) as advance:
            fitted = fit(job.problem, job.part, params, should_stop, advance, score_curve=True)
    except DivergedError:
        return job.number, None, time.monotonic() - started
    return job.number, replace(fitted, params=None), time.monotonic() - started


def _tell(
    study: optuna.Study, trial: optuna.Trial, fitted: FittedNetwork | None, seconds: float
) -> None:
    """Record a trial's result. One that diverged has no network, and counts as pruned."""
    history = fitted.history if fitted else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for epoch, loss in enumerate(history.get("val_loss", ())):
                trial.report(loss, epoch)
        trial.set_user_attr("history", history)
        trial.set_user_attr("seconds", seconds)
        if fitted and not fitted.stopped_early:
            study.tell(trial, _objective(history), skip_if_finished=True)
        else:
            study.tell(trial, state=TrialState.PRUNED, skip_if_finished=True)
    except optuna.exceptions.UpdateFinishedTrialError:
        logger.info(f"Another machine finished trial {trial.number} first.")


def _objective(history: dict[str, list[float]]) -> float:
    """Return 1 − the curve score, with the loss to break ties, or without a curve the loss."""
    loss = history["val_loss"][-1]
    if "val_curve_score" not in history:
        return loss
    return 1 - history["val_curve_score"][-1] + _TIE_BREAK * loss / (1 + loss)


def _load_or_refit(
    problem: Problem, part: str, trial: FrozenTrial, folder: Path, workers: Workers
) -> FittedNetwork:
    params, path = problem.params(**trial.params), folder / f"{trial.number}.npz"
    if not (fitted := FittedNetwork.load(path, part, params)):
        job = _TrialJob(problem, part, trial.number, trial.params, [])
        (fitted,) = workers.stream(_refit, [job], ahead=1, preloaded=True)
        fitted.save(path)
    return fitted


def _refit(job: _TrialJob) -> FittedNetwork:
    from eegops.training.fit import fit

    return replace(fit(job.problem, job.part, job.problem.params(**job.tried)), params=None)
