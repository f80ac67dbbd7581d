"""Read a manifest: the CSV or Excel table in which users list recordings, patients and labels.

Seizure times may be seconds, times of day, dates, or a spreadsheet's fractions of a day.
"""

import os
import posixpath
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Literal, TypeVar

from eegops.errors import EegopsError
from eegops.recordings.arrays import validate_rate
from eegops.recordings.labels.seizure_times import (
    MAX_OVERRUN_S,
    MIN_SEIZURE_S,
    Labels,
    Seizure,
    check_min_duration,
    make_seizure,
)
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Recording
from eegops.recordings.spans import Span
from eegops.recordings.tables import TextRow, read_table
from eegops.recordings.text import is_missing, quoted
from eegops.recordings.workbook import EXCEL_EPOCH, read_sheet
from eegops.reporting import logger, warn

TimeMode = Literal["clock", "elapsed"]
_Value = TypeVar("_Value")

_ONSET, _OFFSET = "seizure_onset_s", "seizure_offset_s"
_COLUMNS = {
    "file": ("file_name", "path"),
    "patient": ("patient_id", "subject", "subject_id"),
    _ONSET: ("seizure_onset", "onset_s", "seizure_start", "onset"),
    _OFFSET: ("seizure_offset", "offset_s", "seizure_end", "offset"),
    "label": ("class",),
    "site": (),
    "rate_hz": ("rate", "sampling_rate", "sampling_rate_hz"),
}

_DAY_S = 86_400
# Two numbers that are further apart as days are not a seizure's times as days.
_MAX_SEIZURE_S = 3 * 3600
_FIRST_DATE = 10_000  # as a spreadsheet's count of days: 1927
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T,]+)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y")
_MODE_DESCRIPTIONS = {
    "clock": "times of day, by the start time in each file's header",
    "elapsed": "the time since the start of each file",
}


@dataclass(frozen=True)
class ManifestEntry:
    """A recording. `file` is relative to the manifest. `label` is None if it lists only times."""

    file: str
    path: Path
    patient: str | None
    label: str | None
    events: tuple[Event, ...]
    rate_hz: float | None
    site: str | None = None
    labels: Labels = field(default=Labels(), compare=False)


class _OutsideRecordingError(EegopsError):
    """No interpretation of a time puts it inside its recording."""


@dataclass(frozen=True)
class _Time:
    """Seconds since midnight or since the start. `days` are the dates that it may be on."""

    seconds: float
    days: tuple[datetime, ...] = ()
    of_day: bool = False


_TimePair = tuple[_Time | float, _Time | float]
_FileRow = tuple[TextRow, Path]
_RowsByFile = dict[str, list[TextRow]]


def read_manifest(path: str | Path, times: TimeMode | None = None) -> tuple[ManifestEntry, ...]:
    """Return an entry for each file, in the order of their first rows.

    `times` says whether 01:30:00 is a time of day or an elapsed time, where the files allow both.
    """
    path = Path(path)
    reader = read_sheet if path.suffix.lower() == ".xlsx" else read_table
    rows = reader(path, _COLUMNS, required=("file",))
    if not rows:
        raise EegopsError(f"{path} lists no recordings. Add a row for each.")
    columns = rows[0].cells
    if (_ONSET in columns) != (_OFFSET in columns) or not (_ONSET in columns or "label" in columns):
        raise EegopsError(
            f"{path} needs the columns file,patient,{_ONSET},{_OFFSET} or file,patient,label. "
            f"Of these it has: {', '.join(columns)}."
        )
    patients, labels = _canonical_spellings(rows, "patient"), _canonical_spellings(rows, "label")
    sites = _canonical_spellings(rows, "site")
    if not labels and _ONSET not in columns:
        raise rows[0].error("the label is empty. Give every recording its class.")
    if not patients:
        warn(f"{path} names no patients, so each recording is taken as a different person's.")
    by_file: _RowsByFile = {}
    for row in rows:
        by_file.setdefault(_resolve_file(row, path.parent), []).append(row)
    seizures = _file_labels(by_file, times, path)
    return tuple(
        ManifestEntry(
            file=file,
            path=path.parent / file,
            patient=_common_value(group, "patient", patients),
            label=_common_value(group, "label", labels),
            events=seizures[file].events,
            labels=seizures[file],
            rate_hz=_common_value(group, "rate_hz", _parse_rates(group)),
            site=_common_value(group, "site", sites),
        )
        for file, group in by_file.items()
    )


