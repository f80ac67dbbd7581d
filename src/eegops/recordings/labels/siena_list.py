"""Read the `Seizures-list-PNxx.txt` files of the Siena database, which give times of day.

The lists were typed and have misprints, so where an EDF header disagrees, the header is used.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.recordings.labels.seizure_times import make_seizure, merge_overlaps
from eegops.recordings.recording import Event, Recording
from eegops.recordings.text import quoted, read_lines
from eegops.reporting import logger, warn

_HOUR_S, _DAY_S = 3600, 86_400
_CLOCK = re.compile(r"(?<![\d.:])(\d\d?)[.:]([0-5]\d)[.:]([0-5]\d)(?!\d)")
_STRAY_SPACE = re.compile(r"(?<=^\d) (?=\d[.:])|(?<=\d[.:]) (?=\d\d)")
_FILE_NUMBER = re.compile(r"\d+(\.\d+)*")  # PN10-4.5.6.edf holds three seizures
_FIELD = re.compile(
    r"(?i)(file name|registration start time|(?:seizure )?(?:start|end) time) ?:(.*)"
)


@dataclass(frozen=True)
class _Field:
    where: str
    text: str


@dataclass(frozen=True)
class _Entry:
    file: _Field
    registration: _Field | None
    start: _Field
    end: _Field


def read_seizure_list(
    path: str | Path, recordings: Mapping[str, Recording]
) -> dict[str, tuple[Event, ...]]:
    """Return the seizures of each listed file, given some or all of a patient's recordings by name.

    Each repair is reported as a warning. A recording that the list does not name is left out.
    """
    if not (entries := list(_parse_entries(Path(path)))):
        raise _list_error(str(path), "no seizure is listed")
    seizures: dict[str, list[Event]] = {}
    absent = []
    for entry in entries:
        if name := _match_file_name(entry, entries, recordings):
            seizures.setdefault(name, []).append(_entry_seizure(entry, name, recordings[name]))
        else:
            absent.append(entry.file.text)
    if absent:
        names = some(dict.fromkeys(absent))
        logger.info(f"{path} also lists seizures of files that are absent or not chosen: {names}.")
    return {name: merge_overlaps(events) for name, events in seizures.items()}


def _parse_entries(path: Path) -> Iterator[_Entry]:
    file = registration = start = None
    pending = None  # the line that announced a seizure whose times have not all come
    for number, line in enumerate(read_lines(path), start=1):
        line, where = " ".join(line.split()), f"{path}, line {number}"
        if re.match(r"(?i)seizure n\W*\d", line):
            if pending:
                break
            pending = where
        if not (match := _FIELD.match(line)):
            continue
        key, field = match[1].lower(), _Field(where, match[2].strip())
        if key != "file name" and (joined := _STRAY_SPACE.sub("", field.text)) != field.text:
            warn(f"{where}: {quoted(field.text)} is read as {quoted(joined)}.")
            field = _Field(where, joined)
        if key == "file name" and start is None:
            registration = registration if file and file.text == field.text else None
            file = field
        elif key == "registration start time":
            registration = field
        elif key.endswith("start time") and start is None:
            start, pending = field, pending or where
        elif key.endswith("end time") and file and start:
            yield _Entry(file, registration, start, field)
            start = pending = None
        else:
            raise _list_error(where, "a file name, a start time and an end time must come in turn")
    if pending:
        raise _list_error(pending, "this seizure has no start time or no end time")


def _match_file_name(
    entry: _Entry, entries: Sequence[_Entry], recordings: Mapping[str, Recording]
) -> str | None:
    """Name the recording that an entry is about, or return None if it is about an absent one."""
    field, typed = entry.file, _normalise_name(entry.file.text)
    if field.text in recordings:
        return field.text
    patient, _, number = typed.partition("-")
    own = [name for name in recordings if _normalise_name(name).partition("-")[0] == patient]
    matches = [name for name in own if _normalise_name(name) == typed]
    if not matches and not number:
        # The only file that is here need not be the patient's only one.
        matches = [name for name in own if _fits_clock(entry, recordings[name], exactly=True)]
        matches = matches or [name for name in own if _is_only_file(name, entries)]
    if len(matches) == 1:
        warn(f"{field.where}: {quoted(field.text)} is read as {matches[0]}.")
        return matches[0]
    cause = f"{quoted(field.text)} is not one of the patient's files ({', '.join(recordings)})"
    if matches or not own or not _FILE_NUMBER.fullmatch(number):
        raise _list_error(field.where, cause)
    if alike := [name for name in own if _fits_clock(entry, recordings[name], exactly=False)]:
        raise _list_error(field.where, f"{cause}, but its times are those of {alike[0]}")
    return None


def _fits_clock(entry: _Entry, recording: Recording, *, exactly: bool) -> bool:
    """Whether the recording starts when the entry says.

    Where the entry gives no such start, and not `exactly`, whether it runs at the seizure's onset.
    """
    if recording.start is None:
        return False
    header_s = _time_of_day_s(recording.start)
    if starts_s := _registration_clocks_s(entry):
        return starts_s == [header_s]
    onsets_s = [] if exactly else _find_clocks_s(entry.start.text)
    return any((onset_s - header_s) % _DAY_S < recording.end_s for onset_s in onsets_s)


def _is_only_file(name: str, entries: Sequence[_Entry]) -> bool:
    """Whether `name` is a patient's first file, and the list shows no sign of another."""
    patient, _, number = _normalise_name(name).partition("-")
    names = {_normalise_name(entry.file.text) for entry in entries}
    starts_s = {start_s for entry in entries for start_s in _registration_clocks_s(entry)}
    return number == "1" and names <= {patient, f"{patient}-1"} and len(starts_s) <= 1


