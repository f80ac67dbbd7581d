"""The last steps of every model: settle its decision on validation, then score it on test."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import latency_ms, score, summarise
from eegops.inference.bundle import Bundle, open_bundle, write_manifest, write_scores
from eegops.inference.detector import Detector
from eegops.inference.manifest import Decision
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.training.operating_point import choose_decision

_INHERITED = (
    "Kept from the model in --from: the validation groups hold too little background to count "
    "false alarms a day."
)


@dataclass(frozen=True)
class FinishedModel:
    bundle: Bundle
    scores: dict[str, Any]
    test: ScoredSet


def finish(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    folds: ScoredSet | None = None,
) -> FinishedModel:
    """Complete the bundle in `folder`. It is final before any test recording is opened."""
    validation, why = settle_decision(
        folder, task, split, family, budget, inherited, workers, folds
    )
    bundle = open_bundle(folder)
    detector = Detector(bundle)
    test = score_set(detector, task, split, "test", workers)
    longest = test.longest()
    scores = {
        "validation": summarise(validation),
        "test": summarise(test),
        "latency_ms": latency_ms(detector, longest.open()),
        "decision_note": why,
    }
    write_scores(folder, scores)
    return FinishedModel(bundle, scores, test)


def settle_decision(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    folds: ScoredSet | None = None,
) -> tuple[ScoredSet, str | None]:
    """Write the decision and the alarm rate into the manifest. `budget` is in false alarms a day.

    An `inherited` decision stands unless validation can count false alarms. Given the answers of
    decision `folds`, it is chosen on those instead.
    Returns the validation answers, and how the decision was chosen, if it was.
    """
    bundle = open_bundle(folder)
    manifest = bundle.manifest
    validation = unsmoothed_validation(bundle, task, split, workers)
    decision, why = manifest.decision, None
    if task.dataset.continuous:
        if inherited and not validation.has_curve:
            decision, why = inherited, _INHERITED
        elif folds:
            decision, why = _from_folds(folds, decision, family, budget)
        else:
            decision, why = choose_decision(validation, decision, family, budget)
        validation = validation.under(decision)
    alarm_share = float((validation.predictions.decided == task.positive).mean())
    baseline = manifest.baseline.model_copy(update={"alarm_share": alarm_share})
    write_manifest(folder, manifest.model_copy(update={"decision": decision, "baseline": baseline}))
    return validation, why


def unsmoothed_validation(
    bundle: Bundle, task: Task, split: Split, workers: Workers | None = None
) -> ScoredSet:
    plain = replace(bundle, manifest=bundle.manifest.model_copy(update={"decision": Decision()}))
    return score_set(Detector(plain), task, split, "validation", workers)


def _from_folds(
    folds: ScoredSet, usual: Decision, family: Family, budget: float
) -> tuple[Decision, str]:
    decision, why = choose_decision(folds, usual, family, budget)
    totals = score_events(folds.under(decision).pairs)["totals"]
    return decision, (
        f"{why} Validation here is every person outside the test, each scored by a model trained "
        f"without them (train.decision_folds). There it finds {totals['sensitivity'] or 0:.0%} of "
        f"a patient's seizures, with {totals['false_alarms']} false alarm(s)."
    )


def score_set(
    detector: Detector, task: Task, split: Split, side: str, workers: Workers | None = None
) -> ScoredSet:
    scored = score(detector, task, task.entries_of(getattr(split, side)), workers=workers)
    if not split.leaky:
        return scored
    items = (
        (entry, replace(one, trace=one.trace[split.holds(side, entry, one.trace.time_s)]))
        for entry, one in scored.items()
    )
    return ScoredSet.of(task, items, whole=False)
