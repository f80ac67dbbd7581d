"""Planning folds, and the one runner that trains a model on each."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from eegops.datasets.splits import (
    Split,
    group_folds,
    leaky_window_folds,
    site_folds,
    validation_folds,
)
from eegops.datasets.task import Task
from eegops.dsp.steps import caching_steps
from eegops.errors import EegopsError
from eegops.evaluation.event_scoring import false_alarm_note
from eegops.evaluation.scored_set import ScoredSet, event_pair
from eegops.inference.bundle import open_bundle
from eegops.inference.manifest import Provenance
from eegops.parallel import Workers
from eegops.recordings.spans import segments_without
from eegops.reporting import logger, progress
from eegops.settings import SplitSettings
from eegops.training.final_scoring import unsmoothed_validation
from eegops.training.fitted import FittedNetwork
from eegops.training.problem import Problem
from eegops.training.publishing import scratch_folder
from eegops.training.tuning import search

Result = TypeVar("Result")

PROTOCOLS = ("grouped", "paper")
HOLD_OUTS = ("patient", "site")
DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class FoldPlan:
    """How to cross-validate.

    `hold_out` is one of `HOLD_OUTS`, or `window`, which leaks. If `tuned`, each fold runs its own
    hyperparameter search.
    """

    hold_out: str = "patient"
    folds: int | None = None
    tuned: bool = False

    def splits(self, task: Task, settings: SplitSettings, with_validation: bool) -> list[Split]:
        """Make a split for each fold. With `with_validation`, each has a validation set."""
        if self.hold_out == "site":
            return site_folds(task, self.folds, settings, with_validation)
        folds = DEFAULT_FOLDS if self.folds is None else self.folds
        if self.hold_out == "window":
            return leaky_window_folds(task, folds, settings.seed, with_validation)
        return group_folds(task, folds, settings, with_validation)


def make_folds(plan: FoldPlan, task: Task, settings: SplitSettings) -> list[Split]:
    """Make the splits. Untuned folds get a validation set too, if it can choose a threshold."""
    plain = plan.splits(task, settings, plan.tuned)
    if plan.tuned or plain[0].leaky or not task.dataset.continuous:
        return plain
    try:
        splits = plan.splits(task, settings, with_validation=True)
    except EegopsError:
        return plain  # too few patients with seizures to spare one
    pairs = [
        event_pair(entry, read, ())
        for entry in task.entries
        if (read := segments_without(entry.open().segments, entry.unlabelled))
    ]
    for split in splits:
        if false_alarm_note([pair for pair in pairs if pair.group in split.validation]):
            return plain  # too little background to count false alarms
    return splits


@dataclass(frozen=True)
class Fold:
    """What to train on one split: a problem for each family. If `tuned`, each runs its trials."""

    problems: tuple[Problem, ...]
    provenance: Provenance
    tuned: bool = False

    @property
    def problem(self) -> Problem:
        """The first, whose task, split and settings are those of all."""
        return self.problems[0]


@caching_steps()
def run_folds(
    score: Callable[[Fold, list[Path]], Result],
    folds: Sequence[Fold],
    workers: Workers,
    label: str = "Fold",
) -> list[Result]:
    """Train each fold's models on a worker, and return what `score` makes of them there.

    `score` gets the fold, and for each problem the folder of a bundle whose decision is yet to be
    chosen. The folders are deleted when it returns.
    """
    results = []
    for result in workers.map(partial(_run_fold, score), folds):
        results.append(result)
        logger.info(f"{label} {len(results)} of {len(folds)} is done.")
    return results


@caching_steps()
def _run_fold(score: Callable[[Fold, list[Path]], Result], fold: Fold) -> Result:
    from eegops.training.export import export

    with ExitStack() as cleanup:
        folders = []
        for problem in fold.problems:
            folders.append(cleanup.enter_context(scratch_folder(problem.settings.workspace)))
            export(problem, _fit_parts(problem, fold.tuned), fold.provenance, folders[-1])
        return score(fold, folders)


def _fit_parts(problem: Problem, tuned: bool) -> list[FittedNetwork]:
    from eegops.training.fit import fit

    parts = problem.family.parts
    if tuned:
        return [search(problem, part, Workers(), stored=False).fitted for part in parts]
    params = problem.params()
    with progress("Fitting", params.steps * len(parts)) as advance:
        return [fit(problem, part, params, advance=advance) for part in parts]


def out_of_fold_splits(problem: Problem) -> list[Split]:
    """Make the `train.decision_folds`. None of them trains or tunes on a test group."""
    settings, task = problem.settings, problem.task
    if not (folds := settings.train.decision_folds):
        return []
    if problem.parent or task.patient_specific or not task.dataset.continuous:
        raise EegopsError(
            "train.decision_folds is for training from nothing on the continuous recordings of "
            "several patients. Leave it out here."
        )
    return validation_folds(task, problem.split, folds, settings.split.seed)


def predict_out_of_fold(
    problem: Problem, splits: Sequence[Split], provenance: Provenance, workers: Workers
) -> ScoredSet | None:
    """Predict each patient outside the test set, unsmoothed, by a model trained without them."""
    if not splits:
        return None
    tuned = problem.settings.train.trials > 1
    folds = [Fold((replace(problem, split=split),), provenance, tuned) for split in splits]
    return ScoredSet.pool(run_folds(_predict_validation, folds, workers, "Out-of-fold model"))


def _predict_validation(fold: Fold, folders: list[Path]) -> ScoredSet:
    return unsmoothed_validation(open_bundle(folders[0]), fold.problem.task, fold.problem.split)
