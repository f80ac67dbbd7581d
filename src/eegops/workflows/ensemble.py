"""`eegops ensemble`: join the best of a task's runs, score the result and log it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.splits import Split, seen_groups, stored_split
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.metrics import compute_metrics, log_loss
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference import decisions
from eegops.inference.bundle import CHANGED, Bundle, open_bundle
from eegops.inference.detector import Detector
from eegops.inference.manifest import registered_name
from eegops.models.family import Family, RunReport
from eegops.parallel import Workers
from eegops.reporting import argument, warn
from eegops.settings import Settings, load_settings
from eegops.tracking.defaults import choose_runs, open_existing_store, run_data_and_settings
from eegops.tracking.run_log import start_run
from eegops.tracking.runs import ModelRun, find_or_log_run, model_runs, title
from eegops.tracking.short_names import find_task_runs
from eegops.tracking.store import Store, open_store, store_errors
from eegops.training.ensembles import (
    ENSEMBLE,
    Selection,
    calibrated_loss,
    select_and_write_ensemble,
)
from eegops.training.final_scoring import predict_set, tune_decision_and_test
from eegops.training.problem import open_task
from eegops.training.provenance import make_provenance
from eegops.training.publishing import Outputs, Run, log_finished_model, scratch_folder


@dataclass(frozen=True)
class _Candidate:
    run: ModelRun
    bundle: Bundle
    validation: ScoredSet


def build_ensemble(
    dataset: DatasetReference | None,
    task_name: str | None,
    settings: Settings,
    outputs: Outputs,
    folders: Sequence[Path] = (),
    workers: Workers | None = None,
) -> Run:
    """Build an ensemble from the bundles in `folders`, or else from the task's finished runs.

    For seizures in continuous EEG, those include the imported models.
    """
    task = open_task(settings, dataset, task_name)
    split = stored_split(task, settings.split, settings.workspace)
    store = open_store(settings.workspace)
    experiment = registered_name(task.dataset.name, task.name)
    with store_errors():
        runs = [find_or_log_run(store, open_bundle(folder)) for folder in folders]
        if not folders:
            runs = model_runs(store, experiment)
            if task.dataset.continuous:
                runs += [run for run in model_runs(store) if run.imported]
        candidates = _candidates(store, runs, task, split, workers)
    sections = ["ensemble", "train.false_alarms_per_day", "train.candidates_per_day"]
    provenance = make_provenance(task, split, settings, ["eegops", "ensemble"], sections)
    heading = title(ENSEMBLE, task.dataset.name, task.name, task.dataset.simulated)
    with (
        start_run(store, experiment, heading, ENSEMBLE) as log,
        scratch_folder(settings.workspace) as folder,
    ):
        bundles, validation = [c.bundle for c in candidates], [c.validation for c in candidates]
        selection = select_and_write_ensemble(bundles, validation, settings, provenance, folder)
        finished = tune_decision_and_test(
            folder, task, split, Family(), settings.train, workers=workers
        )

        rows = [
            {
                "run_id": candidates[index].run.run_id,
                "name": candidates[index].run.name,
                "model": bundles[index].manifest.family,
                "weight": weight / selection.counts.total(),
                "validation_log_loss": log_loss(selection.singles[index]),
            }
            for index, weight in selection.counts.items()
        ]
        joined, ensemble = selection.joined, selection.ensemble
        calibrated = decisions.calibrate(joined.probabilities, ensemble.scale, ensemble.bias)
        curves = {
            "validation, before calibration": joined,
            "validation, calibrated": replace(joined, probabilities=calibrated),
            "test, calibrated": finished.test.predictions,
        }
        report = RunReport({"reliability": plots.reliability(curves, heading)}, {"members": rows})
        f1 = finished.scores["validation"]["metrics"].get("f1", 0.0)
        conclusion = _compare_with_best_member(candidates, selection, f1)
        params = {"rule": settings.ensemble.rule, "members": [row["run_id"] for row in rows]}
        run = log_finished_model(log, finished, outputs, [report], params, {})
        log.log(tags={"mlflow.note.content": conclusion})
        cautions = finished.bundle.cautions
    return replace(run, members=rows, notes=[conclusion, *run.notes, *cautions])


def _candidates(
    store: Store, runs: Sequence[ModelRun], task: Task, split: Split, workers: Workers | None
) -> list[_Candidate]:
    candidates = []
    for run in runs:
        if run.params["model"] == ENSEMBLE:
            continue
        try:
            bundle = run.bundle(store)
            if reason := _why_unusable(bundle, task, split):
                raise EegopsError(reason)
            validation = predict_set(Detector(bundle), task, split, "validation", workers)
        except EegopsError as error:
            warn(f"Left out: {run.name} ({run.run_id}). {error}")
        else:
            candidates.append(_Candidate(run, bundle, validation))
    if not candidates:
        raise EegopsError(
            f"No finished run of {task.dataset.name} {task.name} can join an ensemble. Train some "
            "with 'eegops train --model NAME'."
        )
    return candidates


def _why_unusable(bundle: Bundle, task: Task, split: Split) -> str | None:
    provenance = bundle.manifest.provenance
    if bundle.changed:
        return CHANGED
    if provenance.leaky:
        return "Its protocol is leaky."
    if seen_groups(provenance, task, split.validation + split.test, tuned=False):
        return "It trained on groups that choose or score the ensemble."
    if seen_groups(provenance, task, split.test):
        return "It was tuned on groups that score the ensemble."
    return None


def _compare_with_best_member(candidates: list[_Candidate], selection: Selection, f1: float) -> str:
    if len(selection.counts) == 1:
        return (
            f"No ensemble beats the best single run on validation, so this is that run alone, "
            f"calibrated: {candidates[min(selection.counts)].run.name}."
        )
    singles, joined, score_curve = selection.singles, selection.joined, selection.score_curve
    name, ours, theirs = (
        "window F1",
        f1,
        max(compute_metrics(one).get("f1", 0.0) for one in singles),
    )
    if score_curve:
        name, ours, theirs = "curve score", score_curve(joined), max(map(score_curve, singles))
    return (
        f"On validation the ensemble {'beats' if ours > theirs else 'does not beat'} the best "
        f"single run in {name} ({ours:.3f} against {theirs:.3f}). Its log loss is "
        f"{calibrated_loss(joined):.3f} against {min(map(calibrated_loss, singles)):.3f}."
    )


def ensemble_data(
    name: str | None, dataset: DatasetReference | None, task: str | None, overrides: Sequence[str]
) -> tuple[DatasetReference | None, str | None, Settings]:
    """Find the data set, task and settings of the runs to be joined.

    Data that is known only by its runs is read and split as the newest of them did it.
    """
    settings = load_settings(overrides)
    store = open_existing_store(settings, "There is no run to join.")
    if dataset or (settings.names_data and not name):
        return dataset, task, settings
    with store_errors():
        if name:
            newest = find_task_runs(store, name, settings.train.false_alarms_per_day)[0]
            if newest.imported:
                raise EegopsError(
                    f"{name} is an imported model, which has no data of its own. Give "
                    f"{argument('dataset', 'FOLDER')} in its place: imported models take part."
                )
        else:
            newest = choose_runs(store, settings, None, task, "ensemble")[0]
            if newest.params["dataset"] == settings.dataset:
                return settings.dataset, newest.params["task"], settings
        references, run_settings = run_data_and_settings(newest, store)
    return references, newest.params["task"], load_settings(overrides, run_settings)
