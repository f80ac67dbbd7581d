"""Where a recording's labels came from, and which other sources contradict them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegops.datasets.sources.folder_labels import ANNOTATIONS, find_manifests, has_edf_notes
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.formats.known_formats import identify_format
from eegops.recordings.labels.annotations import annotated_labels
from eegops.recordings.labels.code_pages import repair_encoding
from eegops.recordings.labels.label_tables import find_event_tables, read_true_events
from eegops.recordings.labels.note_meaning import NoteKind, Wording, parse_note
from eegops.recordings.labels.seizure_times import MAX_OVERRUN_S, SkippedNote
from eegops.recordings.labels.szcore import BACKGROUND_LABELS
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.reporting import warn

# Manifests are often typed in whole seconds.
_TOLERANCE_S = 1.0


def describe_labels(folder: Path, item: ListedRecording, wording: Wording) -> dict[str, Any]:
    """Describe a recording's seizures, their sources and the notes left out, for `data labels`."""
    left_out = list(item.labels.left_out)
    warnings: list[str] = []
    if not item.source.startswith(ANNOTATIONS):
        try:
            left_out += _unused_notes(folder, item, wording, warnings)
        except EegopsError as error:
            warnings.append(str(error))
    seizures = []
    for event in item.events:
        parts = (
            s for s in item.labels.seizures if event.onset_s <= s.event.onset_s < event.offset_s
        )
        details = "; ".join(dict.fromkeys(part.source for part in parts))
        source = f"{item.source}: {details}" if details else item.source
        seizures.append({"onset_s": event.onset_s, "offset_s": event.offset_s, "source": source})
    return {
        "file": item.file,
        "patient": item.group,
        "source": item.source,
        "label": item.label,
        "seizures": seizures,
        "rejected": [list(span) for span in item.reviewed.rejected],
        "unread": [list(span) for span in item.reviewed.unread],
        "left_out": [
            {"onset_s": skipped.note.onset_s, "text": skipped.note.label, "reason": skipped.reason}
            for skipped in left_out
            if skipped.note.label.lower() not in BACKGROUND_LABELS
        ],
        "warnings": warnings,
    }


def _unused_notes(
    folder: Path, item: ListedRecording, wording: Wording, warnings: list[str]
) -> list[SkippedNote]:
    """List the notes of a recording that is labelled elsewhere. Doubts go to `warnings`."""
    recording = read(folder / item.file, item.rate_hz, default_rate_hz=1, name=item.file)
    notes = recording.annotations
    warnings += [
        f"It ends at {recording.end_s:g} s, before the end of the seizure at {event.onset_s:g} s."
        for event in item.events
        if event.offset_s > recording.end_s + MAX_OVERRUN_S
    ]
    texts = repair_encoding([note.label for note in notes], wording.seizure_words)
    left_out = []
    for note, text in zip(notes, texts, strict=True):
        left_out.append(
            SkippedNote(replace(note, label=text), f"the labels come from {item.source}")
        )
        labelled = any(e.onset_s - 60 <= note.onset_s <= e.offset_s + 60 for e in item.events)
        if (
            parse_note(text, wording).kind is NoteKind.SEIZURE
            and not labelled
            and item.label is None
        ):
            warnings.append(
                f"Its note {text!r} at {note.onset_s:g} s tells of a seizure that {item.source} "
                "does not have."
            )
    return left_out


def warn_of_label_conflicts(
    folder: Path, listed: Sequence[ListedRecording], wording: Wording
) -> None:
    manifests = find_manifests(folder)
    for item in listed:
        for conflict in label_conflicts(folder, item, wording, manifests):
            warn(f"For {item.file}, {conflict}")


def label_conflicts(
    folder: Path, item: ListedRecording, wording: Wording, manifests: Sequence[Path]
) -> Iterator[str]:
    """Yield a message for each unused source of labels that contradicts the one that is used.

    `item` has the folder's own labels, before any review.
    """
    path = folder / item.file
    if item.label is not None or item.source == ANNOTATIONS or not path.is_file():
        return
    if not item.source and (item.labelled or item.fault or not manifests):
        return
    # A recording that the manifest leaves out is labelled by a review alone.
    preface = f"{item.source} is used" if item.source else f"{manifests[0].name} has no row for it"
    others = {}
    if (tables := find_event_tables(path)) and item.source != tables[0].name:
        try:
            others[tables[0].name] = read_true_events(tables, wording).events
        except EegopsError as error:
            yield f"{preface}, and the table beside it cannot be read: {error}"
    # Notes that mark no seizure do not deny one, and `data labels` lists those in doubt.
    with suppress(EegopsError, OSError, EOFError):
        has_notes = has_edf_notes(path) or identify_format(path)
        if has_notes and (noted := annotated_labels(read(path, name=item.file), wording).events):
            others[ANNOTATIONS] = noted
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
                f"Add them to {manifests[0].name}, or mark them in 'eegops review'."
            )


def _agree(events: Sequence[Event], others: Sequence[Event]) -> bool:
    return len(events) == len(others) and all(
        abs(a.onset_s - b.onset_s) <= _TOLERANCE_S and abs(a.offset_s - b.offset_s) <= _TOLERANCE_S
        for a, b in zip(events, others, strict=True)
    )


def _format_times(events: Sequence[Event]) -> str:
    return some((f"{e.onset_s:g}-{e.offset_s:g} s" for e in events), 4) or "no seizure"
