"""`eegops data windows`: split the groups, and build the windows that each family trains on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.splits import SETS, stored_split
from eegops.datasets.windows.array_files import WINDOWED_DATA
from eegops.datasets.windows.store import WindowStore, signal_samples
from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.steps import Layout, apply_steps
from eegops.errors import EegopsError
from eegops.files import require_room
from eegops.models.families import families, get_family
from eegops.models.family import TrainingParams
from eegops.parallel import Workers
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.training.problem import Problem, open_task
from eegops.training.suitability import UnsuitedError, choose_preparation
from eegops.workflows.placeholder_locks import update_placeholders


@dataclass(frozen=True)
class SetCounts:
    """The number of groups in a set and, as `units`, of its scored windows in each class."""

    groups: int
    units: dict[str, int]


@dataclass(frozen=True)
class BuiltWindows:
    """The windows in `folder`. `sides` has the counts of `train`, `validation` and `test`."""

    dataset: str
    task: str
    simulated: bool
    folder: Path
    families: list[str]
    sides: dict[str, SetCounts]


def build_windows(
    dataset: DatasetReference | None, task_name: str | None, settings: Settings, workers: Workers
) -> BuiltWindows:
    """Build windows for those of `settings.families` that suit the data.

    If none does, they are built for the first other family that does.
    """
    task = open_task(settings, dataset, task_name)
    split = stored_split(task, settings.split, settings.workspace)
    problems: list[Problem] = []
    for name in dict.fromkeys((*settings.families, *families())):
        if problems and name not in settings.families:
            break
        family = get_family(name)
        try:
            preparation = choose_preparation(family, task, settings)
        except UnsuitedError as error:
            if name in settings.families:
                logger.info(str(error))
            continue
        problems.append(Problem(family, task, preparation, split, settings))
    if not problems:
        raise EegopsError(f"No family can use '{task.dataset.name}'. See 'eegops models'.")
    variants = [
        (problem, problem.params(**variant))
        for problem in problems
        for variant in problem.family.stored_variants()
    ]
    require_room(settings.workspace.cache, _bytes_to_build(variants), WINDOWED_DATA)
    for problem, params in variants:
        data = problem.windowed_data(params, workers, in_data_folder=True)
        problem.check_windows(data)

    scored = scored_windows(task, data.signal, data.framing).labelled_only(task)
    windows = scored[:: len(data.framing.offsets)]
    sets = {}
    for set_name in SETS:
        labels = windows.in_set(task, split, set_name).label
        counts = np.bincount(labels, minlength=len(task.classes))
        by_class = dict(zip(task.classes, counts.tolist(), strict=True))
        sets[set_name] = SetCounts(len(getattr(split, set_name)), by_class)
    update_placeholders(settings.workspace)
    folder = settings.workspace.windows(task.dataset.name)
    names = [problem.family.name for problem in problems]
    return BuiltWindows(task.dataset.name, task.name, task.dataset.simulated, folder, names, sets)


def _bytes_to_build(variants: Sequence[tuple[Problem, TrainingParams]]) -> int:
    """Estimate from the headers the bytes still to write, so that a full disk fails early."""
    sizes: dict[Any, int] = {}
    for problem, params in variants:
        task, preparation, family = problem.task, problem.preparation, problem.family
        store = WindowStore(problem.settings.workspace, task.dataset.name)
        stored = problem.stores_signal(params)
        if not task.dataset.continuous or store.has_signal(task.entries, preparation, stored):
            continue
        samples = sum(signal_samples(task.entries, preparation))
        layout = Layout(preparation.rate_hz, preparation.channels)
        if stored:
            sizes[preparation] = 4 * len(layout.channels) * samples
            continue
        steps, (window, step) = family.stored_steps(params), task.grid(layout.rate_hz)
        shape = (1, len(layout.channels), family.view(params, window, layout.rate_hz).window)
        noise_uv = np.random.default_rng(0).normal(0, 20, shape).astype(np.float32)
        window_bytes = apply_steps(steps, noise_uv, layout).nbytes
        sizes[preparation, repr(steps)] = window_bytes * (samples // step)
    return sum(sizes.values())
