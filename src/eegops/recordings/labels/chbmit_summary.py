"""Read the `chbNN-summary.txt` files of the CHB-MIT database."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.labels.seizure_times import make_seizure, merge_overlaps
from eegops.recordings.recording import Event
from eegops.recordings.text import may_be_thousands, parse_number, quoted, read_lines

_SEIZURE_TIME = re.compile(r"seizure ?\d* (start|end) time")


@dataclass
class _Entry:
    where: str
    stated_count: float | None = None
    times: list[tuple[str, float]] = field(default_factory=list)


def read_summary(path: str | Path) -> dict[str, tuple[Event, ...]]:
    """Return the seizures of each EDF file that the summary lists, by file name."""
    entries: dict[str, _Entry] = {}
    entry = None
    for number, line in enumerate(read_lines(Path(path)), start=1):
        heading, _, value = " ".join(line.split()).partition(":")
        key, value, where = heading.strip().lower(), value.strip(), f"{path}, line {number}"
        time = _SEIZURE_TIME.fullmatch(key)
        if key == "file name":
            if not value or value in entries:
                raise _summary_error(where, f"the file name {quoted(value)} is empty or repeated")
            entry = entries[value] = _Entry(where)
        elif time or key == "number of seizures in file":
            if entry is None or (not time and entry.stated_count is not None):
                raise _summary_error(where, "seizures are listed with no 'File Name:' above them")
            if time:
                entry.times.append((time[1], _parse_value(value, where)))
            else:
                entry.stated_count = _parse_value(value, where)
    if not entries:
        raise _summary_error(str(path), "there is no 'File Name:' line")
    return {name: _entry_seizures(entry) for name, entry in entries.items()}


def _parse_value(value: str, where: str) -> float:
    digits = re.sub(r"(?i) ?(seconds?|secs?|s)\.?$", "", value)
    number = parse_number(digits)
    if number is None or may_be_thousands(digits, ",."):
        raise _summary_error(where, f"{quoted(value)} is not a plain number")
    return number


def _entry_seizures(entry: _Entry) -> tuple[Event, ...]:
    kinds = [kind for kind, _ in entry.times]
    times_s = [time_s for _, time_s in entry.times]
    if entry.stated_count != len(kinds) / 2 or kinds != ["start", "end"] * (len(kinds) // 2):
        cause = "this file's 'Number of Seizures' does not match its start and end times"
        raise _summary_error(entry.where, cause)
    pairs = zip(times_s[::2], times_s[1::2], strict=True)
    return merge_overlaps(make_seizure(*pair, entry.where) for pair in pairs)


def _summary_error(where: str, cause: str) -> EegopsError:
    return EegopsError(f"{where}: {cause}. Correct the summary, or download it again.")
