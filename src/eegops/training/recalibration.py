"""Fitting the threshold of a trained model to a site or a patient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from eegops.errors import EegopsError
from eegops.evaluation.event_curve import THRESHOLDS, event_curve
from eegops.evaluation.event_scoring import DAY_S, background_s
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.tables import format_hours
from eegops.inference.manifest import Decision
from eegops.recordings.spans import holds, merge_spans, to_spans
from eegops.settings import TrainSettings
from eegops.training.operating_point import TAIL_PEAKS, tail_quantile, with_candidate_threshold

# With less background, false alarms are not counted.
_COUNTED_FROM_S = 3600
# Nearer to a seizure, the probability still follows it.
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 15, 30
_FEWEST_CLEAR_WINDOWS = 10
_LOWEST_THRESHOLD = 0.1
# How far a patient's threshold lies from their background's peak towards their seizure's.
_TOWARDS_SEIZURE = 0.4
# In log odds: the step between two `THRESHOLDS`, and the room left above a little background.
_STEP, _ROOM = 0.125, 0.25


class _Peaks(NamedTuple):
    """The highest probability in the background, where that is, and the highest in each seizure."""

    background: float
    place: str
    seizures: list[float]


def fit_decision(
    unsmoothed: ScoredSet, own: Decision, budgets: TrainSettings, of_one_patient: bool
) -> tuple[Decision, str]:
    """Fit the thresholds of events and candidates, and say how, and how much that proves."""
    scored, before = unsmoothed.with_decision(own), own.threshold or 0.5
    peaks, away_s = _peaks(scored), background_s(scored.event_pairs, tolerance=True)
    over_peak = float(expit(logit(peaks.background) + _ROOM))
    if away_s >= _COUNTED_FROM_S:
        threshold, note = _within_budget(scored, budgets.false_alarms_per_day, away_s)
    else:
        threshold = max(before, over_peak)
        how = "kept" if threshold == before else "raised above the background's peak"
        if of_one_patient and peaks.seizures:
            threshold, how = _below_seizures(peaks.seizures, peaks.background)
        note = (
            f"The threshold was {how}. The background's peak is {peaks.place}: check that it is no "
            "seizure. That proves little, and no budget was applied: "
            f"{format_hours(background_s(scored.event_pairs) / 3600)} of background say nothing of "
            "false alarms a day, which may be many. Review an hour or more to meet a budget."
        )
    threshold = float(np.clip(round(threshold, 5), _LOWEST_THRESHOLD, THRESHOLDS[0]))
    if missed := sum(peak < threshold for peak in peaks.seizures):
        note += f" It misses {missed} of the {len(peaks.seizures)} seizure(s) it was fitted on."
    decision = own.at_threshold(threshold)
    if threshold <= (own.candidate_threshold or before):
        decision = decision.model_copy(update={"candidate_threshold": None})
        # Known background is no candidate, unless there is enough of it to spend a budget on.
        lowest = min(max(decision.for_candidates().threshold or 0, round(over_peak, 5)), threshold)
        decision = decision.model_copy(update={"candidate_threshold": lowest})
    decision = with_candidate_threshold(unsmoothed, decision, budgets.candidates_per_day)
    return decision, f"Calibrated, from a threshold of {before:g}. {note}"


def _below_seizures(seizures: Sequence[float], background: float) -> tuple[float, str]:
    """Place a threshold between the peaks of the background and of the weakest seizure above it."""
    weakest = min((peak for peak in seizures if peak > background), default=None)
    if weakest is None:
        return float(expit(logit(background) + _STEP)), (
            f"set just above the background's peak ({background:.2f}), from which this model "
            "cannot tell the marked seizures"
        )
    return background + _TOWARDS_SEIZURE * (weakest - background), (
        f"set between the peaks of the background ({background:.2f}) and of the weakest of "
        f"{len(seizures)} marked seizure(s) ({weakest:.2f})"
    )


def _within_budget(scored: ScoredSet, budget: float, away_s: float) -> tuple[float, str]:
    days = away_s / DAY_S
    counts = np.maximum.accumulate(np.rint(event_curve(scored).false_alarms_per_day * days))
    # The log odds at which each false alarm is gone, highest first.
    peaks = np.repeat(logit(THRESHOLDS) + _STEP, np.diff(counts, prepend=0).astype(int))
    peaks, allowed = np.r_[peaks, logit(THRESHOLDS[-1])], budget * days
    fitted_on = f"{budget:g} false alarms a day, on {format_hours(24 * days)} of background"
    # One fewer than allowed: new EEG passes the nth highest peak about n times, not n - 1.
    level = peaks[min(max(int(allowed) - 1, 0), len(peaks) - 1)]
    if not allowed < TAIL_PEAKS < len(peaks) - 1:
        return float(expit(level)), f"The threshold was fitted to {fitted_on}."
    level = max(peaks[int(allowed)], tail_quantile(peaks, allowed))
    return float(expit(level)), (
        f"The threshold was extrapolated to {fitted_on}, from its {TAIL_PEAKS} highest peaks. One "
        f"false alarm there is {1 / days:.1f} a day, so the rate in use may be several times off."
    )


def _peaks(scored: ScoredSet) -> _Peaks:
    background, seizures, windows = [], [], 0
    for entry, detection in scored.items():
        time_s, spans = detection.trace.time_s, to_spans(entry.events)
        near = [(a - _CLEAR_BEFORE_S, b + _CLEAR_AFTER_S) for a, b in (*spans, *entry.uncertain)]
        if len(clear := np.flatnonzero(~holds(merge_spans(near), time_s))):
            peak = clear[detection.probability[clear].argmax()]
            place = f"at {time_s[peak]:.0f} s of {entry.id}"
            background.append((float(detection.probability[peak]), place))
        windows += len(clear)
        seizures += [
            float(detection.probability[holds((s,), time_s)].max(initial=0)) for s in spans
        ]
    if windows < _FEWEST_CLEAR_WINDOWS:
        raise EegopsError(
            f"'{scored.task.dataset.name}' has no background to calibrate on, away from seizures. "
            "Add a minute or more, and mark it as read with 'eegops review'."
        )
    return _Peaks(*max(background), seizures)
