"""`eegops audit`: look for leaks across a split, and for shortcuts to the labels."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from sklearn.metrics import roc_auc_score

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.splits import SETS, Split, leaky_window_folds, stored_split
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
from eegops.training.suitability import choose_preparation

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
    dataset: str
    task: str
    simulated: bool
    leaks: bool
    checks: list[AuditCheck]


def audit_dataset(
    dataset: DatasetReference | None, task_name: str | None, protocol: str, settings: Settings
) -> Audit:
    """Audit the stored split or, with the protocol `paper`, a random split of the windows."""
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    reference = choose_dataset(dataset, settings, prefer_own=not task_name)
    task = open_task(settings, reference, task_name)
    if protocol == "paper":
        split = leaky_window_folds(task, _LEAKY_FOLDS, settings.split.seed, with_validation=True)[0]
    else:
        split = stored_split(task, settings.split, settings.workspace)
    preparation = choose_preparation(get_family("ictalnet"), task, settings)
    store = WindowStore(settings.workspace, task.dataset.name)
    signal = store.signal(task.entries, preparation, Workers())
    window_samples, step = task.grid(preparation.rate_hz)
    framing = Framing(window_samples, step, window_samples, window_samples)
    windows = scored_windows(task, signal, framing).labelled_only(task)
    train, validation, test = (windows.in_set(task, split, set_name) for set_name in SETS)
    checks = [
        _shared_groups(split),
        _overlapping_windows(np.sort(np.r_[train.start, validation.start]), test, window_samples),
        *_similar_recordings(task, split, signal),
        *_shortcuts(task, train, signal, window_samples),
    ]
    leaks = any(check.result == "leak" for check in checks)
    return Audit(task.dataset.name, task.name, task.dataset.simulated, leaks, checks)


def _leak_check(name: str, count: int, what: str, items: tuple[Any, ...] = ()) -> AuditCheck:
    names = (item if isinstance(item, str) else f"{item[0]} and {item[1]}" for item in items)
    examples = f": {some(names, 3)}" if items else ""
    return AuditCheck(name, "leak" if count else "clean", count, f"{what}{examples}.", items)


def _shared_groups(split: Split) -> AuditCheck:
    train, validation, test = set(split.train), set(split.validation), set(split.test)
    shared = tuple(sorted(train & validation | train & test | validation & test))
    what = "Groups in more than one of the training, validation and test sets"
    return _leak_check("shared_groups", len(shared), what, shared)


def _overlapping_windows(seen_starts: np.ndarray, test: WindowTable, length: int) -> AuditCheck:
    first = np.searchsorted(seen_starts, test.start - length, side="right")
    count = int((np.searchsorted(seen_starts, test.start + length) > first).sum())
    what = "those that share samples with a training or validation one"
    return _leak_check("overlapping_windows", count, f"Of {len(test):,} test windows, {what}")


def _similar_recordings(task: Task, split: Split, signal: PreparedSignal) -> list[AuditCheck]:
    """Correlate recordings across the split: the start of their first channel, at zero lag."""
    spans = {s.recording: s for s in reversed(signal.segments) if s.samples}
    entries = [entry for entry in task.entries if entry.id in spans]
    length = min(_COMPARED_SAMPLES, *(spans[entry.id].samples for entry in entries))
    starts = np.array([spans[entry.id].offset for entry in entries])
    rows = np.concatenate([signal.windows(starts[[n]], length)[:, 0] for n in range(len(starts))])
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    set_of_group = split.assignment
    set_names = np.array([set_of_group[entry.group] for entry in entries])
    identical: list[tuple[str, str, float]] = []
    correlated: list[tuple[str, str, float]] = []
    for index, entry in enumerate(entries):
        correlation = rows[:index] @ rows[index]
        across_split = (set_names[:index] != set_names[index]) | split.leaky
        for other in np.flatnonzero(across_split & (np.abs(correlation) > _CORRELATED)):
            pairs = identical if abs(correlation[other]) > _IDENTICAL else correlated
            pairs.append((entries[other].id, entry.id, round(float(correlation[other]), 3)))
    return [
        _leak_check(name, len(pairs), f"Pairs of recordings across the split {what}", tuple(pairs))
        for name, pairs, what in (
            ("identical_recordings", identical, "that are the same signal"),
            ("correlated_recordings", correlated, f"that correlate above {_CORRELATED}"),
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
    spreads = [signal.windows(starts, window_samples).std(axis=2).max(axis=1) for starts in batches]
    positive, checks = table.label == task.positive, []
    for name, feature, values in (
        ("amplitude", "amplitude", np.concatenate(spreads)),
        ("position", "the time in the file", table.time_s),
        ("length", "the file's length", lengths_s[table.entry]),
    ):
        auroc = float(roc_auc_score(positive, values))
        auroc = max(auroc, 1 - auroc)
        detail = f"The AUROC for '{task.classes[task.positive]}' of {feature} alone."
        result: Any = "shortcut" if auroc >= _PREDICTIVE_AUROC else "clean"
        checks.append(AuditCheck(name, result, auroc, detail))
    return checks
