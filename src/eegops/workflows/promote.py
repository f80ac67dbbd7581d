"""`eegops promote`: choose a candidate, and put it through the gate."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from eegops.datasets.catalogue import DatasetReference
from eegops.errors import EegopsError
from eegops.files import write_json
from eegops.gate.candidate import Candidate
from eegops.gate.held_out import open_for_import
from eegops.gate.history import REGISTRY_LOCK, validate_reason
from eegops.gate.promotion import Promotion, run_gate
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import Settings
from eegops.tracking.defaults import choose_runs, open_existing_store, untrained_error
from eegops.tracking.runs import ModelRun, best_on_validation
from eegops.tracking.short_names import find_run
from eegops.tracking.store import Store, open_store, store_errors

_REPORT_FORMAT_VERSION = 1


def promote(
    run_id: str | None = None,
    *,
    settings: Settings,
    bundle: Path | None = None,
    dataset: DatasetReference | None = None,
    task: str | None = None,
    seizure_free: Sequence[str] = (),
    force_reason: str | None = None,
    pipeline: bool = False,
    report: Path | None = None,
    workers: Workers | None = None,
    name: str | None = None,
) -> Promotion:
    """Register a model, and make it the champion if it passes every check.

    The candidate is a run, by default the best on validation, or a `bundle` folder. `dataset` is
    the data to pick a run of, where the model's data lies now, or what judges an imported model. A
    `pipeline` runs unattended: a version that was rolled back stays down, and a refusal stands
    until the champion, the data or the settings change. `name` is the registered model, by default
    that of the data set and task.
    A refusal is returned, not raised. The result is also written to `report`, as JSON.
    """
    if force_reason is not None:
        force_reason = validate_reason(force_reason, "force_reason")
    if run_id is not None and bundle:
        raise EegopsError(f"Give a run or {argument('bundle')}, not both.")
    if name is not None and not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", name):
        raise EegopsError(f"A model's name takes letters, digits, '_', '.' and '-', not '{name}'.")
    folders = (*settings.gate.seizure_free, *seizure_free)
    gate = settings.gate.model_copy(update={"seizure_free": folders})
    settings = settings.model_copy(update={"gate": gate})

    with store_errors():
        if bundle:
            candidate = Candidate.from_folder(bundle)
            store = open_store(settings.workspace)
        else:
            store = open_existing_store(settings, "There is no trained model to promote.")
            if run_id is None:
                run = _best_run(store, settings, dataset, task)
            else:
                run = find_run(store, run_id, settings.train.false_alarms_per_day)
            candidate = Candidate.from_run(store, run)
        if task and (run_id or bundle) and task.casefold() != candidate.task.casefold():
            raise EegopsError(
                f"This model's task is '{candidate.task}', not '{task}'. Leave out "
                f"{argument('task')}."
            )
        if candidate.imported:
            candidate = candidate.judged_on(open_for_import(settings, dataset))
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


def _best_run(
    store: Store, settings: Settings, dataset: DatasetReference | None, task: str | None
) -> ModelRun:
    """Return a task's best run on its newest data and split."""
    runs = choose_runs(store, settings, dataset, task, "promote", any_task=not task)
    if not (not_leaky := [run for run in runs if not run.leaky]):
        raise untrained_error(settings, f"Every run of {runs[0].registered_name} is leaky.")
    return best_on_validation(not_leaky, settings.train.false_alarms_per_day)
