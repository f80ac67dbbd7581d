"""Running a paper's cross-validations, under its own protocol and with groups held out."""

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
from eegops.training.provenance import provenance
from eegops.training.suitability import preparation_for


@dataclass(frozen=True)
class Budget:
    """`steps` of None means the paper's training, or the family's where the paper gives none."""

    folds: int
    steps: int | None = None
    repeats: int = 1

    def __str__(self) -> str:
        steps = f"{self.steps:,} steps a fit" if self.steps else "full training"
        return f"{self.folds} folds, {steps}, {self.repeats} seed{'s' * (self.repeats > 1)}"


@dataclass(frozen=True)
class Lab:
    """`datasets` are the user's choice, if any. `only` keeps the cases whose names hold it."""

    settings: Settings
    workers: Workers
    budget: Budget
    datasets: tuple[str, ...] = ()
    only: str = ""

    def wants(self, table: str, case: str = "") -> bool:
        return self.only.casefold() in f"{table}: {case}".casefold()

    def task(self, dataset: str, name: str | None = None) -> Task:
        return open_task(self.settings.model_copy(update={"task": None}), dataset, name)

    def holds_both(self, entries: Sequence[Entry]) -> bool:
        """Whether they have enough seizure and background for folds of their own windows."""
        seizure_s = sum(event.duration_s for entry in entries for event in entry.events)
        background_s = sum(entry.open().duration_s for entry in entries) - seizure_s
        return min(seizure_s, background_s) >= GRID_WINDOW_S + 2 * self.budget.folds

    def patients_with_both(self, task: Task) -> dict[str, tuple[Entry, ...]]:
        """The recordings of each patient who can have leaky models of their own."""
        names = sorted({entry.group for entry in task.entries})
        parts = {name: tuple(task.entries_of([name])) for name in names}
        return {name: own for name, own in parts.items() if self.holds_both(own)}

    def problems(self, model: str, task: Task, leaky: bool, **fixed: Any) -> list[Problem]:
        """One for each fold and seed. `fixed` are hyperparameters."""
        settings, budget, family = self.settings, self.budget, get_family(model)
        # No paper goes back for the windows that it got wrong.
        fixed = {"hard_share": 0.0} | ({"steps": budget.steps} if budget.steps else {}) | fixed
        groups = len({entry.group for entry in task.entries})
        plan = (
            FoldPlan("window", budget.folds) if leaky else FoldPlan(folds=min(budget.folds, groups))
        )
        splits = plan.splits(task, settings.split, validated=False)
        preparation = preparation_for(family, task, settings)
        seeded = [
            settings.model_copy(update={"seed": settings.seed + repeat, "models": {model: fixed}})
            for repeat in range(budget.repeats)
        ]
        return [
            Problem(family, task, preparation, split, own) for own in seeded for split in splits
        ]

    def run(self, model: str, task: Task, leaky: bool, **fixed: Any) -> ScoredSet:
        """The test answers of all folds and seeds. Finished folds are not run again."""
        changes = "".join(f", {name} {value}" for name, value in fixed.items())
        groups = {entry.group for entry in task.entries}
        what = f"{task.dataset.name} {task.name}" + f" of {min(groups)}" * (len(groups) == 1)
        logger.info(f"{model} on {what}{changes}{' (leaky)' * leaky}")
        problems = self.problems(model, task, leaky, **fixed)
        command = ["eegops", "reproduce"]
        origins = [provenance(task, one.split, one.settings, command, []) for one in problems]
        folds = cross_validate(problems, origins, self.workers, resume=True)
        count = len(folds) // self.budget.repeats
        seeds = [folds[first : first + count] for first in range(0, len(folds), count)]
        return ScoredSet.pool([_stitched(own) if leaky else ScoredSet.pool(own) for own in seeds])

    def run_inside(
        self, model: str, task: Task, parts: Collection[tuple[Entry, ...]], **fixed: Any
    ) -> ScoredSet:
        """Models of their own for each of these parts of a task, on leaky folds of its windows.

        A recording in none of the parts is scored by leaky models of the whole task.
        """
        inside = [self.run(model, replace(task, entries=part), True, **fixed) for part in parts]
        if rest := {one.id for one in task.entries} - {one.id for part in parts for one in part}:
            shared = self.run(model, task, True, **fixed)
            inside.append(shared.where(lambda entry: entry.id in rest))
        return replace(ScoredSet.pool(inside), task=task)


def _stitched(folds: Sequence[ScoredSet]) -> ScoredSet:
    """Rejoin each recording's windows, each predicted by the fold that tested it."""
    pieces: dict[str, list[tuple[Entry, Detection]]] = defaultdict(list)
    for entry, detection in ScoredSet.pool(folds).items():
        pieces[entry.id].append((entry, detection))
    items = []
    for own in pieces.values():
        (entry, first), trace = own[0], Trace.join([detection.trace for _, detection in own])
        items.append((entry, replace(first, trace=trace[np.argsort(trace.time_s)], events=())))
    return ScoredSet.of(folds[0].task, items)