def _canonical_spellings(rows: Sequence[TextRow], column: str) -> dict[str, str]:
    """Map each value to its first spelling, among those that differ only in case or spaces."""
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


def _resolve_file(row: TextRow, folder: Path) -> str:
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


def _common_value(rows: list[TextRow], column: str, values: Mapping[str, _Value]) -> _Value | None:
    """Return the value that a file's rows share, or raise. `values` are by a cell's text."""
    common = None
    for row in rows:
        value = values.get(row.text(column))
        if common is None:
            common = value
        elif value not in (None, common):
            raise row.error(
                f"{row.text('file')} has the {column} {value!r} here and {common!r} above. "
                f"A file has one {column}: correct one of the rows."
            )
    return common


def _parse_rates(rows: Sequence[TextRow]) -> dict[str, float]:
    return {
        row.text("rate_hz"): validate_rate(rate_hz, row.where)
        for row in rows
        if (rate_hz := row.number("rate_hz")) is not None
    }


def _file_labels(by_file: _RowsByFile, times: TimeMode | None, path: Path) -> dict[str, Labels]:
    timed = [(row, file) for file, rows in by_file.items() for row in _seizure_rows(rows)]
    spans = _seizure_spans([(row, path.parent / file) for row, file in timed], times, path)
    seizures: dict[str, list[Seizure]] = {file: [] for file in by_file}
    for (row, file), span in zip(timed, spans, strict=True):
        event = make_seizure(*span, row.where)
        check_min_duration([event], row.where)
        line = row.where.rpartition(", ")[2]
        seizures[file].append(Seizure(event, f"{line}, {row.text(_ONSET)} to {row.text(_OFFSET)}"))
    return {file: Labels(tuple(file_seizures)) for file, file_seizures in seizures.items()}


def _seizure_rows(rows: list[TextRow]) -> list[TextRow]:
    for row in rows:
        if is_missing(row.text(_ONSET)) != is_missing(row.text(_OFFSET)):
            raise row.error(
                f"only one of {_ONSET} and {_OFFSET} is given. Give both, or neither for a "
                "recording with no seizure."
            )
    empty = [row for row in rows if is_missing(row.text(_ONSET))]
    if 0 < len(empty) < len(rows):
        raise empty[0].error(
            f"empty times say that {empty[0].text('file')} has no seizure, but another row gives "
            "it one. Fill in the times, or remove the row."
        )
    return [] if empty else rows


def _seizure_spans(rows: Sequence[_FileRow], mode: TimeMode | None, manifest: Path) -> list[Span]:
    """Convert each row's onset and offset to seconds from the start of its file."""
    times = [(_parse_time(row, _ONSET), _parse_time(row, _OFFSET)) for row, _ in rows]
    numbers = [(a, b) for a, b in times if isinstance(a, float) and isinstance(b, float)]
    if numbers and all(_are_days(*pair) for pair in numbers):
        # As seconds they are too short, and the error for that says so.
        with suppress(_OutsideRecordingError):
            as_days = [(_from_days(a), _from_days(b)) for a, b in times]
            return _resolve_times(rows, as_days, mode, manifest, "fractions of a day, and as ")
    if len(numbers) == len(times):
        return numbers
    return _resolve_times(rows, times, mode, manifest)


def _parse_time(row: TextRow, column: str) -> _Time | float:
    text = row.text(column)
    if not (parts := _TIME.fullmatch(text)):
        if ":" in text:
            raise row.error(
                f"{column} is {quoted(text)}. Write a plain number of seconds, or hours, minutes "
                "and seconds, such as 0:01:30."
            )
        return row.number(column) or 0.0
    hours, days = int(parts["h"]), []
    if parts["half"]:
        hours = hours % 12 + (12 if parts["half"].lower() == "p" else 0)
    for date_format in _DATE_FORMATS if parts["date"] else ():
        with suppress(ValueError):
            days.append(datetime.strptime(re.sub(r"[/.]", "-", parts["date"]), date_format))
    if parts["date"] and not days:
        raise row.error(f"{column} is {quoted(text)}. Write the date as YYYY-MM-DD.")
    seconds = hours * 3600 + int(parts["m"]) * 60 + float(parts["s"].replace(",", "."))
    return _Time(seconds, tuple(days), of_day=bool(days or parts["half"]))


