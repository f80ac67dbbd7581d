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
from eegops.inference.manifest import Decision
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.training.operating_point import choose_decision


@dataclass(frozen=True)
class FinishedModel:
    """A complete bundle, the contents of its `scores.json`, and its predictions."""

    bundle: Bundle
    scores: dict[str, Any]
    test: ScoredSet
    validation: ScoredSet


def tune_decision_and_test(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    out_of_fold: ScoredSet | None = None,
) -> FinishedModel:
    """Choose the decision of the bundle in `folder`, then score it on the test set.

    The bundle is final before any test recording is opened.
    """
    validation, note = tune_and_save_decision(
        folder, task, split, family, budget, inherited, workers, out_of_fold
    )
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
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    out_of_fold: ScoredSet | None = None,
) -> tuple[ScoredSet, str | None]:
    """Choose the decision on validation, and write it and the alarm rate into the manifest.

    `budget` is in false alarms a day. A decision `inherited` from a parent model stands unless
    validation can count false alarms. Given `out_of_fold` predictions, it is chosen on those.
    Returns the validation predictions, and for continuous data a note on how it was chosen.
    """
    bundle = open_bundle(folder)
    manifest = bundle.manifest
    validation = unsmoothed_validation(bundle, task, split, workers)
    decision, note = manifest.decision, None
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
        validation = validation.with_decision(decision)
    alarm_share = float((validation.predictions.decided == task.positive).mean())
    baseline = manifest.baseline.model_copy(update={"alarm_share": alarm_share})
    write_manifest(folder, manifest.model_copy(update={"decision": decision, "baseline": baseline}))
    return validation, note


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
