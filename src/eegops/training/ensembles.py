"""Building an ensemble: select members on validation, then combine and calibrate them."""

import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from eegops.evaluation.event_curve import curve_score, event_curve
from eegops.evaluation.metrics import log_loss
from eegops.evaluation.paired.pairing import align_windows
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference import decisions
from eegops.inference.bundle import Bundle, write_manifest
from eegops.inference.manifest import (
    Ensemble,
    Manifest,
    Member,
    Provenance,
    Rule,
)
from eegops.models.family import Family
from eegops.settings import Settings

ENSEMBLE = "ensemble"
CurveScore = Callable[[Predictions], float]
Calibration = tuple[float, tuple[float, ...] | None]

_SMALLEST_GAIN = 1e-4
# Few validation groups say little about calibration, so it is drawn gently towards none.
_CALIBRATION_PENALTY = 0.01


@dataclass(frozen=True)
class Selection:
    """The members that were selected. `counts` are their weights, by index into `singles`.

    `singles` and `joined` are validation predictions, before calibration.
    """

    counts: Counter[int]
    ensemble: Ensemble
    singles: Sequence[Predictions]
    joined: Predictions
    score_curve: CurveScore | None


def select_and_write_ensemble(
    bundles: Sequence[Bundle],
    validation: Sequence[ScoredSet],
    settings: Settings,
    provenance: Provenance,
    folder: Path,
) -> Selection:
    """Select members, and write the ensemble's bundle to `folder`, with no decision chosen yet."""
    scored = align_windows(validation)
    task, singles = scored[0].task, [one.predictions for one in scored]
    rule: Rule = "vote" if settings.ensemble.rule == "majority" else "mean"
    budget = settings.train.false_alarms_per_day
    score_curve = partial(_curve_score, scored[0], budget) if scored[0].can_score_curve else None
    counts = select_greedily(singles, rule, settings.ensemble.rounds, score_curve)
    # The first member's baseline serves for warnings and drift, and an imported one has none.
    counts = Counter(
        {i: counts[i] for i in sorted(counts, key=lambda i: bool(bundles[i].model.adapter))}
    )
    joined = _join(singles, counts, rule)
    scale, bias = fit_calibration(joined, shift=task.dataset.continuous)
    chosen, members = [bundles[index] for index in counts], []
    for number, (bundle, weight) in enumerate(zip(chosen, counts.values(), strict=True), start=1):
        name = f"{number}-{bundle.manifest.family}"
        members.append(Member(name=name, digest=bundle.manifest.digest, weight=weight))
        shutil.copytree(bundle.folder, folder / "members" / name)
    ensemble = Ensemble(members=tuple(members), rule=rule, scale=scale, bias=bias)
    of_members = [bundle.manifest.provenance for bundle in chosen]
    command = " && ".join([*(one.command for one in of_members), provenance.command])
    provenance = provenance.inherit_from(of_members).model_copy(update={"command": command})
    manifest = Manifest(
        family=ENSEMBLE,
        task=task.name,
        classes=task.classes,
        positive=task.positive,
        continuous=task.dataset.continuous,
        ensemble=ensemble,
        decision=Family.decision if task.dataset.continuous else chosen[0].manifest.decision,
        baseline=chosen[0].manifest.baseline,
        provenance=provenance,
    )
    write_manifest(folder, manifest)
    return Selection(counts, ensemble, singles, joined, score_curve)


def select_greedily(
    predictions: Sequence[Predictions],
    rule: Rule,
    rounds: int,
    score_curve: CurveScore | None = None,
) -> Counter[int]:
    """Select members greedily, with replacement, and count how often each was picked.

    Each round adds the model that gains most: in the curve of seizures against false alarms, if
    there is one, and then in the loss. The best round is kept, not the last, since a majority may
    need a third voter before it gains.
    """
    counts: Counter[int] = Counter()
    best, lowest = counts, (np.inf, np.inf)
    for _ in range(rounds):
        options = [counts + Counter([index]) for index in range(len(predictions))]
        if rule == "vote":
            options = [option for option in options if max(option.values()) == 1]
        if not options:
            break
        joined = (_join(predictions, option, rule) for option in options)
        losses = [
            (-score_curve(one) if score_curve else 0.0, calibrated_loss(one)) for one in joined
        ]
        counts = options[losses.index(min(losses))]
        if min(losses) < (lowest[0], lowest[1] - _SMALLEST_GAIN):
            best, lowest = counts, min(losses)
    return best


def fit_calibration(predictions: Predictions, shift: bool) -> Calibration:
    """Fit the temperature `scale` of `decisions.calibrate`, and with `shift` its `bias`."""
    rows, classes = np.arange(len(predictions)), len(predictions.classes)

    def unpack(values: Sequence[float]) -> Calibration:
        return float(np.exp(values[0])), (0.0, *map(float, values[1:])) if shift else None

    def loss(values: np.ndarray) -> float:
        calibrated = decisions.calibrate(predictions.probabilities, *unpack(values.tolist()))
        right = calibrated[rows, predictions.truth]
        penalty = _CALIBRATION_PENALTY * (values[0] ** 2 + 0.01 * (values[1:] ** 2).sum())
        return float(-np.log(np.maximum(right, 1e-12)).mean() + penalty)

    return unpack(minimize(loss, np.zeros(classes if shift else 1), method="L-BFGS-B").x.tolist())


def _curve_score(like: ScoredSet, budget: float, predictions: Predictions) -> float:
    """Score other probabilities for the windows of `like`. Members have smoothed theirs already."""
    decision = Family.decision.model_copy(update={"smoothing_steps": 1})
    curve = event_curve(like.with_probabilities(predictions.probabilities, decision))
    return round(curve_score(curve.points(), budget), 9)


def calibrated_loss(predictions: Predictions) -> float:
    """Compute the log loss at the best of a few temperatures.

    Otherwise a model would be picked merely for softening an overconfident one.
    """
    scales = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
    options = (decisions.calibrate(predictions.probabilities, scale, None) for scale in scales)
    return min(log_loss(replace(predictions, probabilities=option)) for option in options)


def _join(predictions: Sequence[Predictions], counts: Counter[int], rule: Rule) -> Predictions:
    votes = np.stack([predictions[index].probabilities for index in counts], axis=1)
    joined = decisions.join(votes, rule, np.array(list(counts.values()), float))
    return replace(predictions[0], probabilities=joined, decided=joined.argmax(axis=1))
