"""Read and write seizure events in the `_events.tsv` format of SzCORE and BIDS."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from eegops.errors import EegopsError
from eegops.files import atomic_file
from eegops.recordings.labels.annotations import Note, interpret_notes
from eegops.recordings.labels.note_meaning import NoteKind, Wording, parse_note
from eegops.recordings.labels.seizure_times import MAX_OVERRUN_S, Labels
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import Spans
from eegops.recordings.tables import TextRow, read_table
from eegops.recordings.text import is_missing
from eegops.reporting import warn

_COLUMNS: dict[str, tuple[str, ...]] = {
    "onset": (),
    "duration": (),
    "eventType": ("trial_type", "value", "label", "annotation", "description"),
    "confidence": (),
    "channels": (),
    "dateTime": (),
    "recordingDuration": (),
}
# An extra column, only for a recording that has gaps: START-STOP in seconds, between semicolons.
_GAPS_COLUMN = "recordingGaps"
_GAP = re.compile(r"(\d{1,9}(?:\.\d+)?)-(\d{1,9}(?:\.\d+)?)")
# SzCORE's sz and its subtypes, and the Temple University corpus's codes, such as fnsz.
_SEIZURE_CODE = re.compile(r"sz([_-][\w-]*)?|[a-z]{2}sz|seiz")
ATTRIBUTION_NOTE = "Detected by"
BACKGROUND_LABELS = ("bckg", "background")
# The note, or the rest of it, may be in one of these columns.
_TEXT_COLUMNS = (*_COLUMNS["eventType"], "note", "comment", "sub_type")
_GENERIC_TYPE = re.compile(r"(?i)(comment|note|annotation|event|marker|stimulus)s?|\d+")


@dataclass(frozen=True)
class Attribution:
    """The model and decision that made some events. A file that names them is not labels."""

    model: str
    decision: str

    def as_note(self) -> Event:
        """Word it as the first annotation of an EDF+ file of events."""
        return Event(0, 0, f"{ATTRIBUTION_NOTE} {self.model}; {self.decision}")


@dataclass(frozen=True)
class EventsFile:
    """The seizures of an events file, with the recording's duration and start if it states them."""

    events: tuple[Event, ...]
    duration_s: float | None
    start: datetime | None
    labels: Labels = field(default=Labels(), compare=False)
    gaps: Spans = ()


def is_seizure_code(text: str) -> bool:
    """Check whether a text is a seizure code of SzCORE or TUSZ, such as `sz_foc` or `fnsz`."""
    return bool(_SEIZURE_CODE.fullmatch(text.lower()))


def read_events(path: str | Path, wording: Wording | None = None) -> EventsFile:
    """Read the seizures of a file, sorted, with overlaps merged."""
    wording = wording or Wording()
    columns = _COLUMNS | dict.fromkeys((*_TEXT_COLUMNS, _GAPS_COLUMN), ())
    rows = read_table(Path(path), columns, required=("onset", "duration", "eventType"))
    if not rows:
        raise EegopsError(f"{path} has no rows. For a recording with no seizure, add a bckg row.")
    duration_s = _recording_duration(rows)
    notes = [_parse_note(row, wording) for row in rows]
    labels = interpret_notes(notes, wording)
    for seizure in labels.seizures:
        if duration_s is not None and seizure.event.offset_s > duration_s + MAX_OVERRUN_S:
            where = next(n.where for n in notes if n.event.onset_s == seizure.event.onset_s)
            raise EegopsError(
                f"{where}: a seizure ends at {seizure.event.offset_s:g} s, but recordingDuration "
                f"is {duration_s:g} s. Correct one of them."
            )
    return EventsFile(labels.events, duration_s, _parse_start(rows), labels, _parse_gaps(rows[0]))


def format_events(
    events: Iterable[Event],
    duration_s: float,
    start: datetime | None,
    gaps: Spans = (),
    made_by: Attribution | None = None,
) -> str:
    """Format a recording's seizures as TSV. With none, one bckg row covers the recording."""
    header = list(_COLUMNS)
    shared = [start.strftime("%Y-%m-%d %H:%M:%S") if start else "n/a", f"{duration_s:.2f}"]
    if gaps:
        header.append(_GAPS_COLUMN)
        shared.append(";".join(f"{first_s:.2f}-{end_s:.2f}" for first_s, end_s in gaps))
    if made_by:
        header += ["model", "decision"]
        shared += [_escape_cell(made_by.model), _escape_cell(made_by.decision)]
    rows = [
        (
            f"{event.onset_s:.2f}",
            # Both ends are rounded, so that an event cannot outrun its recording.
            f"{round(event.offset_s, 2) - round(event.onset_s, 2):.2f}",
            event.label if _SEIZURE_CODE.fullmatch(event.label) else "sz",
            "n/a" if event.confidence is None else f"{event.confidence:.2f}",
            ",".join(_escape_cell(name.replace(",", " ")) for name in event.channels) or "n/a",
        )
        for event in sorted(events, key=lambda event: event.onset_s)
    ] or [("0.00", f"{duration_s:.2f}", "bckg", "n/a", "n/a")]
    return "".join("\t".join(row) + "\n" for row in (header, *([*row, *shared] for row in rows)))


