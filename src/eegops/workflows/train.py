"""`eegops train`: tune, fit, export, score and log one family."""

from eegops.datasets.catalogue import Reference
from eegops.datasets.splits import stored_split
from eegops.environment import reuse_freed_memory
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.tracking.references import resolve
from eegops.tracking.run_log import start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.final_scoring import finish
from eegops.training.fine_tuning import start_from
from eegops.training.folds import out_of_fold_splits, predict_out_of_fold
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import provenance, training_sections
from eegops.training.publishing import Outputs, Run, publish, scratch_folder
from eegops.training.suitability import preparation_for
from eegops.training.trial_log import TrialLog, search_report
from eegops.training.tuning import search
from eegops.training.worker import ENGINE, export_job


def train(
    model: str | None,
    dataset: Reference | None,
    task_name: str | None,
    settings: Settings,
    workers: Workers,
    outputs: Outputs,
    start_reference: str | None = None,
) -> Run:
    earlier = resolve(start_reference, settings).bundle if start_reference else None
    if earlier and not model:
        model = (earlier.members or (earlier,))[0].manifest.family
    if not model:
        raise EegopsError(
            "Name a family with --model ('eegops models' lists them), or adapt the scalp detector "
            "with --from pretrained."
        )
    family, workspace = get_family(model), settings.workspace
    workers.preload(ENGINE)
    reuse_freed_memory()
    task = open_task(settings, dataset, task_name, family)
    preparation = preparation_for(family, task, settings)
    split = stored_split(task, settings.split, workspace)
    start = None
    if earlier:
        start = start_from(earlier, family, task, split, set(settings.models.get(model, {})))
        preparation = start.preparation(preparation)
    problem = Problem(family, task, preparation, split, settings, start)
    decision_splits = out_of_fold_splits(problem)
    problem.check_windows(problem.examples(problem.params(), workers))

    trials = settings.train.trials
    command = ["eegops", "train", "--model", model, "--trials", str(trials)]
    command += ["--seed", str(settings.seed)]
    command += ["--from", start_reference] if start_reference else []
    origin = provenance(task, split, settings, command, training_sections(model))
    origin = origin.inheriting([start.bundle.manifest.provenance]) if start else origin
    simulated = origin.simulated
    experiment = registered_name(task.dataset.name, task.name)
    heading = title(model, task.dataset.name, task.name, simulated)
    logger.info(
        f"Training {heading}: {len(split.train)} groups to train on, {len(split.validation)} to "
        f"tune on, {len(split.test)} held out."
    )
    with (
        start_run(
            open_store(workspace), experiment, f"{heading}, seed {settings.seed}", "train"
        ) as log,
        scratch_folder(workspace) as folder,
    ):
        searches = {}
        for part in family.parts:
            label = f"{model} {part}" if len(family.parts) > 1 else model
            on_trial = TrialLog(log, experiment, label, simulated)
            searches[part] = search(problem, part, workers, stored=True, on_trial=on_trial)

        parts = [found.fitted for found in searches.values()]
        next(
            workers.stream(export_job, [(problem, parts, origin, folder)], ahead=1, preloaded=True)
        )
        finished = finish(
            folder,
            task,
            split,
            family,
            settings.train.false_alarms_per_day,
            start.decision if start else None,
            workers,
            predict_out_of_fold(problem, decision_splits, origin, workers),
        )
        own = family.report({p.part: p.front_end for p in parts}, finished.test, heading)
        curves = {
            f"{part.part}/{name}" if len(parts) > 1 else name: values
            for part in parts
            for name, values in part.history.items()
        }
        reports = [search_report(searches, heading), own]
        return publish(log, finished, outputs, reports, {"trials": trials}, curves)
