"""Read one recording's events from a table (SzCORE, BIDS, TUSZ, a vendor's) or an EDF+ of notes."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.labels.annotations import Note, annotation_notes, interpret_notes
from eegops.recordings.labels.columns import LabelTable, TableKind, read_label_table
from eegops.recordings.labels.note_meaning import NoteKind
from eegops.recordings.labels.raters import join_raters
from eegops.recordings.labels.seizure_times import Labels, SkippedNote, check_min_duration
from eegops.recordings.limits import MAX_DURATION_S, MAX_OVERRUN_S, MIN_SEIZURE_S
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Recording
from eegops.recordings.spans import Spans
from eegops.recordings.szcore import ATTRIBUTION_NOTE, GAPS_COLUMN
from eegops.recordings.tables.table import TextRow
from eegops.recordings.tables.times import TimedRow, no_recording, read_spans
from eegops.recordings.text import is_missing, parse_number, read_lines
from eegops.reporting import warn
from eegops.settings import DataSettings

ANNOTATION_SUFFIXES = (".edf", ".lay")

_MNE_ORIGIN = re.compile(r"# orig_time : ([\d-]{10} [\d:.]+)")
_GAP = re.compile(r"(\d{1,9}(?:\.\d+)?)-(\d{1,9}(?:\.\d+)?)")
_TUSZ_DURATION = re.compile(r"# *duration *= *(\d+(?:[.,]\d+)?)")
_NO_EVENTS = SkippedNote(Event(0, 0, "bckg"), "the table has no rows", denies_seizure=True)


@dataclass(frozen=True)
class EventTable:
    """A table's rows as notes, and what it states of the recording. `model` made it, if any."""

    path: Path
    notes: tuple[Note, ...]
    duration_s: float | None = None
    gaps: Spans = ()
    model: str = ""
    rater_rule: str = "unanimous"

    def labels(self, onset_only_s: float | None = None, min_s: float = MIN_SEIZURE_S) -> Labels:
        """Interpret the notes. A table with none says that there are no events."""
        # Whoever typed only routine notes has not rated the seizures.
        raters = [n.rater for n in self.notes if n.meaning.kind is not NoteKind.OTHER] or [""]
        notes: dict[str, list[Note]] = {rater: [] for rater in raters}
        for note in self.notes:
            notes.get(note.rater, notes[raters[0]]).append(note)
        by_rater = {rater: interpret_notes(own, onset_only_s) for rater, own in notes.items()}
        labels = join_raters(by_rater, self.rater_rule)
        if min_s:
            check_min_duration(labels.events, str(self.path))
        for event in labels.events:
            if self.duration_s is not None and event.offset_s > self.duration_s + MAX_OVERRUN_S:
                where = next((n.where for n in self.notes if n.time_s == event.onset_s), self.path)
                raise EegopsError(
                    f"{where}: a seizure ends at {event.offset_s:g} s, but recordingDuration is "
                    f"{self.duration_s:g} s. Correct one of them."
                )
        return labels if self.notes else Labels(left_out=(_NO_EVENTS,))


def read_event_table(
    path: Path,
    data: DataSettings,
    recording: Callable[[], Recording] = no_recording,
    kind: TableKind = "truth",
) -> EventTable:
    """Read a file of events. Its `recording` is opened only for times of day, or in samples."""
    if path.suffix.lower() in ANNOTATION_SUFFIXES:
        return _read_annotation_file(path, data, recording)
    return event_table(read_label_table(path, data, kind), recording)