def _are_days(onset: float, offset: float) -> bool:
    """Check whether two numbers are plausible as a seizure's times in spreadsheet days."""
    length = (offset - onset) % 1 if 0 <= offset < onset < 1 else offset - onset
    return onset >= 0 and offset < 1e5 and MIN_SEIZURE_S / 2 < length * _DAY_S < _MAX_SEIZURE_S


def _from_days(time: _Time | float) -> _Time:
    if isinstance(time, _Time):
        return time
    if time < _FIRST_DATE:
        return _Time(round(time * _DAY_S, 2))
    return _Time(round(time % 1 * _DAY_S, 2), (EXCEL_EPOCH + timedelta(int(time)),), of_day=True)


def _resolve_times(
    rows: Sequence[_FileRow],
    times: Sequence[_TimePair],
    mode: TimeMode | None,
    manifest: Path,
    prefix: str = "",
) -> list[Span]:
    """Place the times in their recordings. Exactly one mode must fit every row."""
    recordings = {path: read(path, default_rate_hz=1) for path in {path for _, path in rows}}
    fits = {
        candidate: [
            _candidate_spans(pair, recordings[path], candidate)
            for (_, path), pair in zip(rows, times, strict=True)
        ]
        for candidate in ([mode] if mode else _MODE_DESCRIPTIONS)
    }
    best = max(fits, key=lambda candidate: sum(map(bool, fits[candidate])))
    for (row, path), spans in zip(rows, fits[best], strict=True):
        if not spans:
            raise _outside_error(row, recordings[path])
        if len(spans) > 1:
            raise row.error(
                f"{row.text(_ONSET)} comes more than once in {path.name}. Add the date, as in "
                "2024-01-31 10:00:15, or give seconds."
            )
    if any(all(spans) and spans != fits[best] for spans in fits.values()):
        raise EegopsError(
            f"{manifest}: times such as {rows[0][0].text(_ONSET)} may be "
            f"{_MODE_DESCRIPTIONS['clock']}, or {_MODE_DESCRIPTIONS['elapsed']}. "
            "Set data.manifest_times to clock or elapsed."
        )
    logger.warning(f"The times in {manifest} are read as {prefix}{_MODE_DESCRIPTIONS[best]}.")
    return [spans[0] for spans in fits[best]]


def _candidate_spans(pair: _TimePair, recording: Recording, mode: str) -> list[Span]:
    """List the spans inside the recording that a pair of times may mean."""
    if isinstance(pair[0], float) and isinstance(pair[1], float):
        return [(pair[0], pair[1])]
    onsets, offsets = (_to_elapsed(time, recording, mode) for time in pair)
    # A header's start may have a fraction of a second that the typed time lacks.
    return [
        (round(max(onset_s, 0), 6), round(offset_s, 6))
        for onset_s in onsets
        for offset_s in offsets
        if -1 < onset_s < offset_s <= recording.end_s + MAX_OVERRUN_S
        and offset_s - onset_s < _DAY_S / 2
    ]


def _to_elapsed(time: _Time | float, recording: Recording, mode: str) -> list[float]:
    """List the seconds from the recording's start that a time may mean."""
    if isinstance(time, float):
        return [time]
    if mode == "elapsed":
        return [] if time.of_day else [time.seconds]
    if recording.start is None or _has_untimed_breaks(recording):
        return []
    midnight = recording.start.replace(hour=0, minute=0, second=0, microsecond=0)
    each_day = (midnight + timedelta(n) for n in range(int(recording.end_s // _DAY_S) + 2))
    days = dict.fromkeys(time.days or each_day)
    return [(day - recording.start).total_seconds() + time.seconds for day in days]


def _has_untimed_breaks(recording: Recording) -> bool:
    pairs = pairwise(recording.segments)
    return any(after.onset_s - before.onset_s - before.duration_s < 1e-6 for before, after in pairs)


def _outside_error(row: TextRow, recording: Recording) -> _OutsideRecordingError:
    start = f"starts at {recording.start}" if recording.start else "states no start time"
    breaks = ", with breaks of unknown length," if _has_untimed_breaks(recording) else ""
    return _OutsideRecordingError(
        f"{row.where}: a seizure from {row.text(_ONSET)} to {row.text(_OFFSET)} is not within "
        f"{recording.name}, which {start}{breaks} and lasts {recording.end_s:g} s. Correct the "
        "times, or give seconds from the start of the file."
    )
