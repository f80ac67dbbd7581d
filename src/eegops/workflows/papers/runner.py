"""Run a paper's cross-validations, under its own protocol and with groups held out."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.task import GRID_WINDOW_S, Task
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection
from eegops.inference.trace import Trace
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.training.cross_validation import cross_validate
from eegops.training.folds import FoldPlan
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance
from eegops.training.suitability import choose_preparation


@dataclass(frozen=True)
class Budget:
    """Folds, steps of each fit (None: the paper's, or else the family's), and seeds."""

    folds: int
    steps: int | None = None
    repeats: int = 1

    def __str__(self) -> str:
        steps = f"{self.steps:,} steps a fit" if self.steps else "full training"
        seeds = "seeds" if self.repeats > 1 else "seed"
        return f"{self.folds} folds, {steps}, {self.repeats} {seeds}"


@dataclass(frozen=True)
class ExperimentRunner:
    """Cross-validates the models of a paper within a budget.

    `datasets` replace the paper's data, if given. `only` selects the cases whose name contains it.
    A `leaky` run splits windows at random, and any other holds out whole groups.
    """

    settings: Settings
    workers: Workers
    budget: Budget
    datasets: tuple[str, ...] = ()
    only: str = ""

    def is_selected(self, table: str, case: str = "") -> bool:
        return self.only.casefold() in f"{table}: {case}".casefold()

    def task(self, dataset: str, name: str | None = None) -> Task:
        return open_task(self.settings.model_copy(update={"task": None}), dataset, name)

    def has_both_classes(self, entries: Sequence[Entry]) -> bool:
        """Check that the recordings have enough seizure and background for folds of windows."""
        seizure_s = sum(event.duration_s for entry in entries for event in entry.events)
        background_s = sum(entry.open().duration_s for entry in entries) - seizure_s
        return min(seizure_s, background_s) >= GRID_WINDOW_S + 2 * self.budget.folds

    def patients_with_both_classes(self, task: Task) -> dict[str, tuple[Entry, ...]]:
        """Return the recordings of each patient who has enough data for a per-patient model."""
        names = sorted({entry.group for entry in task.entries})
        by_name = {name: tuple(task.entries_of([name])) for name in names}
        return {name: by_name[name] for name in names if self.has_both_classes(by_name[name])}

    def problems(self, model: str, task: Task, leaky: bool, **fixed: Any) -> list[Problem]:
        """Build a `Problem` for each seed and fold, with the hyperparameters `fixed`."""
        settings, budget, family = self.settings, self.budget, get_family(model)
        # No paper mines hard negatives.
        fixed = {"hard_share": 0.0} | ({"steps": budget.steps} if budget.steps else {}) | fixed
        n_groups = len({entry.group for entry in task.entries})
        grouped = FoldPlan(folds=min(budget.folds, n_groups))
        plan = FoldPlan("window", budget.folds) if leaky else grouped
        splits = plan.splits(task, settings.split, with_validation=False)
        preparation = choose_preparation(family, task, settings)
        by_seed = [
            settings.model_copy(update={"seed": settings.seed + repeat, "models": {model: fixed}})
            for repeat in range(budget.repeats)
        ]
        return [
            Problem(family, task, preparation, split, seeded)
            for seeded in by_seed
            for split in splits
        ]

    def run(self, model: str, task: Task, leaky: bool, **fixed: Any) -> ScoredSet:
        """Return the out-of-fold predictions of all seeds. Finished folds are not run again."""
        description = f"{model} on {task.dataset.name} {task.name}"
        if len(groups := {entry.group for entry in task.entries}) == 1:
            description += f" of {min(groups)}"
        description += "".join(f", {name} {value}" for name, value in fixed.items())
        logger.info(f"{description} (leaky)" if leaky else description)

        problems = self.problems(model, task, leaky, **fixed)
        command = ["eegops", "reproduce"]
        provenances = [make_provenance(task, p.split, p.settings, command, []) for p in problems]
        folds = cross_validate(problems, provenances, self.workers, resume=True)
        n_folds = len(folds) // self.budget.repeats
        by_seed = [folds[first : first + n_folds] for first in range(0, len(folds), n_folds)]
        combine = _join_folds if leaky else ScoredSet.pool
        return ScoredSet.pool([combine(seed_folds) for seed_folds in by_seed])

    def run_per_subset(
        self, model: str, task: Task, subsets: Collection[tuple[Entry, ...]], **fixed: Any
    ) -> ScoredSet:
        """Cross-validate a separate model for each subset of a task, on leaky folds of its windows.

        A recording in no subset is scored by leaky models of the whole task.
        """
        subtasks = (replace(task, entries=subset) for subset in subsets)
        scored = [self.run(model, subtask, leaky=True, **fixed) for subtask in subtasks]
        covered = {entry.id for subset in subsets for entry in subset}
        if rest := {entry.id for entry in task.entries} - covered:
            shared = self.run(model, task, leaky=True, **fixed)
            scored.append(shared.where(lambda entry: entry.id in rest))
        return replace(ScoredSet.pool(scored), task=task)


def _join_folds(folds: Sequence[ScoredSet]) -> ScoredSet:
    """Rejoin each recording's windows, each predicted by the fold that tested it."""
    by_recording: dict[str, list[tuple[Entry, Detection]]] = defaultdict(list)
    for entry, detection in ScoredSet.pool(folds).items():
        by_recording[entry.id].append((entry, detection))
    items = []
    for pairs in by_recording.values():
        entry, first = pairs[0]
        trace = Trace.join([detection.trace for _, detection in pairs])
        items.append((entry, replace(first, trace=trace[np.argsort(trace.time_s)], events=())))
    return ScoredSet.of(folds[0].task, items)
