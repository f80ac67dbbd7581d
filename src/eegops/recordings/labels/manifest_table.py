"""Read a manifest: the CSV or Excel table in which users list recordings, patients and labels."""

import os
import posixpath
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from eegops.errors import EegopsError, some
from eegops.recordings.arrays import validate_rate
from eegops.recordings.labels.annotations import Note
from eegops.recordings.labels.columns import LabelTable, read_label_table
from eegops.recordings.labels.note_meaning import NoteKind
from eegops.recordings.labels.raters import join_raters, name_key
from eegops.recordings.labels.seizure_times import (
    Labels,
    Seizure,
    SkippedNote,
    check_min_duration,
    make_seizure,
)
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.read import read_undecoded
from eegops.recordings.recording import Event
from eegops.recordings.spans import Span
from eegops.recordings.szcore import seizure_type
from eegops.recordings.tables.table import TextRow
from eegops.recordings.tables.times import TimedRow, read_spans
from eegops.recordings.text import is_missing, parse_number
from eegops.reporting import warn
from eegops.settings import DataSettings

_Value = TypeVar("_Value")
# A manifest of only these columns leaves the labels to the recordings' own notes and tables.
_UNLABELLED = {"file", "patient"}


@dataclass(frozen=True)
class ManifestEntry:
    """A recording. `file` is relative to the manifest. `label` is None if it lists only times.

    It is not `labelled` if the manifest gives only its patient and site. With a `fault`, its
    times cannot be placed, since the recording cannot be read.
    """

    file: str
    path: Path
    patient: str | None
    label: str | None
    events: tuple[Event, ...]
    rate_hz: float | None
    site: str | None = None
    labels: Labels = field(default=Labels(), compare=False)
    labelled: bool = True
    fault: str = ""


def read_manifest(
    path: Path, data: DataSettings, allow_damaged: bool = False
) -> tuple[ManifestEntry, ...]:
    """Return an entry for each file, in the order of their first rows.

    With `allow_damaged`, a recording that cannot be read costs only its own times.
    """
    table = read_label_table(path, data, "manifest")
    rows, class_column = table.rows, table.class_column
    if not rows:
        raise EegopsError(f"{path} lists no recordings. Add a row for each.")
    by_file = defaultdict(list)
    for row in rows:
        by_file[_resolve_file(row, table.column("file"), path.parent)].append(row)
    timed = any(part.has(part.onset) for row in rows for part in table.times(row))
    # With no times at all, a label is the class of a short recording.
    classes = {} if timed else _canonical_spellings(rows, class_column, "label")
    labelled = {table.roles.get(heading) for heading in table.headings} - {"site"} != _UNLABELLED
    if labelled and not classes and not table.has_times:
        raise EegopsError(
            f"{path} needs the columns file,patient,seizure_onset_s,seizure_offset_s or "
            f"file,patient,label, with values. It has: {', '.join(table.headings)}. Rename them, "
            "or say what each holds in data.columns."
        )
    if classes and table.unknown:
        warn(f"{path}: these columns are not read: {some(table.unknown)}. See data.columns.")
    if not (patients := _canonical_spellings(rows, table.column("patient"), "patient")):
        warn(f"{path} names no patients, so each recording is taken as a different person's.")
    sites = _canonical_spellings(rows, table.column("site"), "site")
    has_times = labelled and not classes
    faults: dict[str, str] = {}
    try:
        rated = _labels_by_rater(table, by_file) if has_times else {}
    except EegopsError:
        if not (faults := _read_faults(path.parent, by_file) if allow_damaged else {}):
            raise
        rated = _labels_by_rater(table, {f: own for f, own in by_file.items() if f not in faults})
    entries = []
    for file, own in by_file.items():
        labels, rate_column = (
            join_raters(rated.get(file, {}), data.rater_rule),
            table.column("rate_hz"),
        )
        entries.append(
            ManifestEntry(
                file=file,
                path=path.parent / file,
                patient=_common_value(file, own, table.column("patient"), patients),
                label=_common_value(file, own, class_column, classes),
                events=labels.events,
                rate_hz=_common_value(file, own, rate_column, _parse_rates(own, rate_column)),
                site=_common_value(file, own, table.column("site"), sites),
                labels=labels,
                labelled=labelled,
                fault=faults.get(file, ""),
            )
        )
    return tuple(entries)


def _canonical_spellings(rows: Sequence[TextRow], column: str, role: str) -> dict[str, str]:
    """Map each value to its first spelling, among those that differ only in case or spaces."""
    if all(is_missing(row.text(column)) for row in rows):
        return {}
    first: dict[str, str] = {}
    spellings = {}
    for row in rows:
        text = row.text(column)
        if not text or (role != "label" and is_missing(text)):
            raise row.error(f"the {role} is missing. Fill it in on every row.")
        if text not in spellings:
            spellings[text] = first.setdefault(name_key(text), unicodedata.normalize("NFC", text))
            if spellings[text] != unicodedata.normalize("NFC", text):
                warn(f"{row.where}: the {role} {text!r} is taken to be {spellings[text]!r}.")
    return spellings


