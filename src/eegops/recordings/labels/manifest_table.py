"""The manifest, CSV or Excel, in which people list their own recordings, patients and labels."""

import os
import posixpath
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from eegops.errors import EegopsError
from eegops.recordings.arrays import checked_rate
from eegops.recordings.labels.manifest_times import OFFSET, ONSET, Reading, seizure_spans
from eegops.recordings.labels.seizure_times import Labels, Seizure, require_lasting, seizure_between
from eegops.recordings.recording import Event
from eegops.recordings.text import TextRow, is_missing, read_table
from eegops.recordings.workbook import read_sheet
from eegops.reporting import warn

_COLUMNS = {
    "file": ("file_name", "path"),
    "patient": ("patient_id", "subject", "subject_id"),
    ONSET: ("seizure_onset", "onset_s", "seizure_start", "onset"),
    OFFSET: ("seizure_offset", "offset_s", "seizure_end", "offset"),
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
    labels: Labels = field(default=Labels(), compare=False)


def read_manifest(path: str | Path, times: Reading | None = None) -> tuple[ManifestEntry, ...]:
    """One entry for each file, in the order of their first rows.

    `times` says what a time such as 01:30:00 is, where the recordings allow both readings.
    """
    path = Path(path)
    reader = read_sheet if path.suffix.lower() == ".xlsx" else read_table
    rows = reader(path, _COLUMNS, needed=("file",))
    if not rows:
        raise EegopsError(f"{path} lists no recordings. Add a row for each.")
    columns = rows[0].cells
    if (ONSET in columns) != (OFFSET in columns) or not (ONSET in columns or "label" in columns):
        raise EegopsError(
            f"{path} needs the columns file,patient,{ONSET},{OFFSET} or file,patient,label. "
            f"Of these it has: {', '.join(columns)}."
        )
    patients, labels = _spellings(rows, "patient"), _spellings(rows, "label")
    sites = _spellings(rows, "site")
    if not labels and ONSET not in columns:
        raise rows[0].error("the label is empty. Give every recording its class.")
    if not patients:
        warn(f"{path} names no patients, so each recording is taken as a different person's.")
    by_file: dict[str, list[TextRow]] = {}
    for row in rows:
        by_file.setdefault(_file(row, path.parent), []).append(row)
    found = _seizures(by_file, times, path)
    return tuple(
        ManifestEntry(
            file=file,
            path=path.parent / file,
            patient=_agreed(own, "patient", [patients.get(row.text("patient")) for row in own]),
            label=_agreed(own, "label", [labels.get(row.text("label")) for row in own]),
            events=found[file].events,
            labels=found[file],
            rate_hz=_agreed(own, "rate_hz", [_rate_hz(row) for row in own]),
            site=_agreed(own, "site", [sites.get(row.text("site")) for row in own]),
        )
        for file, own in by_file.items()
    )


def _spellings(rows: Sequence[TextRow], column: str) -> dict[str, str]:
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


def _file(row: TextRow, folder: Path) -> str:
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


def _agreed(rows: Sequence[TextRow], column: str, values: Sequence[_Value | None]) -> _Value | None:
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


def _rate_hz(row: TextRow) -> float | None:
    rate_hz = row.number("rate_hz")
    return None if rate_hz is None else checked_rate(rate_hz, row.where)


def _seizures(
    by_file: dict[str, list[TextRow]], times: Reading | None, path: Path
) -> dict[str, Labels]:
    timed = [(row, file) for file, rows in by_file.items() for row in _timed(rows)]
    spans = seizure_spans([(row, path.parent / file) for row, file in timed], times, path)
    seizures: dict[str, list[Seizure]] = {file: [] for file in by_file}
    for (row, file), span in zip(timed, spans, strict=True):
        event = seizure_between(*span, row.where)
        require_lasting([event], row.where)
        place = row.where.rpartition(", ")[2]
        seizures[file].append(Seizure(event, f"{place}, {row.text(ONSET)} to {row.text(OFFSET)}"))
    return {file: Labels(tuple(own)) for file, own in seizures.items()}


def _timed(rows: Sequence[TextRow]) -> list[TextRow]:
    """The rows of one file that give a seizure."""
    timed: list[TextRow] = []
    empty: list[TextRow] = []
    for row in rows:
        missing = is_missing(row.text(ONSET)), is_missing(row.text(OFFSET))
        if missing[0] != missing[1]:
            raise row.error(
                f"only one of {ONSET} and {OFFSET} is given. Give both, or neither for a "
                "recording with no seizure."
            )
        (empty if missing[0] else timed).append(row)
    if timed and empty:
        raise empty[0].error(
            f"empty times say that {empty[0].text('file')} has no seizure, but another row gives "
            "it one. Fill in the times, or remove the row."
        )
    return timed
