"""Answers for every person outside the test, so that the decision rests on all their hours."""

from dataclasses import replace

from eegops import console
from eegops.datasets.splits import validation_folds
from eegops.dsp.steps import remembering_steps
from eegops.errors import EegopsError
from eegops.evaluation.scoring import Answer
from eegops.inference.bundle import open_bundle
from eegops.inference.manifest import Provenance
from eegops.parallel import Workers
from eegops.training.cross_validation import fold_bundle
from eegops.training.final_scoring import unsmoothed_validation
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


def fold_answers(problems: list[Problem], origin: Provenance, workers: Workers) -> list[Answer]:
    """Each from a model that did not train on that person, and not smoothed."""
    answers: list[Answer] = []
    jobs = [(problem, origin) for problem in problems]
    for number, own in enumerate(workers.map(_answers, jobs), 1):
        answers += own
        console.note(f"Decision fold {number} of {len(problems)} is done.")
    return answers


@remembering_steps()
def _answers(job: tuple[Problem, Provenance]) -> tuple[Answer, ...]:
    problem, origin = job
    with fold_bundle(problem, origin, problem.settings.train.trials > 1) as folder:
        return unsmoothed_validation(open_bundle(folder), problem.task, problem.split).answers
