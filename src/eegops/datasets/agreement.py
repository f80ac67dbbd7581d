"""How far raters agree, by events and by seconds, on the time that they both judged."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from eegops.recordings.labels.raters import Tally, name_key
from eegops.recordings.labels.seizure_times import Rating
from eegops.recordings.spans import Spans, intersect_spans, merge_spans, overlapping


@dataclass(frozen=True)
class EventAgreement:
    """Of the `marked` seizures, how many all who judged them marked: `agreed`.

    Marks that overlap are one seizure. `f1` is the chance that a second rater marks one that a
    first has marked.
    """

    marked: int
    agreed: int
    f1: float | None


@dataclass(frozen=True)
class TimeAgreement:
    """`kappa`, by the `statistic` "cohen" or "fleiss", over `compared_s` of signal.

    `observed` is the share of that time on which two raters agree. With only one class in all of
    it, there is no kappa.
    """

    statistic: str
    kappa: float | None
    observed: float
    compared_s: float


@dataclass(frozen=True)
class Agreement:
    """The agreement of `raters` on the `recordings` that two or more of them judged.

    The `prompted` could see a model's detections or other people's labels. With more than two
    raters, `pairs` holds each two's.
    """

    raters: list[str]
    prompted: list[str]
    recordings: int
    events: EventAgreement
    seconds: TimeAgreement
    pairs: list["Agreement"]


def rater_agreement(recordings: Iterable[tuple[Sequence[Rating], Spans]]) -> Agreement | None:
    """Measure agreement from each recording's ratings and recorded time, if they overlap."""
    spellings: dict[str, str] = {}
    panels = [
        [_within(one, recorded, spellings.setdefault(name_key(one.name), one.name)) for one in own]
        for own, recorded in recordings
    ]
    if (overall := _measure(panels)) is None or len(overall.raters) == 2:
        return overall
    pairs = (
        _measure([[one for one in panel if one.name in pair] for panel in panels])
        for pair in combinations(overall.raters, 2)
    )
    return replace(overall, pairs=list(filter(None, pairs)))


def _within(rating: Rating, recorded: Spans, name: str) -> Rating:
    spans = intersect_spans(rating.seizures, recorded), intersect_spans(rating.judged, recorded)
    return Rating(name, *spans, rating.prompted)


def _measure(panels: Iterable[Sequence[Rating]]) -> Agreement | None:
    tallies = [(panel, Tally.of(panel)) for panel in panels if len(panel) > 1]
    tallies = [(panel, one) for panel, one in tallies if (one.judged.sum(axis=0) > 1).any()]
    if not tallies:
        return None
    ratings = [rating for panel, _ in tallies for rating in panel]
    raters = sorted({rating.name for rating in ratings})
    prompted = sorted({rating.name for rating in ratings if rating.prompted})
    events, seconds = _by_events(panel for panel, _ in tallies), _by_seconds(tallies, len(raters))
    return Agreement(raters, prompted, len(tallies), events, seconds, [])


def _by_events(panels: Iterable[Sequence[Rating]]) -> EventAgreement:
    marked = agreed = shared = possible = 0
    for panel in panels:
        for span in merge_spans(span for one in panel for span in one.seizures):
            voters = sum(bool(overlapping(one.judged, span)) for one in panel)
            yes = sum(bool(overlapping(one.seizures, span)) for one in panel)
            if voters > 1:
                marked, agreed = marked + 1, agreed + (yes == voters)
                shared, possible = shared + yes * (yes - 1), possible + yes * (voters - 1)
    return EventAgreement(marked, agreed, shared / possible if possible else None)


def _by_seconds(tallies: Sequence[tuple[Sequence[Rating], Tally]], raters: int) -> TimeAgreement:
    """Weight each interval by its length, which counts seconds without rounding the times."""
    compared_s = agreeing_s = seizure_s = 0.0
    marked_s: dict[str, float] = defaultdict(float)
    for panel, tally in tallies:
        twice = tally.judged.sum(axis=0) > 1
        lengths_s, marked = np.diff(tally.edges_s)[twice], tally.marked[:, twice]
        voters, yes = tally.judged[:, twice].sum(axis=0), marked.sum(axis=0)
        compared_s += float(lengths_s.sum())
        agreeing_s += float(lengths_s @ (1 - 2 * yes * (voters - yes) / (voters * (voters - 1))))
        seizure_s += float(lengths_s @ (yes / voters))
        for rating, row in zip(panel, marked, strict=True):
            marked_s[rating.name] += float(lengths_s @ row)
    # Cohen's chance agreement takes each rater's own share of seizure, and Fleiss' their mean.
    first, second = (
        s / compared_s for s in (marked_s.values() if raters == 2 else [seizure_s] * 2)
    )
    chance, observed = first * second + (1 - first) * (1 - second), agreeing_s / compared_s
    kappa = (observed - chance) / (1 - chance) if chance < 1 - 1e-12 else None
    return TimeAgreement("cohen" if raters == 2 else "fleiss", kappa, observed, compared_s)
