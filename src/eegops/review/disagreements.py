"""Where a recording's readers differ, and what each of them said there, for the review page."""

from dataclasses import dataclass
from typing import Literal

from eegops.datasets.reviews.corrections import CorrectedLabels
from eegops.datasets.reviews.records import Review
from eegops.recordings.labels.raters import disagreement_spans
from eegops.recordings.spans import Span, Spans, merge_spans, overlapping, spans_overlap


@dataclass(frozen=True)
class Disagreement:
    """A `span` of overlapping marks, and the seizures that each rater who judged it has there.

    `uncertain` is the part with no label. `settled` holds each settlement's id, author, time and
    seizures.
    """

    span: Span
    state: Literal["to settle", "by the rule", "settled"]
    uncertain: Spans
    votes: list[tuple[str, Spans]]
    settled: list[dict[str, object]]


def find_disagreements(correction: CorrectedLabels, review: Review) -> list[Disagreement]:
    uncertain = merge_spans(disagreement_spans(correction.labels))
    settlements = list(review.settlements.values())
    differing = merge_spans([*correction.contested, *(one.span for one, _ in settlements)])
    marks = [span for rating in correction.ratings for span in rating.seizures]
    found = []
    for span in merge_spans([*marks, *differing]):
        if not overlapping(differing, span):
            continue
        settled: list[dict[str, object]] = [
            {"id": one.id, "by": change.by, "at": change.at.isoformat(), "seizures": one.seizures}
            for one, change in settlements
            if spans_overlap(one.span, span)
        ]
        votes = [
            (rating.name, overlapping(rating.seizures, span))
            for rating in correction.ratings
            if overlapping(rating.judged, span)
        ]
        if open_spans := overlapping(uncertain, span):
            found.append(Disagreement(span, "to settle", open_spans, votes, settled))
        else:
            found.append(
                Disagreement(span, "settled" if settled else "by the rule", (), votes, settled)
            )
    return found
