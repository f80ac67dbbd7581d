"""How a review corrects a recording's labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from eegops.datasets.reviews.records import EventVerdict, LoggedChange, Review
from eegops.recordings.labels.seizure_times import Labels, Seizure
from eegops.recordings.recording import Event
from eegops.recordings.spans import (
    Span,
    Spans,
    merge_spans,
    spans_overlap,
    subtract_spans,
    to_spans,
)

REVIEW = "its review"

_TOLERANCE_S = 0.02


@dataclass(frozen=True)
class ReviewedSpans:
    """What a review records about a recording, besides its seizures.

    `unread` is the time that has no label, since nobody has read it. `rejected` holds the events
    that a reader rejected, which are hard negatives. `prompted_by` names the models whose
    detections, or whose errors in a run, the labels began from.
    """

    unread: Spans = ()
    rejected: Spans = ()
    prompted_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class CorrectedLabels:
    """A recording's labels after a review, with counts of the seizures that changed.

    `conflicts` are messages about labels of the folder that have changed since they were reviewed.
    """

    labels: Labels
    reviewed: ReviewedSpans
    added: int = 0
    moved: int = 0
    removed: int = 0
    conflicts: list[str] = field(default_factory=list)


def correct_labels(
    original: Sequence[Event] | None, review: Review, source: str = ""
) -> CorrectedLabels:
    """Apply a review to the `original` seizures of a recording, which come from `source`.

    `original` is None for an unlabelled recording, where only the reviewed time gets labels.
    """
    decided = _decided(review)
    label_verdicts = [v for v in decided if v.origin == "label"]
    rejected = [v.span for v in decided if v.status == "rejected"]
    seizures, conflicts, moved, removed = [], [], 0, 0
    unchanged, matched = set(), set()
    for event in original or ():
        (span,) = to_spans([event])
        verdicts = [v for v in label_verdicts if spans_overlap(v.was or v.span, span)]
        kept = [v for v in verdicts if v.status == "accepted"]
        matched |= {v.id for v in verdicts}
        if not verdicts:
            seizures.append(Seizure(event, ""))
        elif not kept:
            removed += 1
        elif _same_span(kept[0].span, span):
            seizures.append(Seizure(event, _attribution(review.verdicts[kept[0].id])))
            unchanged.add(kept[0].id)
        else:
            moved += 1
        agreed = any(_same_span(seen, span) for v in verdicts for seen in (v.was or v.span, v.span))
        if verdicts and not agreed:
            conflicts.append(
                f"{source} has changed the seizure at {span[0]:g} s since it was reviewed. The "
                "review is used."
            )
        if not verdicts and any(spans_overlap(other, span) for other in rejected):
            conflicts.append(
                f"{source} has a seizure at {span[0]:g} s, where the review rejected an event. "
                f"The seizure is used: reject it too if it is none."
            )
    accepted = [v for v in decided if v.status == "accepted" and v.id not in unchanged]
    original_spans = to_spans(original or ())
    # Accepted events that overlap become one seizure.
    new = merge_spans(v.span for v in accepted if v.id not in matched)
    added = sum(not any(_same_span(span, old) for old in original_spans) for span in new)
    for verdict in accepted:
        event = Event(verdict.onset_s, round(verdict.end_s - verdict.onset_s, 6))
        seizures.append(Seizure(event, _attribution(review.verdicts[verdict.id])))
    labels = Labels(tuple(seizures))
    models = [v.model or "a model" for v in accepted if v.origin == "model"]
    models += review.relabelled_for
    unread: Spans = ()
    if original is None:
        unread = subtract_spans(review.recorded, reviewed_time(review))
        models += [*review.shown, *(v.model for v in decided if v.model)]
    hard_negatives = subtract_spans(rejected, to_spans(labels.events))
    reviewed = ReviewedSpans(unread, hard_negatives, tuple(sorted(set(models))))
    return CorrectedLabels(labels, reviewed, added, moved, removed, conflicts)


def reviewed_time(review: Review) -> Spans:
    """Return the spans that were read or decided, without any detection that is still open."""
    decided = _decided(review)
    left_open = (v.span for v in review.events if (v.status, v.origin) == ("unreviewed", "model"))
    trimmed = [v.was for v in decided if v.was]
    return merge_spans(
        [*subtract_spans([*review.read, *trimmed], left_open), *(v.span for v in decided)]
    )


def _decided(review: Review) -> list[EventVerdict]:
    return [v for v in review.events if v.status in ("accepted", "rejected")]


def _same_span(first: Span, second: Span) -> bool:
    return abs(first[0] - second[0]) < _TOLERANCE_S and abs(first[1] - second[1]) < _TOLERANCE_S


def _attribution(change: LoggedChange) -> str:
    return f"reviewed by {change.by} on {change.at:%Y-%m-%d}"
