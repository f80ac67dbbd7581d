"""Find and read a recording's table of events, in SzCORE, BIDS or TUSZ format."""

import re
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.bids import find_inherited_table
from eegops.recordings.formats.known_formats import read_head, recording_stem
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.seizure_times import check_min_duration
from eegops.recordings.labels.szcore import ATTRIBUTION_NOTE, EventsFile, read_events
from eegops.recordings.labels.tusz import is_tusz_table, read_tusz

_HEAD_BYTES = 4096


def event_file_names(recording: Path) -> list[str]:
    """List the names that a recording's SzCORE file may have."""
    stem = recording_stem(recording.name)
    names = (f"{re.sub('_i?eeg$', '', stem)}_events.tsv", f"{stem}_events.tsv", f"{stem}.tsv")
    return [name for name in dict.fromkeys(names) if name != recording.name]


def find_event_tables(recording: Path) -> list[Path]:
    """Find the event tables beside a recording, or else the one that it inherits in BIDS."""
    stem = recording_stem(recording.name)
    beside = [recording.with_name(n) for n in (*event_file_names(recording), f"{stem}.csv_bi")]
    spellings = [(table, table.with_suffix(table.suffix.upper())) for table in beside]
    existing = (next(filter(Path.is_file, variants), None) for variants in spellings)
    if tables := [table for table in existing if table]:
        return tables
    by_channel = recording.with_name(f"{stem}.csv")
    if is_tusz_table(read_head(by_channel, _HEAD_BYTES)):
        return [by_channel]
    return [table] if (table := find_inherited_table(recording, "events")) else []


def read_true_events(tables: list[Path], wording: Wording) -> EventsFile:
    """Read the true seizures of one recording. If it has several tables, they must agree."""
    files = []
    for table in tables:
        is_tusz = table.suffix.lower() == ".csv_bi" or is_tusz_table(read_head(table, _HEAD_BYTES))
        files.append(read_tusz(table, wording) if is_tusz else read_events(table, wording))
        check_min_duration(files[-1].events, str(table))
    times = {tuple((round(e.onset_s, 2), round(e.offset_s, 2)) for e in f.events) for f in files}
    if len(times) > 1:
        raise EegopsError(
            f"{' and '.join(map(str, tables))} give different seizures for one recording. Keep one."
        )
    return files[0]


def is_model_output(path: Path) -> bool:
    """Check whether a file of events, as a table or as EDF+, names the model that made it."""
    head = read_head(path, _HEAD_BYTES)
    return b"\tmodel\tdecision" in head or ATTRIBUTION_NOTE.encode() in head
