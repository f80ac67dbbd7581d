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
from eegops.models.families import families, listed_families
from eegops.models.family import TrainingParams
from eegops.models.user_code.code import running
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
    listed = listed_families(settings)
    for name in dict.fromkeys((*listed, *families())):
        if problems and name not in listed:
            break
        family = listed.get(name) or families()[name]
        try:
            preparation = choose_preparation(family, task, settings)
        except UnsuitedError as error:
            if name in listed:
                logger.info(str(error))
            continue
        problems.append(Problem(family, task, preparation, split, settings))
    if not problems:
        raise EegopsError(f"No family can use '{task.dataset.name}'. See 'eegops models'.")
    variants: list[tuple[Problem, TrainingParams]] = []
    sizes: dict[Any, int] = {}
    for problem in problems:
        with running(problem.family):
            own = [(problem, problem.params(**one)) for one in problem.family.stored_variants()]
            sizes |= _bytes_to_build(own)
        variants += own
    require_room(settings.workspace.cache, sum(sizes.values()), WINDOWED_DATA)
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


def _bytes_to_build(variants: Sequence[tuple[Problem, TrainingParams]]) -> dict[Any, int]:
    """Estimate from headers the bytes of each store to write, so that a full disk fails early."""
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
    return sizes
