"""`eegops evaluate`: cross-validate a family or an ensemble, or score a trained model."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.splits import Split, seen_groups, sites_by_group
from eegops.datasets.task import Task
from eegops.errors import EegopsError, some, unknown
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import compute_scores, predict_recordings
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance, registered_name
from eegops.models.families import families, get_family
from eegops.parallel import Workers
from eegops.reporting import argument, setting
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED, resolve
from eegops.tracking.run_log import RunLog, score_metrics, score_note_tags, start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.cross_validation import (
    compare_with_families,
    cross_validate,
    cross_validate_ensemble,
    describe_comparison,
)
from eegops.training.ensembles import ENSEMBLE
from eegops.training.folds import HOLD_OUTS, PROTOCOLS, Fold, FoldPlan, make_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance, training_sections
from eegops.training.publishing import scratch_folder
from eegops.training.reports import held_out_report, write_report
from eegops.training.suitability import choose_preparation
from eegops.workflows.placeholder_locks import update_placeholders


@dataclass(frozen=True)
class Evaluation:
    """The held-out scores of a cross-validation, or of a trained model on new recordings.

    Attributes
    ----------
    run_id : str
        The MLflow run that holds the scores and plots.
    model : str
        The model family, or `ensemble`.
    dataset : str
        The name of the data set.
    task : str
        The classes that were told apart.
    protocol : str
        `grouped`, or `paper` for the split of the family's paper.
    simulated : bool
        Whether the data, or a trained model's training data, was simulated EEG.
    leaky : bool
        Whether pieces of one recording were both trained and tested on, which inflates the scores.
    metrics : dict of str to float
        Scores from 0 to 1, pooled over the test sets of all folds. Those named `event_*` count
        seizures, and the others windows.
    intervals : dict of str to [float, float]
        The 95% interval of each metric that has one. One patient gives none.
    events : dict or None
        For continuous recordings: seizures found and false alarms a day, overall, by patient and
        by site.
    folds : list of dict
        Each fold's groups, decision and metrics. Empty for a trained model.
    hold_out : str
        What a fold's model had not seen: `patient`, `site` or `window`.
    notes : list of str
        What was left out, and how the decision was chosen.
    families : list of dict
        For an ensemble: each family's scores on the same folds, and the ensemble's paired gain.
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


def evaluate(
    model: str,
    dataset: DatasetReference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """Evaluate a family, `ensemble` or a trained model, and log the scores to MLflow.

    A family's name wins over a folder of that name, which `./NAME` gives.
    """
    if model not in (*families(), ENSEMBLE) and (
        model == PRETRAINED or "/" in model or Path(model).is_dir()
    ):
        if (protocol, plan) != ("grouped", FoldPlan()):
            unused = ", ".join(map(argument, ("folds", "trials", "protocol")))
            raise EegopsError(
                f"{model} is a trained model, which is scored as it is. Leave out {unused} and "
                f"{argument('hold_out')}, or give {argument('model')} a family to cross-validate."
            )
        evaluation = _score_trained(model, dataset, task_name, settings, workers)
    elif model == ENSEMBLE:
        _check_plan(protocol, plan)
        evaluation = _evaluate_ensemble(dataset, task_name, protocol, plan, settings, workers)
    else:
        _check_plan(protocol, plan)
        evaluation = _evaluate_family(model, dataset, task_name, protocol, plan, settings, workers)
    update_placeholders(settings.workspace)
    return evaluation


def _evaluate_family(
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


def folds_title(model: str, folds: int, hold_out: str) -> str:
    count = "1 fold" if folds == 1 else f"{folds} folds"
    return f"{model}, {count} by site" if hold_out == "site" else f"{model}, {count}"


def _check_plan(protocol: str, plan: FoldPlan) -> None:
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if plan.hold_out not in HOLD_OUTS:
        raise unknown(argument("hold_out"), plan.hold_out, HOLD_OUTS)
    if (protocol, plan.hold_out) == ("paper", "site"):
        raise EegopsError(
            f"No paper holds out sites. Leave out {argument('protocol')} or {argument('hold_out')}."
        )


def _evaluate_ensemble(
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


def _score_trained(
    reference: str,
    dataset: DatasetReference | None,
    task_name: str | None,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """Nothing is fitted or chosen. Patients that the model has seen are left out, and named."""
    detector = Detector(resolve(reference, settings).bundle)
    manifest, notes = detector.manifest, []
    if manifest.continuous:
        dataset = choose_dataset(dataset, settings, takes=["continuous"])
        notes.append(f"Decision: {manifest.decision.in_words(detector.step_s)}.")
    task = open_task(settings, dataset, task_name)
    name, seen = task.dataset.name, sorted(seen_groups(manifest.provenance, task))
    namesakes = "If they are other people of the same names, set data.distinct_patients."
    if not (entries := [entry for entry in task.entries if entry.group not in seen]):
        raise EegopsError(
            f"The model was trained or tuned on every patient of '{name}', so its score there "
            f"would be inflated. Give other recordings. {namesakes}"
        )
    if seen:
        notes.append(
            f"Left out, since the model was trained or tuned on them: {some(seen, 5)}. {namesakes}"
        )
    simulated = task.dataset.simulated or manifest.provenance.simulated
    heading = title(f"{manifest.family}, scored", name, task.name, simulated)
    scored, store = (
        predict_recordings(detector, task, entries, workers=workers),
        open_store(settings.workspace),
    )
    with start_run(store, registered_name(name, task.name), heading, "evaluate") as log:
        log.log(
            {"model": manifest.family, "reference": reference, "dataset": name, "task": task.name},
            tags={"bundle_sha256": manifest.digest, "data_sha256": task.dataset.digest}
            | {"simulated": simulated, "leaky": False},
        )
        scores = _log_scores(log, "test", scored, heading)
    return Evaluation(
        run_id=log.run_id,
        model=manifest.family,
        dataset=name,
        task=task.name,
        protocol="grouped",
        simulated=simulated,
        leaky=False,
        **scores,
        folds=[],
        notes=notes,
    )


def _log_scores(log: RunLog, prefix: str, scored: ScoredSet, heading: str) -> dict[str, Any]:
    """Log the scores with their plots and tables, and return those that `Evaluation` holds."""
    summary = compute_scores(scored)
    log.log(metrics=score_metrics(prefix, summary), tags=score_note_tags(summary))
    with scratch_folder(log.store.workspace) as folder:
        write_report(folder, held_out_report(scored, summary, heading))
        log.log_folder(folder)
    return {key: summary[key] for key in ("metrics", "intervals", "events")}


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
        return Evaluation(
            run_id=log.run_id,
            **names,
            simulated=task.dataset.simulated,
            leaky=self.splits[0].leaky,
            **_log_scores(log, "cv", ScoredSet.pool(results), self.heading),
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
