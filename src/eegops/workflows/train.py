"""`eegops train`: tune, fit, export, score and log one family."""

from dataclasses import replace

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.splits import stored_split
from eegops.environment import reuse_freed_memory
from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import FamilyReference, get_family
from eegops.models.family import Family
from eegops.models.user_code.code import running
from eegops.parallel import Workers
from eegops.reporting import argument, logger
from eegops.settings import Settings
from eegops.tracking.references import resolve
from eegops.tracking.run_log import start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.family_source import (
    KeptSource,
    family_of_model,
    keep_source,
    log_sources,
    with_sources,
)
from eegops.training.final_scoring import tune_decision_and_test
from eegops.training.fine_tuning import choose_parent, require_fine_tunable
from eegops.training.folds import out_of_fold_splits, predict_out_of_fold
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance, training_sections
from eegops.training.publishing import Outputs, Run, log_finished_model, scratch_folder
from eegops.training.suitability import choose_preparation
from eegops.training.trial_log import TrialLog, search_report
from eegops.training.tuning import search
from eegops.training.worker import TRAINING_MODULE, export_job
from eegops.workflows.placeholder_locks import update_placeholders


def train(
    model: FamilyReference | None,
    dataset: DatasetReference | None,
    task_name: str | None,
    settings: Settings,
    workers: Workers,
    outputs: Outputs,
    start_reference: str | None = None,
) -> Run:
    """Train the family `model`, or fine-tune the model that `start_reference` names."""
    parent = resolve(start_reference, settings).bundle if start_reference else None
    family = _choose_family(model, parent, settings)
    workers.preload(TRAINING_MODULE)
    reuse_freed_memory()
    with running(family):
        problem = _set_up(family, parent, dataset, task_name, settings)
        run = _train(problem, workers, outputs, start_reference)
    update_placeholders(settings.workspace)
    return run


def _train(
    problem: Problem, workers: Workers, outputs: Outputs, start_reference: str | None
) -> Run:
    family, settings = problem.family, problem.settings
    task, split = problem.task, problem.split
    fold_splits = out_of_fold_splits(problem)
    problem.check_windows(problem.windowed_data(problem.params(), workers))
    source = keep_source(family, settings.workspace)
    provenance = _provenance(problem, source, start_reference)

    experiment = registered_name(task.dataset.name, task.name)
    heading = title(family.name, task.dataset.name, task.name, provenance.simulated)
    logger.info(
        f"Training {heading}: {len(split.train)} groups to train on, {len(split.validation)} to "
        f"tune on, {len(split.test)} held out."
    )
    store = open_store(settings.workspace)
    with (
        start_run(store, experiment, f"{heading}, seed {settings.seed}", "train") as log,
        scratch_folder(settings.workspace) as folder,
    ):
        log_sources(log, [source])
        # Most families have one part. Each is a network with a hyperparameter search of its own.
        searches = {}
        for part in family.parts:
            label = f"{family.name} {part}" if len(family.parts) > 1 else family.name
            on_trial = TrialLog(log, experiment, label, provenance.simulated)
            searches[part] = search(problem, part, workers, stored=True, on_trial=on_trial)
        networks = [result.fitted for result in searches.values()]
        trained = [(replace(s.fitted, params=None), s.best.params) for s in searches.values()]
        workers.call_preloaded(export_job, (problem, trained, provenance, folder))

        finished = tune_decision_and_test(
            folder,
            task,
            split,
            family,
            settings.train,
            inherited=problem.parent.decision if problem.parent else None,
            workers=workers,
            out_of_fold=predict_out_of_fold(problem, fold_splits, provenance, workers),
        )
        front_ends = {network.part: network.front_end for network in networks}
        reports = [
            search_report(searches, heading),
            family.report(front_ends, finished.test, heading),
        ]
        curves = {
            f"{network.part}/{name}" if len(networks) > 1 else name: values
            for network in networks
            for name, values in network.history.items()
        }
        run = log_finished_model(
            log, finished, outputs, reports, {"trials": settings.train.trials}, curves
        )
    return replace(run, notes=[*run.notes, source.caution]) if source.caution else run


def _choose_family(
    model: FamilyReference | None, parent: Bundle | None, settings: Settings
) -> Family:
    if parent:
        require_fine_tunable(parent)
    if model is not None and model != "":
        return get_family(model)
    if parent:
        return family_of_model((parent.members[0] if parent.members else parent).manifest, settings)
    raise EegopsError(
        f"Name a family with {argument('model')} ('eegops models' lists them), or adapt the scalp "
        f"detector with {argument('start_from', 'pretrained')}."
    )


def _set_up(
    family: Family,
    parent: Bundle | None,
    dataset: DatasetReference | None,
    task_name: str | None,
    settings: Settings,
) -> Problem:
    """Open and validate the data, split it by group, and decide how it is preprocessed."""
    task = open_task(settings, dataset, task_name, family)
    preparation = choose_preparation(family, task, settings)
    split = stored_split(task, settings.split, settings.workspace)
    if parent is None:
        return Problem(family, task, preparation, split, settings)
    start = choose_parent(parent, family, task, split, set(settings.models.get(family.name, {})))
    return Problem(family, task, start.preparation(preparation), split, settings, start)


def _provenance(problem: Problem, source: KeptSource, start_reference: str | None) -> Provenance:
    settings, name = problem.settings, problem.family.name
    command = ["eegops", "train", "--model", source.reference]
    command += ["--trials", str(settings.train.trials), "--seed", str(settings.seed)]
    if start_reference:
        command += ["--from", start_reference]
    made = make_provenance(problem.task, problem.split, settings, command, training_sections(name))
    made = with_sources(made, [source])
    return (
        made.inherit_from([problem.parent.bundle.manifest.provenance]) if problem.parent else made
    )
