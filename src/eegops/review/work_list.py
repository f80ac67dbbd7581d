"""The rows of a folder's work list, which is each reader's own."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from eegops.datasets.reviews.records import EventVerdict, Review
from eegops.datasets.reviews.votes import labels_shown
from eegops.datasets.sources.reviewed_labels import corrected_labels
from eegops.errors import EegopsError
from eegops.recordings.labels.raters import name_key
from eegops.recordings.spans import (
    Span,
    Spans,
    merge_spans,
    overlapping,
    subtract_spans,
    to_spans,
    total_s,
)
from eegops.review.detection_queue import DetectionStatus
from eegops.review.disagreements import find_disagreements
from eegops.review.folder_files import FolderFile
from eegops.review.run_errors import RunErrors

# The work list's order. An undecided detection teaches most, and then a recording not yet read.
_STATES = (
    *("to decide", "to settle", "partly read", "not read", "label to check"),
    *("read by others", "labelled", "done", "failed"),
)


def work_list_row(
    file: FolderFile,
    review: Review,
    reader: str,
    rule: str,
    status: DetectionStatus,
    run: RunErrors | None,
) -> dict[str, Any]:
    listed, reading, fault = file.listed, review.reading(reader), review.damage
    try:
        file.require_unchanged()
    except EegopsError as changed:
        fault = str(changed)
    error = fault or status.error
    correction = corrected_labels(listed, review, rule)
    seizures = to_spans(correction.labels.events)
    warnings = [*file.review_warnings(), *file.label_warnings, *correction.conflicts]
    warnings = [text for text in warnings if text != error]
    recorded = status.recorded or review.recorded
    # What the reader's page lists before they touch it: the folder's labels, and others' seizures.
    others = [one for one in review.readings.values() if one is not reading and one.judged]
    accepted = [
        e.span for one in review.readings.values() for e in one.events if e.status == "accepted"
    ]
    proposed = merge_spans([*accepted, *(e.span for _, e in raters_marks(file, review, reader))])
    corrected = merge_spans(e.was or e.span for e in reading.events if e.origin == "label")
    labels = labels_shown(listed.events, listed.labels.raters, reading)
    own = [span for span in labels if not overlapping(corrected, span)]
    own += [event.span for event in reading.events if event.seizure]
    proposals = _untouched(proposed, own, reading.events)
    taken = [*own, *proposals, *reading.left_open]
    undecided = [*reading.left_open, *proposals, *_untouched(status.events, taken, reading.events)]
    to_settle = sum(one.state == "to settle" for one in find_disagreements(correction, review))
    found = merge_spans([*status.events, *accepted])
    missed = status.state == "done" and any(not overlapping(found, span) for span in seizures)
    share_read = _share(reading.judged, recorded)

    if fault or (error and not recorded):
        state = "failed"
    elif undecided and (reading.judged or _share(review.judged, recorded) < 1):
        state = "to decide"
    elif to_settle:
        state = "to settle"
    elif share_read == 1:
        state = "done"
    elif not reading.judged and _share(review.judged, recorded) == 1:
        state = "read by others"
    elif listed.labelled:
        state = "label to check" if warnings or missed else "labelled"
    else:
        state = "partly read" if share_read > 0 else "not read"

    if file.fixed_patient:
        patient = listed.group
    else:
        # With no name from a review or a path, a recording is a group of its own.
        patient = review.patient or ("" if listed.group == listed.id else listed.group)
    row = {
        "recording": file.key,
        "file": listed.file,
        "patient": patient,
        "fixed_patient": file.fixed_patient,
        "state": state,
        "source": listed.source if listed.labelled else "",
        "duration_s": recorded[-1][1] if recorded else None,
        "seizures": len(seizures),
        "rejected": sum(event.status == "rejected" for event in reading.events),
        "to_decide": len(undecided),
        "to_settle": to_settle,
        "candidates": len(_untouched(status.candidates, taken, reading.events)),
        "read": share_read,
        "others": [[one.name, _share(one.judged, recorded)] for one in others],
        "highest": status.max_probability,
        "search": status.state,
        "progress": status.progress,
        "error": error,
        "doubts": warnings,
        "by": review.last.by if review.last else None,
        "at": review.last.at.isoformat(timespec="seconds") if review.last else None,
    }
    if run:
        row |= run.row_json(file.key)
        row["doubts"] = [*warnings, *run.label_warnings(file.key, seizures)]
    return row


def raters_marks(
    file: FolderFile, review: Review, reader: str
) -> Iterator[tuple[str, EventVerdict]]:
    """Give the seizures of the folder's other named raters, as the verdicts that they stand for."""
    for rater in file.listed.labels.raters if file.listed.labels.rater_rule else ():
        if name_key(rater.name) == name_key(reader):
            continue
        changed = merge_spans(e.was or e.span for e, _ in review.reading(rater.name).decided)
        for onset_s, end_s in (span for span in rater.seizures if not overlapping(changed, span)):
            yield (
                rater.name,
                EventVerdict(
                    id="", status="accepted", origin="reader", onset_s=onset_s, end_s=end_s
                ),
            )


def priority(row: dict[str, Any]) -> tuple[int, int, float, str]:
    return _STATES.index(row["state"]), -row["to_decide"], -(row["highest"] or 0), row["file"]


def _share(spans: Spans, recorded: Spans) -> float:
    return 1 - total_s(subtract_spans(recorded, spans)) / total_s(recorded) if recorded else 0.0


def _untouched(spans: Spans, taken: Iterable[Span], events: Sequence[EventVerdict]) -> list[Span]:
    """Find the events that still wait for a reader. `static/events.js` has the same rule."""
    touched = (event for event in events if event.status != "removed")
    reviewed = merge_spans(span for event in touched for span in (event.span, event.was) if span)
    taken = merge_spans(taken)
    return [
        span
        for span in spans
        if not overlapping(taken, span)
        and total_s(subtract_spans([span], overlapping(reviewed, span))) > total_s([span]) / 2
    ]
