"""Cross-validating a family, or an ensemble together with the choice of its members."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from eegops.dsp.steps import caching_steps
from eegops.evaluation.comparison import ComparisonMetric
from eegops.evaluation.paired.pairing import align_windows
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import compute_scores
from eegops.files import sha256_json
from eegops.inference.bundle import open_bundle
from eegops.inference.detection import load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.training.ensembles import select_and_write_ensemble
from eegops.training.final_scoring import predict_set, tune_and_save_decision
from eegops.training.folds import Fold, run_folds
from eegops.training.problem import Problem
from eegops.training.publishing import scratch_folder


@dataclass(frozen=True)
class FoldResult:
    """One fold's test predictions, and for continuous data how its decision was chosen."""

    test: ScoredSet
    decision_note: str | None


@caching_steps()
def cross_validate_family(folds: Sequence[Fold], workers: Workers) -> list[FoldResult]:
    """Train a model on each fold, and predict that fold's test set."""
    _prepare_windows(folds[0], workers)
    return run_folds(_predict_test, folds, workers)


@caching_steps()
def cross_validate(
    problems: Sequence[Problem],
    provenances: Sequence[Provenance],
    workers: Workers,
    resume: bool = False,
) -> list[ScoredSet]:
    """Predict the test set of each problem, untuned, and cache the predictions.

    With `resume`, a fold that has them is not run again.
    """
    pairs = zip(problems, provenances, strict=True)
    folds = [Fold((problem,), provenance) for problem, provenance in pairs]
    cached = [_load(fold) if resume else None for fold in folds]
    missing = [fold for fold, result in zip(folds, cached, strict=True) if result is None]
    if missing:
        _prepare_windows(folds[0], workers)
    fresh = iter(run_folds(_predict_and_cache, missing, workers))
    return [result or next(fresh) for result in cached]


def _prepare_windows(fold: Fold, workers: Workers) -> None:
    """Build and check the windowed data, which all folds share, before any worker needs it."""
    for problem in fold.problems:
        data = problem.windowed_data(problem.params(), workers)
        if not problem.split.leaky:
            problem.check_windows(data)


def _predict_test(fold: Fold, folders: list[Path]) -> FoldResult:
    """Predict with a fold's model. Its validation groups, if it has any, choose the decision."""
    problem, split, task = fold.problem, fold.problem.split, fold.problem.task
    if split.leaky:
        note: str | None = "The decision is the family's default: a leaky protocol chooses none."
    elif split.validation:
        budgets = problem.settings.train
        _, note = tune_and_save_decision(folders[0], task, split, problem.family, budgets)
    else:
        note = (
            "The decision is the family's default: there are too few patients, or too little "
            "background, to choose one."
        )
    test = predict_set(Detector(folders[0]), task, split, "test")
    return FoldResult(test, note if task.dataset.continuous else None)


def _predict_and_cache(fold: Fold, folders: list[Path]) -> ScoredSet:
    test = _predict_test(fold, folders).test
    save_detections(_cache_path(fold), test.detections)
    return test


def _load(fold: Fold) -> ScoredSet | None:
    if (detections := load_detections(_cache_path(fold))) is None:
        return None
    task, split = fold.problem.task, fold.problem.split
    return ScoredSet(task, tuple(task.entries_of(split.test)), tuple(detections), not split.leaky)


def _cache_path(fold: Fold) -> Path:
    settings = fold.problem.settings
    key = sha256_json([fold.problem.digest, settings.train.trials * fold.tuned])[:24]
    return settings.workspace.cache / "folds" / f"{key}.npz"


@dataclass(frozen=True)
class EnsembleFoldResult(FoldResult):
    """The ensemble's result, with each family's test predictions and the members' weights."""

    singles: list[ScoredSet]
    members: dict[str, float]


@caching_steps()
def cross_validate_ensemble(folds: Sequence[Fold], workers: Workers) -> list[EnsembleFoldResult]:
    """Train every family on each fold, pick members on its validation set, and predict its test."""
    _prepare_windows(folds[0], workers)
    return run_folds(_predict_test_by_ensemble, folds, workers)


