"""The recipe of an ensemble: pick members on their validation answers, join and calibrate them."""

import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from eegops.datasets.task import Task
from eegops.evaluation.event_curve import curve_score, event_curve
from eegops.evaluation.metrics import log_loss
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference import decisions
from eegops.inference.bundle import Bundle, write_manifest
from eegops.inference.detection import Detection
from eegops.inference.manifest import Ensemble, Manifest, Member, Provenance, Rule
from eegops.models.family import Family
from eegops.settings import Settings

FAMILY = "ensemble"
CurveScore = Callable[[Predictions], float]

_SMALLEST_GAIN = 1e-4
# Few validation groups say little about calibration, so it is drawn gently towards none.
_CALIBRATION_PULL = 0.01


@dataclass(frozen=True)
class Selection:
    """`counts` weigh the candidates that were picked, by their place in `singles`.

    `singles` and `joined` are validation answers, before calibration.
    """

    counts: Counter[int]
    ensemble: Ensemble
    singles: Sequence[Predictions]
    joined: Predictions
    curve_of: CurveScore | None


def compose(
    bundles: Sequence[Bundle],
    validation: Sequence[ScoredSet],
    settings: Settings,
    origin: Provenance,
    folder: Path,
) -> Selection:
    """Write the ensemble's bundle to `folder`. Its decision is yet to be chosen."""
    scored = on_one_grid(validation)
    task, singles = scored[0].task, [one.predictions for one in scored]
    rule: Rule = "vote" if settings.ensemble.rule == "majority" else "mean"
    budget = settings.train.false_alarms_per_day
    curve_of = partial(_curve_score, scored[0], budget) if scored[0].has_curve else None
    counts = select_greedily(singles, rule, settings.ensemble.rounds, curve_of)
    joined = _join(singles, counts, rule)
    scale, bias = fit_calibration(joined, shift=task.dataset.continuous)
    chosen, members = [bundles[index] for index in counts], []
    for number, (bundle, weight) in enumerate(zip(chosen, counts.values(), strict=True), start=1):
        name = f"{number}-{bundle.manifest.family}"
        members.append(Member(name=name, digest=bundle.manifest.digest, weight=weight))
        shutil.copytree(bundle.folder, folder / "members" / name)
    ensemble = Ensemble(members=tuple(members), rule=rule, scale=scale, bias=bias)
    write_manifest(folder, _manifest(task, ensemble, origin, chosen))
    return Selection(counts, ensemble, singles, joined, curve_of)


def on_one_grid(models: Sequence[ScoredSet]) -> list[ScoredSet]:
    """Several models' answers for the same recordings, cut to the rows that all of them have."""
    by_recording = zip(*(model.detections for model in models), strict=True)
    step_s = models[0].task.step_s
    by_model = zip(*(_shared_rows(one, step_s) for one in by_recording), strict=True)
    return [replace(one, detections=own) for one, own in zip(models, by_model, strict=True)]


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
        losses = [(-curve_of(one) if curve_of else 0.0, calibrated_loss(one)) for one in joined]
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


def _curve_score(like: ScoredSet, budget: float, answers: Predictions) -> float:
    """Of other probabilities for the rows of `like`. Members have smoothed theirs already."""
    decision = Family.decision.model_copy(update={"smoothing_steps": 1})
    curve = event_curve(like.with_probabilities(answers.probabilities, decision))
    return round(curve_score(curve.points(), budget), 9)


def calibrated_loss(answers: Predictions) -> float:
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


def _shared_rows(detections: Sequence[Detection], step_s: float) -> list[Detection]:
    """On the first one's grid, as the ensemble will join them."""
    first = detections[0].trace
    rows = [detection.trace.rows_at(first.time_s, step_s) for detection in detections]
    shared = np.ones(len(first), bool)
    for detection, own in zip(detections, rows, strict=True):
        # Rounding can give one model a last unit of a stretch that another lacks.
        shared &= np.append(detection.trace.time_s, np.inf)[own] < first.time_s + step_s
    return [
        replace(detection, trace=replace(detection.trace[own[shared]], time_s=first.time_s[shared]))
        for detection, own in zip(detections, rows, strict=True)
    ]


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
