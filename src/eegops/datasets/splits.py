"""Splits of groups into training, validation and test sets, made before any window exists.

`stored_split` gives the one split that training and the gate use, and the `*_folds` functions give
cross-validation folds. `seen_groups` checks held-out groups against what a model has seen.
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.declared_training import declared_groups
from eegops.datasets.split_store import SETS, SplitFiles, keep_shared_splits, lock_splits
from eegops.datasets.task import PATIENT_PREFIX, Task
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.recordings.spans import subtract_spans
from eegops.reporting import argument, on_command_line
from eegops.settings import SplitSettings
from eegops.workspace import Workspace


@dataclass(frozen=True)
class Split:
    """The names of the groups in each set."""

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]

    @property
    def assignment(self) -> dict[str, str]:
        """The name of each group's set."""
        return {group: set_name for set_name in SETS for group in getattr(self, set_name)}

    @property
    def digest(self) -> str:
        return sha256_json(asdict(self))

    @property
    def leaky(self) -> bool:
        return not set(self.test).isdisjoint(self.train + self.validation)

    def window_mask(
        self, set_name: str, entry: Entry, time_s: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """Return a mask of the windows of `entry`, given by their centres, that are in a set."""
        return np.full(len(time_s), entry.group in getattr(self, set_name))

    @staticmethod
    def of(assignment: Mapping[str, str], groups: Iterable[str]) -> "Split":
        """Build the split of `groups` from the name of each group's set."""
        ordered = sorted(set(groups))
        return Split(*(tuple(g for g in ordered if assignment[g] == set_name) for set_name in SETS))


@dataclass(frozen=True)
class LeakyWindowFold(Split):
    """A fold of windows drawn at random, as in most papers. Every group is in every set."""

    fold: int
    folds: int
    step_s: float
    seed: int

    def window_mask(
        self, set_name: str, entry: Entry, time_s: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        windows = np.floor(time_s / self.step_s + 1e-6).astype(np.int64)
        rng = np.random.default_rng([self.seed, int(group_hash(entry.id), 16)])
        fold_of = rng.integers(self.folds, size=windows.max(initial=0) + 1)[windows]
        test = fold_of == self.fold
        validation = (fold_of == (self.fold + 1) % self.folds) & bool(self.validation)
        masks = {"train": ~(test | validation), "validation": validation, "test": test}
        return np.asarray(masks[set_name])


class Stratum(NamedTuple):
    """What a group is stratified by. `kind` is its labels, or whether it has seizures."""

    kind: str
    sites: tuple[str, ...] = ()


Strata = Mapping[str, Stratum]


class TrainingRecord(Protocol):
    """The part of a bundle's provenance that lists, as hashes, the data that it has seen."""

    trained_groups: tuple[str, ...]
    tuned_groups: tuple[str, ...]
    trained_recordings: tuple[str, ...]
    tuned_recordings: tuple[str, ...]

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The names that the specs of its imported networks give for their training data."""

    @property
    def fitted_until_s(self) -> Mapping[str, float]:
        """The recordings of which only the start was seen, by their short hashes."""


def stored_split(
    task: Task, settings: SplitSettings, workspace: Workspace, for_training: bool = True
) -> Split:
    """Load the task's split, assign any new groups, and save it. A group never changes its set.

    All the tasks of a data set share one file, except the patient-specific ones. One that is
    `for_training` must have every class in every set.
    """
    name = f"seed-{settings.seed}_validation-{settings.validation:g}_test-{settings.test:g}"
    if task.patient_specific:
        name += f"_patient-{group_hash(task.name)}"
    files = SplitFiles.of(workspace, task.dataset.name, f"{name}.json")
    keep_shared_splits(workspace)
    with lock_splits(workspace):
        assigned = files.read()
        if task.patient_specific:
            assignment = hold_out_later_recordings(task.entries, settings, assigned)
        else:
            assignment = hold_out_groups(stratify(task.dataset.entries), settings, assigned)
        split = Split.of(assignment, (entry.group for entry in task.entries))
        if for_training:
            _require_every_class(task, split, SETS)
        files.keep(assignment)
        entries = task.entries if task.patient_specific else task.dataset.entries
        files.share(assignment, {entry.group for entry in entries})
    return split


def hold_out_groups(
    strata: Strata, settings: SplitSettings, assigned: Mapping[str, str]
) -> dict[str, str]:
    """Assign each new group, in a seeded order, to the set that is furthest below its share."""
    train = 1 - settings.validation - settings.test
    shares = {"train": train, "test": settings.test, "validation": settings.validation}
    assignment = dict(assigned)
    for groups in _shuffle_by_kind(strata, settings.seed):
        counts = Counter(assignment[group] for group in groups if group in assignment)
        for group in groups:
            if group not in assignment:
                total = counts.total() + 1
                # An empty set comes first.
                set_name = max(shares, key=lambda s: (not counts[s], shares[s] * total - counts[s]))
                assignment[group] = set_name
                counts[set_name] += 1
    return assignment


def hold_out_later_recordings(
    entries: Sequence[Entry], settings: SplitSettings, assigned: Mapping[str, str]
) -> dict[str, str]:
    """Split one patient's recordings in time: the earliest train, and the latest test.

    Every set gets seizures. Recordings that are added afterwards go to the test set.
    """
    if assigned:
        return {entry.group: "test" for entry in entries} | dict(assigned)
    ordered = in_time_order(entries)
    seizures = [index for index, entry in enumerate(ordered) if entry.events]
    if (count := len(seizures)) < len(SETS):
        raise EegopsError(
            f"This patient has seizures in {count} recordings, and a patient-specific "
            "model needs 3: to train, to validate and to test on. Add recordings, or train on all "
            "patients."
        )
    n_test = min(max(round(settings.test * count), 1), count - 2)
    n_validation = min(max(round(settings.validation * count), 1), count - n_test - 1)
    last_train, last_validation = seizures[-n_test - n_validation - 1], seizures[-n_test - 1]
    groups = [entry.group for entry in ordered]
    return (
        dict.fromkeys(groups[: last_train + 1], "train")
        | dict.fromkeys(groups[last_train + 1 : last_validation + 1], "validation")
        | dict.fromkeys(groups[last_validation + 1 :], "test")
    )


def in_time_order(entries: Sequence[Entry]) -> list[Entry]:
    """Sort by the header's start, then by name, since anonymised files often share one date."""

    def natural_key(entry: Entry) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", entry.id)]

    starts = {entry.id: entry.open().start for entry in entries}
    dated = all(starts.values())
    return sorted(entries, key=lambda e: (str(starts[e.id]) if dated else "", natural_key(e)))


def group_folds(
    task: Task, folds: int, settings: SplitSettings, with_validation: bool
) -> list[Split]:
    """Make stratified folds of whole groups. `with_validation` sets training groups aside."""
    strata = stratify(task.entries)
    _check_folds(folds, len(strata), "groups")
    tests = _deal(strata, folds, settings.seed)
    return [_make_fold(task, strata, test, settings, with_validation) for test in tests]


def site_folds(
    task: Task, folds: int | None, settings: SplitSettings, with_validation: bool
) -> list[Split]:
    """Make folds that each test on whole sites: by default, one fold for each site.

    A fold that would leave no seizure to train on is skipped.
    """
    strata = stratify(task.entries)
    sites = sorted({stratum.sites for stratum in strata.values()})
    if len(sites) < 2:
        remedy = "Repeat --dataset" if on_command_line() else "Pass a list as `dataset`"
        raise EegopsError(
            f"{argument('hold_out', 'site')} needs two sites that share no patient, and "
            f"'{task.dataset.name}' has one: {' with '.join(sites[0])}. {remedy}, or add a site "
            "column to the manifest."
        )
    if folds is None:
        folds = len(sites)
    _check_folds(folds, len(sites), "sites")
    splits = []
    for fold in range(folds):
        test = [group for group, stratum in strata.items() if stratum.sites in sites[fold::folds]]
        if not task.dataset.continuous or any(strata[g].kind for g in strata.keys() - test):
            splits.append(_make_fold(task, strata, test, settings, with_validation))
    if not splits:
        _require_every_class(task, Split(tuple(strata), (), ()), ["train"])
    return splits


def validation_folds(task: Task, split: Split, folds: int, seed: int) -> list[Split]:
    """Rotate the validation set through the training and validation groups. The test set stays."""
    strata = stratify(task.entries_of(split.train + split.validation))
    assignment = split.assignment | dict.fromkeys(strata, "train")
    splits = [
        Split.of(assignment | dict.fromkeys(held_out, "validation"), assignment)
        for held_out in _deal(strata, folds, seed)
    ]
    if not all(any(entry.events for entry in task.entries_of(s.validation)) for s in splits):
        raise EegopsError(
            f"'{task.dataset.name}' has too few patients with seizures, outside the test set, "
            f"for {folds} folds. Lower train.decision_folds, or leave it out."
        )
    return splits


def leaky_window_folds(task: Task, folds: int, seed: int, with_validation: bool) -> list[Split]:
    """Make folds of windows drawn at random, which put every group in every set."""
    fewest = 3 if with_validation else 2
    if folds < fewest:
        raise EegopsError(f"{argument('folds')} must be at least {fewest} here, not {folds}.")
    groups = tuple(sorted({entry.group for entry in task.entries}))
    return [
        LeakyWindowFold(
            groups, groups if with_validation else (), groups, fold, folds, task.step_s, seed
        )
        for fold in range(folds)
    ]


def _check_folds(folds: int, most: int, counted: str) -> None:
    if not 2 <= folds <= most:
        raise EegopsError(
            f"{argument('folds')} must be from 2 to {most}, the number of {counted}, not {folds}."
        )


def _make_fold(
    task: Task, strata: Strata, test: Sequence[str], settings: SplitSettings, with_validation: bool
) -> Split:
    assignment = dict.fromkeys(strata, "train") | dict.fromkeys(test, "test")
    if with_validation:
        rest = {group: strata[group] for group in strata if assignment[group] == "train"}
        assignment |= dict.fromkeys(_validation_groups(rest, settings), "validation")
    split = Split.of(assignment, strata)
    _require_every_class(task, split, ("train", "validation") if with_validation else ("train",))
    return split


def _validation_groups(strata: Strata, settings: SplitSettings) -> list[str]:
    chosen = []
    for groups in _shuffle_by_kind(strata, settings.seed + 1):
        sites = [strata[group].sites for group in groups]
        # Rank each group by its relative position in its site, so every site gives its share.
        depth = [(n - sites.index(site) + 0.5) / sites.count(site) for n, site in enumerate(sites)]
        count = min(max(round(settings.validation * len(groups)), 1), len(groups) - 1)
        chosen += [groups[n] for n in np.argsort(depth, kind="stable")[:count]]
    return chosen


def stratify(entries: Sequence[Entry]) -> dict[str, Stratum]:
    """Return each group's stratum. Sets are balanced by kind and, within a kind, by site."""
    labels: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        labels[entry.group].add(entry.label or ("seizure" if entry.events else ""))
    sites = sites_by_group(entries)
    return {g: Stratum("+".join(sorted(present - {""})), sites[g]) for g, present in labels.items()}


def sites_by_group(entries: Iterable[Entry]) -> dict[str, tuple[str, ...]]:
    """Return each group's sites. Sites that share a patient count as one, so it has them all."""
    first_site: dict[str, str] = {}
    joined: dict[str, frozenset[str]] = {}
    for entry in entries:
        linked = (entry.site, first_site.setdefault(entry.group, entry.site))
        cluster = frozenset().union(*(joined.get(site, {site}) for site in linked))
        joined |= dict.fromkeys(cluster, cluster)
    return {group: tuple(sorted(joined[site])) for group, site in first_site.items()}


def _deal(strata: Strata, folds: int, seed: int) -> list[list[str]]:
    """Deal the groups out to the folds in turn, stratum by stratum."""
    ordered = [group for groups in _shuffle_by_kind(strata, seed) for group in groups]
    return [ordered[fold::folds] for fold in range(folds)]


def _shuffle_by_kind(strata: Strata, seed: int) -> list[list[str]]:
    """List the groups of each kind, site after site, shuffled by their names and the seed.

    Dealing such a list out in turn gives every fold its share of each site.
    """
    ordered = sorted(strata, key=lambda group: (strata[group].sites, group_hash(f"{seed} {group}")))
    names = sorted({stratum.kind for stratum in strata.values()})
    return [[group for group in ordered if strata[group].kind == name] for name in names]


def _require_every_class(task: Task, split: Split, set_names: Sequence[str]) -> None:
    name = task.dataset.name
    if task.dataset.continuous and not any(entry.events for entry in task.entries):
        how = "repeating --dataset" if on_command_line() else "passing a list as `dataset`"
        raise EegopsError(
            f"'{name}' holds no seizure, so nothing can be trained on it alone. Join it to "
            f"recordings with seizures by {how}, or score a trained model on it: "
            "eegops evaluate --model REF --dataset FOLDER."
        )
    for set_name in set_names:
        if missing := _missing_classes(task, task.entries_of(getattr(split, set_name))):
            option = "--patient" if on_command_line() else argument("task", f"{PATIENT_PREFIX}NAME")
            raise EegopsError(
                f"The {set_name} groups of '{name}' hold no '{missing[0]}'. Every class needs at "
                "least 3 groups (patients), one for each of training, validation and test. Add "
                f"patients, or use {option} for a model of one patient."
            )


def _missing_classes(task: Task, entries: Sequence[Entry]) -> list[str]:
    if task.dataset.continuous:
        return [] if any(entry.events for entry in entries) else ["seizure"]
    present = {task.class_of[entry.label or ""] for entry in entries}
    return [name for index, name in enumerate(task.classes) if index not in present]


def seen_groups(
    provenance: TrainingRecord,
    task: Task,
    groups: Sequence[str] | None = None,
    *,
    tuned: bool = True,
) -> set[str]:
    """Find the groups that a model has seen, by the patient's name or by a recording's contents.

    `groups` limits the search, which by default covers the whole task. With `tuned=False`, only the
    groups that the weights were fitted on count, and not those of the validation set. Of an
    imported network, the groups of the data that its spec names count too.
    """
    names, recordings = set(provenance.trained_groups), set(provenance.trained_recordings)
    if tuned:
        names.update(provenance.tuned_groups)
        recordings.update(provenance.tuned_recordings)
    entries = task.entries if groups is None else task.entries_of(groups)
    names.update(map(group_hash, declared_groups(provenance.trained_on, task.dataset)))
    # The groups of a patient-specific task are its recordings, so its patient is in its name.
    if task.patient_specific and group_hash(task.name.removeprefix(PATIENT_PREFIX)) in names:
        return {entry.group for entry in entries}
    seen = [e for e in entries if group_hash(e.group) in names or recording_hash(e) in recordings]
    for entry in entries if tuned else ():
        until_s = provenance.fitted_until_s.get(recording_hash(entry))
        if until_s and subtract_spans([(0, until_s)], entry.unlabelled):
            seen.append(entry)
    return {entry.group for entry in seen}


def group_hash(group: str) -> str:
    """Hash a group's name, so that a bundle can list the group without naming it."""
    return hashlib.sha256(f"eegops group {group}".encode()).hexdigest()[:16]


def recording_hash(entry: Entry) -> str:
    """Return the short content hash by which a bundle lists a recording."""
    return entry.sha256[:16]
