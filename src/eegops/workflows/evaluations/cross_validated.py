"""Cross-validating a family or an ensemble, as one MLflow run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.dataset import names_patients
from eegops.datasets.splits import Split, sites_by_group
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import FamilyReference, get_family, listed_families
from eegops.parallel import Workers
from eegops.reporting import argument, setting
from eegops.settings import Settings
from eegops.tracking.run_log import RunLog, start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.cross_validation import (
    FoldResult,
    compare_with_families,
    cross_validate_ensemble,
    cross_validate_family,
    describe_comparison,
    describe_decisions,
)
from eegops.training.ensembles import ENSEMBLE
from eegops.training.family_source import KeptSource, keep_source, log_sources, with_sources
from eegops.training.folds import Fold, FoldPlan, make_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance, training_sections
from eegops.training.suitability import choose_preparation
from eegops.workflows.evaluations.result import Evaluation, log_scores


def evaluate_family(
    model: FamilyReference,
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
    source = keep_source(family, settings.workspace)
    run = _CrossValidationRun(family.name, [source], task, protocol, plan, splits, settings)
    provenances = run.provenances(source.reference, training_sections(family.name))
    folds = [
        Fold((Problem(family, task, preparation, split, settings),), provenance, plan.tuned)
        for split, provenance in zip(splits, provenances, strict=True)
    ]
    with run.start() as log:
        results = cross_validate_family(folds, workers)
        params = {} if plan.tuned else folds[0].problem.params().model_dump(mode="json")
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
    members = list(listed_families(settings).values())
    if len(members) < 2:
        raise EegopsError(
            f"An ensemble needs two families or more, and the setting 'families' names "
            f"{len(members)}. Name them, as in {setting('families', ['ictalnet', 'feature-ann'])}."
        )
    names, task = [family.name for family in members], open_task(settings, dataset, task_name)
    sources = [keep_source(family, settings.workspace) for family in members]
    # The command that repeats this names each family's source.
    settings = settings.model_copy(update={"families": tuple(s.reference for s in sources)})
    splits = plan.splits(task, settings.split, with_validation=True)
    problems = [
        Problem(family, task, choose_preparation(family, task, settings), splits[0], settings)
        for family in members
    ]
    run = _CrossValidationRun(ENSEMBLE, sources, task, protocol, plan, splits, settings)
    sections = [section for name in names for section in training_sections(name)]
    provenances = run.provenances(ENSEMBLE, [*sections, "families", "ensemble"])
    folds = [
        Fold(tuple(replace(problem, split=split) for problem in problems), provenance, plan.tuned)
        for split, provenance in zip(splits, provenances, strict=True)
    ]
    with run.start() as log:
        results = cross_validate_ensemble(folds, workers)
        params = {"families": names, "rule": settings.ensemble.rule}
        evaluation = run.log_results(log, provenances[0], results, params)
        compared = list(compare_with_families(names, results))
        log.log(metrics={f"cv_gain_over/{row['model']}": row["gain"]["value"] for row in compared})
    for row, result in zip(evaluation.folds, results, strict=True):
        row["members"] = result.members
    notes = [*evaluation.notes, *describe_comparison(compared)]
    return replace(evaluation, families=compared, notes=notes)


def folds_title(model: str, folds: int, hold_out: str) -> str:
    count = _count_folds(folds)
    return f"{model}, {count} by site" if hold_out == "site" else f"{model}, {count}"


def _count_folds(folds: int) -> str:
    return "1 fold" if folds == 1 else f"{folds} folds"


@dataclass(frozen=True)
class _CrossValidationRun:
    """The MLflow run of a cross-validation."""

    model: str
    sources: Sequence[KeptSource]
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

    def provenances(self, reference: str, sections: Sequence[str]) -> list[Provenance]:
        """Make each fold's provenance, with the command that repeats the whole evaluation."""
        task, plan, settings = self.task, self.plan, self.settings
        command = ["eegops", "evaluate", "--model", reference, "--protocol", self.protocol]
        if plan.hold_out == "site":
            command += ["--hold-out", "site"]
        if plan.folds:
            command += ["--folds", str(plan.folds)]
        command += ["--seed", str(settings.seed)]
        if plan.tuned:
            command += ["--trials", str(settings.train.trials)]
        made = [make_provenance(task, split, settings, command, sections) for split in self.splits]
        return [with_sources(provenance, self.sources) for provenance in made]

    @contextmanager
    def start(self) -> Iterator[RunLog]:
        experiment = registered_name(self.task.dataset.name, self.task.name)
        store = open_store(self.settings.workspace)
        with start_run(store, experiment, self.heading, "evaluate") as log:
            log_sources(log, self.sources)
            yield log

    def log_results(
        self,
        log: RunLog,
        provenance: Provenance,
        results: Sequence[FoldResult],
        params: dict[str, Any],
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
        by_recording = plan.hold_out == "patient" and not names_patients(task.entries)
        held_out = f"{_count_folds(len(rows))} by {'recording' if by_recording else plan.hold_out}"
        pooled = ScoredSet.pool([result.test for result in results])
        predictions = RunPredictions(self.model, pooled, held_out, task.dataset.simulated)
        return Evaluation(
            run_id=log.run_id,
            **names,
            simulated=task.dataset.simulated,
            leaky=self.splits[0].leaky,
            **log_scores(log, "cv", predictions, self.heading),
            folds=rows,
            notes=[*self._notes(), *describe_decisions(results)],
        )

    def _notes(self) -> Iterator[str]:
        yield from (source.caution for source in self.sources if source.caution)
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


def _describe_fold(split: Split, fold: FoldResult) -> dict[str, Any]:
    result = fold.test
    continuous = result.task.dataset.continuous
    return {
        "train_groups": list(split.train),
        "validation_groups": list(split.validation),
        "test_groups": list(split.test),
        "test_sites": sorted({entry.site for entry in result.entries}),
        "decision": result.detections[0].decision.model_dump() if continuous else None,
        "decision_note": fold.decision_note,
        "metrics": compute_metrics(result.predictions),
    }
