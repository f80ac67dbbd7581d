"""Cross-validating a family or an ensemble, as one MLflow run."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.splits import Split, sites_by_group
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.reporting import argument, setting
from eegops.settings import Settings
from eegops.tracking.run_log import RunLog, start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.cross_validation import (
    compare_with_families,
    cross_validate,
    cross_validate_ensemble,
    describe_comparison,
)
from eegops.training.ensembles import ENSEMBLE
from eegops.training.folds import Fold, FoldPlan, make_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance, training_sections
from eegops.training.suitability import choose_preparation
from eegops.workflows.evaluations.result import Evaluation, log_scores


def evaluate_family(
    model: str,
    dataset: DatasetReference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    family = get_family(model)
    if protocol == "paper" and family.paper_holds_out == "windows":
        plan = replace(plan, hold_out="window")
    task = open_task(settings, dataset, task_name, family)
    preparation = choose_preparation(family, task, settings)
    splits = make_folds(plan, task, settings.split)
    run = _CrossValidationRun(model, task, protocol, plan, splits, settings)
    provenances = run.provenances(training_sections(model))
    with run.start() as log:
        problems = [Problem(family, task, preparation, split, settings) for split in splits]
        results = cross_validate(problems, provenances, workers, plan.tuned)
        params = {} if plan.tuned else problems[0].params().model_dump()
        return run.log_results(log, provenances[0], results, params)


def evaluate_ensemble(
    dataset: DatasetReference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    if protocol == "paper":
        raise EegopsError(f"No paper has this ensemble. Leave out {argument('protocol')}.")
    names = list(dict.fromkeys(settings.families))
    if len(names) < 2:
        raise EegopsError(
            f"An ensemble needs two families or more, and the setting 'families' names "
            f"{len(names)}. Name them, as in {setting('families', ['ictalnet', 'feature-ann'])}."
        )
    members, task = [get_family(name) for name in names], open_task(settings, dataset, task_name)
    splits = plan.splits(task, settings.split, with_validation=True)
    problems = [
        Problem(family, task, choose_preparation(family, task, settings), splits[0], settings)
        for family in members
    ]
    run = _CrossValidationRun(ENSEMBLE, task, protocol, plan, splits, settings)
    sections = [section for name in names for section in training_sections(name)]
    provenances = run.provenances([*sections, "families", "ensemble"])
    folds = [
        Fold(tuple(replace(problem, split=split) for problem in problems), provenance, plan.tuned)
        for split, provenance in zip(splits, provenances, strict=True)
    ]
    with run.start() as log:
        results = cross_validate_ensemble(folds, workers)
        params = {"families": names, "rule": settings.ensemble.rule}
        evaluation = run.log_results(log, provenances[0], [r.ensemble for r in results], params)
        compared = list(compare_with_families(names, results))
        log.log(metrics={f"cv_gain_over/{row['model']}": row["gain"]["value"] for row in compared})
    for row, result in zip(evaluation.folds, results, strict=True):
        row["members"] = result.members
    notes = [*evaluation.notes, *describe_comparison(compared)]
    return replace(evaluation, families=compared, notes=notes)


def folds_title(model: str, folds: int, hold_out: str) -> str:
    count = "1 fold" if folds == 1 else f"{folds} folds"
    return f"{model}, {count} by site" if hold_out == "site" else f"{model}, {count}"


@dataclass(frozen=True)
class _CrossValidationRun:
    """The MLflow run of a cross-validation."""

    model: str
    task: Task
    protocol: str
    plan: FoldPlan
    splits: Sequence[Split]
    settings: Settings

    @property
    def heading(self) -> str:
        what = folds_title(self.model, len(self.splits), self.plan.hold_out)
        dataset = self.task.dataset
        return title(what, dataset.name, self.task.name, dataset.simulated, self.splits[0].leaky)

    def provenances(self, sections: Sequence[str]) -> list[Provenance]:
        """Make each fold's provenance, with the command that repeats the whole evaluation."""
        task, plan, settings = self.task, self.plan, self.settings
        command = ["eegops", "evaluate", "--model", self.model, "--protocol", self.protocol]
        if plan.hold_out == "site":
            command += ["--hold-out", "site"]
        if plan.folds:
            command += ["--folds", str(plan.folds)]
        command += ["--seed", str(settings.seed)]
        if plan.tuned:
            command += ["--trials", str(settings.train.trials)]
        return [make_provenance(task, split, settings, command, sections) for split in self.splits]

    def start(self) -> AbstractContextManager[RunLog]:
        experiment = registered_name(self.task.dataset.name, self.task.name)
        return start_run(open_store(self.settings.workspace), experiment, self.heading, "evaluate")

    def log_results(
        self, log: RunLog, provenance: Provenance, results: list[ScoredSet], params: dict[str, Any]
    ) -> Evaluation:
        """Pool the test predictions of the folds, and log their scores."""
        task, plan, settings = self.task, self.plan, self.settings
        rows = [_describe_fold(*fold) for fold in zip(self.splits, results, strict=True)]
        names: dict[str, Any] = {"model": self.model, "dataset": task.dataset.name}
        names |= {"task": task.name, "protocol": self.protocol, "hold_out": plan.hold_out}
        trials = settings.train.trials if plan.tuned else 0
        log.log_dataset(provenance)
        log.log(
            {**names, "folds": len(rows), "seed": settings.seed, "trials": trials, **params},
            {"fold_accuracy": [row["metrics"]["accuracy"] for row in rows]},
        )
        held_out = f"{len(rows)} folds by {plan.hold_out}"
        predictions = RunPredictions(
            self.model, ScoredSet.pool(results), held_out, task.dataset.simulated
        )
        return Evaluation(
            run_id=log.run_id,
            **names,
            simulated=task.dataset.simulated,
            leaky=self.splits[0].leaky,
            **log_scores(log, "cv", predictions, self.heading),
            folds=rows,
            notes=list(self._notes()),
        )

    def _notes(self) -> Iterator[str]:
        if self.plan.hold_out == "site":
            sites = sites_by_group(self.task.entries)
            for joined in sorted({names for names in sites.values() if len(names) > 1}):
                yield f"These sites share patients, and count as one: {', '.join(joined)}."
            tested = {group for split in self.splits for group in split.test}
            if kept := sorted({site for group in sites.keys() - tested for site in sites[group]}):
                yield f"Never held out, as no other site has seizures to learn: {', '.join(kept)}."
        if not self.task.dataset.continuous or self.plan.hold_out == "window":
            return
        if self.settings.train.decision_folds:
            yield "train.decision_folds applies to 'eegops train' alone, and was not used."
        if self.splits[0].validation:
            yield (
                "Each fold chose its decision on validation groups of its own. The budget was "
                f"{self.settings.train.false_alarms_per_day:g} false alarms a day "
                "(train.false_alarms_per_day)."
            )
        else:
            yield (
                "The decision is the family's default: there is too little background to choose "
                "one."
            )


def _describe_fold(split: Split, result: ScoredSet) -> dict[str, Any]:
    continuous = result.task.dataset.continuous
    return {
        "train_groups": list(split.train),
        "validation_groups": list(split.validation),
        "test_groups": list(split.test),
        "test_sites": sorted({entry.site for entry in result.entries}),
        "decision": result.detections[0].decision.model_dump() if continuous else None,
        "metrics": compute_metrics(result.predictions),
    }
