"""Where a recording has a second source of labels, which is not used and says otherwise."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from eegops import console
from eegops.datasets.sources.folder_labels import ANNOTATIONS, has_edf_notes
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
    if item.label is not None or item.source in ("", ANNOTATIONS) or not path.is_file():
        return
    tables = tables_of(path)
    if tables and item.source != tables[0].name:
        try:
            yield from _compared(item, tables[0].name, read_truth(tables, wording).events)
        except EegopsError as error:
            yield f"{item.source} is used, and the table beside it cannot be read: {error}"
    # Notes that mark no seizure do not deny one, and `data labels` lists those in doubt.
    with suppress(EegopsError, OSError, EOFError):
        if has_edf_notes(path) or format_of(path):
            noted = labels_in(read(path, name=item.file), wording).events
            yield from _compared(item, ANNOTATIONS, noted) if noted else ()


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
