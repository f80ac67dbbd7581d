"""What a review does to a recording's labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from eegops.datasets.reviews.records import EventVerdict, LoggedChange, Review
from eegops.recordings.labels.seizure_times import Labels, Seizure
from eegops.recordings.recording import Event
from eegops.recordings.spans import Span, Spans, joined, overlap, spans_of, without

REVIEW = "its review"

_SAME_S = 0.02


@dataclass(frozen=True)
class ReviewedSpans:
    """What a review adds to a recording's seizures.

    Nobody has said what `unread` holds. `rejected` looked like a seizure and is none.
    `prompted_by` names the models from whose detections the labels began.
    """

    unread: Spans = ()
    rejected: Spans = ()
    prompted_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class CorrectedLabels:
    """`conflicts` tell where the folder's labels have come to differ from what was reviewed."""

    labels: Labels
    reviewed: ReviewedSpans
    added: int = 0
    moved: int = 0
    removed: int = 0
    conflicts: list[str] = field(default_factory=list)


def correct(own: Sequence[Event] | None, review: Review, source: str = "") -> CorrectedLabels:
    """`own` are the seizures that `source` gives for the whole recording, if it gives any word."""
    decided = [one for one in review.events if one.status in ("accepted", "rejected")]
    about_labels = [one for one in decided if one.origin == "label"]
    seizures, conflicts, moved, removed = [], [], 0, 0
    unchanged, answered = set(), set()
    for event in own or ():
        (span,) = spans_of([event])
        verdicts = [one for one in about_labels if overlap(one.was or one.span, span)]
        kept = [one for one in verdicts if one.status == "accepted"]
        answered |= {one.id for one in verdicts}
        if not verdicts:
            seizures.append(Seizure(event, ""))
        elif not kept:
            removed += 1
        elif _same(kept[0].span, span):
            seizures.append(Seizure(event, _credit(review.verdicts[kept[0].id])))
            unchanged.add(kept[0].id)
        else:
            moved += 1
        agreed = any(_same(o.was or o.span, span) or _same(o.span, span) for o in verdicts)
        if verdicts and not agreed:
            conflicts.append(
                f"{source} has changed the seizure at {span[0]:g} s since it was reviewed. The "
                "review is used."
            )
        if not verdicts and any(o.status == "rejected" and overlap(o.span, span) for o in decided):
            conflicts.append(
                f"{source} has a seizure at {span[0]:g} s, where the review rejected an event. "
                f"The seizure is used: reject it too if it is none."
            )
    accepted = [one for one in decided if one.status == "accepted" and one.id not in unchanged]
    standing = spans_of(own or ())
    # Marks that overlap become one seizure.
    new = joined(one.span for one in accepted if one.id not in answered)
    added = sum(not any(_same(one, span) for span in standing) for one in new)
    seizures += [Seizure(_event(one), _credit(review.verdicts[one.id])) for one in accepted]
    labels = Labels(tuple(seizures))
    models = [one.model or "a model" for one in accepted if one.origin == "model"]
    if own is None:
        models += [*review.shown, *(one.model for one in decided if one.model)]
    rejected = (one.span for one in decided if one.status == "rejected")
    reviewed = ReviewedSpans(
        () if own is not None else without(review.recorded, known_time(review)),
        without(rejected, spans_of(labels.events)),
        tuple(sorted(set(models))),
    )
    return CorrectedLabels(labels, reviewed, added, moved, removed, conflicts)


def known_time(review: Review) -> Spans:
    """What was read or decided. A detection that was left open is neither, wherever it lies."""
    decided = [one for one in review.events if one.status in ("accepted", "rejected")]
    left_open = (o.span for o in review.events if (o.status, o.origin) == ("unreviewed", "model"))
    trimmed = [one.was for one in decided if one.was]
    return joined([*without([*review.read, *trimmed], left_open), *(one.span for one in decided)])


def _same(first: Span, second: Span) -> bool:
    return abs(first[0] - second[0]) < _SAME_S and abs(first[1] - second[1]) < _SAME_S


def _event(verdict: EventVerdict) -> Event:
    return Event(verdict.onset_s, round(verdict.end_s - verdict.onset_s, 6))


def _credit(step: LoggedChange) -> str:
    return f"reviewed by {step.by} on {step.at:%Y-%m-%d}"
