"""Each recording's state, in the order in which review pays most."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegops.datasets.reviews.corrections import known_time
from eegops.datasets.reviews.records import Review
from eegops.datasets.sources.reviewed_labels import corrected
from eegops.errors import EegopsError
from eegops.recordings.spans import Span, Spans, overlap, spans_of, total_s, without
from eegops.review.detection_queue import Progress
from eegops.review.folder_files import FolderFile

# A detection that is left open teaches most, and a recording that nobody has read comes next.
_ORDER = ("to decide", "partly read", "not read", "label to check", "labelled", "done", "failed")


def work_list(files: Sequence[FolderFile], progress: Mapping[str, Progress]) -> list[Any]:
    rows = [_row(file, progress[file.key]) for file in files]
    return sorted(
        rows,
        key=lambda r: (_ORDER.index(r["state"]), -r["to_decide"], -(r["highest"] or 0), r["file"]),
    )


def open_events(detections: Spans, labels: Spans, review: Review) -> list[Span]:
    """The detections that wait for a reader. The page's `review.js` has the same rule."""
    verdicts = [one for one in review.events if one.status != "removed"]
    left_open = [o.span for o in verdicts if o.status == "unreviewed" and o.origin == "model"]
    answered = [span for one in verdicts for span in (one.span, one.was) if span]
    return left_open + [
        span
        for span in detections
        if not any(overlap(span, other) for other in (*labels, *left_open))
        and total_s(without([span], answered)) > total_s([span]) / 2
    ]


def _row(file: FolderFile, search: Progress) -> dict[str, Any]:
    item, error = file.listed, search.error
    try:
        review, damaged = file.log.load(), False
    except EegopsError as fault:
        review, error, damaged = Review(), str(fault), True
    found = corrected(item, review)
    seizures = spans_of(found.labels.events)
    doubts = [one for one in (*file.doubts, *found.conflicts) if one != error]
    recorded = search.recorded or review.recorded
    unread_s = total_s(without(recorded, known_time(review)))
    read = 1 - unread_s / total_s(recorded) if recorded else 0.0
    to_decide = len(open_events(search.events, seizures, review))
    decided = [one.span for one in review.events if one.status == "accepted"]
    missed = [s for s in seizures if not any(overlap(s, o) for o in (*search.events, *decided))]
    states = {
        "failed": damaged or (error and not recorded),
        "to decide": to_decide,
        "done": recorded and not unread_s,
        "label to check": item.labelled and (doubts or (missed and search.state == "done")),
        "labelled": item.labelled,
        "partly read": read > 0,
        "not read": True,
    }
    # With no name from a review or a path, a recording is a group of its own.
    known = "" if item.group == item.id and not file.fixed_patient else item.group
    return {
        "recording": file.key,
        "file": item.file,
        "patient": known if file.fixed_patient else review.patient or known,
        "fixed_patient": file.fixed_patient,
        "state": next(state for state, holds in states.items() if holds),
        "source": item.source if item.labelled else "",
        "duration_s": recorded[-1][1] if recorded else None,
        "seizures": len(seizures),
        "rejected": sum(one.status == "rejected" for one in review.events),
        "to_decide": to_decide,
        "read": read,
        "highest": search.highest,
        "search": search.state,
        "progress": search.share,
        "error": error,
        "doubts": doubts,
        "by": review.last and review.last.by,
        "at": review.last and review.last.at.isoformat(timespec="seconds"),
    }
