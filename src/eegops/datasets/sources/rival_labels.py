"""Where a recording has a second source of labels, which is not used and says otherwise."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from eegops import console
from eegops.datasets.sources.folder_labels import ANNOTATIONS, has_edf_notes, manifests_in
from eegops.datasets.sources.raw_folder import Listed
from eegops.errors import EegopsError
from eegops.recordings.formats.known_formats import format_of
from eegops.recordings.labels.annotations import labels_in
from eegops.recordings.labels.label_tables import read_truth, tables_of
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.read import read
from eegops.recordings.recording import Event

# Manifests are often typed in whole seconds.
_SAME_S = 1.0


def warn_of_rivals(folder: Path, listed: Sequence[Listed], wording: Wording) -> None:
    found = [f"For {item.file}, {one}" for item in listed for one in rivals(folder, item, wording)]
    for warning in found:
        console.warn(warning)


def rivals(folder: Path, item: Listed, wording: Wording) -> Iterator[str]:
    """`item` has the folder's own labels, before any review."""
    path = folder / item.file
    if item.label is not None or item.source == ANNOTATIONS or not path.is_file():
        return
    if not item.source:
        if not (item.labelled or item.fault) and (manifests := manifests_in(folder)):
            yield from _passed_over(path, item.file, manifests[0].name, wording)
        return
    tables = tables_of(path)
    if tables and item.source != tables[0].name:
        try:
            yield from _compared(item, tables[0].name, read_truth(tables, wording).events)
        except EegopsError as error:
            yield f"{item.source} is used, and the table beside it cannot be read: {error}"
    # Notes that mark no seizure do not deny one, and `data labels` lists those in doubt.
    if noted := _noted(path, item.file, wording):
        yield from _compared(item, ANNOTATIONS, noted)


def _passed_over(path: Path, file: str, manifest: str, wording: Wording) -> Iterator[str]:
    """The seizures of a recording that the manifest leaves out, which only a review labels."""
    unlisted, found = f"{manifest} has no row for it", {}
    if tables := tables_of(path):
        try:
            found[tables[0].name] = read_truth(tables, wording).events
        except EegopsError as error:
            yield f"{unlisted}, and the table beside it cannot be read: {error}"
    found[ANNOTATIONS] = _noted(path, file, wording)
    for source, events in found.items():
        if events:
            yield (
                f"{unlisted}, so the seizures in {source} ({_times(events)}) are not used. Add "
                f"them to {manifest}, or mark them in 'eegops review'."
            )


def _noted(path: Path, file: str, wording: Wording) -> tuple[Event, ...]:
    with suppress(EegopsError, OSError, EOFError):
        if has_edf_notes(path) or format_of(path):
            return labels_in(read(path, name=file), wording).events
    return ()


def _compared(item: Listed, other: str, theirs: Sequence[Event]) -> Iterator[str]:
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
