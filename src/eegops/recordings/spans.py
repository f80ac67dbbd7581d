"""Set operations on spans: intervals (start_s, end_s) in true time, kept sorted and disjoint."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.recording import Event, Segment

Span = tuple[float, float]
Spans = tuple[Span, ...]

# Times are stored in hundredths of a second, so anything shorter is left over from rounding.
_TOLERANCE_S = 0.011


def merge_spans(spans: Iterable[Span]) -> Spans:
    """Sort spans, merge those that overlap or touch, and drop empty ones."""
    merged: list[Span] = []
    for start_s, end_s in sorted(span for span in spans if span[1] > span[0]):
        if merged and start_s <= merged[-1][1] + _TOLERANCE_S:
            merged[-1] = merged[-1][0], max(merged[-1][1], float(end_s))
        else:
            merged.append((float(start_s), float(end_s)))
    return tuple(merged)


def subtract_spans(spans: Iterable[Span], holes: Iterable[Span]) -> Spans:
    """Subtract `holes` from `spans`."""
    kept, merged_holes = [], merge_spans(holes)
    for start_s, end_s in merge_spans(spans):
        for hole_start_s, hole_end_s in overlapping(merged_holes, (start_s, end_s)):
            kept.append((start_s, hole_start_s))
            start_s = hole_end_s
        kept.append((start_s, end_s))
    return tuple(span for span in kept if span[1] - span[0] > _TOLERANCE_S)


def intersect_spans(spans: Iterable[Span], others: Iterable[Span]) -> Spans:
    """Keep the time that is in both."""
    merged = merge_spans(spans)
    return subtract_spans(merged, subtract_spans(merged, others))


def overlapping(spans: Spans, span: Span) -> Spans:
    """Find those of the sorted, disjoint `spans` that overlap `span`."""
    first = bisect_right(spans, span[0], key=itemgetter(1))
    return spans[first : bisect_left(spans, span[1], key=itemgetter(0))]


def total_s(spans: Iterable[Span]) -> float:
    return sum(end_s - start_s for start_s, end_s in spans)


def spans_overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def holds(spans: Spans, time_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return a mask of the times that lie inside a span."""
    return np.searchsorted(np.ravel(spans), time_s, side="right") % 2 == 1


def to_spans(parts: Iterable[Event | Segment]) -> Spans:
    return tuple((part.onset_s, part.onset_s + part.duration_s) for part in parts)


def segments_without(segments: Sequence[Segment], holes: Spans) -> tuple[Segment, ...]:
    """Cut `holes` out of the segments, so that they count as gaps."""
    if not holes:
        return tuple(segments)
    return tuple(
        Segment(start_s, segment.recorded_s + start_s - segment.onset_s, end_s - start_s)
        for segment in segments
        for start_s, end_s in subtract_spans(to_spans([segment]), holes)
    )


def events_without(events: Sequence[Event], holes: Spans) -> tuple[Event, ...]:
    """Cut `holes` out of the events, which may split or remove some."""
    if not holes:
        return tuple(events)
    return tuple(
        replace(event, onset_s=start_s, duration_s=end_s - start_s)
        for event in events
        for start_s, end_s in subtract_spans(to_spans([event]), holes)
    )
