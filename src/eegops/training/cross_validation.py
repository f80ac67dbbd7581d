"""`eegops evaluate`: cross-validate a family, at its defaults or tuned inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eegops import console
from eegops.datasets.catalogue import Reference
from eegops.datasets.splits import Split, group_folds, leaky_window_folds
from eegops.datasets.task import Task
from eegops.dsp.transforms import remembering_modes
from eegops.errors import unknown
from eegops.evaluation.scoring import Answer, Scored, summarise
from eegops.evaluation.window_measures import measure
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import get_family
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.registry.run_log import score_metrics, score_notes, start_run
from eegops.registry.runs import title
from eegops.registry.store import open_store
from eegops.settings import Settings
from eegops.training.final_scoring import score_side, settle_decision
from eegops.training.fold_store import load_answers, save_answers
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import provenance
from eegops.training.publishing import scratch_folder
from eegops.training.reports import held_out_report, write_report
from eegops.training.suitability import preparation_for
from eegops.training.tuning.search import search

PROTOCOLS = ("grouped", "paper")


@dataclass(frozen=True)
class Evaluation:
    """`metrics` pool the test answers of all `folds`. If `leaky`, they are inflated."""

    run_id: str
    model: str
    dataset: str
    task: str
    protocol: str
    simulated: bool
    leaky: bool
    metrics: dict[str, float]
    intervals: dict[str, list[float]]
    events: dict[str, Any] | None
    folds: list[dict[str, Any]]


def evaluate(
    model: str,
    dataset: Reference | None,
    task_name: str | None,
    protocol: str,
    folds: int,
    tuned: bool,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """With `tuned`, each fold runs `train.trials` trials on validation groups of its own."""
    family = get_family(model)
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    task = open_task(settings, dataset, task_name, family)
    preparation = preparation_for(family, task, settings)
    splits = make_folds(family, task, protocol, folds, tuned, settings)
    leaky, name = splits[0].leaky, task.dataset.name
    command = ["eegops", "evaluate", "--model", model, "--protocol", protocol]
    command += ["--folds", str(folds), "--seed", str(settings.seed)]
    command += ["--trials", str(settings.train.trials)] * tuned
    sections = ["prepare", "train.steps", f"models.{model}"]
    origins = [provenance(task, split, settings, command, sections) for split in splits]
    heading = title(f"{model}, {folds} folds", name, task.name, task.dataset.simulated, leaky)
    store = open_store(settings.workspace)
    with start_run(store, registered_name(name, task.name), heading, "evaluate") as log:
        problems = [Problem(family, task, preparation, split, settings) for split in splits]
        results = cross_validate(problems, origins, workers)
        pooled = pool(results)
        summary = summarise(pooled)
        rows = [_describe(split, result) for split, result in zip(splits, results, strict=True)]
        log.log_dataset(origins[0])
        log.log(
            {"model": model, "dataset": name, "task": task.name, "protocol": protocol}
            | {"folds": folds, "seed": settings.seed, "trials": settings.train.trials * tuned}
            | ({} if tuned else problems[0].params().model_dump()),
            {
                **score_metrics("cv", summary),
                "fold_accuracy": [r["metrics"]["accuracy"] for r in rows],
            },
            score_notes(summary),
        )
        with scratch_folder(settings.workspace) as folder:
            write_report(folder, held_out_report(pooled, summary, heading))
            log.log_folder(folder)
    return Evaluation(
        run_id=log.run_id,
        model=model,
        dataset=name,
        task=task.name,
        protocol=protocol,
        simulated=task.dataset.simulated,
        leaky=leaky,
        metrics=summary["metrics"],
        intervals=summary["intervals"],
        events=summary["events"],
        folds=rows,
    )


def make_folds(
    family: Family, task: Task, protocol: str, folds: int, tuned: bool, settings: Settings
) -> list[Split]:
    if protocol == "paper" and family.paper_holds_out == "windows":
        return leaky_window_folds(task, folds, settings.split.seed, tuned)
    return group_folds(task, folds, settings.split, tuned)


@remembering_modes()
def cross_validate(
    problems: Sequence[Problem],
    origins: Sequence[Provenance],
    workers: Workers,
    resume: bool = False,
) -> list[Scored]:
    """The test answers of each fold, from a bundle that was made for it and then thrown away.

    With `resume`, answers are kept in the cache, and a fold that has them is not run again.
    """
    first = problems[0]
    paths = [first.settings.workspace.cache / "folds" / f"{p.digest[:24]}.npz" for p in problems]
    kept = [load_answers(path, first.task) if resume else None for path in paths]
    jobs = [(p, origin) for p, origin, old in zip(problems, origins, kept, strict=True) if not old]
    if jobs:
        examples = first.examples(first.params(), workers)
        if not first.split.leaky:
            first.check_windows(examples)
    results, fresh = [], workers.map(_run_fold, jobs)
    for path, old in zip(paths, kept, strict=True):
        answers = old or next(fresh)
        if resume and not old:
            save_answers(path, answers)
        results.append(Scored(first.task, answers, whole=not first.split.leaky))
        if not old:
            console.note(f"Fold {len(results)} of {len(problems)} is done.")
    return results


def pool(folds: Sequence[Scored]) -> Scored:
    answers = tuple(answer for fold in folds for answer in fold.answers)
    return Scored(folds[0].task, answers, folds[0].whole)


@remembering_modes()
def _run_fold(job: tuple[Problem, Provenance]) -> tuple[Answer, ...]:
    from eegops.training.engine.export import export
    from eegops.training.engine.training_loop import fit

    problem, origin = job
    family, task, split = problem.family, problem.task, problem.split
    if split.validation:
        parts = [search(problem, part, Workers(), stored=False).fitted for part in family.parts]
    else:
        params = problem.params()
        with console.progress("Fitting", params.steps * len(family.parts)) as advance:
            parts = [fit(problem, part, params, advance=advance) for part in family.parts]
    with scratch_folder(problem.settings.workspace) as folder:
        export(problem, parts, origin, folder)
        if split.validation and not split.leaky:
            settle_decision(folder, task, split, family.smoothings)
        return score_side(Detector(folder), task, split, "test").answers


def _describe(split: Split, result: Scored) -> dict[str, Any]:
    return {
        "train_groups": list(split.train),
        "validation_groups": list(split.validation),
        "test_groups": list(split.test),
        "metrics": measure(result.predictions),
    }