def write_events(
    path: str | Path,
    events: Iterable[Event],
    duration_s: float,
    start: datetime | None,
    gaps: Spans = (),
    made_by: Attribution | None = None,
) -> None:
    with atomic_file(Path(path)) as draft:
        draft.write_bytes(format_events(events, duration_s, start, gaps, made_by).encode())


def _escape_cell(text: str) -> str:
    """Escape a text, so that it cannot break the row or run as a spreadsheet formula."""
    text = " ".join(text.replace('"', " ").split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _note_text(row: TextRow, wording: Wording) -> str:
    """Return a row's type, with any cell that changes its meaning, such as `onset` or `PNES`."""
    event_type = row.text("eventType")
    others = [c for c in map(row.text, _TEXT_COLUMNS) if not is_missing(c) and c != event_type]
    if is_missing(event_type) or _GENERIC_TYPE.fullmatch(event_type):
        relevant = (cell for cell in others if parse_note(cell, wording).kind is not NoteKind.OTHER)
        return next(relevant, others[0] if others else event_type)
    alone = parse_note(event_type, wording)
    if (
        event_type.lower() in (*BACKGROUND_LABELS, *map(str.lower, wording.ignore_notes))
        or alone.edge
    ):
        return event_type
    for cell in others:
        both = parse_note(text := f"{event_type}, {cell}", wording)
        if alone.kind is NoteKind.OTHER and both.kind in (NoteKind.SEIZURE, NoteKind.MAYBE):
            return text
        is_marker = both.edge and cell.isalpha()
        is_denial = both.kind is NoteKind.NO_SEIZURE and not is_seizure_code(event_type)
        if alone.kind is NoteKind.SEIZURE and (is_marker or is_denial):
            return text
    return event_type


def _parse_note(row: TextRow, wording: Wording) -> Note:
    text = _note_text(row, wording)
    if not text:
        raise row.error("eventType is empty. Write sz or bckg.")
    if re.search(r"\n.*\t", text):
        raise row.error("a quotation mark is not closed, and hides the rows below. Remove it.")
    onset_s, duration_s = row.number("onset"), row.number("duration") or 0.0
    if (
        not is_seizure_code(text)
        and parse_note(text, wording).kind is NoteKind.OTHER
        and onset_s is None
    ):
        return Note(Event(0.0, 0.0, text), row.where)
    if onset_s is None or (duration_s < 0 and duration_s != -1):  # EDF+ tools write -1 for none
        raise row.error(f"{text!r} has no onset, or a negative duration. Give both, in seconds.")
    channels = row.text("channels")
    names = [] if is_missing(channels) else [name.strip() for name in channels.split(",")]
    confidence = row.number("confidence") if is_seizure_code(text) else None
    event = Event(onset_s, max(duration_s, 0), text, confidence, tuple(filter(None, names)))
    return Note(event, row.where, is_seizure_code(text))


def _recording_duration(rows: Sequence[TextRow]) -> float | None:
    duration_s = None
    for row in rows:
        if (stated_s := row.number("recordingDuration")) is None:
            continue
        if not 0 <= stated_s <= MAX_DURATION_S or duration_s not in (None, stated_s):
            raise row.error(
                f"recordingDuration is {stated_s:g}. Give the recording's length in seconds, the "
                "same in every row."
            )
        duration_s = stated_s
    return duration_s


def _parse_gaps(row: TextRow) -> Spans:
    if is_missing(text := row.text(_GAPS_COLUMN)):
        return ()
    spans = [_GAP.fullmatch(part) for part in text.split(";")]
    times_s = [float(time_s) for span in spans if span for time_s in span.groups()]
    if not all(spans) or times_s != sorted(times_s):
        remedy = "Give START-STOP in seconds, in order: 10-20;50-60."
        raise row.error(f"{_GAPS_COLUMN} is {text!r}. {remedy}")
    return tuple(zip(times_s[::2], times_s[1::2], strict=True))


def _parse_start(rows: Sequence[TextRow]) -> datetime | None:
    row = next((row for row in rows if not is_missing(row.text("dateTime"))), None)
    if row is None:
        return None
    try:
        return datetime.fromisoformat(row.text("dateTime").replace("/", "-")).replace(tzinfo=None)
    except ValueError:
        # No time is measured from it, so a date that a spreadsheet has rewritten costs little.
        warn(f"{row.where}: dateTime is not written as YYYY-MM-DD HH:MM:SS, and is left out.")
        return None
