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

CORRELATED = 0.9
PREDICTIVE_AUROC = 0.75

_COMPARED_SAMPLES = 4096
_MEASURED_WINDOWS = 20_000
_LEAKY_FOLDS = 5


@dataclass(frozen=True)
class Finding:
    """A `leak` inflates a score. A `shortcut` lets a model score well for a poor reason."""

    name: str
    result: Literal["clean", "leak", "shortcut"]
    figure: float
    detail: str
    items: tuple[Any, ...] = ()


def audit(
    dataset: Reference | None, task_name: str | None, protocol: str, settings: Settings
) -> tuple[Task, list[Finding]]:
    """Of the stored split or, for the protocol `paper`, of windows split at random."""
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    meant = choose_dataset(dataset, settings, prefer_own=not task_name)
    task = open_task(settings, meant, task_name)
    if protocol == "paper":
        split = leaky_window_folds(task, _LEAKY_FOLDS, settings.split.seed, tuned=True)[0]
    else:
        split = stored_split(task, settings.split, settings.workspace)
    preparation = preparation_for(get_family("ictalnet"), task, settings)
    store = WindowStore(settings.workspace, task.dataset.name)
    signal = store.signal(task.entries, preparation, Workers())
    unit, step = task.grid(preparation.rate_hz)
    windows = scored_windows(task, signal, Framing(unit, step, unit, unit)).labelled_only(task)
    train, validation, test = (
        windows.in_set(task, split, side) for side in ("train", "validation", "test")
    )
    return task, [
        _shared_groups(split),
        _overlaps(np.sort(np.r_[train.start, validation.start]), test, unit),
        *_look_alikes(task, split, signal),
        *_shortcuts(task, train, signal, unit),
    ]


def _leak(name: str, count: int, what: str, items: tuple[Any, ...] = ()) -> Finding:
    examples = f": {some(map(_named, items), 3)}" if items else ""
    return Finding(name, "leak" if count else "clean", count, f"{what}{examples}.", items)


def _named(item: Any) -> str:
    return item if isinstance(item, str) else f"{item[0]} and {item[1]}"


def _shared_groups(split: Split) -> Finding:
    train, validation, test = set(split.train), set(split.validation), set(split.test)
    shared = tuple(sorted(train & validation | train & test | validation & test))
    return _leak(
        "shared_groups",
        len(shared),
        "Groups in more than one of the training, validation and test sets",
        shared,
    )


def _overlaps(seen_starts: Any, test: WindowTable, length: int) -> Finding:
    first = np.searchsorted(seen_starts, test.start - length, side="right")
    count = int((np.searchsorted(seen_starts, test.start + length) > first).sum())
    what = (
        f"Of {len(test):,} test windows, those that share samples with a training or validation one"
    )
    return _leak("overlapping_windows", count, what)


def _look_alikes(task: Task, split: Split, signal: PreparedSignal) -> list[Finding]:
    """Recordings are compared by the start of their first channel, with no shift in time."""
    spans = {s.recording: s for s in reversed(signal.spans) if s.samples}
    entries = [entry for entry in task.entries if entry.id in spans]
    length = min(_COMPARED_SAMPLES, *(spans[entry.id].samples for entry in entries))
    starts = np.array([spans[entry.id].offset for entry in entries])
    rows = np.concatenate([signal.windows(starts[[n]], length)[:, 0] for n in range(len(starts))])
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    by_group = split.sides
    sides = np.array([by_group[entry.group] for entry in entries])
    pairs = defaultdict(list)
    for index, entry in enumerate(entries):
        correlation = rows[:index] @ rows[index]
        apart = (sides[:index] != sides[index]) | split.leaky
        for other in np.flatnonzero(apart & (np.abs(correlation) > CORRELATED)):
            same = abs(correlation[other]) > 0.9999
            pairs[same].append((entries[other].id, entry.id, round(float(correlation[other]), 3)))
    return [
        _leak(
            name,
            len(pairs[same]),
            f"Pairs of recordings across the split {what}",
            tuple(pairs[same]),
        )
        for name, same, what in (
            ("identical_recordings", True, "that are the same signal"),
            ("correlated_recordings", False, f"that correlate above {CORRELATED}"),
        )
    ]


def _shortcuts(task: Task, train: WindowTable, signal: PreparedSignal, unit: int) -> list[Finding]:
    """On training windows alone, so that an audit tells nothing about the test groups' labels."""
    lengths_s = np.zeros(len(task.entries))
    np.maximum.at(lengths_s, train.entry, train.time_s)
    table = train[:: len(train) // _MEASURED_WINDOWS + 1]
    batches = np.array_split(table.start, len(table) // 256 + 1)
    amplitude = [signal.windows(starts, unit).std(axis=2).max(axis=1) for starts in batches]
    cues = {
        "amplitude": np.concatenate(amplitude),
        "position": table.time_s,
        "length": lengths_s[table.entry],
    }
    words = {"position": "the time in the file", "length": "the file's length"}
    positive, findings = table.label == task.positive, []
    for name, values in cues.items():
        auroc = float(roc_auc_score(positive, values))
        auroc = max(auroc, 1 - auroc)
        detail = f"The AUROC for '{task.classes[task.positive]}' of {words.get(name, name)} alone."
        result: Any = "shortcut" if auroc >= PREDICTIVE_AUROC else "clean"
        findings.append(Finding(name, result, auroc, detail))
    return findings
