"""Cross-validating a family, or an ensemble together with the choice of its members."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from eegops.dsp.steps import caching_steps
from eegops.evaluation.comparison import ComparisonMetric
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import compute_scores
from eegops.files import sha256_json
from eegops.inference.bundle import open_bundle
from eegops.inference.detection import load_detections, save_detections
from eegops.inference.detector import Detector
from eegops.inference.manifest import Provenance
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.training.ensembles import align_windows, select_and_write_ensemble
from eegops.training.final_scoring import predict_set, tune_and_save_decision
from eegops.training.folds import Fold, run_folds
from eegops.training.problem import Problem
from eegops.training.publishing import scratch_folder


@caching_steps()
def cross_validate(
    problems: Sequence[Problem],
    provenances: Sequence[Provenance],
    workers: Workers,
    tuned: bool = False,
    resume: bool = False,
) -> list[ScoredSet]:
    """Train a model on each fold, and predict that fold's test set.

    With `resume`, predictions are cached, and a fold that has them is not run again.
    """
    pairs = zip(problems, provenances, strict=True)
    folds = [Fold((problem,), provenance, tuned) for problem, provenance in pairs]
    cached = [_load(fold) if resume else None for fold in folds]
    missing = [fold for fold, result in zip(folds, cached, strict=True) if result is None]
    if missing:
        _prepare_windows(folds[0], workers)
    fresh = iter(run_folds(partial(_predict_test, resume), missing, workers))
    return [result or next(fresh) for result in cached]


def _prepare_windows(fold: Fold, workers: Workers) -> None:
    """Build and check the windowed data, which all folds share, before any worker needs it."""
    for problem in fold.problems:
        data = problem.windowed_data(problem.params(), workers)
        if not problem.split.leaky:
            problem.check_windows(data)


def fold_detector(fold: Fold, folders: list[Path]) -> Detector:
    """Load a fold's model. Its validation groups, if it has any, choose the decision."""
    problem, split = fold.problem, fold.problem.split
    if split.validation and not split.leaky:
        budget = problem.settings.train.false_alarms_per_day
        tune_and_save_decision(folders[0], problem.task, split, problem.family, budget)
    return Detector(folders[0])


def _predict_test(cache: bool, fold: Fold, folders: list[Path]) -> ScoredSet:
    scored = predict_set(
        fold_detector(fold, folders), fold.problem.task, fold.problem.split, "test"
    )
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


@dataclass(frozen=True)
class EnsembleFoldResult:
    """One fold's test predictions, by the ensemble and by each family, and the members' weights."""

    ensemble: ScoredSet
    singles: list[ScoredSet]
    members: dict[str, float]


@caching_steps()
def cross_validate_ensemble(folds: Sequence[Fold], workers: Workers) -> list[EnsembleFoldResult]:
    """Train every family on each fold, pick members on its validation set, and predict its test."""
    _prepare_windows(folds[0], workers)
    return run_folds(_predict_test_by_ensemble, folds, workers)


def _predict_test_by_ensemble(fold: Fold, folders: list[Path]) -> EnsembleFoldResult:
    task, split, settings = fold.problem.task, fold.problem.split, fold.problem.settings
    budget = settings.train.false_alarms_per_day
    validation = [
        tune_and_save_decision(folder, task, split, problem.family, budget)[0]
        for problem, folder in zip(fold.problems, folders, strict=True)
    ]
    bundles = [open_bundle(folder) for folder in folders]
    with scratch_folder(settings.workspace) as folder:
        counts = select_and_write_ensemble(
            bundles, validation, settings, fold.provenance, folder
        ).counts
        tune_and_save_decision(folder, task, split, Family(), budget)
        ensemble = predict_set(Detector(open_bundle(folder)), task, split, "test")
    singles = [predict_set(Detector(bundle), task, split, "test") for bundle in bundles]
    members = {fold.problems[index].family.name: n / counts.total() for index, n in counts.items()}
    return EnsembleFoldResult(ensemble, singles, members)


def compare_with_families(
    names: Sequence[str], results: Sequence[EnsembleFoldResult]
) -> Iterator[dict[str, Any]]:
    """Yield each family's pooled scores, and the ensemble's paired gain over it, as JSON."""
    by_model = zip(*([result.ensemble, *result.singles] for result in results), strict=True)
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
            "score": metric.of(single),
            "gain": asdict(metric.gain(ensemble, single)),
            "metrics": summary["metrics"],
            "intervals": summary["intervals"],
            "events": summary["events"]["totals"] if uncut.can_score_curve else None,
        }


def describe_comparison(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Put `compare_with_families` in words: a line for each family, and then the conclusion."""
    for row in rows:
        gain, events = row["gain"], ""
        if totals := row["events"]:
            events = (
                f", {totals['sensitivity']:.0%} of seizures found at "
                f"{totals['false_alarms_per_day']:.1f} false alarms a day"
            )
        yield (
            f"{row['model']} alone (picked in {row['picked_in_folds']} fold(s)): {row['measure']} "
            f"{row['score']:.3f}{events}. The ensemble gains {gain['value']:+.3f} (paired 95% "
            f"interval {gain['low']:+.3f} to {gain['high']:+.3f})."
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
