"""The `manifest.csv` in which people list their own recordings, patients and labels."""

import os
import posixpath
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from eegops.console import warn
from eegops.errors import EegopsError
from eegops.recordings.arrays import checked_rate
from eegops.recordings.labels.seizure_times import merge_overlaps, seizure_between
from eegops.recordings.recording import Event
from eegops.recordings.text import Row, is_missing, read_table

_ONSET, _OFFSET = "seizure_onset_s", "seizure_offset_s"
_COLUMNS = {
    "file": ("file_name", "path"),
    "patient": ("patient_id", "subject", "subject_id"),
    _ONSET: ("seizure_onset", "onset_s"),
    _OFFSET: ("seizure_offset", "offset_s"),
    "label": ("class",),
    "site": (),
    "rate_hz": ("rate", "sampling_rate", "sampling_rate_hz"),
}
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class ManifestEntry:
    """`file` is relative to the manifest's folder. `label` is None in a manifest of times."""

    file: str
    path: Path
    patient: str | None
    label: str | None
    events: tuple[Event, ...]
    rate_hz: float | None
    site: str | None = None


def read_manifest(path: str | Path) -> tuple[ManifestEntry, ...]:
    """One entry for each file, in the order of their first rows."""
    path = Path(path)
    rows = read_table(path, _COLUMNS, needed=("file",))
    if not rows:
        raise EegopsError(f"{path} lists no recordings. Add a row for each.")
    columns = rows[0].cells
    if (_ONSET in columns) != (_OFFSET in columns) or not (_ONSET in columns or "label" in columns):
        raise EegopsError(
            f"{path} needs the columns file,patient,{_ONSET},{_OFFSET} or file,patient,label. "
            f"Of these it has: {', '.join(columns)}."
        )
    patients, labels = _spellings(rows, "patient"), _spellings(rows, "label")
    sites = _spellings(rows, "site")
    if not labels and _ONSET not in columns:
        raise rows[0].error("the label is empty. Give every recording its class.")
    if not patients:
        warn(f"{path} names no patients, so each recording is taken as a different person's.")
    by_file: dict[str, list[Row]] = {}
    for row in rows:
        by_file.setdefault(_file(row, path.parent), []).append(row)
    return tuple(
        ManifestEntry(
            file=file,
            path=path.parent / file,
            patient=_agreed(own, "patient", [patients.get(row.text("patient")) for row in own]),
            label=_agreed(own, "label", [labels.get(row.text("label")) for row in own]),
            events=_seizures(own),
            rate_hz=_agreed(own, "rate_hz", [_rate_hz(row) for row in own]),
            site=_agreed(own, "site", [sites.get(row.text("site")) for row in own]),
        )
        for file, own in by_file.items()
    )


def _spellings(rows: Sequence[Row], column: str) -> dict[str, str]:
    """The first spelling for each value, among those that differ only by case or spaces."""
    if all(is_missing(row.text(column)) for row in rows):
        return {}
    first: dict[str, str] = {}
    spellings = {}
    for row in rows:
        text = row.text(column)
        if not text or (column != "label" and is_missing(text)):
            raise row.error(f"the {column} is missing. Fill it in on every row.")
        if text not in spellings:
            key = "".join(unicodedata.normalize("NFKC", text).casefold().split())
            spellings[text] = first.setdefault(key, unicodedata.normalize("NFC", text))
            if spellings[text] != unicodedata.normalize("NFC", text):
                warn(f"{row.where}: the {column} {text!r} is taken to be {spellings[text]!r}.")
    return spellings


def _file(row: Row, folder: Path) -> str:
    typed = row.text("file")
    if not typed:
        raise row.error("the file is missing. Name it on every row.")
    file = posixpath.normpath(typed.replace("\\", "/"))
    file = file.removeprefix(f"{folder.absolute().as_posix()}/")
    if file.startswith("/") or file[1:3] == ":/" or file.split("/")[0] == "..":
        raise row.error(
            f"{typed!r} is outside the manifest's folder. Move the file into the folder, and "
            "give its path from there."
        )
    # macOS stores an accent apart from its letter, and spreadsheets join them.
    for form in (file, unicodedata.normalize("NFC", file), unicodedata.normalize("NFD", file)):
        if os.path.isfile(folder / form):  # noqa: PTH113  (Path.is_file raises on a long name)
            return form
    advice = "" if file.isascii() else ", and save the manifest as UTF-8"
    raise row.error(f"there is no file {typed!r} in {folder}. Check its spelling and case{advice}.")


def _agreed(rows: Sequence[Row], column: str, values: Sequence[_Value | None]) -> _Value | None:
    agreed = None
    for row, value in zip(rows, values, strict=True):
        if agreed is None:
            agreed = value
        elif value not in (None, agreed):
            raise row.error(
                f"{row.text('file')} has the {column} {value!r} here and {agreed!r} above. "
                f"A file has one {column}: correct one of the rows."
            )
    return agreed


def _rate_hz(row: Row) -> float | None:
    rate_hz = row.number("rate_hz")
    return None if rate_hz is None else checked_rate(rate_hz, row.where)


def _seizures(rows: Sequence[Row]) -> tuple[Event, ...]:
    events, empty = [], []
    for row in rows:
        onset_s, offset_s = row.number(_ONSET), row.number(_OFFSET)
        if onset_s is not None and offset_s is not None:
            events.append(seizure_between(onset_s, offset_s, row.where))
        elif onset_s is None and offset_s is None:
            empty.append(row)
        else:
            raise row.error(
                f"only one of {_ONSET} and {_OFFSET} is given. Give both, or neither for a "
                "recording with no seizure."
            )
    if events and empty:
        raise empty[0].error(
            f"empty times say that {empty[0].text('file')} has no seizure, but another row gives "
            "it one. Fill in the times, or remove the row."
        )
    return merge_overlaps(events)
