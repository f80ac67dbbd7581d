"""`eegops ensemble`: choose a task's models on validation answers, join and calibrate them."""

import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from eegops import console
from eegops.datasets.catalogue import Reference
from eegops.datasets.splits import Split, group_hash, recording_hash, stored_split
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation import plots
from eegops.evaluation.event_curve import curve_score, event_curve
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scoring import Answer, Scored
from eegops.evaluation.window_measures import log_loss, measure
from eegops.inference import decisions
from eegops.inference.bundle import Bundle, open_bundle, write_manifest
from eegops.inference.detector import Detector
from eegops.inference.manifest import (
    Ensemble,
    Manifest,
    Member,
    Provenance,
    Rule,
    registered_name,
)
from eegops.models.family import Family, Report
from eegops.parallel import Workers
from eegops.registry.run_log import start_run
from eegops.registry.runs import ModelRun, model_runs, run_of_bundle, title
from eegops.registry.store import Store, open_store, store_errors
from eegops.settings import Settings
from eegops.training.final_scoring import finish, score_side
from eegops.training.problem import open_task
from eegops.training.provenance import provenance
from eegops.training.publishing import Outputs, Run, publish, scratch_folder

FAMILY = "ensemble"
CurveScore = Callable[[Predictions], float]

_SMALLEST_GAIN = 1e-4
# Few validation groups say little about calibration, so it is drawn gently towards none.
_CALIBRATION_PULL = 0.01


@dataclass(frozen=True)
class _Candidate:
    run: ModelRun
    bundle: Bundle
    scored: Scored

    @property
    def validation(self) -> Predictions:
        return self.scored.predictions


def build_ensemble(
    dataset: Reference | None,
    task_name: str | None,
    settings: Settings,
    outputs: Outputs,
    folders: Sequence[Path] = (),
    workers: Workers | None = None,
) -> Run:
    """Choose among the bundles in `folders`, or else among the task's finished runs."""
    task = open_task(settings, dataset, task_name)
    split = stored_split(task, settings.split, settings.workspace)
    store, experiment = (
        open_store(settings.workspace),
        registered_name(task.dataset.name, task.name),
    )
    with store_errors():
        given = [run_of_bundle(store, open_bundle(folder)) for folder in folders]
        candidates = _candidates(
            store, given or model_runs(store, experiment), task, split, workers
        )

    rule: Rule = "vote" if settings.ensemble.rule == "majority" else "mean"
    answers = [candidate.validation for candidate in candidates]
    budget, lead = settings.train.false_alarms_per_day, candidates[0].scored
    curve_of = partial(_curve_score, lead, budget) if lead.has_curve else None
    counts = select_greedily(answers, rule, settings.ensemble.rounds, curve_of)
    chosen = [candidates[index] for index in counts]
    joined = _join(answers, counts, rule)
    scale, bias = fit_calibration(joined, shift=task.dataset.continuous)
    members = tuple(
        Member(
            name=f"{n}-{one.bundle.manifest.family}", digest=one.bundle.manifest.digest, weight=w
        )
        for n, (one, w) in enumerate(zip(chosen, counts.values(), strict=True), start=1)
    )
    origin = provenance(
        task, split, settings, ["eegops", "ensemble"], ["ensemble", "train.false_alarms_per_day"]
    )
    heading = title(FAMILY, task.dataset.name, task.name, task.dataset.simulated)
    with (
        start_run(store, experiment, heading, FAMILY) as log,
        scratch_folder(settings.workspace) as folder,
    ):
        for member, candidate in zip(members, chosen, strict=True):
            shutil.copytree(candidate.bundle.folder, folder / "members" / member.name)
        ensemble = Ensemble(members=members, rule=rule, scale=scale, bias=bias)
        write_manifest(folder, _manifest(task, ensemble, origin, [c.bundle for c in chosen]))
        finished = finish(folder, task, split, Family(), budget, workers=workers)

        rows = [
            {"run_id": one.run.run_id, "name": one.run.name, "model": one.bundle.manifest.family}
            | {
                "weight": member.weight / counts.total(),
                "validation_log_loss": log_loss(one.validation),
            }
            for member, one in zip(members, chosen, strict=True)
        ]
        calibrated = replace(
            joined, probabilities=decisions.calibrate(joined.probabilities, scale, bias)
        )
        curves = {
            "validation, before calibration": joined,
            "validation, calibrated": calibrated,
            "test, calibrated": finished.test.predictions,
        }
        report = Report({"reliability": plots.reliability(curves, heading)}, {"members": rows})
        f1 = finished.scores["validation"]["metrics"].get("f1", 0.0)
        verdict = _verdict(candidates, chosen, joined, f1, curve_of)
        log.log(tags={"mlflow.note.content": verdict})
        params = {"rule": settings.ensemble.rule, "members": [row["run_id"] for row in rows]}
        run = publish(log, finished, outputs, [report], params, {})
    return replace(run, members=rows, notes=[verdict, *run.notes])


