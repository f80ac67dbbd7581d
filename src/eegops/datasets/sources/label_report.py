"""Where a recording's labels came from, and which other sources contradict them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegops.datasets.sources.doubts import warn_of_labels
from eegops.datasets.sources.own_labels import ANNOTATIONS, cut_labels, read_own_labels
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import some
from eegops.recordings.labels.note_meaning import NoteKind, note_meaning
from eegops.recordings.labels.seizure_times import ALL_TIME, SkippedNote, fills_recording
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.recording import Event
from eegops.reporting import warn
from eegops.settings import DataSettings

# Manifests are often typed in whole seconds.
_TOLERANCE_S = 1.0
# A note this near to a seizure is taken to be about it.
_NEAR_S = 60.0


def cross_check(
    folder: Path, listed: Sequence[ListedRecording], data: DataSettings, manifest: str = ""
) -> list[ListedRecording]:
    """Hold each recording's labels to its header and its other labels, and note the `conflicts`."""
    files = [item.file for item in listed if item.label is None and item.own is None]
    by_file, checked = read_own_labels(folder, files, data), []
    for item in listed:
        item = replace(item, own=item.own or by_file.get(item.file))
        if item.own and item.own.header:
            uncertain = cut_labels(item.labels, 0, item.own.header.end_s).uncertain
            item = replace(item, labels=replace(item.labels, uncertain=uncertain))
        checked.append(replace(item, conflicts=tuple(_conflicts(item, manifest))))
    return checked


def warn_of_doubts(folder: Path, listed: Sequence[ListedRecording], data: DataSettings) -> None:
    """Warn of every conflict, and of the notes that are uncertain or left out."""
    for item in listed:
        for conflict in item.conflicts:
            warn(f"For {item.file}, {conflict}")
    warn_of_labels(folder, (item.labels for item in listed), data)


def describe_labels(item: ListedRecording, data: DataSettings) -> dict[str, Any]:
    """Describe a recording's seizures, their sources and the notes left out, for `data labels`."""
    left_out, warnings = list(item.labels.left_out), list(item.conflicts)
    if item.own and item.own.header and not item.source.startswith(ANNOTATIONS):
        reason = f"the labels come from {item.source}"
        left_out += [SkippedNote(note, reason) for note in item.own.header.annotations]
        warnings += _unlabelled_seizures(item, item.own.header.annotations, data)
    seizures = []
    for event in item.events:
        parts = [
            s for s in item.labels.seizures if event.onset_s <= s.event.onset_s < event.offset_s
        ]
        details = "; ".join(dict.fromkeys(part.source for part in parts))
        source = f"{item.source}: {details}" if details else item.source
        seizures.append({"onset_s": event.onset_s, "offset_s": event.offset_s, "source": source})
        if any(part.continued for part in parts):
            seizures[-1]["continued"] = True
    return {
        "file": item.file,
        "patient": item.group,
        "source": item.source,
        "label": item.label,
        "seizures": seizures,
        "uncertain": [
            {"onset_s": u.onset_s, "offset_s": u.offset_s, "text": u.text, "reason": u.reason}
            for u in item.labels.uncertain
        ],
        "raters": {rater.name: rater.seizures for rater in item.labels.raters},
        "judged": {one.name: one.judged for one in item.labels.raters if one.judged != ALL_TIME},
        "rejected": [list(span) for span in item.reviewed.rejected],
        "unread": [list(span) for span in item.reviewed.unread],
        "left_out": [
            {"onset_s": skipped.note.onset_s, "text": skipped.note.label, "reason": skipped.reason}
            for skipped in left_out
            if skipped.note.label.lower() not in ("bckg", "background")
        ],
        "warnings": warnings,
    }


def _unlabelled_seizures(
    item: ListedRecording, notes: Sequence[Event], data: DataSettings
) -> Iterator[str]:
    for note in () if item.conflicts else notes:
        is_near = (e.onset_s - _NEAR_S <= note.onset_s <= e.offset_s + _NEAR_S for e in item.events)
        if note_meaning(note.label, data).kind is NoteKind.SEIZURE and not any(is_near):
            yield (
                f"its note {note.label!r} at {note.onset_s:g} s tells of a seizure that "
                f"{item.source} does not have."
            )


def _conflicts(item: ListedRecording, manifest: str) -> Iterator[str]:
    """Yield a message for whatever contradicts a recording's labels, before any review."""
    if (own := item.own) is None:
        return
    end_s = own.header.end_s if own.header else math.inf
    for event in item.events:
        if event.offset_s > end_s + MAX_OVERRUN_S:
            yield f"it ends at {end_s:g} s, before the end of the seizure {_format_times([event])}."
    if fills_recording(item.events, end_s):
        yield (
            f"seizures ({_format_times(item.events)}) cover nearly all of its {end_s:g} s. Unless "
            f"that is status epilepticus, correct {item.source}."
        )
    if own.table and not own.table.model and any((e.confidence or 1) < 1 for e in item.events):
        yield f"{item.source} has confidences. If a detector made it, move it away."
    if item.source == ANNOTATIONS or not (item.source or (manifest and not item.labelled)):
        return
    # A recording that the manifest leaves out is labelled by a review alone.
    preface = f"{item.source} is used" if item.source else f"{manifest} has no row for it"
    others = {}
    if own.table_fault:
        yield f"{preface}, and the table beside it cannot be read: {own.table_fault}"
    elif own.table and item.source != own.table.path.name and own.from_table.is_explicit:
        others[own.table.path.name] = own.from_table.events
    if own.from_notes.events:  # notes that mark no seizure do not deny one
        others[ANNOTATIONS] = own.from_notes.events
    for source, events in others.items():
        if item.source and not _agree(item.events, events):
            yield (
                f"{item.source} ({_format_times(item.events)}) and {source} "
                f"({_format_times(events)}) disagree. {item.source} is used. If it is wrong, "
                "correct it there or in 'eegops review'."
            )
        elif events and not item.source:
            yield (
                f"{preface}, so the seizures in {source} ({_format_times(events)}) are not used. "
                f"Add them to {manifest}, or mark them in 'eegops review'."
            )


def _agree(events: Sequence[Event], others: Sequence[Event]) -> bool:
    return len(events) == len(others) and all(
        abs(a.onset_s - b.onset_s) <= _TOLERANCE_S and abs(a.offset_s - b.offset_s) <= _TOLERANCE_S
        for a, b in zip(events, others, strict=True)
    )


def _format_times(events: Sequence[Event]) -> str:
    return some((f"{e.onset_s:g}-{e.offset_s:g} s" for e in events), 4) or "no seizure"
