"""Check a model against `gate.floors`, the fixed limits that hold whatever the champion scores.

They apply on the test groups. The limit on false alarms also applies in seizure-free folders.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.splits import seen_groups
from eegops.datasets.task import Task, make_task
from eegops.datasets.validation.checks import require_valid
from eegops.errors import EegopsError, some
from eegops.evaluation.intervals import intervals
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import event_summary, predict_recordings
from eegops.evaluation.tables import format_hours
from eegops.gate.incumbent import Incumbent, check_no_noisier
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.settings import FloorSettings, GateSettings, Settings
from eegops.tracking.check_results import Check, limit_check, unjudged_check

_RATE = "false_alarms_per_day"


def floor_checks(
    predictions: Predictions, summary: Mapping[str, Any], floors: FloorSettings
) -> Iterator[Check]:
    """Yield a check for each floor that is set. `summary` is from `compute_scores`."""
    groups = f"{summary['groups']} held-out {'group' if summary['groups'] == 1 else 'groups'}"
    review_note = (summary["events"] or {}).get("review_note")
    for name in ("sensitivity", "specificity", "f1"):
        if (floor := getattr(floors, name)) is None:
            continue
        value, bounds, description = _floor_metric(name, predictions, summary)
        if value is None:
            # A model is never let through without a sensitivity or a specificity.
            unjudged = unjudged_check(name, "at least", floor, "The held-out groups lack a class.")
            yield replace(unjudged, passed=False)
        else:
            detail = f"{description} {groups}{_interval_text(bounds, 3)}."
            if name == "sensitivity" and review_note:
                detail += f" {review_note}"
            yield limit_check(name, value, "at least", floor, detail)
    if floors.false_alarms_per_day is not None and summary["events"]:
        yield false_alarm_check(_RATE, summary["events"], floors.false_alarms_per_day)


def false_alarm_check(name: str, events: Mapping[str, Any], limit: float) -> Check:
    """Too little background cannot pass a model, but can fail one that is far over the limit."""
    totals = events["totals"]
    counts = f"{totals['false_alarms']} in {format_hours(totals['hours'])}"
    if (rate := events["event"][_RATE]) is not None:
        # Many brief, quiet recordings would otherwise outweigh a long and noisy one.
        if rate <= limit < (totals[_RATE] or 0):
            return limit_check(name, totals[_RATE], "at most", limit, f"{counts}, pooled.")
        interval = _interval_text(events["intervals"][_RATE], 0)
        detail = f"The mean over patients{interval}. In all, {counts}."
        return limit_check(name, rate, "at most", limit, detail)
    if (bounds := totals["intervals"][_RATE]) and bounds[0] > limit:
        detail = (
            f"{counts}, pooled: little background, but too many even so{_interval_text(bounds, 0)}."
        )
        return limit_check(name, totals[_RATE], "at most", limit, detail)
    return unjudged_check(name, "at most", limit, events["note"])


def _floor_metric(
    name: str, predictions: Predictions, summary: Mapping[str, Any]
) -> tuple[float | None, Any, str]:
    """Return the value that a floor applies to, its interval, and the start of its detail."""
    value, bounds = summary["metrics"].get(name), summary["intervals"].get(name)
    events = summary["events"]
    if name != "sensitivity":
        return value, bounds, f"Window {name}, pooled, on" if events else "On"
    if events:
        totals = events["totals"]
        counts = f"{totals['detected']} of {totals['seizures']} seizures found"
        description = f"{counts}; event sensitivity, the mean over the patients among"
        return totals[name], totals["intervals"][name], description
    if len(predictions.classes) == 2:
        return value, bounds, "On"
    # With more classes, the lower of the seizure class's sensitivity and the mean counts.
    binary = _one_vs_rest(predictions)
    seizure_value = compute_metrics(binary).get(name)
    if seizure_value is not None and value is not None and value < seizure_value:
        return value, bounds, "The mean over classes, which is below the seizure class's, on"
    return seizure_value, intervals(binary).get(name), f"Of the class '{binary.classes[1]}', on"


def _one_vs_rest(predictions: Predictions) -> Predictions:
    positive = predictions.positive
    probability = predictions.probabilities[:, positive]
    return replace(
        predictions,
        classes=("rest", predictions.classes[positive]),
        positive=1,
        truth=(predictions.truth == positive).astype(np.int64),
        decided=(predictions.decided == positive).astype(np.int64),
        probabilities=np.column_stack([1 - probability, probability]),
    )


def _interval_text(bounds: Any, digits: int) -> str:
    return f"; 95% interval {bounds[0]:.{digits}f} to {bounds[1]:.{digits}f}" if bounds else ""


def open_seizure_free(settings: Settings) -> list[Task]:
    """Open and validate each folder of `gate.seizure_free`, with all of its patients."""
    if settings.gate.seizure_free and settings.gate.floors.false_alarms_per_day is None:
        raise EegopsError("gate.seizure_free needs a limit. Set gate.floors.false_alarms_per_day.")
    unfiltered = settings.data.model_copy(update={"patients": (), "recordings": ()})
    tasks: dict[str, Task] = {}
    for folder in settings.gate.seizure_free:
        dataset = open_dataset(folder, settings.model_copy(update={"data": unfiltered}))
        if wrong := [e.id for e in dataset.entries if e.events or not dataset.continuous]:
            raise EegopsError(
                f"{folder} is given to the gate as seizure-free, but {some(wrong, 3)} is labelled "
                "otherwise. Give a folder of continuous EEG whose labels say 'no seizure'."
            )
        require_valid(dataset, settings.workspace)
        task = tasks.setdefault(dataset.name, make_task(dataset))
        if task.dataset.digest != dataset.digest:
            raise EegopsError(f"Two seizure-free folders are called '{dataset.name}'. Rename one.")
    return list(tasks.values())


def seizure_free_checks(
    candidate: Detector,
    incumbent: Incumbent | None,
    tasks: Sequence[Task],
    gate: GateSettings,
    workers: Workers | None,
) -> Iterator[Check]:
    """Check the false alarms in each seizure-free folder, against the floor and the incumbent."""
    floors = gate.floors
    limit = math.inf if floors.false_alarms_per_day is None else floors.false_alarms_per_day
    for task in tasks:
        name = f"seizure_free.{task.dataset.name}"
        if seen := sorted(seen_groups(candidate.manifest.provenance, task)):
            detail = (
                f"It was trained or tuned on {some(seen, 3)}. Keep this folder out of training or, "
                "if those are other people of the same names, set data.distinct_patients."
            )
            yield limit_check(name, None, "at most", limit, detail)
            continue
        check, scored = _count_false_alarms(name, candidate, task, limit, workers)
        yield check
        if scored and incumbent and (ratio := gate.max_false_alarm_ratio):
            yield check_no_noisier(
                f"no_noisier.{task.dataset.name}", scored, incumbent, ratio, workers
            )


def _count_false_alarms(
    name: str, candidate: Detector, task: Task, limit: float, workers: Workers | None
) -> tuple[Check, ScoredSet | None]:
    """Check the files that the model can take, and name those that it cannot."""
    usable, errors = [], {}
    for entry in task.entries:
        try:
            candidate.stream(entry.open().channels, entry.id)
            usable.append(entry)
        except EegopsError as error:
            errors[entry.id] = error
    if not usable:
        reason = f"The model cannot be run there. {next(iter(errors.values()))}"
        return unjudged_check(name, "at most", limit, reason), None
    try:
        scored = predict_recordings(candidate, task, usable, workers=workers)
    except EegopsError as error:
        return limit_check(name, None, "at most", limit, f"The model failed there. {error}"), None
    check = false_alarm_check(name, event_summary(scored), limit)
    if not errors:
        return check, scored
    left_out = f"Left out, as the model cannot take them: {some(errors, 3)}."
    return replace(check, detail=f"{check.detail} {left_out}"), scored
