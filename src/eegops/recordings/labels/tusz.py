"""Read the `.csv_bi` and per-channel `.csv` files of Temple University's seizure corpus (TUSZ)."""

import re
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.labels.annotations import Note, interpret_notes
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.szcore import EventsFile, is_seizure_code
from eegops.recordings.recording import Event
from eegops.recordings.tables import read_table
from eegops.recordings.text import read_lines

_COLUMNS: dict[str, tuple[str, ...]] = {"start_time": (), "stop_time": (), "label": ()}
_DURATION = re.compile(r"duration\s*=\s*(\d+(?:[.,]\d+)?)")
_RECORDING_NAME = re.compile(r"([^\W_]+)_s\d{3}_t\d{3}\.")


def is_tusz_table(head: bytes) -> bool:
    return b"start_time" in head and b"stop_time" in head


def patient_from_file_name(file_name: str) -> str | None:
    """Extract the patient from a name such as `aaaaaaac_s001_t000.edf`, or return None."""
    return match[1] if (match := _RECORDING_NAME.match(file_name)) else None


def read_tusz(path: Path, wording: Wording) -> EventsFile:
    rows = read_table(path, _COLUMNS, required=tuple(_COLUMNS))
    if not rows:
        raise EegopsError(f"{path} has no rows. For a recording with no seizure, add a bckg row.")
    notes = []
    for row in rows:
        start_s, stop_s = row.number("start_time"), row.number("stop_time")
        label = row.text("label")
        if start_s is None or stop_s is None or stop_s < start_s or not label:
            raise row.error("give a start_time, a later stop_time and a label, such as seiz.")
        event = Event(start_s, round(stop_s - start_s, 9), label)
        notes.append(Note(event, row.where, is_seizure_code(label)))
    stated = _DURATION.search("\n".join(read_lines(path)[:20]))
    duration_s = float(stated[1].replace(",", ".")) if stated else None
    labels = interpret_notes(notes, wording)
    return EventsFile(labels.events, duration_s, None, labels)
