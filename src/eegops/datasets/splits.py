"""Splitting groups, before any window exists. Splitters are named for what they hold out."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.task import PATIENT_PREFIX, Task
from eegops.errors import EegopsError
from eegops.files import read_versioned, sha256_json, write_json
from eegops.settings import SplitSettings
from eegops.workspace import Workspace

FORMAT_VERSION = 1
SETS = ("train", "validation", "test")


class Stratum(NamedTuple):
    """A group's `kind` is its labels, or whether it has seizures."""

    kind: str
    sites: tuple[str, ...] = ()


@dataclass(frozen=True)
class Split:
    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]

    @property
    def sides(self) -> dict[str, str]:
        return {group: side for side in SETS for group in getattr(self, side)}

    @property
    def digest(self) -> str:
        return sha256_json(asdict(self))

    @property
    def leaky(self) -> bool:
        return not set(self.test).isdisjoint(self.train + self.validation)

    def holds(self, side: str, entry: Entry, time_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which windows of `entry`, given by their centres, are on `side`."""
        return np.full(len(time_s), entry.group in getattr(self, side))

    @staticmethod
    def of(sides: Mapping[str, str], groups: Iterable[str]) -> "Split":
        ordered = sorted(set(groups))
        return Split(*(tuple(g for g in ordered if sides[g] == side) for side in SETS))


@dataclass(frozen=True)
class LeakyWindowFold(Split):
    """Holds out units at random, as most papers do, so that every group is on every side."""

    fold: int
    folds: int
    step_s: float
    seed: int

    def holds(self, side: str, entry: Entry, time_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        units = np.floor(time_s / self.step_s + 1e-6).astype(np.int64)
        rng = np.random.default_rng([self.seed, int(group_hash(entry.id), 16)])
        turn = (rng.integers(self.folds, size=units.max(initial=0) + 1) - self.fold) % self.folds
        sides = np.where(turn == 0, 2, (turn == 1) & bool(self.validation))
        return np.asarray(sides[units] == SETS.index(side))


def group_hash(group: str) -> str:
    """How a bundle lists a group without giving its name."""
    return hashlib.sha256(f"eegops group {group}".encode()).hexdigest()[:16]


def recording_hash(entry: Entry) -> str:
    return entry.sha256[:16]


def stored_split(task: Task, settings: SplitSettings, workspace: Workspace) -> Split:
    """The task's split. A group that has been given a side keeps it, whatever is added.

    All the tasks of a data set share one file, but for the patient-specific ones.
    """
    name = f"seed-{settings.seed}_validation-{settings.validation:g}_test-{settings.test:g}"
    if task.patient_specific:
        name += f"_patient-{group_hash(task.name)}"
    path = workspace.splits(task.dataset.name) / f"{name}.json"
    with workspace.lock(f"the split of {task.dataset.name}"):
        known = _read(path)
        if task.patient_specific:
            sides = hold_out_later_recordings(task.entries, settings, known)
        else:
            sides = hold_out_groups(strata(task.dataset.entries), settings, known)
        split = Split.of(sides, (entry.group for entry in task.entries))
        require_every_class(task, split, SETS)
        if sides != known:
            stored = {"format_version": FORMAT_VERSION, "sides": dict(sorted(sides.items()))}
            write_json(path, stored)
    return split


def strata(entries: Sequence[Entry]) -> dict[str, Stratum]:
    """Every side gets its share of each kind of group, and within a kind, of each site."""
    kinds: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        kinds[entry.group].add(entry.label or ("seizure" if entry.events else ""))
    sites = joined_sites(entries)
    return {g: Stratum("+".join(sorted(kind - {""})), sites[g]) for g, kind in kinds.items()}


def hold_out_groups(
    kinds: Mapping[str, Stratum], settings: SplitSettings, known: Mapping[str, str]
) -> dict[str, str]:
    """Give each new group, in a seeded order, to the side that is furthest below its share."""
    shares = {
        "train": 1 - settings.validation - settings.test,
        "test": settings.test,
        "validation": settings.validation,
    }
    sides = dict(known)
    for groups in _shuffled(kinds, settings.seed):
        counts = {side: sum(sides.get(group) == side for group in groups) for side in shares}
        for group in groups:
            if group not in sides:
                total = sum(counts.values()) + 1
                side = max(shares, key=lambda s: (not counts[s], shares[s] * total - counts[s]))
                sides[group] = side
                counts[side] += 1
    return sides


def hold_out_later_recordings(
    entries: Sequence[Entry], settings: SplitSettings, known: Mapping[str, str]
) -> dict[str, str]:
    """One patient's earliest recordings train and the latest test, with seizures on each side.

    Recordings that are added afterwards are tested on.
    """
    if known:
        return {entry.group: "test" for entry in entries} | dict(known)
    ordered = _in_time_order(entries)
    seizures = [index for index, entry in enumerate(ordered) if entry.events]
    if len(seizures) < len(SETS):
        raise EegopsError(
            f"This patient has seizures in {len(seizures)} recordings, and a patient-specific "
            "model needs 3: to train, to validate and to test on. Add recordings, or train on all "
            "patients."
        )
    tested = min(max(round(settings.test * len(seizures)), 1), len(seizures) - 2)
    tuned = min(max(round(settings.validation * len(seizures)), 1), len(seizures) - tested - 1)
    last_train, last_validation = seizures[-tested - tuned - 1], seizures[-tested - 1]
    return {
        entry.group: SETS[(index > last_train) + (index > last_validation)]
        for index, entry in enumerate(ordered)
    }


def group_folds(task: Task, folds: int, settings: SplitSettings, tuned: bool) -> list[Split]:
    """Folds that each hold out whole groups. With `tuned`, validation groups leave training."""
    kinds = strata(task.entries)
    if not 2 <= folds <= len(kinds):
        raise EegopsError(
            f"--folds must be from 2 to {len(kinds)}, the number of groups, not {folds}."
        )
    splits = [_fold(kinds, held, settings, tuned) for held in _dealt(kinds, folds, settings.seed)]
    for split in splits:
        require_every_class(task, split, SETS[: 1 + tuned])
    return splits


def validation_folds(task: Task, split: Split, folds: int, seed: int) -> list[Split]:
    """The split with each share of its training and validation groups as validation in turn."""
    kinds = strata(task.entries_of(split.train + split.validation))
    sides = split.sides | dict.fromkeys(kinds, "train")
    splits = [
        Split.of(sides | dict.fromkeys(held, "validation"), sides)
        for held in _dealt(kinds, folds, seed)
    ]
    if not all(any(entry.events for entry in task.entries_of(s.validation)) for s in splits):
        raise EegopsError(
            f"'{task.dataset.name}' has too few patients with seizures, outside the test side, "
            f"for {folds} folds. Lower train.decision_folds, or leave it out."
        )
    return splits


def site_folds(task: Task, folds: int | None, settings: SplitSettings, tuned: bool) -> list[Split]:
    """Folds that each hold out whole sites: by default, one fold for each.

    A site without which there is no seizure to learn from cannot be held out, and gets no fold.
    """
    kinds = strata(task.entries)
    sites = sorted({stratum.sites for stratum in kinds.values()})
    if len(sites) < 2:
        raise EegopsError(
            f"--hold-out site needs two sites that share no patient, and '{task.dataset.name}' has "
            f"one: {' with '.join(sites[0])}. Repeat --dataset, or add a site "
            "column to the manifest."
        )
    if not 2 <= (folds := len(sites) if folds is None else folds) <= len(sites):
        raise EegopsError(
            f"--folds must be from 2 to {len(sites)}, the number of sites, not {folds}."
        )
    splits = []
    for fold in range(folds):
        test = [group for group, stratum in kinds.items() if stratum.sites in sites[fold::folds]]
        if task.dataset.continuous and not any(kinds[g].kind for g in kinds.keys() - test):
            continue
        splits.append(_fold(kinds, test, settings, tuned))
        require_every_class(task, splits[-1], SETS[: 1 + tuned])
    if not splits:
        require_every_class(task, _fold(kinds, (), settings, False), SETS[:1])
    return splits


def _fold(
    kinds: Mapping[str, Stratum], test: Sequence[str], settings: SplitSettings, tuned: bool
) -> Split:
    sides = dict.fromkeys(kinds, "train") | dict.fromkeys(test, "test")
    if tuned:
        rest = {group: kinds[group] for group in kinds if sides[group] == "train"}
        sides |= dict.fromkeys(_validation_groups(rest, settings), "validation")
    return Split.of(sides, kinds)


def leaky_window_folds(task: Task, folds: int, seed: int, tuned: bool) -> list[Split]:
    if folds < 2 + tuned:
        raise EegopsError(f"--folds must be at least {2 + tuned} here, not {folds}.")
    groups = tuple(sorted({entry.group for entry in task.entries}))
    return [
        LeakyWindowFold(groups, groups if tuned else (), groups, fold, folds, task.step_s, seed)
        for fold in range(folds)
    ]


def require_every_class(task: Task, split: Split, sides: Sequence[str]) -> None:
    for side in sides:
        entries = task.entries_of(getattr(split, side))
        if task.dataset.continuous:
            missing = [] if any(entry.events for entry in entries) else ["seizure"]
        else:
            present = {task.class_of[entry.label or ""] for entry in entries}
            missing = [name for index, name in enumerate(task.classes) if index not in present]
        if task.dataset.continuous and not any(entry.events for entry in task.entries):
            raise EegopsError(
                f"'{task.dataset.name}' holds no seizure, so nothing can be trained on it alone. "
                "Join it to recordings with seizures by repeating --dataset, or score a trained "
                "model on it: eegops evaluate --model REF --dataset FOLDER."
            )
        if missing:
            raise EegopsError(
                f"The {side} groups of '{task.dataset.name}' hold no '{missing[0]}'. Every class "
                "needs at least 3 groups (patients), one for each of training, validation and "
                "test. Add patients, or use --patient for a model of one patient."
            )


def _validation_groups(kinds: Mapping[str, Stratum], settings: SplitSettings) -> list[str]:
    chosen = []
    for groups in _shuffled(kinds, settings.seed + 1):
        sites = [kinds[group].sites for group in groups]
        # How far into its site each group comes, so that the first few are a share of every site.
        depth = [(n - sites.index(own) + 0.5) / sites.count(own) for n, own in enumerate(sites)]
        count = min(max(round(settings.validation * len(groups)), 1), len(groups) - 1)
        chosen += [groups[n] for n in np.argsort(depth, kind="stable")[:count]]
    return chosen


def _dealt(kinds: Mapping[str, Stratum], folds: int, seed: int) -> list[list[str]]:
    """The groups of each fold, dealt stratum by stratum like cards."""
    ordered = [group for groups in _shuffled(kinds, seed) for group in groups]
    return [ordered[fold::folds] for fold in range(folds)]


def _shuffled(kinds: Mapping[str, Stratum], seed: int) -> list[list[str]]:
    """The groups of each kind, site after site, in an order set by their names and the seed.

    Dealing such a list out in turn gives every hand its share of each site.
    """
    ordered = sorted(kinds, key=lambda group: (kinds[group].sites, group_hash(f"{seed} {group}")))
    names = sorted({stratum.kind for stratum in kinds.values()})
    return [[group for group in ordered if kinds[group].kind == name] for name in names]


def _in_time_order(entries: Sequence[Entry]) -> list[Entry]:
    """By the start in the header, then by name, since anonymised files often share one date."""

    def name(entry: Entry) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", entry.id)]

    starts = {entry.id: entry.open().start for entry in entries}
    dated = all(starts.values())
    return sorted(entries, key=lambda e: (str(starts[e.id]) if dated else "", name(e)))


def _read(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    remedy = "Restore it with 'dvc checkout', since a new split could put seen groups in the test."
    return dict(read_versioned(path, FORMAT_VERSION, remedy)["sides"])


def joined_sites(entries: Iterable[Entry]) -> dict[str, tuple[str, ...]]:
    """The sites of each group. Sites that share a patient count as one, so it has them all."""
    first: dict[str, str] = {}
    joined: dict[str, frozenset[str]] = {}
    for entry in entries:
        ends = (entry.site, first.setdefault(entry.group, entry.site))
        both = frozenset().union(*(joined.get(site, {site}) for site in ends))
        joined |= dict.fromkeys(both, both)
    return {group: tuple(sorted(joined[site])) for group, site in first.items()}


class SeenHashes(Protocol):
    """The part of a bundle's provenance that lists them."""

    trained_groups: tuple[str, ...]
    tuned_groups: tuple[str, ...]
    trained_recordings: tuple[str, ...]
    tuned_recordings: tuple[str, ...]


def seen_groups(
    origin: SeenHashes, task: Task, groups: Sequence[str] | None = None, *, tuned: bool = True
) -> set[str]:
    """Find the groups that a model has seen, by the patient's name or by a recording's contents.

    `groups` are by default all the task's. With `tuned` off, only those count that its weights were
    fitted on.
    """
    names, recordings = set(origin.trained_groups), set(origin.trained_recordings)
    if tuned:
        names.update(origin.tuned_groups)
        recordings.update(origin.tuned_recordings)
    entries = task.entries if groups is None else task.entries_of(groups)
    # The groups of a patient-specific task are its recordings, so its patient is in its name.
    if task.patient_specific and group_hash(task.name.removeprefix(PATIENT_PREFIX)) in names:
        return {entry.group for entry in entries}
    return {
        entry.group
        for entry in entries
        if group_hash(entry.group) in names or recording_hash(entry) in recordings
    }
