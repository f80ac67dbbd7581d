"""`eegops evaluate`: cross-validate a family, at its defaults or tuned inside each fold."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from eegops.datasets.catalogue import Reference
from eegops.datasets.splits import Split, joined_sites
from eegops.datasets.task import Task
from eegops.dsp.steps import remembering_steps
from eegops.errors import EegopsError, unknown
from eegops.evaluation.metrics import measure
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import summarise
from eegops.files import sha256_json
from eegops.inference.detection import load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.tracking.run_log import RunLog, score_metrics, score_notes, start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.final_scoring import score_set, settle_decision
from eegops.training.folds import HOLD_OUTS, Fold, FoldPlan, make_folds, run_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import provenance, training_sections
from eegops.training.publishing import scratch_folder
from eegops.training.reports import held_out_report, write_report
from eegops.training.suitability import preparation_for

PROTOCOLS = ("grouped", "paper")


@dataclass(frozen=True)
class Evaluation:
    """`metrics` pool the test answers of all `folds`. If `leaky`, they are inflated.

    `hold_out` says what the model had not seen: `patient`, `site` or `window`. A trained model
    that was only scored has no `folds`. For an ensemble, `families` has each one's own scores on
    the same folds, and the ensemble's paired gain over it.
    """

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
    hold_out: str = "patient"
    notes: list[str] = field(default_factory=list)
    families: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Folds:
    """What is cross-validated, and on which splits."""

    model: str
    task: Task
    protocol: str
    plan: FoldPlan
    splits: Sequence[Split]
    settings: Settings

    def origins(self, sections: Sequence[str]) -> list[Provenance]:
        plan, settings = self.plan, self.settings
        command = ["eegops", "evaluate", "--model", self.model, "--protocol", self.protocol]
        command += ["--hold-out", "site"] * (plan.hold_out == "site")
        command += ["--folds", str(plan.folds)] * bool(plan.folds) + ["--seed", str(settings.seed)]
        command += ["--trials", str(settings.train.trials)] * plan.tuned
        return [provenance(self.task, one, settings, command, sections) for one in self.splits]

    @property
    def heading(self) -> str:
        what = folds_title(self.model, len(self.splits), self.plan.hold_out)
        dataset = self.task.dataset
        return title(what, dataset.name, self.task.name, dataset.simulated, self.splits[0].leaky)

    def start_run(self) -> AbstractContextManager[RunLog]:
        experiment = registered_name(self.task.dataset.name, self.task.name)
        return start_run(open_store(self.settings.workspace), experiment, self.heading, "evaluate")

    def conclude(
        self,
        log: RunLog,
        origin: Provenance,
        results: Sequence[ScoredSet],
        params: Mapping[str, Any],
    ) -> Evaluation:
        """Log and return the scores of each fold's test answers."""
        task, plan, settings = self.task, self.plan, self.settings
        rows = [_describe(*fold) for fold in zip(self.splits, results, strict=True)]
        named: dict[str, Any] = {"model": self.model, "dataset": task.dataset.name}
        named |= {"task": task.name, "protocol": self.protocol, "hold_out": plan.hold_out}
        budget = {"folds": len(rows), "seed": settings.seed}
        log.log_dataset(origin)
        log.log(
            {**named, **budget, "trials": settings.train.trials * plan.tuned, **params},
            {"fold_accuracy": [row["metrics"]["accuracy"] for row in rows]},
        )
        summary = log_held_out(log, "cv", ScoredSet.pool(results), self.heading)
        return Evaluation(
            run_id=log.run_id,
            **named,
            simulated=task.dataset.simulated,
            leaky=self.splits[0].leaky,
            metrics=summary["metrics"],
            intervals=summary["intervals"],
            events=summary["events"],
            folds=rows,
            notes=list(_notes(task, plan, self.splits, settings)),
        )