def _predict_test_by_ensemble(fold: Fold, folders: list[Path]) -> EnsembleFoldResult:
    task, split, settings = fold.problem.task, fold.problem.split, fold.problem.settings
    validation = [
        tune_and_save_decision(folder, task, split, problem.family, settings.train)[0]
        for problem, folder in zip(fold.problems, folders, strict=True)
    ]
    bundles = [open_bundle(folder) for folder in folders]
    with scratch_folder(settings.workspace) as folder:
        counts = select_and_write_ensemble(
            bundles, validation, settings, fold.provenance, folder
        ).counts
        _, note = tune_and_save_decision(folder, task, split, Family(), settings.train)
        ensemble = predict_set(Detector(open_bundle(folder)), task, split, "test")
    singles = [predict_set(Detector(bundle), task, split, "test") for bundle in bundles]
    members = {fold.problems[index].family.name: n / counts.total() for index, n in counts.items()}
    return EnsembleFoldResult(ensemble, note, singles, members)


def describe_decisions(results: Sequence[FoldResult]) -> Iterator[str]:
    """Say how the folds chose their decisions: a line for each way, with what its folds share."""
    ways: dict[str, dict[int, list[str]]] = defaultdict(dict)
    for number, result in enumerate(results, 1):
        if result.decision_note:
            sentences = result.decision_note.removesuffix(".").split(". ")
            ways[sentences[0]][number] = sentences
    for folds in ways.values():
        first, *others = folds.values()
        shared = ". ".join(one for one in first if all(one in other for other in others))
        which = f"Fold{'s' if others else ''} {', '.join(map(str, folds))}"
        yield f"{'Every fold' if len(folds) == len(results) else which}: {shared}."


def compare_with_families(
    names: Sequence[str], results: Sequence[EnsembleFoldResult]
) -> Iterator[dict[str, Any]]:
    """Yield each family's pooled scores, and the ensemble's paired gain over it, as JSON."""
    by_model = zip(*([result.test, *result.singles] for result in results), strict=True)
    pooled = [ScoredSet.pool(folds) for folds in by_model]
    ensemble, *singles = align_windows(pooled)
    metric = ComparisonMetric.on(ensemble, "f1" if ensemble.task.dataset.continuous else "accuracy")
    picked = Counter(name for result in results for name in result.members)
    for name, single, uncut in zip(names, singles, pooled[1:], strict=True):
        summary = compute_scores(uncut)
        yield {
            "model": name,
            "picked_in_folds": picked[name],
            "measure": str(metric).replace("f1", "F1"),
            "label": metric.label(single),
            "score": metric.of(single),
            "gain": asdict(metric.gain(ensemble, single)),
            "metrics": summary["metrics"],
            "intervals": summary["intervals"],
            "events": summary["events"]["totals"] if uncut.can_score_curve else None,
        }


def describe_comparison(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Put `compare_with_families` in words: a line for each family, and then the conclusion."""
    for row in rows:
        gain, label, events = row["gain"], row["label"], ""
        if totals := row["events"]:
            events = (
                f", {totals['sensitivity']:.0%} of seizures found (mean over patients) at "
                f"{totals['false_alarms_per_day']:.1f} false alarms a day (pooled)"
            )
        yield (
            f"{row['model']} alone (picked in {row['picked_in_folds']} fold(s)): {label} "
            f"{row['score']:.3f}{events}. The ensemble gains {gain['value']:+.3f} in {label} "
            f"(paired 95% interval {gain['low']:+.3f} to {gain['high']:+.3f})."
        )
    if any(row["measure"] == "event F1" for row in rows):
        yield (
            "Pooled event F1 counts all patients' events together. The metric event_f1 is the "
            "mean over patients."
        )
    yield _conclusion(rows)


def _conclusion(rows: Sequence[dict[str, Any]]) -> str:
    best = max(rows, key=lambda row: row["score"])
    gain, rival = best["gain"], f"the best single family, {best['model']}"
    if gain["low"] > 0:
        return f"The ensemble beats {rival}."
    if gain["high"] < 0:
        return f"The ensemble is worse than {rival}."
    return f"These folds cannot tell the ensemble from {rival}: the interval holds 0."
