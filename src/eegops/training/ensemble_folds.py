"""`eegops evaluate --model ensemble`: cross-validate the whole recipe, members' choice and all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.catalogue import Reference
from eegops.dsp.steps import remembering_steps
from eegops.errors import EegopsError
from eegops.evaluation.comparison import GateMeasure
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import summarise
from eegops.inference.bundle import open_bundle
from eegops.inference.detector import Detector
from eegops.models.families import get_family
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.training.cross_validation import Evaluation, Folds, check_plan, prepare_windows
from eegops.training.ensembles import FAMILY, compose, on_one_grid
from eegops.training.final_scoring import score_set, settle_decision
from eegops.training.folds import Fold, FoldPlan, run_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import training_sections
from eegops.training.publishing import scratch_folder
from eegops.training.suitability import preparation_for


@dataclass(frozen=True)
class _FoldResult:
    """The test answers of the ensemble and of each family, and the members' weights."""

    ensemble: ScoredSet
    singles: list[ScoredSet]
    members: dict[str, float]


def evaluate_ensemble(
    dataset: Reference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """Each fold trains the `families`, and picks among them on validation groups of its own."""
    check_plan(protocol, plan)
    if protocol == "paper":
        raise EegopsError("No paper has this ensemble. Leave out --protocol.")
    names = list(dict.fromkeys(settings.families))
    if len(names) < 2:
        raise EegopsError(
            f"An ensemble needs two families or more, and the setting 'families' names "
            f"{len(names)}. Name them, as in --set 'families=[ictalnet,feature-ann]'."
        )
    families, task = [get_family(name) for name in names], open_task(settings, dataset, task_name)
    splits = plan.splits(task, settings.split, validated=True)
    first = [
        Problem(family, task, preparation_for(family, task, settings), splits[0], settings)
        for family in families
    ]
    folds = Folds(FAMILY, task, protocol, plan, splits, settings)
    sections = [section for name in names for section in training_sections(name)]
    origins = folds.origins([*sections, "families", "ensemble"])
    jobs = [
        Fold(tuple(replace(problem, split=split) for problem in first), origin, plan.tuned)
        for split, origin in zip(splits, origins, strict=True)
    ]
    with folds.start_run() as log, remembering_steps():
        prepare_windows(jobs[0], workers)
        results = run_folds(_score_ensemble, jobs, workers)
        ours = [result.ensemble for result in results]
        params = {"families": names, "rule": settings.ensemble.rule}
        found = folds.conclude(log, origins[0], ours, params)
        by_model = zip(*([result.ensemble, *result.singles] for result in results), strict=True)
        pooled = [ScoredSet.pool(own) for own in by_model]
        compared = list(_compared(names, pooled, results))
        log.log(metrics={f"cv_gain_over/{row['model']}": row["gain"]["value"] for row in compared})
    rows = [
        row | {"members": result.members} for row, result in zip(found.folds, results, strict=True)
    ]
    notes = [*found.notes, *map(_in_words, compared), _verdict(compared)]
    return replace(found, folds=rows, families=compared, notes=notes)


def _score_ensemble(fold: Fold, folders: list[Path]) -> _FoldResult:
    task, split, settings = fold.problem.task, fold.problem.split, fold.problem.settings
    budget = settings.train.false_alarms_per_day
    validation = [
        settle_decision(folder, task, split, problem.family, budget)[0]
        for problem, folder in zip(fold.problems, folders, strict=True)
    ]
    bundles = [open_bundle(folder) for folder in folders]
    with scratch_folder(settings.workspace) as folder:
        counts = compose(bundles, validation, settings, fold.origin, folder).counts
        settle_decision(folder, task, split, Family(), budget)
        ensemble, *singles = (
            score_set(Detector(bundle), task, split, "test")
            for bundle in (open_bundle(folder), *bundles)
        )
    members = {fold.problems[index].family.name: n / counts.total() for index, n in counts.items()}
    return _FoldResult(ensemble, singles, members)


def _compared(
    names: Sequence[str], pooled: Sequence[ScoredSet], results: Sequence[_FoldResult]
) -> Iterator[dict[str, Any]]:
    """`pooled` has the ensemble first."""
    ours, *singles = on_one_grid(pooled)
    measure = GateMeasure.on(ours, "f1" if ours.task.dataset.continuous else "accuracy")
    picked = Counter(name for result in results for name in result.members)
    for name, single, whole in zip(names, singles, pooled[1:], strict=True):
        summary = summarise(whole)
        yield {
            "model": name,
            "picked_in_folds": picked[name],
            "measure": str(measure).replace("f1", "F1"),
            "score": measure.of(single),
            "gain": asdict(measure.gain(ours, single)),
            **{key: summary[key] for key in ("metrics", "intervals")},
            "events": summary["events"]["totals"] if whole.has_curve else None,
        }


def _in_words(row: dict[str, Any]) -> str:
    gain, events = row["gain"], ""
    if totals := row["events"]:
        events = (
            f", {totals['sensitivity']:.0%} of seizures found at "
            f"{totals['false_alarms_per_day']:.1f} false alarms a day"
        )
    return (
        f"{row['model']} alone (picked in {row['picked_in_folds']} fold(s)): {row['measure']} "
        f"{row['score']:.3f}{events}. The ensemble gains {gain['value']:+.3f} (paired 95% "
        f"interval {gain['low']:+.3f} to {gain['high']:+.3f})."
    )


def _verdict(compared: Sequence[dict[str, Any]]) -> str:
    best = max(compared, key=lambda row: row["score"])
    gain, rival = best["gain"], f"the best single family, {best['model']}"
    if gain["low"] > 0:
        return f"The ensemble beats {rival}."
    if gain["high"] < 0:
        return f"The ensemble is worse than {rival}."
    return f"These folds cannot tell the ensemble from {rival}: the interval holds 0."
