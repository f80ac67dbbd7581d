"""Seizure events in the `_events.tsv` form of SzCORE and BIDS."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from eegops.console import warn
from eegops.errors import EegopsError
from eegops.files import atomic_file
from eegops.recordings.labels.annotations import names_a_seizure
from eegops.recordings.labels.seizure_times import merge_overlaps, seizure_between
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.recording import Event
from eegops.recordings.text import Row, is_missing, quoted, read_table

_COLUMNS: dict[str, tuple[str, ...]] = {
    "onset": (),
    "duration": (),
    "eventType": ("trial_type", "value"),
    "confidence": (),
    "channels": (),
    "dateTime": (),
    "recordingDuration": (),
}
# SzCORE's sz and its subtypes, and the Temple University corpus's codes, such as fnsz.
_SEIZURE_CODE = re.compile(r"sz([_-][\w-]*)?|[a-z]{2}sz|seiz")
_BACKGROUND = ("bckg", "background")
_OVERRUN_S = 1.0


@dataclass(frozen=True)
class EventsFile:
    """The seizures, and the recording's duration and start where the file gives them."""

    events: tuple[Event, ...]
    duration_s: float | None
    start: datetime | None


def read_events(path: str | Path) -> EventsFile:
    """The seizures of a file, sorted, with overlaps merged."""
    rows = read_table(Path(path), _COLUMNS, needed=("onset", "duration", "eventType"))
    if not rows:
        raise EegopsError(f"{path} has no rows. For a recording with no seizure, add a bckg row.")
    duration_s = _recording_duration(rows)
    events, others = [], []
    for row in rows:
        kind = row.text("eventType")
        if not kind:
            raise row.error("eventType is empty. Write sz or bckg.")
        if _SEIZURE_CODE.fullmatch(kind.lower()) or names_a_seizure(kind, ("seizure", "ictal")):
            events.append(_seizure(row, duration_s))
        elif kind.lower() not in _BACKGROUND:
            others.append(quoted(kind))
    if others:
        kinds = ", ".join(sorted(set(others))[:10])
        warn(f"{path}: events of these types are not counted as seizures: {kinds}.")
    return EventsFile(merge_overlaps(events), duration_s, _start(rows))


def format_events(events: Iterable[Event], duration_s: float, start: datetime | None) -> str:
    """The TSV of a recording's seizures. With none, it has one bckg row over the recording."""
    shared = (start.strftime("%Y-%m-%d %H:%M:%S") if start else "n/a", f"{duration_s:.2f}")
    rows = [
        (
            f"{event.onset_s:.2f}",
            # Both ends are rounded, so that an event cannot outrun its recording.
            f"{round(event.offset_s, 2) - round(event.onset_s, 2):.2f}",
            event.label if _SEIZURE_CODE.fullmatch(event.label) else "sz",
            "n/a" if event.confidence is None else f"{event.confidence:.2f}",
            ",".join(map(_plain, event.channels)) or "n/a",
        )
        for event in sorted(events, key=lambda event: event.onset_s)
    ] or [("0.00", f"{duration_s:.2f}", "bckg", "n/a", "n/a")]
    return "".join("\t".join(row) + "\n" for row in (_COLUMNS, *(row + shared for row in rows)))


def write_events(
    path: str | Path, events: Iterable[Event], duration_s: float, start: datetime | None
) -> None:
    with atomic_file(Path(path)) as draft:
        draft.write_bytes(format_events(events, duration_s, start).encode())


def _plain(channel: str) -> str:
    """A channel name that neither breaks the row nor runs as a spreadsheet formula."""
    name = " ".join(re.sub(r'[,"]', " ", channel).split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _seizure(row: Row, recording_s: float | None) -> Event:
    onset_s, duration_s = row.number("onset"), row.number("duration")
    if onset_s is None or duration_s is None:
        raise row.error("a seizure has no onset or no duration. Give both, in seconds.")
    event = seizure_between(onset_s, onset_s + duration_s, row.where)
    if recording_s is not None and event.offset_s > recording_s + _OVERRUN_S:
        raise row.error(
            f"a seizure ends at {event.offset_s:g} s, but recordingDuration is {recording_s:g} s. "
            "Correct one of them."
        )
    kind, channels = row.text("eventType").lower(), row.text("channels")
    names = [] if is_missing(channels) else [name.strip() for name in channels.split(",")]
    return replace(
        event,
        label=kind if kind.startswith("sz") and _SEIZURE_CODE.fullmatch(kind) else "sz",
        confidence=row.number("confidence"),
        channels=tuple(filter(None, names)),
    )


def _recording_duration(rows: Sequence[Row]) -> float | None:
    duration_s = None
    for row in rows:
        stated_s = row.number("recordingDuration")
        if stated_s is None:
            continue
        if not 0 <= stated_s <= MAX_DURATION_S or duration_s not in (None, stated_s):
            raise row.error(
                f"recordingDuration is {stated_s:g}. Give the recording's length in seconds, the "
                "same in every row."
            )
        duration_s = stated_s
    return duration_s


def _start(rows: Sequence[Row]) -> datetime | None:
    row = next((row for row in rows if not is_missing(row.text("dateTime"))), None)
    if row is None:
        return None
    try:
        return datetime.fromisoformat(row.text("dateTime").replace("/", "-")).replace(tzinfo=None)
    except ValueError:
        # No time is measured from it, so a date that a spreadsheet has rewritten costs little.
        warn(f"{row.where}: dateTime is not written as YYYY-MM-DD HH:MM:SS, and is left out.")
        return None
