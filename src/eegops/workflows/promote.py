"""`eegops promote`: choose a candidate, and put it through the gate."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from eegops.datasets.catalogue import Reference
from eegops.errors import EegopsError
from eegops.files import write_json
from eegops.gate.candidate import Candidate
from eegops.gate.history import REGISTRY_LOCK, validate_reason
from eegops.gate.promotion import Promotion, run_gate
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import Settings
from eegops.tracking.defaults import existing_store, meant_runs, untrained_error
from eegops.tracking.runs import ModelRun, best_of
from eegops.tracking.short_names import find_run
from eegops.tracking.store import Store, open_store, store_errors

_REPORT_FORMAT_VERSION = 1


def promote(
    run_id: str | None = None,
    *,
    settings: Settings,
    bundle: Path | None = None,
    dataset: Reference | None = None,
    task: str | None = None,
    seizure_free: Sequence[str] = (),
    force_reason: str | None = None,
    pipeline: bool = False,
    report: Path | None = None,
    workers: Workers | None = None,
    name: str | None = None,
) -> Promotion:
    """Register a model, and make it the champion if it passes every check.

    Parameters
    ----------
    run_id : str, optional
        A run's id or the start of one, a model version, or a registered name for that task's best
        run. By default, the best run on validation.
    settings : Settings
        `settings.gate` has the checks' limits.
    bundle : Path, optional
        A bundle folder to promote, in place of a run.
    dataset : str or tuple of str, optional
        The data set to pick a run of, or where the model's data lies now.
    task : str, optional
        The task to pick a run of. A run or bundle that is named must be of this task.
    seizure_free : sequence of str
        Folders of seizure-free EEG to count false alarms in, beside those of `gate.seizure_free`.
    force_reason : str, optional
        Overrule failed checks, and record this reason. A leaky or damaged model is still refused.
    pipeline : bool
        Run unattended: a version that was rolled back stays down, and a refusal stands until the
        champion, the data or the settings change.
    report : Path, optional
        A file to write the result to, as JSON.
    workers : Workers, optional
        The processes that score the recordings.
    name : str, optional
        The registered model. By default it is named after the candidate's data set and task.

    Returns
    -------
    Promotion
        The outcome and the checks. A refusal is returned, not raised.
    """
    if force_reason is not None:
        force_reason = validate_reason(force_reason, "force_reason")
    if run_id is not None and bundle:
        raise EegopsError(f"Give a run or {argument('bundle')}, not both.")
    if name is not None and not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", name):
        raise EegopsError(f"A model's name takes letters, digits, '_', '.' and '-', not '{name}'.")
    settings = _add_seizure_free(settings, seizure_free)

    with store_errors():
        if bundle:
            candidate = Candidate.from_folder(bundle)
            store = open_store(settings.workspace)
        else:
            store = existing_store(settings, "There is no trained model to promote.")
            run = _choose_run(store, settings, run_id, dataset, task)
            candidate = Candidate.from_run(store, run)
        if task and (run_id or bundle) and task.casefold() != candidate.task.casefold():
            raise EegopsError(
                f"This model's task is '{candidate.task}', not '{task}'. Leave out "
                f"{argument('task')}."
            )
        with settings.workspace.lock(REGISTRY_LOCK):
            promotion = run_gate(
                store,
                name or candidate.name,
                candidate,
                settings,
                dataset=dataset,
                force_reason=force_reason,
                pipeline=pipeline,
                workers=workers,
            )

    if report:
        write_json(report, {"format_version": _REPORT_FORMAT_VERSION, **asdict(promotion)})
    return promotion


def _add_seizure_free(settings: Settings, folders: Sequence[str]) -> Settings:
    all_folders = (*settings.gate.seizure_free, *folders)
    gate = settings.gate.model_copy(update={"seizure_free": all_folders})
    return settings.model_copy(update={"gate": gate})


def _choose_run(
    store: Store,
    settings: Settings,
    run_id: str | None,
    dataset: Reference | None,
    task: str | None,
) -> ModelRun:
    """Return the run that was named, else a task's best on its newest data and split."""
    budget = settings.train.false_alarms_per_day
    if run_id is not None:
        return find_run(store, run_id, budget)
    runs = meant_runs(store, settings, dataset, task, "promote", any_task=not task)
    if not (not_leaky := [run for run in runs if not run.leaky]):
        raise untrained_error(settings, f"Every run of {runs[0].registered_name} is leaky.")
    return best_of(not_leaky, budget)
