"""Choosing the decision again with other validation groups, since a few hours are unsteady."""

from dataclasses import replace

from eegops import console
from eegops.datasets.splits import validation_folds
from eegops.errors import EegopsError
from eegops.inference.manifest import Decision, Provenance
from eegops.parallel import Workers
from eegops.training.cross_validation import fold_detector
from eegops.training.problem import Problem


def decision_problems(problem: Problem) -> list[Problem]:
    """One for each of `train.decision_folds`. None of them trains or tunes on a test group."""
    settings, task = problem.settings, problem.task
    if not (folds := settings.train.decision_folds):
        return []
    if problem.start or task.patient_specific or not task.dataset.continuous:
        raise EegopsError(
            "train.decision_folds is for training from nothing on the continuous recordings of "
            "several patients. Leave it out here."
        )
    splits = validation_folds(task, problem.split, folds, settings.split.seed)
    return [replace(problem, split=split) for split in splits]


def fold_decisions(problems: list[Problem], origin: Provenance, workers: Workers) -> list[Decision]:
    decisions = []
    for decision in workers.map(_decision, [(problem, origin) for problem in problems]):
        decisions.append(decision)
        console.note(f"Decision fold {len(decisions)} of {len(problems)} is done.")
    return decisions


def _decision(job: tuple[Problem, Provenance]) -> Decision:
    problem, origin = job
    return fold_detector(problem, origin, problem.settings.train.trials > 1).manifest.decision
