"""The gate's floors: what a model must score on held-out groups, whatever the champion does."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.sources.raw_folder import some
from eegops.datasets.splits import seen_groups
from eegops.datasets.task import Task, make_task
from eegops.datasets.validation.checks import require_valid
from eegops.errors import EegopsError
from eegops.evaluation.intervals import intervals
from eegops.evaluation.metrics import measure
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.scoring import event_summary, score
from eegops.evaluation.tables import length
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.settings import FloorSettings, Settings
from eegops.tracking.check_results import Check, measured, not_judged

_RATE = "false_alarms_per_day"


def floor_checks(
    predictions: Predictions, summary: Mapping[str, Any], floors: FloorSettings
) -> Iterator[Check]:
    """`summary` is the `summarise` of these predictions."""
    for name in ("sensitivity", "specificity", "f1"):
        if (floor := getattr(floors, name)) is None:
            continue
        value, bounds, what = _figure(name, predictions, summary)
        where = f"{what} {summary['groups']} held-out group{'s' * (summary['groups'] != 1)}"
        if value is None:
            # A model is never let through without a sensitivity or a specificity.
            unjudged = not_judged(name, "at least", floor, "The held-out groups lack a class.")
            yield replace(unjudged, passed=False)
        else:
            mark = name == "sensitivity" and (summary["events"] or {}).get("review_note")
            detail = f"{where}{_interval(bounds, 3)}." + (f" {mark}" if mark else "")
            yield measured(name, value, "at least", floor, detail)
    if floors.false_alarms_per_day is not None and summary["events"]:
        yield false_alarm_check(_RATE, summary["events"], floors.false_alarms_per_day)


def false_alarm_check(name: str, events: Mapping[str, Any], most: float) -> Check:
    """Too little background cannot pass a model, but it can fail one that is far over the limit."""
    totals = events["totals"]
    counted = f"{totals['false_alarms']} in {length(totals['hours'])}"
    if (rate := events["event"][_RATE]) is not None:
        # Many brief, quiet recordings would otherwise outweigh a long and noisy one.
        if rate <= most < (totals[_RATE] or 0):
            return measured(name, totals[_RATE], "at most", most, f"{counted}, pooled.")
        detail = f"{counted}; the mean over patients{_interval(events['intervals'][_RATE], 0)}."
        return measured(name, rate, "at most", most, detail)
    if (bounds := totals["intervals"][_RATE]) and bounds[0] > most:
        detail = f"{counted}: little background, but too many even so{_interval(bounds, 0)}."
        return measured(name, totals[_RATE], "at most", most, detail)
    return not_judged(name, "at most", most, events["note"])


def _figure(
    name: str, predictions: Predictions, summary: Mapping[str, Any]
) -> tuple[float | None, Any, str]:
    """The value, its interval, and words for what it is."""
    value, bounds, events = (
        summary["metrics"].get(name),
        summary["intervals"].get(name),
        summary["events"],
    )
    if name != "sensitivity":
        return value, bounds, "Of windows, on" if events else "On"
    if events:
        totals = events["totals"]
        found = f"{totals['detected']} of {totals['seizures']} seizures found"
        what = f"{found}; the mean over the patients among"
        return totals[name], totals["intervals"][name], what
    if len(predictions.classes) == 2:
        return value, bounds, "On"
    alone = _against_the_rest(predictions)
    own = measure(alone).get(name)
    if own is not None and value is not None and value < own:
        return value, bounds, "The mean over classes, which is below the seizure class's, on"
    return own, intervals(alone).get(name), f"Of the class '{alone.classes[1]}', on"


def _against_the_rest(p: Predictions) -> Predictions:
    chance = p.probabilities[:, p.positive]
    return replace(
        p,
        classes=("rest", p.classes[p.positive]),
        positive=1,
        truth=(p.truth == p.positive).astype(np.int64),
        decided=(p.decided == p.positive).astype(np.int64),
        probabilities=np.column_stack([1 - chance, chance]),
    )


def _interval(bounds: Any, digits: int) -> str:
    return f"; 95% interval {bounds[0]:.{digits}f} to {bounds[1]:.{digits}f}" if bounds else ""


def open_seizure_free(settings: Settings) -> list[Task]:
    """Each of `gate.seizure_free`, whole and validated."""
    if settings.gate.seizure_free and settings.gate.floors.false_alarms_per_day is None:
        raise EegopsError("gate.seizure_free needs a limit. Set gate.floors.false_alarms_per_day.")
    everyone = settings.data.model_copy(update={"patients": (), "recordings": ()})
    tasks: dict[str, Task] = {}
    for folder in settings.gate.seizure_free:
        dataset = open_dataset(folder, settings.model_copy(update={"data": everyone}))
        if others := [e.id for e in dataset.entries if e.events or not dataset.continuous]:
            raise EegopsError(
                f"{folder} is given to the gate as seizure-free, but {some(others, 3)} is labelled "
                "otherwise. Give a folder of continuous EEG whose labels say 'no seizure'."
            )
        require_valid(dataset, settings.workspace)
        if tasks.setdefault(dataset.name, make_task(dataset)).dataset.digest != dataset.digest:
            raise EegopsError(f"Two seizure-free folders are called '{dataset.name}'. Rename one.")
    return list(tasks.values())


def standing_checks(
    candidate: Detector, tasks: Sequence[Task], most: float | None, workers: Workers | None = None
) -> Iterator[Check]:
    limit = math.inf if most is None else most
    for task in tasks:
        name = f"seizure_free.{task.dataset.name}"
        if seen := sorted(seen_groups(candidate.manifest.provenance, task)):
            detail = (
                f"It was trained or tuned on {some(seen, 3)}. Keep this folder out of training or, "
                "if those are other people of the same names, set data.distinct_patients."
            )
            yield measured(name, None, "at most", limit, detail)
            continue
        yield _counted(name, candidate, task, limit, workers)


def _counted(
    name: str, candidate: Detector, task: Task, limit: float, workers: Workers | None
) -> Check:
    """A file that the model cannot take is named, and does not spare it the others."""
    usable, faults = [], {}
    for entry in task.entries:
        try:
            candidate.stream(entry.open().channels, entry.id)
            usable.append(entry)
        except EegopsError as error:
            faults[entry.id] = error
    try:
        if not usable:
            raise next(iter(faults.values()))
        scored = score(candidate, task, usable, workers=workers)
        check = false_alarm_check(name, event_summary(scored), limit)
    except EegopsError as error:
        return not_judged(name, "at most", limit, f"The model cannot be run there. {error}")
    left_out = f" Left out, as the model cannot take them: {some(faults, 3)}." * bool(faults)
    return replace(check, detail=check.detail + left_out)