def select_greedily(
    answers: Sequence[Predictions], rule: Rule, rounds: int, curve_of: CurveScore | None = None
) -> Counter[int]:
    """How often each model is picked, adding at each round the one that gains most.

    Gain is in the curve of seizures against false alarms, if there is one, and then in the loss.
    The best round is kept, not the last: a majority may need a third voter before it gains.
    """
    counts: Counter[int] = Counter()
    best, lowest = counts, (np.inf, np.inf)
    for _ in range(rounds):
        options = [counts + Counter([index]) for index in range(len(answers))]
        if rule == "vote":
            options = [option for option in options if max(option.values()) == 1]
        if not options:
            break
        joined = (_join(answers, option, rule) for option in options)
        losses = [(-curve_of(one) if curve_of else 0.0, _calibrated_loss(one)) for one in joined]
        counts = options[losses.index(min(losses))]
        if min(losses) < (lowest[0], lowest[1] - _SMALLEST_GAIN):
            best, lowest = counts, min(losses)
    return best


def fit_calibration(answers: Predictions, shift: bool) -> tuple[float, tuple[float, ...] | None]:
    """The `scale`, and with `shift` the `bias`, of `decisions.calibrate` that fit these answers."""
    rows, classes = np.arange(len(answers)), len(answers.classes)

    def unpack(values: Sequence[float]) -> tuple[float, tuple[float, ...] | None]:
        return float(np.exp(values[0])), (0.0, *map(float, values[1:])) if shift else None

    def loss(values: np.ndarray) -> float:
        right = decisions.calibrate(answers.probabilities, *unpack(values.tolist()))[
            rows, answers.truth
        ]
        pull = _CALIBRATION_PULL * (values[0] ** 2 + 0.01 * (values[1:] ** 2).sum())
        return float(-np.log(np.maximum(right, 1e-12)).mean() + pull)

    return unpack(minimize(loss, np.zeros(classes if shift else 1), method="L-BFGS-B").x.tolist())


def _curve_score(like: Scored, budget: float, answers: Predictions) -> float:
    """Of other probabilities for the rows of `like`. Members have smoothed theirs already."""
    decision = Family.decision.model_copy(update={"smoothing_steps": 1})
    curve = event_curve(like.with_probabilities(answers.probabilities, decision))
    return round(curve_score(curve.points(), budget), 9)


