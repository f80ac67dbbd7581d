"""Read the times in a table's rows as seconds from the start of their recording.

They may be numbers in any unit, times of day, dates, or a spreadsheet's fractions of a day.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from eegops.errors import EegopsError
from eegops.recordings.breaks import from_wall_clock, has_untimed_breaks, wall_clock_end_s
from eegops.recordings.channels import eeg_channels
from eegops.recordings.limits import MAX_OVERRUN_S, MIN_SEIZURE_S
from eegops.recordings.recording import Recording
from eegops.recordings.spans import Span
from eegops.recordings.tables.table import TextRow
from eegops.recordings.tables.workbook import EXCEL_EPOCH
from eegops.recordings.text import is_missing, quoted
from eegops.reporting import logger

_DAY_S = 86_400
# Two numbers that are further apart as days are not a seizure's times as days.
_MAX_SEIZURE_S = 3 * 3600
_FIRST_DATE = 10_000  # as a spreadsheet's count of days: 1927
_TIME = re.compile(
    r"(?P<day>d\d+ )?(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T,]+)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y")
_MODE_DESCRIPTIONS = {
    "clock": "times of day, by the start time in each file's header",
    "elapsed": "the time since the start of each file",
}
_SECONDS_PER_UNIT = {"": 1.0, "ms": 0.001, "min": 60.0}


@dataclass(frozen=True)
class TimeColumn:
    heading: str = ""
    unit: str = ""  # ms, min, samples, or none for seconds


@dataclass(frozen=True)
class TimedRow:
    """A row, the columns of its times, and a function that opens its recording when needed."""

    row: TextRow
    onset: TimeColumn
    offset: TimeColumn
    duration: TimeColumn
    date: str
    recording: Callable[[], Recording]

    def has(self, column: TimeColumn) -> bool:
        return not is_missing(self.row.text(column.heading))

    def __str__(self) -> str:
        onset, offset, duration = (
            self.row.text(c.heading) for c in (self.onset, self.offset, self.duration)
        )
        return f"{onset} to {offset}" if offset else f"{onset} for {duration or 0}"


class _OutsideRecordingError(EegopsError):
    """No interpretation of a time puts it inside its recording."""


@dataclass(frozen=True)
class _Time:
    """Seconds since midnight or since the start. `days` are the dates that it may be on."""

    seconds: float
    days: tuple[datetime, ...] = ()
    of_day: bool = False


_Times = tuple[_Time | float, _Time | float | None, float]  # onset, any offset, duration


def no_recording() -> Recording:
    """Stand in for a recording that is not at hand."""
    raise _OutsideRecordingError(
        "Times of day, or in samples, need the recording. Put the table beside it, or give seconds."
    )


def read_spans(rows: Sequence[TimedRow], mode: str | None) -> list[Span]:
    """Convert each row's times to a span. With no end and no duration, it has no length.

    `mode` says whether 01:30:00 is a `clock` time or an `elapsed` one, where the files allow both.
    """
    times = [_parse_times(row) for row in rows]
    spans = _to_spans(rows, times, mode)
    for row, (_, _, duration_s), (onset_s, offset_s) in zip(rows, times, spans, strict=True):
        if duration_s > 0 and abs(offset_s - onset_s - duration_s) > MAX_OVERRUN_S:
            raise row.row.error(
                f"{row} is not its {row.duration.heading} of {duration_s:g} s. Correct one of "
                "them, or set that column to ignore in data.columns."
            )
    return spans


def _to_spans(rows: Sequence[TimedRow], times: Sequence[_Times], mode: str | None) -> list[Span]:
    numbers = [(a, b, c) for a, b, c in times if isinstance(a, float) and not isinstance(b, _Time)]
    if numbers and all(_are_days(onset, offset) for onset, offset, _ in numbers):
        # As seconds they are too short, and the error for that says so.
        with suppress(_OutsideRecordingError):
            as_days = [(_from_days(a), b if b is None else _from_days(b), c) for a, b, c in times]
            return _resolve_times(rows, as_days, mode, "fractions of a day, and as ")
    if len(numbers) == len(times):
        return [(a, round(a + duration_s, 9) if b is None else b) for a, b, duration_s in numbers]
    return _resolve_times(rows, times, mode)


def _parse_times(row: TimedRow) -> _Times:
    if not row.has(row.onset):
        raise row.row.error(f"{row.onset.heading} is empty. Give the time, or remove the row.")
    onset = _parse_time(row, row.onset, row.row.text(row.date).removesuffix("T00:00:00"))
    duration = _parse_time(row, row.duration)
    duration_s = duration if isinstance(duration, float) else duration.seconds
    if not row.has(row.offset):
        return onset, None, 0.0 if duration_s == -1 else duration_s  # EDF+ tools write -1 for none
    return onset, _parse_time(row, row.offset), duration_s


def _parse_time(timed: TimedRow, column: TimeColumn, date: str = "") -> _Time | float:
    row, heading, text = timed.row, column.heading, timed.row.text(column.heading)
    if not (parts := _TIME.fullmatch(f"{date} {text}") or _TIME.fullmatch(text)):
        if ":" in text:
            raise row.error(
                f"{heading} is {quoted(text)}. Write a plain number of seconds, or hours, minutes "
                "and seconds, such as 0:01:30."
            )
        if column.unit != "samples":
            return round((row.number(heading) or 0.0) * _SECONDS_PER_UNIT[column.unit], 9)
        return (row.number(heading) or 0.0) / _common_rate_hz(timed)
    hours, days = int(parts["h"]), []
    if parts["half"]:
        hours = hours % 12 + (12 if parts["half"].lower() == "p" else 0)
    for date_format in _DATE_FORMATS if parts["date"] else ():
        with suppress(ValueError):
            days.append(datetime.strptime(re.sub(r"[/.]", "-", parts["date"]), date_format))
    if (date or parts["date"]) and not days:
        raise row.error(
            f"{heading} is {quoted(f'{date} {text}'.strip())}. Write the date as YYYY-MM-DD."
        )
    seconds = hours * 3600 + int(parts["m"]) * 60 + float(parts["s"].replace(",", "."))
    return _Time(seconds, tuple(days), of_day=bool(days or parts["half"] or parts["day"]))


def _common_rate_hz(row: TimedRow) -> float:
    recording = row.recording()
    rates_hz = {recording.channels[index].rate_hz for index in eeg_channels(recording.channels)}
    if len(rates_hz) != 1 or 1 in rates_hz:
        raise row.row.error(f"{recording.name} states no single sampling rate. Give seconds.")
    return rates_hz.pop()


def _are_days(onset: float, offset: float | None) -> bool:
    """Check whether two numbers are plausible as a seizure's times in spreadsheet days."""
    if offset is None:
        is_fine = round(onset, 4) != onset and (onset * 1024) % 1 != 0
        return is_fine and (0 < onset < 1 or _FIRST_DATE < onset < 1e5)
    length = (offset - onset) % 1 if 0 <= offset < onset < 1 else offset - onset
    return onset >= 0 and offset < 1e5 and MIN_SEIZURE_S / 2 < length * _DAY_S < _MAX_SEIZURE_S


