"""A task: which classes a data set's recordings are sorted into, and what is scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Dataset, Entry
from eegops.errors import EegopsError, unknown

GRID_WINDOW_S = 4
GRID_STEP_S = 1
SEIZURE_TASK = "seizure"
LABELS_TASK = "labels"
PATIENT_PREFIX = "patient-"


@dataclass(frozen=True)
class Task:
    """A classification problem on a data set.

    `entries` are the recordings that take part, `class_of` maps their labels to indices into
    `classes`, and `positive` is the index of the class to detect. In a patient-specific task, each
    of that patient's recordings is a group of its own.
    """

    name: str
    dataset: Dataset
    entries: tuple[Entry, ...]
    classes: tuple[str, ...]
    positive: int
    class_of: Mapping[str, int]

    @property
    def patient_specific(self) -> bool:
        return self.dataset.continuous and self.name.startswith(PATIENT_PREFIX)

    @property
    def step_s(self) -> float:
        """The time from one scored window to the next."""
        if self.dataset.segment_samples and self.dataset.rate_hz:
            return self.dataset.segment_samples / self.dataset.rate_hz
        return GRID_STEP_S

    def grid(self, rate_hz: float) -> tuple[int, int]:
        """Return the length of a scored window and the step between two, in samples."""
        if self.dataset.segment_samples:
            return self.dataset.segment_samples, self.dataset.segment_samples
        return round(GRID_WINDOW_S * rate_hz), round(GRID_STEP_S * rate_hz)

    def entries_of(self, groups: Sequence[str]) -> list[Entry]:
        wanted = set(groups)
        return [entry for entry in self.entries if entry.group in wanted]

    def truth(self, entry: Entry, time_s: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return the true class at each time in a recording. Pass the centres of windows."""
        if entry.label is not None:
            return np.full(len(time_s), self.class_of[entry.label])
        seizure = np.zeros(len(time_s), np.int64)
        for event in entry.events:
            seizure[(time_s >= event.onset_s) & (time_s < event.offset_s)] = 1
        return seizure


def make_task(dataset: Dataset, name: str | None = None) -> Task:
    """Build the task of this name, by default the data set's `default_task`.

    Continuous data has `seizure` and `patient-NAME`. Short recordings have `labels`, with a class
    for each label, and groupings of labels such as `AB-CD-E`.
    """
    name = name or dataset.default_task
    if dataset.continuous:
        return _continuous_task(dataset, name)
    groupings = [[label] for label in dataset.labels]
    if name != LABELS_TASK:
        groupings = _parse_classes(dataset, name)
        name = "-".join(map("".join, groupings))
    if len(groupings) < 2:
        raise EegopsError(
            f"The task '{name}' has one class, and needs two or more. The data set "
            f"'{dataset.name}' has the labels {', '.join(dataset.labels)}; separate classes by '-'."
        )
    class_of = {label: index for index, labels in enumerate(groupings) for label in labels}
    entries = tuple(entry for entry in dataset.entries if entry.label in class_of)
    positive = class_of.get(dataset.positive_label or "", len(groupings) - 1)
    return Task(name, dataset, entries, tuple(map("".join, groupings)), positive, class_of)


def _parse_classes(dataset: Dataset, name: str) -> list[list[str]]:
    """Parse 'AB-CD-E' as [[A, B], [C, D], [E]]. A part may also be one whole label."""
    known = {label: label for label in dataset.labels} | dict(dataset.label_aliases)
    groupings = []
    for part in name.split("-"):
        labels = [part] if part in known else list(part.upper())
        if not labels or not set(labels) <= known.keys():
            raise EegopsError(
                f"Unknown task '{name}' for the data set '{dataset.name}'. A task groups the "
                f"labels {', '.join(dataset.labels)} into classes, like '{dataset.default_task}'."
            )
        groupings.append(sorted((known[label] for label in labels), key=dataset.labels.index))
    used = [label for labels in groupings for label in labels]
    if len(used) != len(set(used)):
        raise EegopsError(f"The task '{name}' uses a label twice. Put each in one class.")
    return groupings


def _continuous_task(dataset: Dataset, name: str) -> Task:
    entries = dataset.entries
    if name != SEIZURE_TASK:
        patient_of_task = {f"{PATIENT_PREFIX}{entry.group}": entry.group for entry in entries}
        if name.startswith(PATIENT_PREFIX) and name not in patient_of_task:
            patient = name.removeprefix(PATIENT_PREFIX)
            raise unknown(f"patient in '{dataset.name}':", patient, patient_of_task.values())
        if name not in patient_of_task:
            raise unknown(f"task for '{dataset.name}':", name, [SEIZURE_TASK, *patient_of_task])
        entries = tuple(replace(e, group=e.id) for e in entries if e.group == patient_of_task[name])
    return Task(name, dataset, entries, ("background", "seizure"), 1, {})