def _registration_clocks_s(entry: _Entry) -> list[int]:
    return _find_clocks_s(entry.registration.text) if entry.registration else []


def _time_of_day_s(time: datetime) -> int:
    return time.hour * _HOUR_S + time.minute * 60 + time.second


def _normalise_name(name: str) -> str:
    return name.lower().replace(" ", "").removesuffix(".edf").replace("o", "0").rstrip("-")


def _entry_seizure(entry: _Entry, name: str, recording: Recording) -> Event:
    start_s = _recording_start_s(entry, name, recording)
    onset_s = (_parse_clock_s(entry.start) - start_s) % _DAY_S
    offset_s = onset_s + (_parse_clock_s(entry.end) - start_s - onset_s) % _DAY_S
    if onset_s < offset_s - _HOUR_S <= recording.end_s < offset_s:
        offset_s -= _HOUR_S
        warn(f"{entry.end.where}: this is after the end of {name}, and is read as an hour less.")
    if offset_s > recording.end_s:
        cause = f"the seizure from {onset_s:g} s to {offset_s:g} s is outside {name}"
        raise _list_error(entry.start.where, f"{cause}, which lasts {recording.end_s:g} s")
    return make_seizure(onset_s, offset_s, entry.start.where)


def _recording_start_s(entry: _Entry, name: str, recording: Recording) -> float:
    """Return the time of day at which the recording starts, in seconds."""
    start, registration = recording.start, entry.registration
    if start is None:
        if registration is None:
            raise _list_error(entry.file.where, f"neither the list nor {name} has a start time")
        return _parse_clock_s(registration)
    header_s = _time_of_day_s(start)
    if registration and _find_clocks_s(registration.text) != [header_s]:
        warn(
            f"{registration.where}: {name} starts at {start:%H.%M.%S} by its header, not at "
            f"{quoted(registration.text)}. The header's time is used."
        )
    return header_s + start.microsecond / 1e6


def _parse_clock_s(field: _Field) -> float:
    times_s = _find_clocks_s(field.text)
    if not times_s:
        raise _list_error(field.where, f"{quoted(field.text)} is not a time such as 19.58.36")
    if len(times_s) == 1:
        return times_s[0]
    # An EEG detector is scored against the electrical onset, not the clinical one.
    electric = re.search("(?i)electr", field.text)
    before = _find_clocks_s(field.text[: electric.start()]) if electric else []
    warn(f"{field.where}: of two times, the {'electrical' if before else 'first'} one is used.")
    return before[-1] if before else times_s[0]


def _find_clocks_s(text: str) -> list[int]:
    clocks = [[int(part) for part in match] for match in _CLOCK.findall(text)]
    return [hour * _HOUR_S + minute * 60 + second for hour, minute, second in clocks if hour <= 24]


def _list_error(where: str, cause: str) -> EegopsError:
    return EegopsError(f"{where}: {cause}. Correct the list, or download the patient again.")