def _from_days(time: _Time | float) -> _Time:
    if isinstance(time, _Time):
        return time
    if time < _FIRST_DATE:
        return _Time(round(time * _DAY_S, 2))
    return _Time(round(time % 1 * _DAY_S, 2), (EXCEL_EPOCH + timedelta(int(time)),), of_day=True)


def _resolve_times(
    rows: Sequence[TimedRow], times: Sequence[_Times], mode: str | None, prefix: str = ""
) -> list[Span]:
    """Place the times in their recordings. Exactly one mode must fit every row."""
    fits = {
        candidate: [
            _candidate_spans(own, row.recording(), candidate)
            for row, own in zip(rows, times, strict=True)
        ]
        for candidate in ([mode] if mode else _MODE_DESCRIPTIONS)
    }
    best = max(fits, key=lambda candidate: sum(map(bool, fits[candidate])))
    for row, spans in zip(rows, fits[best], strict=True):
        if not spans:
            raise _outside_error(row)
        if len(spans) > 1:
            raise row.row.error(
                f"the time from {row} comes more than once in {row.recording().name}. Add the "
                "date, as in 2024-01-31 10:00:15, or give seconds."
            )
    table = rows[0].row.where.rpartition(", ")[0]
    if any(all(spans) and spans != fits[best] for spans in fits.values()):
        raise EegopsError(
            f"{table}: times such as {rows[0]} may be {_MODE_DESCRIPTIONS['clock']}, or "
            f"{_MODE_DESCRIPTIONS['elapsed']}. Set data.manifest_times to clock or elapsed."
        )
    logger.warning(f"The times in {table} are read as {prefix}{_MODE_DESCRIPTIONS[best]}.")
    return [spans[0] for spans in fits[best]]


def _candidate_spans(times: _Times, recording: Recording, mode: str) -> list[Span]:
    """List the spans inside the recording that a row's times may mean."""
    onset, offset, duration_s = times
    offsets = None if offset is None else _to_elapsed(offset, recording, mode)
    # A header's start may have a fraction of a second that the typed time lacks.
    return [
        (round(max(onset_s, 0), 6), round(offset_s, 6))
        for onset_s in _to_elapsed(onset, recording, mode)
        for offset_s in ([onset_s + duration_s] if offsets is None else offsets)
        if -1 < onset_s <= offset_s <= recording.end_s + MAX_OVERRUN_S
        and offset_s - onset_s < _DAY_S / 2
    ]


def _to_elapsed(time: _Time | float, recording: Recording, mode: str) -> list[float]:
    """List the seconds from the recording's start that a time may mean."""
    if isinstance(time, float):
        return [time]
    if mode == "elapsed":
        return [] if time.of_day else [time.seconds]
    if recording.start is None:
        return []
    midnight = recording.start.replace(hour=0, minute=0, second=0, microsecond=0)
    n_days = int(wall_clock_end_s(recording) // _DAY_S) + 2
    each_day = (midnight + timedelta(n) for n in range(n_days))
    days = dict.fromkeys(time.days or each_day)
    elapsed = ((day - recording.start).total_seconds() + time.seconds for day in days)
    return [s for seconds in elapsed if (s := from_wall_clock(recording, seconds)) is not None]


def _outside_error(row: TimedRow) -> _OutsideRecordingError:
    recording = row.recording()
    start = f"starts at {recording.start}" if recording.start else "states no start time"
    breaks = ", with breaks of unknown length," if has_untimed_breaks(recording) else ""
    return _OutsideRecordingError(
        f"{row.row.where}: the time from {row} is not within "
        f"{recording.name}, which {start}{breaks} and lasts {recording.end_s:g} s. Correct the "
        "times, or give seconds from the start of the file."
    )