def _calibrated_loss(answers: Predictions) -> float:
    """So that a model is not picked merely for softening an overconfident one."""
    return min(
        log_loss(
            replace(answers, probabilities=decisions.calibrate(answers.probabilities, scale, None))
        )
        for scale in (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
    )


def _join(answers: Sequence[Predictions], counts: Counter[int], rule: Rule) -> Predictions:
    votes = np.stack([answers[index].probabilities for index in counts], axis=1)
    joined = decisions.join(votes, rule, np.array(list(counts.values()), float))
    return replace(answers[0], probabilities=joined, decided=joined.argmax(axis=1))


def _candidates(
    store: Store, runs: Sequence[ModelRun], task: Task, split: Split, workers: Workers | None
) -> list[_Candidate]:
    candidates = []
    for run in runs:
        if run.params["model"] == FAMILY:
            continue
        try:
            bundle = run.bundle(store)
            if reason := _objection(bundle.manifest, task, split):
                raise EegopsError(reason)
            answers = score_side(Detector(bundle), task, split, "validation", workers)
        except EegopsError as error:
            console.warn(f"Left out: {run.name} ({run.run_id}). {error}")
        else:
            candidates.append(_Candidate(run, bundle, answers))
    if not candidates:
        raise EegopsError(
            f"No finished run of {task.dataset.name} {task.name} can join an ensemble. Train some "
            "with 'eegops train --model NAME'."
        )
    by_recording = zip(*(candidate.scored.answers for candidate in candidates), strict=True)
    by_candidate = zip(*(_shared_rows(one, task.step_s) for one in by_recording), strict=True)
    return [
        replace(one, scored=replace(one.scored, answers=answers))
        for one, answers in zip(candidates, by_candidate, strict=True)
    ]


def _shared_rows(answers: Sequence[Answer], step_s: float) -> list[Answer]:
    """On the first one's grid, as the ensemble will join them."""
    first = answers[0].trace
    rows = [answer.trace.rows_at(first.time_s, step_s) for answer in answers]
    shared = np.ones(len(first), bool)
    for answer, own in zip(answers, rows, strict=True):
        # Rounding can give one model a last unit of a stretch that another lacks.
        shared &= np.append(answer.trace.time_s, np.inf)[own] < first.time_s + step_s
    return [
        replace(answer, trace=replace(answer.trace[own[shared]], time_s=first.time_s[shared]))
        for answer, own in zip(answers, rows, strict=True)
    ]


def _objection(manifest: Manifest, task: Task, split: Split) -> str | None:
    def among(groups: Sequence[str], seen: Sequence[str]) -> bool:
        hashes = {*map(group_hash, groups), *map(recording_hash, task.entries_of(groups))}
        return not hashes.isdisjoint(seen)

    origin = manifest.provenance
    trained = origin.trained_groups + origin.trained_recordings
    if origin.leaky:
        return "Its protocol is leaky."
    if among(split.validation + split.test, trained):
        return "It trained on groups that choose or score the ensemble."
    if among(split.test, origin.tuned_groups + origin.tuned_recordings):
        return "It was tuned on groups that score the ensemble."
    return None


def _manifest(
    task: Task, ensemble: Ensemble, origin: Provenance, members: list[Bundle]
) -> Manifest:
    origins = [member.manifest.provenance for member in members]
    command = " && ".join([*(one.command for one in origins), origin.command])
    lead = members[0].manifest
    return Manifest(
        family=FAMILY,
        task=task.name,
        classes=task.classes,
        positive=task.positive,
        continuous=task.dataset.continuous,
        ensemble=ensemble,
        decision=Family.decision if task.dataset.continuous else lead.decision,
        baseline=lead.baseline,
        provenance=origin.inheriting(origins).model_copy(update={"command": command}),
    )


def _verdict(
    candidates: Sequence[_Candidate],
    chosen: Sequence[_Candidate],
    joined: Predictions,
    f1: float,
    curve_of: CurveScore | None,
) -> str:
    if len(chosen) == 1:
        return (
            f"No ensemble beats the best single run on validation, so this is that run alone, "
            f"calibrated: {chosen[0].run.name}."
        )
    singles = [candidate.validation for candidate in candidates]
    name, ours, theirs = "F1", f1, max(measure(one).get("f1", 0.0) for one in singles)
    if curve_of:
        name, ours, theirs = "curve score", curve_of(joined), max(map(curve_of, singles))
    return (
        f"On validation the ensemble {'beats' if ours > theirs else 'does not beat'} the best "
        f"single run in {name} ({ours:.3f} against {theirs:.3f}). Its log loss is "
        f"{_calibrated_loss(joined):.3f} against {min(map(_calibrated_loss, singles)):.3f}."
    )
