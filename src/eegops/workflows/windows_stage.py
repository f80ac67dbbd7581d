"""The `windows` stage: split the groups, and build what each family will train on."""

from typing import Any

import numpy as np

from eegops import console
from eegops.datasets.catalogue import Reference
from eegops.datasets.splits import SIDES, stored_split
from eegops.datasets.windows.window_tables import scored_windows
from eegops.errors import EegopsError
from eegops.models.families import families, get_family
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.training.problem import Problem, open_task
from eegops.training.suitability import UnsuitedError, preparation_for


def build_windows(
    dataset: Reference | None, task_name: str | None, settings: Settings, workers: Workers
) -> dict[str, Any]:
    """For those of the `families` that can use the data, else for the first family that can."""
    task = open_task(settings, dataset, task_name)
    split = stored_split(task, settings.split, settings.workspace)
    built: list[str] = []
    for name in dict.fromkeys((*settings.families, *families())):
        if built and name not in settings.families:
            break
        family = get_family(name)
        try:
            problem = Problem(
                family, task, preparation_for(family, task, settings), split, settings
            )
        except UnsuitedError as error:
            if name in settings.families:
                console.note(str(error))
            continue
        for tried in family.stored_variants():
            examples = problem.examples(problem.params(**tried), workers, publish=True)
            problem.check_windows(examples)
        built.append(name)
    if not built:
        raise EegopsError(f"No family can use '{task.dataset.name}'. See 'eegops models'.")

    scored = scored_windows(task, examples.signal, examples.framing)
    units = scored[:: len(examples.framing.offsets)]
    sides = {}
    for side in SIDES:
        counts = np.bincount(units.on_side(task, split, side).label, minlength=len(task.classes))
        by_class = dict(zip(task.classes, counts.tolist(), strict=True))
        sides[side] = {"groups": len(getattr(split, side)), "units": by_class}
    return {
        "dataset": task.dataset.name,
        "task": task.name,
        "simulated": task.dataset.simulated,
        "folder": str(settings.workspace.windows(task.dataset.name)),
        "families": built,
        "sides": sides,
    }
