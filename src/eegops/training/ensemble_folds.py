"""`eegops evaluate --model ensemble`: cross-validate the whole recipe, members' choice and all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from eegops import console
from eegops.datasets.catalogue import Reference
from eegops.dsp.steps import remembering_steps
from eegops.errors import EegopsError
from eegops.evaluation.scoring import Answer, Scored, summarise
from eegops.inference.bundle import open_bundle
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance
from eegops.models.families import get_family
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.registry.gate_measure import GateMeasure
from eegops.settings import Settings
from eegops.training.cross_validation import Evaluation, Folds, check_plan, fold_bundle
from eegops.training.final_scoring import score_side, settle_decision
from eegops.training.folds import FoldPlan
from eegops.training.member_selection import FAMILY, compose, on_one_grid
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import training_sections
from eegops.training.publishing import scratch_folder
from eegops.training.suitability import preparation_for


@dataclass(frozen=True)
class _FoldResult:
    """The test answers of the ensemble and of each family, and the members' weights."""

    ensemble: tuple[Answer, ...]
    singles: list[tuple[Answer, ...]]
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
        ([replace(problem, split=split) for problem in first], origin)
        for split, origin in zip(splits, origins, strict=True)
    ]
    with folds.start_run() as log, remembering_steps():
        for problem in first:
            problem.check_windows(problem.examples(problem.params(), workers))
        results: list[_FoldResult] = []
        for result in workers.map(partial(_run_fold, plan.tuned), jobs):
            results.append(result)
            console.note(f"Fold {len(results)} of {len(jobs)} is done.")
        ours = [Scored(task, result.ensemble) for result in results]
        params = {"families": names, "rule": settings.ensemble.rule}
        found = folds.conclude(log, origins[0], ours, params)
        by_model = zip(*([result.ensemble, *result.singles] for result in results), strict=True)
        pooled = [Scored(task, tuple(a for fold in own for a in fold)) for own in by_model]
        compared = list(_compared(names, pooled, results))
        log.log(metrics={f"cv_gain_over/{row['model']}": row["gain"]["value"] for row in compared})
    rows = [
        row | {"members": result.members} for row, result in zip(found.folds, results, strict=True)
    ]
    notes = [*found.notes, *map(_in_words, compared), _verdict(compared)]
    return replace(found, folds=rows, families=compared, notes=notes)


@remembering_steps()
def _run_fold(tuned: bool, job: tuple[Sequence[Problem], Provenance]) -> _FoldResult:
    problems, origin = job
    task, split, settings = problems[0].task, problems[0].split, problems[0].settings
    budget = settings.train.false_alarms_per_day
    with ExitStack() as folders:
        bundles, validation = [], []
        for problem in problems:
            folder = folders.enter_context(fold_bundle(problem, origin, tuned))
            validation.append(settle_decision(folder, task, split, problem.family, budget)[0])
            bundles.append(open_bundle(folder))
        folder = folders.enter_context(scratch_folder(settings.workspace))
        counts = compose(bundles, validation, settings, origin, folder).counts
        settle_decision(folder, task, split, Family(), budget)
        ours, *singles = (
            score_side(Detector(bundle), task, split, "test").answers
            for bundle in (open_bundle(folder), *bundles)
        )
    members = {problems[index].family.name: n / counts.total() for index, n in counts.items()}
    return _FoldResult(ours, singles, members)


def _compared(
    names: Sequence[str], pooled: Sequence[Scored], results: Sequence[_FoldResult]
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
