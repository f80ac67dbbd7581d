"""`eegops audit`: look for leaks across a split, and for shortcuts to the labels."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from sklearn.metrics import roc_auc_score

from eegops.datasets.catalogue import Reference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.splits import Split, leaky_window_folds, stored_split
from eegops.datasets.task import Task
from eegops.datasets.windows.store import PreparedSignal, WindowStore
from eegops.datasets.windows.tables import WindowTable, scored_windows
from eegops.dsp.windows import Framing
from eegops.errors import some, unknown
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.training.folds import PROTOCOLS
from eegops.training.problem import open_task
from eegops.training.suitability import preparation_for

_CORRELATED = 0.9
_IDENTICAL = 0.9999
_PREDICTIVE_AUROC = 0.75
_COMPARED_SAMPLES = 4096
_MEASURED_WINDOWS = 20_000
_LEAKY_FOLDS = 5


@dataclass(frozen=True)
class AuditCheck:
    """A `leak` inflates a score. A `shortcut` lets a model score well for a poor reason."""

    name: str
    result: Literal["clean", "leak", "shortcut"]
    figure: float
    detail: str
    items: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Audit:
    """The checks of one data set and task. `leaks` says whether any of them found a leak."""

    dataset: str
    task: str
    simulated: bool
    leaks: bool
    checks: list[AuditCheck]


def audit_dataset(
    dataset: Reference | None, task_name: str | None, protocol: str, settings: Settings
) -> Audit:
    """Audit the stored split or, with the protocol `paper`, a random split of the windows."""
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    reference = choose_dataset(dataset, settings, prefer_own=not task_name)
    task = open_task(settings, reference, task_name)
    if protocol == "paper":
        split = leaky_window_folds(task, _LEAKY_FOLDS, settings.split.seed, tuned=True)[0]
    else:
        split = stored_split(task, settings.split, settings.workspace)
    preparation = preparation_for(get_family("ictalnet"), task, settings)
    store = WindowStore(settings.workspace, task.dataset.name)
    signal = store.signal(task.entries, preparation, Workers())
    window_samples, step = task.grid(preparation.rate_hz)
    framing = Framing(window_samples, step, window_samples, window_samples)
    windows = scored_windows(task, signal, framing).labelled_only(task)
    train, validation, test = (
        windows.in_set(task, split, set_name) for set_name in ("train", "validation", "test")
    )
    checks = [
        _shared_groups(split),
        _overlapping_windows(np.sort(np.r_[train.start, validation.start]), test, window_samples),
        *_similar_recordings(task, split, signal),
        *_shortcuts(task, train, signal, window_samples),
    ]
    leaks = any(check.result == "leak" for check in checks)
    return Audit(task.dataset.name, task.name, task.dataset.simulated, leaks, checks)


def _leak_check(name: str, count: int, what: str, items: tuple[Any, ...] = ()) -> AuditCheck:
    examples = f": {some(map(_describe_item, items), 3)}" if items else ""
    return AuditCheck(name, "leak" if count else "clean", count, f"{what}{examples}.", items)


def _describe_item(item: Any) -> str:
    return item if isinstance(item, str) else f"{item[0]} and {item[1]}"


def _shared_groups(split: Split) -> AuditCheck:
    train, validation, test = set(split.train), set(split.validation), set(split.test)
    shared = tuple(sorted(train & validation | train & test | validation & test))
    return _leak_check(
        "shared_groups",
        len(shared),
        "Groups in more than one of the training, validation and test sets",
        shared,
    )


def _overlapping_windows(seen_starts: np.ndarray, test: WindowTable, length: int) -> AuditCheck:
    first = np.searchsorted(seen_starts, test.start - length, side="right")
    count = int((np.searchsorted(seen_starts, test.start + length) > first).sum())
    what = (
        f"Of {len(test):,} test windows, those that share samples with a training or validation one"
    )
    return _leak_check("overlapping_windows", count, what)


def _similar_recordings(task: Task, split: Split, signal: PreparedSignal) -> list[AuditCheck]:
    """Correlate recordings across the split: the start of their first channel, at zero lag."""
    spans = {s.recording: s for s in reversed(signal.spans) if s.samples}
    entries = [entry for entry in task.entries if entry.id in spans]
    length = min(_COMPARED_SAMPLES, *(spans[entry.id].samples for entry in entries))
    starts = np.array([spans[entry.id].offset for entry in entries])
    rows = np.concatenate([signal.windows(starts[[n]], length)[:, 0] for n in range(len(starts))])
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    set_of_group = split.sides
    set_names = np.array([set_of_group[entry.group] for entry in entries])
    pairs = defaultdict(list)
    for index, entry in enumerate(entries):
        correlation = rows[:index] @ rows[index]
        across_split = (set_names[:index] != set_names[index]) | split.leaky
        for other in np.flatnonzero(across_split & (np.abs(correlation) > _CORRELATED)):
            identical = abs(correlation[other]) > _IDENTICAL
            pairs[identical].append(
                (entries[other].id, entry.id, round(float(correlation[other]), 3))
            )
    return [
        _leak_check(
            name,
            len(pairs[identical]),
            f"Pairs of recordings across the split {what}",
            tuple(pairs[identical]),
        )
        for name, identical, what in (
            ("identical_recordings", True, "that are the same signal"),
            ("correlated_recordings", False, f"that correlate above {_CORRELATED}"),
        )
    ]


def _shortcuts(
    task: Task, train: WindowTable, signal: PreparedSignal, window_samples: int
) -> list[AuditCheck]:
    """Score trivial features on training windows alone, so that no test label is revealed."""
    lengths_s = np.zeros(len(task.entries))
    np.maximum.at(lengths_s, train.entry, train.time_s)
    table = train[:: len(train) // _MEASURED_WINDOWS + 1]
    batches = np.array_split(table.start, len(table) // 256 + 1)
    amplitude = [
        signal.windows(starts, window_samples).std(axis=2).max(axis=1) for starts in batches
    ]
    features = {
        "amplitude": np.concatenate(amplitude),
        "position": table.time_s,
        "length": lengths_s[table.entry],
    }
    descriptions = {"position": "the time in the file", "length": "the file's length"}
    positive, checks = table.label == task.positive, []
    for name, values in features.items():
        auroc = float(roc_auc_score(positive, values))
        auroc = max(auroc, 1 - auroc)
        feature = descriptions.get(name, name)
        detail = f"The AUROC for '{task.classes[task.positive]}' of {feature} alone."
        result: Any = "shortcut" if auroc >= _PREDICTIVE_AUROC else "clean"
        checks.append(AuditCheck(name, result, auroc, detail))
    return checks