def event_table(table: LabelTable, recording: Callable[[], Recording]) -> EventTable:
    """Turn the rows of a table, which are all of one recording, into notes."""
    for column in map(table.column, ("file", "patient")):
        if len({row.text(column) for row in table.rows} - {""}) > 1:
            raise EegopsError(f"{table.path} has more than one {column}. Make it a manifest.csv.")
    title = "" if table.path.suffix.lower() == ".xlsx" else _title(table)
    origin = _MNE_ORIGIN.search(title)
    shift_s = _shift_s(table.path, _parse_date(origin[1]) if origin else None, recording)
    notes, timed = [], []
    for row in table.rows:
        text, meaning, columns = table.describe(row)
        if re.search(r"\n.*\t", "".join(row.cells.values())):
            raise row.error("a quotation mark is not closed, and hides the rows below. Remove it.")
        first, *later = table.times(row, recording)
        for part in (first, *(part for part in later if part.has(part.onset))):
            rater = row.text(table.column("rater"))
            note = Note(Event(0.0, 0.0, text), meaning, row.where, columns, rater)
            if meaning.kind in (NoteKind.OTHER, NoteKind.BACKGROUND):
                notes.append(_without_seizure(note, part))
            else:
                timed.append((note, part))
    spans = read_spans([part for _, part in timed], table.data.manifest_times)
    for (note, part), (onset_s, offset_s) in zip(timed, spans, strict=True):
        if offset_s < onset_s:
            raise part.row.error(f"{note.event.label!r} ends before it begins. Correct its times.")
        names = part.row.text(table.column("channels"))
        channels = (
            () if is_missing(names) else tuple(filter(None, map(str.strip, names.split(","))))
        )
        confidence = parse_number(part.row.text(table.column("confidence")))
        times = max(onset_s + shift_s, min(onset_s, 0)), round(offset_s - onset_s, 9)
        event = Event(*times, note.event.label, confidence, channels)
        notes.append(replace(note, event=event))
    first_row = table.rows[0] if table.rows else TextRow("", {}, "")
    return EventTable(
        path=table.path,
        notes=tuple(notes),
        duration_s=_stated_duration_s(table, title),
        gaps=_parse_gaps(first_row, table.heading(GAPS_COLUMN)),
        model=first_row.text(table.column("model")),
        rater_rule=table.data.rater_rule,
    )


def _without_seizure(note: Note, part: TimedRow) -> Note:
    """Place a row that is no seizure. Its times need not make sense: nothing rests on them."""
    onset_s, offset_s, duration_s = (
        parse_number(part.row.text(column.heading)) or 0.0
        for column in (part.onset, part.offset, part.duration)
    )
    if duration_s < 0 and duration_s != -1:
        warn(f"{note.where}: {note.event.label!r} has a negative duration, and is left out.")
    return replace(
        note, event=Event(onset_s, max(duration_s, offset_s - onset_s, 0), note.event.label)
    )


def _read_annotation_file(
    path: Path, data: DataSettings, recording: Callable[[], Recording]
) -> EventTable:
    file = read(path, name=str(path), encoding=data.encoding)
    shift_s = _shift_s(path, file.start, recording)
    events = [replace(e, onset_s=max(round(e.onset_s + shift_s, 7), 0)) for e in file.annotations]
    models = {e.label: match[1] for e in events if (match := ATTRIBUTION_NOTE.match(e.label))}
    file = replace(file, annotations=tuple(e for e in events if e.label not in models))
    return EventTable(
        path, tuple(annotation_notes(file, data)), model=next(iter(models.values()), "")
    )


def _shift_s(path: Path, origin: datetime | None, recording: Callable[[], Recording]) -> float:
    """Check a file's time zero against its recording's start, and return the lag between them."""
    if origin is None or recording is no_recording or (start := recording().start) is None:
        return 0.0
    # A file of annotations alone starts on the whole second before its recording, or at no time.
    if abs(lag_s := (origin - start).total_seconds()) < 1:
        return lag_s
    if time() != origin.time() != start.time() != time():
        raise EegopsError(
            f"{path} counts from {origin}, and its recording from {start}. Export both again."
        )
    return 0.0


def _title(table: LabelTable) -> str:
    return "\n".join(read_lines(table.path, table.data.encoding)[:20])


def _parse_date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None


def _stated_duration_s(table: LabelTable, title: str) -> float | None:
    heading, stated = table.heading("recordingDuration"), _TUSZ_DURATION.search(title)
    duration_s = parse_number(stated[1]) if stated else None
    for row in table.rows:
        if (stated_s := row.number(heading)) is None:
            continue
        if not 0 <= stated_s <= MAX_DURATION_S or duration_s not in (None, stated_s):
            raise row.error(
                f"recordingDuration is {stated_s:g}. Give the recording's length in seconds, the "
                "same in every row."
            )
        duration_s = stated_s
    return duration_s


def _parse_gaps(row: TextRow, heading: str) -> Spans:
    if is_missing(text := row.text(heading)):
        return ()
    spans = [_GAP.fullmatch(part) for part in text.split(";")]
    times_s = [float(time_s) for span in spans if span for time_s in span.groups()]
    if not all(spans) or times_s != sorted(times_s):
        remedy = "Give START-STOP in seconds, in order: 10-20;50-60."
        raise row.error(f"{heading} is {text!r}. {remedy}")
    return tuple(zip(times_s[::2], times_s[1::2], strict=True))
