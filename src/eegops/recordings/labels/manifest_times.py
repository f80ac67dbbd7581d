"""Seizure times as people type them: seconds, clock times, dates, or a spreadsheet's days."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Literal

from eegops.errors import EegopsError
from eegops.recordings.labels.seizure_times import OVERRUN_S, SHORTEST_SEIZURE_S
from eegops.recordings.read import read
from eegops.recordings.recording import Recording
from eegops.recordings.text import TextRow, quoted
from eegops.recordings.workbook import EXCEL_EPOCH
from eegops.reporting import logger

ONSET, OFFSET = "seizure_onset_s", "seizure_offset_s"
Reading = Literal["clock", "elapsed"]

_DAY_S = 86_400
# Two numbers that are further apart as days are not a seizure's times as days.
_LONGEST_SEIZURE_S = 3 * 3600
_FIRST_DATE = 10_000  # as a spreadsheet's count of days: 1927
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T,]+)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DATE_FORMS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y")
_SAID = {
    "clock": "times of day, by the start time in each file's header",
    "elapsed": "the time since the start of each file",
}


@dataclass(frozen=True)
class _Time:
    """Seconds since midnight or since the start. `days` are the dates that it may be on."""

    seconds: float
    days: tuple[datetime, ...] = ()
    of_day: bool = False


_Span = tuple[float, float]


def seizure_spans(
    rows: Sequence[tuple[TextRow, Path]], reading: Reading | None, manifest: Path
) -> list[_Span]:
    """The onset and end in seconds of each row, which has both times and is of the file given."""
    times = [(_time(row, ONSET), _time(row, OFFSET)) for row, _ in rows]
    numbers = [(a, b) for a, b in times if isinstance(a, float) and isinstance(b, float)]
    if numbers and all(_are_days(*pair) for pair in numbers):
        try:
            as_days = [(_from_days(a), _from_days(b)) for a, b in times]
            return _placed(rows, as_days, reading, manifest, "fractions of a day, and as ")
        except _MisfitError:
            pass  # as seconds they are too short, and the error for that says so
    return _placed(rows, times, reading, manifest, "")


class _MisfitError(EegopsError):
    """No reading of a time puts it inside its recording."""


def _time(row: TextRow, column: str) -> _Time | float:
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
        hours = hours % 12 + 12 * (parts["half"].lower() == "p")
    for form in _DATE_FORMS if parts["date"] else ():
        with suppress(ValueError):
            days.append(datetime.strptime(re.sub(r"[/.]", "-", parts["date"]), form))
    if parts["date"] and not days:
        raise row.error(f"{column} is {quoted(text)}. Write the date as YYYY-MM-DD.")
    seconds = hours * 3600 + int(parts["m"]) * 60 + float(parts["s"].replace(",", "."))
    return _Time(seconds, tuple(days), of_day=bool(days or parts["half"]))


def _are_days(onset: float, offset: float) -> bool:
    length = (offset - onset) % 1 if 0 <= offset < onset < 1 else offset - onset
    return (
        onset >= 0
        and offset < 1e5
        and SHORTEST_SEIZURE_S / 2 < length * _DAY_S < _LONGEST_SEIZURE_S
    )


def _from_days(time: _Time | float) -> _Time:
    if isinstance(time, _Time):
        return time
    if time < _FIRST_DATE:
        return _Time(round(time * _DAY_S, 2))
    return _Time(round(time % 1 * _DAY_S, 2), (EXCEL_EPOCH + timedelta(int(time)),), of_day=True)


def _placed(
    rows: Sequence[tuple[TextRow, Path]],
    times: Sequence[tuple[_Time | float, _Time | float]],
    reading: Reading | None,
    manifest: Path,
    form: str,
) -> list[_Span]:
    """One reading must fit every row, and no other reading may."""
    if all(isinstance(time, float) for pair in times for time in pair):
        return [(a, b) for a, b in times if isinstance(a, float) and isinstance(b, float)]
    recordings = {path: read(path, default_rate_hz=1) for path in {path for _, path in rows}}
    readers: Mapping[Reading, Callable[[_Time, Recording], list[float]]] = {
        "clock": _by_the_clock,
        "elapsed": lambda time, _: [] if time.of_day else [time.seconds],
    }
    fits = {
        way: [
            _fitting(pair, recordings[path], readers[way])
            for (_, path), pair in zip(rows, times, strict=True)
        ]
        for way in ([reading] if reading else readers)
    }
    best = max(fits, key=lambda way: sum(map(bool, fits[way])))
    for (row, path), spans in zip(rows, fits[best], strict=True):
        if not spans:
            raise _misfit(row, recordings[path])
        if len(spans) > 1:
            raise row.error(
                f"{row.text(ONSET)} comes more than once in {path.name}. Add the date, as in "
                "2024-01-31 10:00:15, or give seconds."
            )
    if any(all(spans) and spans != fits[best] for spans in fits.values()):
        raise EegopsError(
            f"{manifest}: times such as {rows[0][0].text(ONSET)} may be {_SAID['clock']}, or "
            f"{_SAID['elapsed']}. Set data.manifest_times to clock or elapsed."
        )
    logger.warning(f"The times in {manifest} are read as {form}{_SAID[best]}.")
    return [spans[0] for spans in fits[best]]


def _fitting(
    pair: tuple[_Time | float, _Time | float],
    recording: Recording,
    reader: Callable[[_Time, Recording], list[float]],
) -> list[_Span]:
    if isinstance(pair[0], float) and isinstance(pair[1], float):
        return [(pair[0], pair[1])]
    onsets, offsets = ([t] if isinstance(t, float) else reader(t, recording) for t in pair)
    # A header's start may have a fraction of a second that the typed time lacks.
    return [
        (round(max(onset_s, 0), 6), round(offset_s, 6))
        for onset_s in onsets
        for offset_s in offsets
        if -1 < onset_s < offset_s <= recording.end_s + OVERRUN_S
        and offset_s - onset_s < _DAY_S / 2
    ]


def _by_the_clock(time: _Time, recording: Recording) -> list[float]:
    if recording.start is None or _has_untimed_breaks(recording):
        return []
    midnight = recording.start.replace(hour=0, minute=0, second=0, microsecond=0)
    each_day = (midnight + timedelta(n) for n in range(int(recording.end_s // _DAY_S) + 2))
    days = dict.fromkeys(time.days or each_day)
    return [(day - recording.start).total_seconds() + time.seconds for day in days]


def _has_untimed_breaks(recording: Recording) -> bool:
    pairs = pairwise(recording.segments)
    return any(after.onset_s - before.onset_s - before.duration_s < 1e-6 for before, after in pairs)


def _misfit(row: TextRow, recording: Recording) -> _MisfitError:
    start = f"starts at {recording.start}" if recording.start else "states no start time"
    breaks = ", with breaks of unknown length," * _has_untimed_breaks(recording)
    return _MisfitError(
        f"{row.where}: a seizure from {row.text(ONSET)} to {row.text(OFFSET)} is not within "
        f"{recording.name}, which {start}{breaks} and lasts {recording.end_s:g} s. Correct the "
        "times, or give seconds from the start of the file."
    )
