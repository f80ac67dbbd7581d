"""Choosing the threshold, the smoothing and the shortest event on validation groups."""

from itertools import product

import numpy as np
from scipy.special import expit, logit

from eegops.evaluation.event_curve import THRESHOLDS, Curve, curve_score, event_curve
from eegops.evaluation.event_scoring import background_s, false_alarm_note, score_events
from eegops.evaluation.metrics import Floats
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.manifest import Decision
from eegops.models.family import Family
from eegops.reporting import argument

_F1_THRESHOLDS = np.r_[np.linspace(0.1, 0.9, 17).round(2), 0.93, 0.95, 0.97, 0.98, 0.99, 0.995]
# F1 scores this close count as equal, and the setting nearest to the default is taken.
_TIE = 0.005
# A threshold is extrapolated from this many peaks of background.
TAIL_PEAKS = 6


def choose_decision(
    unsmoothed: ScoredSet, default: Decision, family: Family, budget: float
) -> tuple[Decision, str]:
    """Choose the decision that finds most seizures within `budget` false alarms a day.

    Returns it with a note on how it was chosen, for the model card.
    """
    if not unsmoothed.can_score_curve:
        return _choose_by_f1(unsmoothed, default, family), (
            "Chosen by F1: the validation groups hold too little background to count false alarms "
            f"a day. Add seizure-free recordings with another {argument('dataset')}."
        )
    tried = []
    for steps, duration_s in product(family.smoothings, family.min_durations_s):
        update = {"smoothing_steps": steps, "min_duration_s": duration_s}
        decision = default.model_copy(update=update)
        curve = event_curve(unsmoothed.with_decision(decision))
        best, rate = _best_thresholds(curve, budget)
        # In order: finding any seizure, keeping to the budget, sensitivity there, sensitivity
        # around it, fewer false alarms, and nearness to the family's default.
        rank = (
            curve.sensitivity.any(),
            -max(rate, budget),
            round(curve.sensitivity[best[0]], 9),
            round(curve_score(curve.points(), budget), 9),
            -rate,
            -abs(duration_s - default.min_duration_s),
            -abs(steps - default.smoothing_steps),
        )
        # The middle one of equals leaves most room, both for new seizures and new background.
        threshold = float(THRESHOLDS[best[(len(best) - 1) // 2]])
        tried.append((rank, rate, decision.model_copy(update={"threshold": threshold})))
    rank, rate, decision = max(tried, key=lambda row: row[0])
    within = f"within {budget:g} false alarms a day on validation (train.false_alarms_per_day)"
    if not rank[0]:
        note = "No decision finds a seizure on validation, so this is the family's default."
        return default, note
    if rate > budget:
        return decision, (
            f"No decision finds a seizure {within}, so this is the quietest that finds one. It "
            f"raises {rate:.0f} a day."
        )
    hours = background_s(unsmoothed.event_pairs, tolerance=True) / 3600
    note = f"Chosen for the most seizures found {within}."
    if 24 / hours <= budget:
        return decision, note
    curve = event_curve(unsmoothed.with_decision(decision))
    if extrapolated := _extrapolate_threshold(curve, budget * hours / 24):
        decision = decision.model_copy(update={"threshold": extrapolated})
        note = (
            f"Extrapolated to {budget:g} false alarms a day (train.false_alarms_per_day) from the "
            f"{TAIL_PEAKS} people on validation whose background came nearest to an alarm."
        )
    return decision, (
        f"{note} Validation has only {hours:.1f} h of background, where one false alarm is "
        f"{24 / hours:.0f} a day, so new people may well raise more."
    )


def with_candidate_threshold(unsmoothed: ScoredSet, decision: Decision, per_day: float) -> Decision:
    """Set the lowest threshold of candidates that lists no more than `per_day` in background.

    With too little background to count them, the decision stays as it is.
    """
    if false_alarm_note(unsmoothed.event_pairs) or not decision.threshold:
        return decision
    alarms = score_events(unsmoothed.with_decision(decision).event_pairs)["totals"]
    curve = event_curve(unsmoothed.with_decision(decision.for_candidates()))
    within = np.maximum.accumulate(curve.items_per_day) <= per_day + alarms["false_alarms_per_day"]
    lowest = THRESHOLDS[within].min(initial=decision.threshold) if per_day else decision.threshold
    return decision.model_copy(update={"candidate_threshold": float(lowest)})


def _extrapolate_threshold(curve: Curve, allowed: float) -> float | None:
    """Estimate the threshold at which `allowed` false alarms, fewer than one, are to be expected.

    The single highest peak of background is too unsteady to go by. So the log odds of each
    person's highest peak are taken to have an exponential tail. None without enough people, or
    if that threshold finds no seizure.
    """
    peaks = np.repeat(logit(THRESHOLDS), np.diff(curve.patients_with_false_alarms, prepend=0))
    if len(peaks) < 3 * TAIL_PEAKS or not allowed:
        return None
    floor, wanted = peaks[TAIL_PEAKS], expit(tail_quantile(peaks, allowed))
    # Of the curve's thresholds, the lowest that is no lower, and that is over the floor.
    place = np.flatnonzero((wanted <= THRESHOLDS) & (logit(THRESHOLDS) > floor))[-1:]
    return float(THRESHOLDS[place[0]]) if curve.sensitivity[place].any() else None


def tail_quantile(peaks: Floats, allowed: float) -> float:
    """Fit an exponential tail to the highest of descending `peaks`. Find where `allowed` remain."""
    floor = peaks[TAIL_PEAKS]
    return float(floor + (peaks[:TAIL_PEAKS] - floor).mean() * np.log(TAIL_PEAKS / allowed))


def _best_thresholds(curve: Curve, budget: float) -> tuple[list[int], float]:
    """Find the most sensitive, then quietest, `THRESHOLDS` in the budget: indices and rate."""
    # Far enough down, alarms merge and their count falls again, which is no gain.
    rates = np.maximum(curve.false_alarms_per_day, curve.mean_false_alarms_per_day)
    rates = np.maximum.accumulate(rates)
    # A detector that finds nothing is within any budget, and of no use.
    allowed = rates <= max(budget, rates[np.argmax(curve.sensitivity > 0)])
    best = allowed & (curve.sensitivity >= curve.sensitivity[allowed].max() - 1e-9)
    rate = float(rates[best].min())
    return np.flatnonzero(best & (rates == rate)).tolist(), rate


def _choose_by_f1(unsmoothed: ScoredSet, default: Decision, family: Family) -> Decision:
    """Choose smoothing and threshold by window F1, then the shortest duration by event F1."""
    tried = []
    for steps in family.smoothings:
        decision = default.model_copy(update={"smoothing_steps": steps})
        smoothed = unsmoothed.with_decision(decision).predictions
        seizure = smoothed.truth == smoothed.positive
        for threshold in _F1_THRESHOLDS.tolist():
            alarm = smoothed.probabilities[:, smoothed.positive] >= threshold
            f1 = 2 * (alarm & seizure).sum() / max(alarm.sum() + seizure.sum(), 1)
            distance = (abs(threshold - 0.5), abs(steps - default.smoothing_steps))
            tried.append((f1, distance, {"smoothing_steps": steps, "threshold": threshold}))
    chosen = default.model_copy(update=_best(tried))
    if not unsmoothed.event_pairs:
        return chosen

    tried = []
    for duration_s in family.min_durations_s:
        update = {"min_duration_s": duration_s}
        pairs = unsmoothed.with_decision(chosen.model_copy(update=update)).event_pairs
        f1 = score_events(pairs)["event"]["f1"] or 0.0
        tried.append((f1, (abs(duration_s - default.min_duration_s), 0), update))
    return chosen.model_copy(update=_best(tried))


def _best(tried: list[tuple[float, tuple[float, int], dict[str, float]]]) -> dict[str, float]:
    top = max(f1 for f1, _, _ in tried)
    return min((row for row in tried if row[0] >= top - _TIE), key=lambda row: row[1])[2]
