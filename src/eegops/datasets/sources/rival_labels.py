"""Where a recording has a second source of labels, which is not used and says otherwise."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from eegops.datasets.sources.folder_labels import ANNOTATIONS, has_edf_notes, manifests_in
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError
from eegops.recordings.formats.known_formats import format_of
from eegops.recordings.labels.annotations import labels_in
from eegops.recordings.labels.label_tables import read_truth, tables_of
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.reporting import warn

# Manifests are often typed in whole seconds.
_SAME_S = 1.0


def warn_of_rivals(folder: Path, listed: Sequence[ListedRecording], wording: Wording) -> None:
    manifests = manifests_in(folder)
    for item in listed:
        for rival in rivals(folder, item, wording, manifests):
            warn(f"For {item.file}, {rival}")


def rivals(
    folder: Path, item: ListedRecording, wording: Wording, manifests: Sequence[Path]
) -> Iterator[str]:
    """`item` has the folder's own labels, before any review."""
    path = folder / item.file
    if item.label is not None or item.source == ANNOTATIONS or not path.is_file():
        return
    if not item.source and (item.labelled or item.fault or not manifests):
        return
    # A recording that the manifest leaves out is labelled by a review alone.
    said = f"{item.source} is used" if item.source else f"{manifests[0].name} has no row for it"
    others = {}
    if (tables := tables_of(path)) and item.source != tables[0].name:
        try:
            others[tables[0].name] = read_truth(tables, wording).events
        except EegopsError as error:
            yield f"{said}, and the table beside it cannot be read: {error}"
    # Notes that mark no seizure do not deny one, and `data labels` lists those in doubt.
    if noted := _noted(path, item.file, wording):
        others[ANNOTATIONS] = noted
    for source, events in others.items():
        if item.source:
            yield from _compared(item, source, events)
        elif events:
            yield (
                f"{said}, so the seizures in {source} ({_times(events)}) are not used. Add them "
                f"to {manifests[0].name}, or mark them in 'eegops review'."
            )


def _noted(path: Path, file: str, wording: Wording) -> tuple[Event, ...]:
    with suppress(EegopsError, OSError, EOFError):
        if has_edf_notes(path) or format_of(path):
            return labels_in(read(path, name=file), wording).events
    return ()


def _compared(item: ListedRecording, other: str, theirs: Sequence[Event]) -> Iterator[str]:
    alike = len(theirs) == len(item.events) and all(
        abs(a.onset_s - b.onset_s) <= _SAME_S and abs(a.offset_s - b.offset_s) <= _SAME_S
        for a, b in zip(item.events, theirs, strict=True)
    )
    if not alike:
        yield (
            f"{item.source} ({_times(item.events)}) and {other} ({_times(theirs)}) disagree. "
            f"{item.source} is used. If it is wrong, correct it there or in 'eegops review'."
        )


def _times(events: Sequence[Event]) -> str:
    times = ", ".join(f"{e.onset_s:g}-{e.offset_s:g} s" for e in events[:4]) or "no seizure"
    return times + f" and {len(events) - 4} more" * (len(events) > 4)
