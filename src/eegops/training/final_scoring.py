"""The last steps of every model: settle its decision on validation, then score it on test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.splits import Split
from eegops.datasets.task import Task
from eegops.evaluation.scoring import Scored, latency_ms, score, summarise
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
class Finished:
    bundle: Bundle
    scores: dict[str, Any]
    test: Scored


def finish(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    others: Sequence[Decision] = (),
) -> Finished:
    """Complete the bundle in `folder`. It is final before any test recording is opened."""
    validation, why = settle_decision(
        folder, task, split, family, budget, inherited, workers, others
    )
    bundle = open_bundle(folder)
    detector = Detector(bundle)
    test = score_side(detector, task, split, "test", workers)
    longest = max(test.answers, key=lambda answer: len(answer.trace)).entry
    scores = {
        "validation": summarise(validation),
        "test": summarise(test),
        "latency_ms": latency_ms(detector, longest.open()),
        "decision_note": why,
    }
    write_scores(folder, scores)
    return Finished(bundle, scores, test)


def settle_decision(
    folder: Path,
    task: Task,
    split: Split,
    family: Family,
    budget: float,
    inherited: Decision | None = None,
    workers: Workers | None = None,
    others: Sequence[Decision] = (),
) -> tuple[Scored, str | None]:
    """Write the decision and the alarm rate into the manifest. `budget` is in false alarms a day.

    An `inherited` decision stands unless validation can count false alarms. With `others`, chosen
    on other validation groups, the median of all is taken.
    Returns the validation answers, and how the decision was chosen, if it was.
    """
    bundle = open_bundle(folder)
    manifest = bundle.manifest
    unsmoothed = replace(bundle, manifest=manifest.model_copy(update={"decision": Decision()}))
    validation = score_side(Detector(unsmoothed), task, split, "validation", workers)
    decision, why = manifest.decision, None
    if task.dataset.continuous:
        if inherited and not validation.has_curve:
            decision, why = inherited, _INHERITED
        else:
            decision, why = choose_decision(validation, decision, family, budget)
        if others:
            decision, why = _median([decision, *others], budget)
        validation = validation.under(decision)
    alarm_share = float((validation.predictions.decided == task.positive).mean())
    baseline = manifest.baseline.model_copy(update={"alarm_share": alarm_share})
    write_manifest(folder, manifest.model_copy(update={"decision": decision, "baseline": baseline}))
    return validation, why


def _median(decisions: Sequence[Decision], budget: float) -> tuple[Decision, str]:
    """Of two middle ones, the quieter."""
    ordered = sorted(decisions, key=lambda decision: decision.threshold or 0.5)
    listed = ", ".join(f"{decision.threshold or 0.5:g}" for decision in ordered)
    return ordered[len(ordered) // 2], (
        f"The median of {len(ordered)} trainings ({listed}), each of which chose on validation "
        f"groups of its own, with a budget of {budget:g} false alarms a day "
        "(train.decision_folds, train.false_alarms_per_day). New people may well raise more."
    )


def score_side(
    detector: Detector, task: Task, split: Split, side: str, workers: Workers | None = None
) -> Scored:
    scored = score(detector, task, task.entries_of(getattr(split, side)), workers=workers)
    if not split.leaky:
        return scored
    answers = (
        replace(a, trace=a.trace[split.holds(side, a.entry, a.trace.time_s)])
        for a in scored.answers
    )
    return Scored(task, tuple(answers), whole=False)
