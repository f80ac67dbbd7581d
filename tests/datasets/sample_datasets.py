"""Data sets with no files behind them, for the tests of tasks and splits."""

from pathlib import Path

from eegops.datasets.dataset import Dataset, Entry
from eegops.recordings.recording import Event


def patients(names, name="scalp"):
    entries = tuple(
        Entry(f"{group}/{n}", Path(), group, f"{name}{group}{n}", events=(Event(10, 5),))
        for group in names
        for n in range(2)
    )
    return Dataset(name, name, entries, "terms")


def short(labels="ABCDE"):
    entries = tuple(
        Entry(f"{c}{n}", Path(), f"{c}{n}", f"{c}{n}", c) for c in labels for n in "123"
    )
    return Dataset(
        "short", "short", entries, "", rate_hz=1, segment_samples=8, labels=tuple(labels)
    )
