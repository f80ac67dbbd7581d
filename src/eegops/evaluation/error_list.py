"""The missed seizures and false alarms of one model, or of several side by side."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.evaluation.event_scoring import event_outcomes
from eegops.evaluation.scored_set import ScoredSet, event_pair
from eegops.inference.decisions import decide
from eegops.inference.detection import Detection
from eegops.recordings.spans import Span

ErrorKind = Literal["missed seizure", "false alarm", "wrong class"]


@dataclass(frozen=True)
class DetectionError:
    """A span of a recording on which one model or more was wrong.

    `label` is the seizure's code or, of a short recording, the true class. `detected_by` names the
    models that called it a seizure, and `wrong_for` those that erred. `peaks` holds each model's
    highest probability of a seizure in the span, where it has any.
    """

    kind: ErrorKind
    entry: Entry = field(repr=False)
    onset_s: float
    offset_s: float
    label: str
    detected_by: tuple[str, ...]
    wrong_for: tuple[str, ...]
    peaks: Mapping[str, float]

    @property
    def duration_s(self) -> float:
        return self.offset_s - self.onset_s

    def kind_for(self, model: str) -> ErrorKind:
        """Of models that all got a window wrong, only some may have called it a seizure."""
        is_other_class = self.kind == "false alarm" and model not in self.detected_by
        return "wrong class" if is_other_class else self.kind

    @property
    def peak_probability(self) -> float | None:
        """The highest of the peaks of the models that erred."""
        return max((self.peaks[m] for m in self.wrong_for if m in self.peaks), default=None)


def find_errors(models: Mapping[str, ScoredSet]) -> list[DetectionError]:
    """List the errors at each model's own decision, by recording and time.

    The sets hold the same recordings, in one order. Continuous ones are scored by events, and false
    alarms of several models that overlap are one error. Short ones are scored by windows.
    """
    first, errors = next(iter(models.values())), []
    for row, entry in enumerate(first.entries):
        detections = {name: scored.detections[row] for name, scored in models.items()}
        if first.task.dataset.continuous:
            found = _event_errors(entry, detections)
        else:
            found = _window_errors(first.task, entry, detections)
        errors += sorted(found, key=lambda error: error.onset_s)
    return errors


def worst_errors(
    errors: Sequence[DetectionError], kind: ErrorKind, count: int
) -> list[DetectionError]:
    """Choose those that most models made: the longest misses, and the surest false alarms.

    Each patient's worst comes before anyone's second, so that one patient cannot fill the list.
    """

    def badness(error: DetectionError) -> tuple[float, ...]:
        peak = error.peak_probability or 0.0
        size = (peak, error.duration_s) if kind == "false alarm" else (error.duration_s, -peak)
        return len(error.wrong_for), *size

    ranked = sorted((one for one in errors if one.kind == kind), key=badness, reverse=True)
    taken, turns = Counter[str](), []
    for error in ranked:
        turns.append(taken[error.entry.group])
        taken[error.entry.group] += 1
    return [ranked[at] for at in np.argsort(turns, kind="stable")[:count]]


def seizure_code(entry: Entry, span: Span) -> str:
    """Give the type of a scored seizure, such as `sz_foc`: that of its first labelled part."""
    parts = (e for e in entry.events if e.onset_s < span[1] + 1 and e.offset_s >= span[0])
    return next((part.label for part in parts), "sz")


def _event_errors(entry: Entry, detections: Mapping[str, Detection]) -> Iterator[DetectionError]:
    outcomes = {
        name: event_outcomes(event_pair(entry, one.segments, one.events))
        for name, one in detections.items()
    }
    # By onset, since one model's recording may end a rounded second before another's.
    missed_onsets = {span[0]: span for own in outcomes.values() for span in own.missed}
    for onset_s, span in missed_onsets.items():
        wrong = tuple(name for name, own in outcomes.items() if onset_s in dict(own.missed))
        right = tuple(name for name in outcomes if name not in wrong)
        label = seizure_code(entry, span)
        yield DetectionError(
            "missed seizure", entry, *span, label, right, wrong, _peaks(detections, span)
        )
    # The pieces into which SzCORE splits a long alarm touch, and each counts, so they stay apart.
    clusters: list[tuple[Span, list[str]]] = []
    for span, name in sorted((s, name) for name, own in outcomes.items() for s in own.false_alarms):
        if clusters and span[0] < clusters[-1][0][1] and name not in clusters[-1][1]:
            (start_s, stop_s), names = clusters[-1]
            clusters[-1] = (start_s, max(stop_s, span[1])), [*names, name]
        else:
            clusters.append((span, [name]))
    for span, names in clusters:
        wrong = tuple(name for name in outcomes if name in names)
        yield DetectionError(
            "false alarm", entry, *span, "", wrong, wrong, _peaks(detections, span)
        )


def _window_errors(
    task: Task, entry: Entry, detections: Mapping[str, Detection]
) -> Iterator[DetectionError]:
    time_s = next(iter(detections.values())).trace.time_s
    decided = {
        name: decide(one.trace.probabilities, one.decision, task.positive)
        for name, one in detections.items()
    }
    for row, truth in enumerate(task.truth(entry, time_s)):
        if not (wrong := tuple(name for name, own in decided.items() if own[row] != truth)):
            continue
        alarmed = tuple(name for name, own in decided.items() if own[row] == task.positive)
        kind: ErrorKind = "false alarm" if alarmed else "wrong class"
        if truth == task.positive:
            kind = "missed seizure"
        span = float(time_s[row] - task.step_s / 2), float(time_s[row] + task.step_s / 2)
        label = task.classes[truth]
        yield DetectionError(kind, entry, *span, label, alarmed, wrong, _peaks(detections, span))


def _peaks(detections: Mapping[str, Detection], span: Span) -> dict[str, float]:
    peaks = {}
    for name, detection in detections.items():
        # A span is cut to whole seconds, so it may end on its last window's centre.
        time_s = detection.trace.time_s
        first, end = np.searchsorted(time_s, span[0]), np.searchsorted(time_s, span[1], "right")
        if end > first:
            peaks[name] = float(detection.probability[first:end].max())
    return peaks
