"""The last steps of every model: choose its decision on validation, then score it on test."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import compute_scores, latency_ms, predict_recordings
from eegops.inference.bundle import Bundle, open_bundle, write_manifest, write_scores
from eegops.inference.detector import Detector
from eegops.inference.manifest import Decision, Manifest
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import TrainSettings
from eegops.training.operating_point import choose_decision, with_candidate_threshold


@dataclass(frozen=True)
class FinishedModel:
    """A complete bundle, the contents of its `scores.json`, and its predictions.

    A calibration with nothing to hold out has an empty `test`, and no scores of either set.
    """

    bundle: Bundle
    scores: dict[str, Any]
    test: ScoredSet
    validation: ScoredSet


def tune_decision_and_test(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budgets: TrainSettings,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    out_of_fold: ScoredSet | None = None,
) -> FinishedModel:
    """Choose the decision of the bundle in `folder`, then score it on the test set.

    The bundle is final before any test recording is opened.
    """
    validation, note = tune_and_save_decision(
        folder, task, split, family, budgets, inherited, workers, out_of_fold
    )
    return score_on_test(folder, task, split, validation, note, workers)


def score_on_test(
    folder: Path,
    task: Task,
    split: Split,
    validation: ScoredSet,
    note: str | None,
    workers: Workers | None,
) -> FinishedModel:
    """Score a bundle whose decision is final, and write its scores."""
    bundle = open_bundle(folder)
    detector = Detector(bundle)
    test = predict_set(detector, task, split, "test", workers)
    scores = {
        "validation": compute_scores(validation),
        "test": compute_scores(test),
        "latency_ms": latency_ms(detector, test.longest().open()),
        "decision_note": note,
    }
    write_scores(folder, scores)
    return FinishedModel(bundle, scores, test, validation)


def tune_and_save_decision(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budgets: TrainSettings,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    out_of_fold: ScoredSet | None = None,
) -> tuple[ScoredSet, str | None]:
    """Choose the decision on validation, and write it and the alarm rate into the manifest.

    A decision `inherited` from a parent model stands unless validation can count false alarms.
    Given `out_of_fold` predictions, it is chosen on those.
    Returns the validation predictions, and for continuous data a note on how it was chosen.
    """
    bundle = open_bundle(folder)
    manifest = bundle.manifest
    validation = unsmoothed_validation(bundle, task, split, workers)
    decision, note, budget = manifest.decision, None, budgets.false_alarms_per_day
    if task.dataset.continuous:
        if inherited and not validation.can_score_curve:
            decision = inherited
            note = (
                f"Kept from the model in {argument('start_from')}: the validation groups hold too "
                "little background to count false alarms a day."
            )
        elif out_of_fold:
            decision, note = choose_decision(out_of_fold, decision, family, budget)
            totals = score_events(out_of_fold.with_decision(decision).event_pairs)["totals"]
            note += (
                " Validation here is every person outside the test, each scored by a model trained "
                "without them (train.decision_folds). There it finds "
                f"{totals['sensitivity'] or 0:.0%} of a patient's seizures, with "
                f"{totals['false_alarms']} false alarm(s)."
            )
        else:
            decision, note = choose_decision(validation, decision, family, budget)
        per_day = budgets.candidates_per_day
        decision = with_candidate_threshold(out_of_fold or validation, decision, per_day)
        validation = validation.with_decision(decision)
    manifest = manifest.model_copy(update={"decision": decision})
    write_manifest(folder, with_alarm_share(manifest, validation))
    return validation, note


def with_alarm_share(manifest: Manifest, validation: ScoredSet) -> Manifest:
    """Record the share of windows that are decided positive, which drift is measured from."""
    share = float((validation.predictions.decided == manifest.positive).mean())
    baseline = manifest.baseline.model_copy(update={"alarm_share": share})
    return manifest.model_copy(update={"baseline": baseline})


def unsmoothed_validation(
    bundle: Bundle, task: Task, split: Split, workers: Workers | None = None
) -> ScoredSet:
    """Predict the validation set with no smoothing, so that any decision can be tried on it."""
    return predict_set(unsmoothed_detector(bundle), task, split, "validation", workers)


def unsmoothed_detector(bundle: Bundle) -> Detector:
    manifest = bundle.manifest.model_copy(update={"decision": Decision()})
    return Detector(replace(bundle, manifest=manifest))


def predict_set(
    detector: Detector, task: Task, split: Split, set_name: str, workers: Workers | None = None
) -> ScoredSet:
    """Predict one set of a split. Of a leaky split, only that set's windows are kept."""
    scored = predict_recordings(
        detector, task, task.entries_of(getattr(split, set_name)), workers=workers
    )
    if not split.leaky:
        return scored
    items = (
        (entry, replace(one, trace=one.trace[split.window_mask(set_name, entry, one.trace.time_s)]))
        for entry, one in scored.items()
    )
    return ScoredSet.of(task, items, whole=False)
