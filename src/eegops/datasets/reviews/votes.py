"""The votes that a recording's own labels and its readers' verdicts cast, for `consensus`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from eegops.datasets.reviews.records import EventVerdict, Reading
from eegops.recordings.labels.raters import (
    name_key,
)
from eegops.recordings.labels.seizure_times import ALL_TIME, Labels, Rating
from eegops.recordings.recording import Event
from eegops.recordings.spans import (
    Span,
    Spans,
    merge_spans,
    overlapping,
    subtract_spans,
    to_spans,
)

_TOLERANCE_S = 0.02


def cast_votes(
    own: Labels, source: str | None, readings: Sequence[Reading]
) -> tuple[list[Rating], list[Rating]]:
    """Give the votes that count, and each rater's own labels, by which agreement is measured."""
    folder = [] if source is None else list(own.raters or [Rating(source, to_spans(own.events))])
    # Labels that name no rater are a rater's only beside a reader who could not see them.
    is_rater = bool(own.raters) or any(
        one.read_blind or any(verdict.change.blind for verdict in one.decided) for one in readings
    )
    shown = {one.name: labels_shown(own.events, own.raters, one) for one in readings}
    standing = [_standing(one, is_rater, readings, shown) for one in folder]
    readers = [_rating(one, shown[one.name], folder, readings) for one in readings]
    votes = _by_person([*standing, *readers])
    named = {name_key(one.name) for one in readers}
    raters = [one for one in folder if is_rater and name_key(one.name) not in named]
    raters += [
        replace(one, seizures=merge_spans(one.seizures))
        for one in votes
        if name_key(one.name) in named
    ]
    return votes, raters


def labels_shown(events: Sequence[Event], raters: Sequence[Rating], reading: Reading) -> Spans:
    """Give the folder's seizures as a reader is shown them: their own, if they are its rater."""
    own = [one.seizures for one in raters if name_key(one.name) == name_key(reading.name)]
    is_current = all(verdict.change.once for verdict in reading.decided)
    return own[0] if own and is_current else to_spans(events)


def _rating(
    reading: Reading, shown: Spans, folder: Sequence[Rating], readings: Sequence[Reading]
) -> Rating:
    """Give a reader's votes. To page over the folder's seizures, in view, casts none."""
    marked = merge_spans(span for one in folder for span in one.seizures)
    others = [v for one in readings if one is not reading for v in one.decided if v.event.seizure]
    current = [event for event, change in reading.decided if change.once]
    earlier = [event for event, change in reading.decided if not change.once]
    # In format version 1 a seizure prevailed, whoever had rejected an event there.
    prevailing = [event.span for event, change in others if not change.once]
    judged = [
        *subtract_spans(reading.judged, [*marked, *prevailing]),
        *reading.read_blind,
        *_addressed(current, shown),
        *subtract_spans(_addressed(earlier, shown), prevailing),
    ]
    # To give a seizure its times is to deny what another's mark of it adds.
    theirs = merge_spans([*marked, *(event.span for event, _ in others)])
    for event, change in reading.decided:
        if event.seizure and change.once:
            judged += subtract_spans(overlapping(theirs, event.span), () if change.blind else shown)
    seizures = merge_spans(
        confirmed_label(e, shown) or e.span for e in current + earlier if e.seizure
    )
    prompted = reading.read != reading.read_blind or any(
        event.was or not change.blind for event, change in reading.decided
    )
    return Rating(reading.name, seizures, merge_spans([*judged, *seizures]), prompted)


def _addressed(events: Sequence[EventVerdict], original: Spans) -> Spans:
    """Find the time that these verdicts decide. A label falls only to a verdict on itself."""
    corrected = [span for event in events for span in labels_under(event, original)]
    rejected = subtract_spans((e.span for e in events if not e.seizure), original)
    return merge_spans([*corrected, *rejected, *(e.span for e in events if e.seizure)])


def _standing(
    rating: Rating, is_rater: bool, readings: Iterable[Reading], shown: Mapping[str, Spans]
) -> Rating:
    """Withdraw a rating of the folder's where a reader has corrected it.

    Anyone corrects labels that are no rater's, and a rater their own. In a log of format version
    1, a verdict corrects any.
    """
    withdrawn: list[Span] = []
    for reading in readings:
        is_own = name_key(reading.name) == name_key(rating.name)
        events = [e for e, change in reading.decided if is_own or not (is_rater and change.once)]
        withdrawn += _addressed(events, shown[reading.name])
        if is_own:
            withdrawn += reading.read_blind
    seizures = subtract_spans(rating.seizures, withdrawn)
    return Rating(rating.name, seizures, subtract_spans(ALL_TIME, withdrawn))


def _by_person(ratings: Iterable[Rating]) -> list[Rating]:
    """Give one vote to a rater of the folder's who is also a reader."""
    people: dict[str, Rating] = {}
    for one in ratings:
        first = people.get(key := name_key(one.name), Rating(one.name, (), ()))
        marks = tuple(sorted(first.seizures + one.seizures))
        people[key] = Rating(
            first.name, marks, merge_spans(first.judged + one.judged), one.prompted
        )
    return list(people.values())


def labels_under(event: EventVerdict, original: Spans) -> Spans:
    """Find the folder's seizures that a verdict is about."""
    return overlapping(original, event.was or event.span) if event.origin == "label" else ()


def confirmed_label(event: EventVerdict, original: Spans) -> Span | None:
    """Give the folder's seizure that a verdict accepts as it is."""
    labels = labels_under(event, original) if event.seizure else ()
    return next((span for span in labels if same_span(span, event.span)), None)


def same_span(first: Span, second: Span) -> bool:
    return abs(first[0] - second[0]) < _TOLERANCE_S and abs(first[1] - second[1]) < _TOLERANCE_S
