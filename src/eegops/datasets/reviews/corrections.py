"""The labels that follow from a recording's own, its readers' verdicts, and their settlements."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from eegops.datasets.reviews.records import LoggedChange, Reading, Review
from eegops.datasets.reviews.votes import (
    cast_votes,
    confirmed_label,
    labels_shown,
    labels_under,
    same_span,
)
from eegops.recordings.labels.raters import (
    DISAGREEMENT,
    Consensus,
    agreed_seizure,
    consensus,
    disagreements,
)
from eegops.recordings.labels.seizure_times import Labels, Rating, Seizure
from eegops.recordings.recording import Event
from eegops.recordings.spans import (
    Span,
    Spans,
    intersect_spans,
    merge_spans,
    overlapping,
    spans_overlap,
    subtract_spans,
    to_spans,
)

REVIEW = "its review"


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
    """A recording's labels after a review.

    `ratings` are the votes that were counted, and `contested` is where they differ with nothing
    settled. `conflicts` are messages about labels of the folder that have changed since they were
    reviewed.
    """

    labels: Labels
    reviewed: ReviewedSpans
    ratings: tuple[Rating, ...]
    contested: Spans
    conflicts: list[str]


def correct_labels(own: Labels, source: str | None, review: Review, rule: str) -> CorrectedLabels:
    """Join a recording's `own` labels, which come from `source`, and its readers' by a `rule`.

    `source` is None for an unlabelled recording, where only the reviewed time gets labels.
    """
    readings = [one for one in review.readings.values() if one.judged]
    votes, raters = cast_votes(own, source, readings)
    joined = _settled(consensus(votes or [Rating("", ())], rule), votes, review)
    seizures = list(_seizures(joined.seizures, _marks(own, readings), review, votes, rule))
    rejected = [e.span for one in readings for e in one.events if e.status == "rejected"]
    rejected += [one.span for one, _ in review.settlements.values() if not one.seizures]
    hard_negatives = subtract_spans(rejected, [*joined.seizures, *joined.uncertain])
    # A verdict on an event settles the doubt about its time.
    decided = [*hard_negatives, *(e.span for one in readings for e, _ in one.decided if e.seizure)]
    decided += [one.span for one, _ in review.settlements.values()]
    doubts = [
        replace(doubt, onset_s=onset_s, offset_s=offset_s)
        for doubt in own.uncertain
        if doubt.text != DISAGREEMENT
        for onset_s, offset_s in subtract_spans([(doubt.onset_s, doubt.offset_s)], decided)
    ]
    uncertain = (*disagreements(joined.uncertain, rule), *doubts)
    labels = replace(own, seizures=tuple(seizures), uncertain=uncertain)
    if len(raters) > 1:
        labels = replace(labels, raters=tuple(raters), rater_rule=rule)

    unread = subtract_spans(review.recorded, review.judged) if source is None else ()
    models = {m for one in review.readings.values() for m in _prompts(one, source is None)}
    reviewed = ReviewedSpans(unread, hard_negatives, tuple(sorted(models)))
    conflicts = dict.fromkeys(
        c
        for one in readings
        for c in _conflicts(one, labels_shown(own.events, own.raters, one), source)
    )
    return CorrectedLabels(labels, reviewed, tuple(votes), joined.contested, list(conflicts))


def _settled(joined: Consensus, votes: Iterable[Rating], review: Review) -> Consensus:
    """Put the settlements in place.

    Two that were made at once, and differ, settle nothing. What a later mark adds to a settled
    span is uncertain.
    """
    if not review.settlements:
        return joined
    ratings = [
        Rating(s.id, merge_spans(s.seizures), (s.span,)) for s, _ in review.settlements.values()
    ]
    settled, spans = consensus(ratings, "unanimous"), [one.judged[0] for one in ratings]
    marks = (m for one in votes for m in one.seizures if any(spans_overlap(m, s) for s in spans))
    added = intersect_spans(subtract_spans(marks, spans), joined.seizures)

    def patched(before: Spans, after: Spans) -> Spans:
        return merge_spans([*subtract_spans(before, [*spans, *added]), *after])

    return Consensus(
        patched(joined.seizures, settled.seizures),
        patched(joined.uncertain, settled.uncertain + added),
        patched(joined.contested, settled.contested + added),
    )


def _marks(own: Labels, readings: Iterable[Reading]) -> Iterator[Seizure]:
    """List the folder's seizures that no reader has changed, and those that readers accepted."""
    original = to_spans(own.events)
    by_span = dict(zip(original, own.events, strict=True))
    decided = [verdict for reading in readings for verdict in reading.decided]
    corrections = (
        e for e, _ in decided if e.origin == "label" and not confirmed_label(e, original)
    )
    corrected = merge_spans(span for event in corrections for span in labels_under(event, original))
    yield from (s for s in own.seizures if not overlapping(corrected, to_spans([s.event])[0]))
    for event, change in decided:
        if event.seizure:
            label = confirmed_label(event, original)
            whole = by_span[label] if label else _event(event.span)
            yield Seizure(whole, _signature("reviewed", change))


def _seizures(
    spans: Spans, marks: Iterable[Seizure], review: Review, votes: Sequence[Rating], rule: str
) -> Iterator[Seizure]:
    """Say where each of these spans comes from. Marks that stand whole keep their own events."""
    parts: dict[Span, list[Seizure]] = {span: [] for span in spans}
    for mark in marks:
        for span in overlapping(spans, to_spans([mark.event])[0]):
            parts[span].append(mark)
    for span, own in parts.items():
        settlers = [c for s, c in review.settlements.values() if overlapping(s.seizures, span)]
        marked = merge_spans(to_spans(part.event for part in own))
        if settlers:
            yield Seizure(_event(span), _signature("settled", settlers[-1]))
        elif len(marked) != 1 or not same_span(marked[0], span):
            yield agreed_seizure(span, votes, rule)
        else:
            yield from own


def _prompts(reading: Reading, unlabelled: bool) -> Iterator[str]:
    """Name the models whose detections the reader's labels began from."""
    yield from reading.relabelled_for
    for event, _ in reading.decided:
        if event.seizure and event.origin == "model":
            yield event.model or "a model"
        elif unlabelled and event.model:
            yield event.model
    if unlabelled:
        yield from reading.shown


def _conflicts(reading: Reading, original: Spans, source: str | None) -> Iterator[str]:
    events = [verdict.event for verdict in reading.decided]
    corrected = set[Span]()
    for event in (event for event in events if event.origin == "label"):
        corrected.update(labels := labels_under(event, original))
        seen = (event.was or event.span, event.span)
        if labels and not any(same_span(one, (labels[0][0], labels[-1][1])) for one in seen):
            yield (
                f"{source} has changed the seizure at {labels[0][0]:g} s since it was reviewed. "
                "The review is used."
            )
    rejected = merge_spans(
        v.event.span for v in reading.decided if not v.event.seizure and not v.change.blind
    )
    for span in original:
        if span not in corrected and overlapping(rejected, span):
            yield (
                f"{source} has a seizure at {span[0]:g} s, where the review rejected an event. "
                f"The seizure is used: reject it too if it is none."
            )


def _event(span: Span) -> Event:
    return Event(span[0], round(span[1] - span[0], 6))


def _signature(verb: str, change: LoggedChange) -> str:
    return f"{verb} by {change.by} on {change.at:%Y-%m-%d}"