def evaluate(
    model: str,
    dataset: Reference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """If the `plan` is tuned, each fold runs `train.trials` trials on validation groups."""
    family = get_family(model)
    check_plan(protocol, plan)
    if protocol == "paper" and family.paper_holds_out == "windows":
        plan = replace(plan, hold_out="window")
    task = open_task(settings, dataset, task_name, family)
    preparation = preparation_for(family, task, settings)
    folds = Folds(model, task, protocol, plan, make_folds(plan, task, settings.split), settings)
    origins = folds.origins(training_sections(model))
    with folds.start_run() as log:
        problems = [Problem(family, task, preparation, split, settings) for split in folds.splits]
        results = cross_validate(problems, origins, workers, plan.tuned)
        params = {} if plan.tuned else problems[0].params().model_dump()
        return folds.conclude(log, origins[0], results, params)


def check_plan(protocol: str, plan: FoldPlan) -> None:
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if plan.hold_out not in HOLD_OUTS:
        raise unknown("value of --hold-out", plan.hold_out, HOLD_OUTS)
    if (protocol, plan.hold_out) == ("paper", "site"):
        raise EegopsError("No paper holds out sites. Leave out --protocol or --hold-out.")


def folds_title(model: str, folds: int, hold_out: str) -> str:
    return f"{model}, {folds} fold{'s' * (folds != 1)}" + " by site" * (hold_out == "site")


def log_held_out(log: RunLog, side: str, scored: ScoredSet, heading: str) -> dict[str, Any]:
    """Log the scores, their plots and their tables. Returns the `summarise` of them."""
    summary = summarise(scored)
    log.log(metrics=score_metrics(side, summary), tags=score_notes(summary))
    with scratch_folder(log.store.workspace) as folder:
        write_report(folder, held_out_report(scored, summary, heading))
        log.log_folder(folder)
    return summary


@remembering_steps()
def cross_validate(
    problems: Sequence[Problem],
    origins: Sequence[Provenance],
    workers: Workers,
    tuned: bool = False,
    resume: bool = False,
) -> list[ScoredSet]:
    """Train a model on each fold, and predict that fold's test set.

    With `resume`, predictions are cached, and a fold that has them is not run again.
    """
    folds = [Fold((one,), origin, tuned) for one, origin in zip(problems, origins, strict=True)]
    cached = [_load(fold) if resume else None for fold in folds]
    missing = [fold for fold, result in zip(folds, cached, strict=True) if result is None]
    if missing:
        prepare_windows(folds[0], workers)
    fresh = iter(run_folds(partial(_predict_test, resume), missing, workers))
    return [result or next(fresh) for result in cached]


def prepare_windows(fold: Fold, workers: Workers) -> None:
    """Build and check the windowed data, which all folds share, before any worker needs it."""
    for problem in fold.problems:
        examples = problem.examples(problem.params(), workers)
        if not problem.split.leaky:
            problem.check_windows(examples)


def fold_detector(fold: Fold, folders: list[Path]) -> Detector:
    """Load a fold's model. Its validation groups, if it has any, choose the decision."""
    problem, split = fold.problem, fold.problem.split
    if split.validation and not split.leaky:
        budget = problem.settings.train.false_alarms_per_day
        settle_decision(folders[0], problem.task, split, problem.family, budget)
    return Detector(folders[0])


def _predict_test(cache: bool, fold: Fold, folders: list[Path]) -> ScoredSet:
    scored = score_set(fold_detector(fold, folders), fold.problem.task, fold.problem.split, "test")
    if cache:
        save_detections(_cache_path(fold), scored.detections)
    return scored


def _load(fold: Fold) -> ScoredSet | None:
    if (detections := load_detections(_cache_path(fold))) is None:
        return None
    task, split = fold.problem.task, fold.problem.split
    return ScoredSet(task, tuple(task.entries_of(split.test)), tuple(detections), not split.leaky)


def _cache_path(fold: Fold) -> Path:
    settings = fold.problem.settings
    key = sha256_json([fold.problem.digest, settings.train.trials * fold.tuned])[:24]
    return settings.workspace.cache / "folds" / f"{key}.npz"


def _describe(split: Split, result: ScoredSet) -> dict[str, Any]:
    continuous = result.task.dataset.continuous
    return {
        "train_groups": list(split.train),
        "validation_groups": list(split.validation),
        "test_groups": list(split.test),
        "test_sites": sorted({entry.site for entry in result.entries}),
        "decision": result.detections[0].decision.model_dump() if continuous else None,
        "metrics": measure(result.predictions),
    }


def _notes(
    task: Task, plan: FoldPlan, splits: Sequence[Split], settings: Settings
) -> Iterator[str]:
    if plan.hold_out == "site":
        sites = joined_sites(task.entries)
        for joined in sorted({own for own in sites.values() if len(own) > 1}):
            yield f"These sites share patients, and count as one: {', '.join(joined)}."
        tested = {group for split in splits for group in split.test}
        if kept := sorted({site for group in sites.keys() - tested for site in sites[group]}):
            yield f"Never held out, as no other site has seizures to learn: {', '.join(kept)}."
    if not task.dataset.continuous or plan.hold_out == "window":
        return
    if settings.train.decision_folds:
        yield "train.decision_folds applies to 'eegops train' alone, and was not used."
    if splits[0].validation:
        yield (
            "Each fold chose its decision on validation groups of its own. The budget was "
            f"{settings.train.false_alarms_per_day:g} false alarms a day "
            "(train.false_alarms_per_day)."
        )
    else:
        yield "The decision is the family's default: there is too little background to choose one."
