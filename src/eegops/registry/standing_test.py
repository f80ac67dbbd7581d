"""The gate's standing test: false alarms in seizure-free folders that no model trained on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.exposure import seen_groups
from eegops.datasets.sources.raw_folder import some
from eegops.datasets.task import Task, make_task
from eegops.datasets.validation.data_checks import require_valid
from eegops.errors import EegopsError
from eegops.evaluation.scoring import event_summary, score
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.registry.check import Check, measured, not_judged
from eegops.registry.floors import false_alarm_check
from eegops.settings import Settings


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
        if seen := sorted(seen_groups(candidate.manifest.provenance, task.entries)):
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
