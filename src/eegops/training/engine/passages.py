"""The seizures and the stretches of background of one side, and how likely each is to be drawn."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.dataset import Entry
from eegops.datasets.task import Task
from eegops.datasets.windows.store import PreparedSignal, Span
from eegops.dsp.steps import Batch
from eegops.recordings.spans import without

# Labels are least sure just before an onset, and for longer after an end.
UNSURE_BEFORE_S, UNSURE_AFTER_S = 3, 8

_SHORTEST_S = 4
_SAMPLED_VALUES = 4096


@dataclass(frozen=True, eq=False)
class Passage:
    """Samples `first` to `end` of `signal`, the channels that a whole unbroken stretch has.

    `seizures` (n, 2) are all those of that stretch, in samples. `size_uv` is a robust deviation.
    """

    span: Span
    signal: Batch
    seizures: NDArray[np.float64]
    first: int
    end: int
    site: str
    group: str
    size_uv: float

    @property
    def samples(self) -> int:
        return self.end - self.first


def passages(
    task: Task, prepared: PreparedSignal, groups: Sequence[str]
) -> tuple[list[Passage], list[Passage]]:
    """The seizures of these groups, and their background."""
    entries = {entry.id: entry for entry in task.entries_of(groups)}
    found: tuple[list[Passage], list[Passage]] = [], []
    own_spans = (span for span in prepared.spans if span.recording in entries)
    for span in (part for s in own_spans for part in _read_parts(s, entries[s.recording])):
        entry, rate_hz, signal = entries[span.recording], span.rate_hz, prepared.filled_rows(span)
        times_s = np.array(sorted((e.onset_s, e.offset_s) for e in entry.events)).reshape(-1, 2)
        seizures = (times_s - span.onset_s) * rate_hz
        unsure = seizures + np.array([-UNSURE_BEFORE_S, UNSURE_AFTER_S]) * rate_hz
        between = np.r_[0, unsure.ravel(), span.samples].reshape(-1, 2)
        for own, bounds, shortest_s in zip(
            found, (seizures, between), (1, _SHORTEST_S), strict=True
        ):
            for first, end in bounds.clip(0, span.samples).astype(int).tolist():
                if end - first >= shortest_s * rate_hz:
                    sampled = signal[:, first : end : max((end - first) // _SAMPLED_VALUES, 1)]
                    size_uv = 1.48 * float(np.median(np.abs(sampled))) + 1
                    place = entry.site, entry.group
                    own.append(Passage(span, signal, seizures, first, end, *place, size_uv))
    return found


def rejected_places(task: Task, background: Sequence[Passage]) -> list[tuple[Passage, float]]:
    """A sample for each second of this background in which a reader rejected an event."""
    rejected = {entry.id: entry.reviewed.rejected for entry in task.entries}
    return [
        (one, place)
        for one in background
        for start_s, end_s in rejected[one.span.recording]
        for place in ((np.arange(start_s, end_s) - one.span.onset_s) * one.span.rate_hz).tolist()
        if one.first <= place < one.end
    ]


def _read_parts(span: Span, entry: Entry) -> list[Span]:
    """Time that nobody has read has no label, so it parts a span as a gap would."""
    if not entry.reviewed.unread:
        return [span]
    whole = span.onset_s, span.onset_s + span.samples / span.rate_hz
    bounds = (np.array(without([whole], entry.reviewed.unread)) - span.onset_s) * span.rate_hz
    return [
        replace(
            span,
            offset=span.offset + first,
            samples=end - first,
            onset_s=span.onset_s + first / span.rate_hz,
        )
        for first, end in bounds.round().astype(int).tolist()
    ]


def seizure_chances(
    seizures: Sequence[Passage], rate_hz: float, channels: int
) -> NDArray[np.float64]:
    """Each patient counts alike, as in the score, unless their recordings have few channels."""
    breadth = np.array([min(len(one.signal) / channels, 1.0) for one in seizures])
    weights = breadth * [min(one.samples / rate_hz, 30.0) for one in seizures]
    groups = np.array([one.group for one in seizures])
    for group in np.unique(groups):
        own = groups == group
        weights[own] *= np.sqrt(breadth[own].max()) / weights[own].sum()
    return weights / weights.sum()


def background_chances(background: Sequence[Passage]) -> NDArray[np.float64]:
    """Sites count nearly alike, however much they hold, and so do the people of a site."""
    samples: dict[str, Counter[str]] = defaultdict(Counter)
    for one in background:
        samples[one.site][one.group] += one.samples
    weights = np.array(
        [
            own.total() ** 0.25 / len(own) * one.samples / own[one.group]
            for one in background
            for own in [samples[one.site]]
        ]
    )
    return weights / weights.sum()
