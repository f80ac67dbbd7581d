"""What `eegops calibrate` does for held-out patients, each from one seizure and one clip."""

from collections import defaultdict

import numpy as np

from benchmarks.held_out import WHOLE_SEIZURES
from eegops.errors import EegopsError
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scored_set import ScoredSet
from eegops.settings import TrainSettings
from eegops.training.recalibration import fit_decision

MOST_TRIALS = 5


def one_seizure_trials(unsmoothed):
    """Yield a patient, a seizure with a clip of their background, and their other clips."""
    by_patient, rng = defaultdict(list), np.random.default_rng(0)
    for entry, detection in unsmoothed.items():
        if entry.site in WHOLE_SEIZURES:
            by_patient[entry.group].append((entry, detection))
    for patient, clips in sorted(by_patient.items()):
        seizures = [at for at, (entry, _) in enumerate(clips) if entry.events]
        background = [at for at, (entry, _) in enumerate(clips) if not entry.events]
        for marked in rng.permutation(seizures)[: MOST_TRIALS * (len(seizures) > 1)]:
            given = {marked, *rng.permutation(background)[:1]}
            others = (clip for at, clip in enumerate(clips) if at not in given)
            task = unsmoothed.task
            yield (
                patient,
                ScoredSet.of(task, (clips[at] for at in given)),
                ScoredSet.of(task, others),
            )


def one_seizure_figures(unsmoothed, decision):
    """Score each patient's other clips, before and after. Each figure is a mean over patients."""
    rows = defaultdict(list)
    for patient, given, others in one_seizure_trials(unsmoothed):
        try:
            own, _ = fit_decision(given, decision, TrainSettings(), of_one_patient=True)
        except EegopsError:  # no background, so the threshold stays
            own = decision
        rules = decision, own
        rows[patient].append([figure for rule in rules for figure in _score(others, rule)])
    means = 100 * np.nanmean([np.mean(own, axis=0) for own in rows.values()], axis=0)
    names = f"other seizures of {len(rows)} patients found", "their background clips that alarm"
    return {
        f"{name}, {when} calibrating on one (%)": value
        for when, values in (("before", means[:2]), ("after", means[2:]))
        for name, value in zip(names, values, strict=True)
    }


def _score(unsmoothed, decision):
    scored = unsmoothed.with_decision(decision)
    alarms = [bool(detection.events) for entry, detection in scored.items() if not entry.events]
    found = score_events(scored.event_pairs)["totals"]["sensitivity"]
    return found, np.mean(alarms) if alarms else np.nan