def _resolve_file(row: TextRow, column: str, folder: Path) -> str:
    typed = row.text(column)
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
    advice = "" if file.isascii() else ", and save it as UTF-8 or set data.encoding"
    raise row.error(f"there is no file {typed!r} in {folder}. Check its spelling and case{advice}.")


def _common_value(
    file: str, rows: list[TextRow], column: str, values: Mapping[str, _Value]
) -> _Value | None:
    """Return the value that a file's rows share, or raise. `values` are by a cell's text."""
    common = None
    for row in rows:
        value = values.get(row.text(column))
        if common is None:
            common = value
        elif value not in (None, common):
            raise row.error(
                f"{file} has the {column} {value!r} here and {common!r} above. "
                f"A file has one {column}: correct one of the rows."
            )
    return common


def _parse_rates(rows: Sequence[TextRow], column: str) -> dict[str, float]:
    return {
        row.text(column): validate_rate(rate_hz, row.where)
        for row in rows
        if (rate_hz := row.number(column)) is not None
    }


def _read_faults(folder: Path, files: Iterable[str]) -> dict[str, str]:
    faults = {}
    for file in files:
        try:
            read_undecoded(folder / file, default_rate_hz=1)
        except EegopsError as error:
            faults[file] = str(error)
    return faults


def _labels_by_rater(
    table: LabelTable, by_file: Mapping[str, list[TextRow]]
) -> dict[str, dict[str, Labels]]:
    """Read each file's labels by each rater. Without that column, the one rater has no name."""
    timed: dict[str, list[TimedRow]] = defaultdict(list)
    for file, rows in by_file.items():
        recording = cache(partial(read_undecoded, table.path.parent / file, default_rate_hz=1))
        for part in (part for row in rows for part in table.times(row, recording)):
            has_end = part.has(part.offset) or part.has(part.duration)
            if part.has(part.onset) and (has_end or table.data.seizure_duration_s):
                timed[file].append(part)
            elif part.has(part.onset) or part.has(part.offset):
                raise part.row.error(
                    "only one of its two times is given. Give both, or neither for a recording "
                    "with no seizure. If only onsets are known, set data.seizure_duration_s."
                )
    parts, spans = [part for own in timed.values() for part in own], defaultdict(list)
    for part, span in zip(parts, read_spans(parts, table.data.manifest_times), strict=True):
        if not (part.has(part.offset) or part.has(part.duration)):
            span = span[0], span[0] + (table.data.seizure_duration_s or 0)
        spans[part.row.where].append((part, span))
    raters, rated = _canonical_spellings(table.rows, table.column("rater"), "rater"), {}
    for file, rows in by_file.items():
        by_rater = defaultdict(list)
        for row in rows:
            by_rater[raters.get(row.text(table.column("rater")), "")].append(row)
        rated[file] = {name: _labels(table, file, own, spans) for name, own in by_rater.items()}
    return rated


def _labels(
    table: LabelTable,
    file: str,
    rows: Sequence[TextRow],
    spans: Mapping[str, list[tuple[TimedRow, Span]]],
) -> Labels:
    seizures, left_out, uncertain, says_none = [], [], [], None
    for row in rows:
        text, meaning, columns = table.describe(row, is_timed=row.where in spans)
        if row.where not in spans:
            if meaning.kind is NoteKind.SEIZURE:
                raise row.error(f"it says {text!r}, but gives no times. Fill them in.")
            says_none = row
        for part, (onset_s, offset_s) in spans.get(row.where, [(None, (0.0, MAX_DURATION_S))]):
            event = make_seizure(onset_s, offset_s, row.where)
            if meaning.kind is NoteKind.UNCERTAIN:
                note = Note(Event(onset_s, 0, text), meaning, row.where, columns)
                uncertain.append(note.doubt(onset_s, offset_s))
            elif meaning.kind is NoteKind.SEIZURE:
                check_min_duration([event], row.where)
                event = replace(event, label=seizure_type(row.text(table.column("label"))))
                seizures.append(Seizure(event, f"{row.where.rpartition(', ')[2]}, {part}"))
            else:
                skipped = Event(onset_s, event.duration_s, text if part else "bckg")
                left_out.append(SkippedNote(skipped, meaning.reason, denies_seizure=True))
    count = table.heading("seizures") or table.heading("n_seizures")
    stated = max(parse_number(row.text(count)) or 0 for row in rows)
    if table.roles.get(count) == "seizure" and stated > len(seizures) + len(uncertain):
        raise rows[0].error(f"{count} is {stated:g}, but fewer have times. Add a row for each.")
    if says_none and seizures:
        raise says_none.error(
            f"empty times say that {file} has no seizure, but another row gives it one. Fill in "
            "the times, or remove the row."
        )
    return Labels(tuple(seizures), tuple(left_out), tuple(uncertain))
