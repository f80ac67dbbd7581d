"""Read the labels that lie with each recording: its own notes, and the tables beside it."""

import gzip
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from eegops.errors import EegopsError
from eegops.recordings.breaks import wall_clock_end_s
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.formats.known_formats import EDF_SUFFIXES, read_head, recording_stem
from eegops.recordings.formats.saved_recording import SAVED_SUFFIX
from eegops.recordings.label_files import LabelFiles, find_label_files
from eegops.recordings.labels.annotations import Note, annotation_notes, interpret_notes
from eegops.recordings.labels.columns import UnknownColumnsError
from eegops.recordings.labels.event_table import EventTable, read_event_table
from eegops.recordings.labels.note_meaning import NoteKind, note_meaning
from eegops.recordings.labels.seizure_times import Labels, Seizure, Uncertain, check_min_duration
from eegops.recordings.limits import MAX_CHANNELS, MAX_DURATION_S, MAX_OVERRUN_S, MAX_TEXT_BYTES
from eegops.recordings.read import decode_annotations, read_undecoded
from eegops.recordings.recording import ArraySource, Recording
from eegops.recordings.spans import merge_spans, to_spans
from eegops.recordings.text import encoding_warning, escape_bytes, guess_encoding, legacy_fields
from eegops.reporting import warn
from eegops.settings import DataSettings

ANNOTATIONS = "its annotations"

# Recorders drop a few seconds between one file and the next.
_MAX_JOIN_S = 10.0


@dataclass
class OwnLabels:
    """What lies with one recording. Where a part cannot be read, its `*_fault` says why.

    `header` is the recording without its samples. `unread` has a doubt for each file that looks
    like its labels. `files` are those beside it that count in any way. Of these, `tables` were
    read, and a model made `detections`.
    """

    header: Recording | None = None
    header_fault: str = ""
    from_notes: Labels = field(default_factory=Labels)
    notes_fault: str = ""
    table: EventTable | None = None
    from_table: Labels = field(default_factory=Labels)
    table_fault: str = ""
    unread: list[Uncertain] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)
    detections: list[Path] = field(default_factory=list)

    def recording(self) -> Recording:
        if self.header is None:
            raise EegopsError(self.header_fault)
        return self.header


def read_own_labels(folder: Path, files: Sequence[str], data: DataSettings) -> dict[str, OwnLabels]:
    """Read the notes and tables of some recordings, given by their paths in `folder`."""
    by_file = {file: _read_header(folder, file) for file in files}
    beside = find_label_files(folder / file for file in files)
    tables = [table for found in beside.values() for table in (*found.standard, *found.others)]
    notes = (n.label for own in by_file.values() if own.header for n in own.header.annotations)
    data = with_encoding(data, folder, tables, notes)
    for file, own in by_file.items():
        if own.header:
            own.header = decode_annotations(own.header, data.encoding)
            try:
                own.from_notes = annotated_labels(own.header, data)
            except EegopsError as error:
                own.notes_fault = str(error)
        try:
            _read_tables(own, folder / file, beside[folder / file], data)
        except EegopsError as error:
            own.table_fault = str(error)
    for files_in_a_row in _consecutive(by_file):
        if any(map(_may_cross_files, files_in_a_row)):
            with suppress(EegopsError):  # each file's own fault stands
                _interpret_together(files_in_a_row, data)
    return by_file


def with_encoding(
    data: DataSettings, where: Path, tables: Iterable[Path], notes: Iterable[str] = ()
) -> DataSettings:
    """Fill in `data.encoding` from all the text that is not UTF-8, and say what that gives."""
    if data.encoding:
        return data
    contents = (read_head(path, MAX_TEXT_BYTES) for path in tables)
    fields = legacy_fields([*notes, *(escape_bytes(raw) for raw in contents if b"\0" not in raw)])
    if not fields:
        return data
    encoding = guess_encoding(fields)
    warn(f"{where}: {encoding_warning(fields, encoding)}")
    return data.model_copy(update={"encoding": encoding})


def annotated_labels(recording: Recording, data: DataSettings) -> Labels:
    """Extract the seizures that a recording's annotations mark."""
    labels = interpret_notes(annotation_notes(recording, data), data.seizure_duration_s)
    _require_inside(labels, recording.name, recording.end_s + (data.seizure_duration_s or 0))
    check_min_duration(labels.events, recording.name)
    return cut_labels(labels, 0, recording.end_s)


def cut_labels(labels: Labels, start_s: float, end_s: float) -> Labels:
    """Keep the labels between two times, counted from the first."""
    seizures = []
    for seizure in labels.seizures:
        onset_s, offset_s = max(seizure.event.onset_s, start_s), min(seizure.event.offset_s, end_s)
        if onset_s < offset_s:
            times = round(onset_s - start_s, 9), round(offset_s - onset_s, 9)
            event = replace(seizure.event, onset_s=times[0], duration_s=times[1])
            seizures.append(Seizure(event, seizure.source, seizure.event.onset_s < start_s))
    left_out = (
        replace(skipped, note=replace(skipped.note, onset_s=skipped.note.onset_s - start_s))
        for skipped in labels.left_out
        if start_s <= max(skipped.note.onset_s, 0) <= end_s
    )
    uncertain = (
        replace(u, onset_s=max(u.onset_s - start_s, 0), offset_s=min(u.offset_s, end_s) - start_s)
        for u in labels.uncertain
        if u.onset_s <= end_s and u.offset_s >= start_s
    )
    return Labels(tuple(seizures), tuple(left_out), tuple(uncertain))


def has_note_list(path: Path) -> bool:
    """Return whether a file is EDF+ or was a `Raw`, so that no note can mean no seizure."""
    if not path.name.lower().endswith(EDF_SUFFIXES):
        return path.suffix == SAVED_SUFFIX
    gzipped = read_head(path, len(GZIP_MAGIC)) == GZIP_MAGIC
    with gzip.open(path) if gzipped else path.open("rb") as opened:
        return b"df annotations" in opened.read(256 + 16 * MAX_CHANNELS)[256:].lower()


def _read_header(folder: Path, file: str) -> OwnLabels:
    try:
        recording = read_undecoded(folder / file, name=file)
    except EegopsError as error:
        return OwnLabels(header_fault=str(error))
    # Text and arrays are read whole, and a folder of them would fill the memory.
    return OwnLabels(replace(recording, source=ArraySource(np.zeros((0, 0)), 1)))


def _read_tables(own: OwnLabels, path: Path, beside: LabelFiles, data: DataSettings) -> None:
    """Read a recording's tables into `own`. If it has several, they must agree."""
    own.files = beside.standard[:] or beside.others[:]
    unread = dict.fromkeys(beside.unread, tuple[str, ...]())
    for paths in (beside.standard, beside.others):
        for table_path in () if own.table else paths:
            try:
                table = read_event_table(table_path, data, own.recording)
            except UnknownColumnsError as error:
                if paths is beside.standard and table_path.stem != recording_stem(path.name):
                    raise
                unread[table_path] = error.headings
                continue
            if table.model and "model" not in map(str.lower, data.columns):
                own.detections.append(table_path)
                continue
            own.tables.append(table_path)
            kinds = {note.meaning.kind for note in table.notes}
            if paths is beside.others and kinds == {NoteKind.OTHER} and own.from_notes.is_explicit:
                continue  # a table of other events, such as sleep stages
            first, own.table = own.table, own.table or table
            labels = table.labels(data.seizure_duration_s)
            if first and _times(labels) != _times(own.from_table):
                raise EegopsError(
                    f"{first.path} and {table_path} give different seizures for one recording. "
                    "Keep one."
                )
            uncertain = (*own.from_table.uncertain, *labels.uncertain)
            own.from_table = replace(own.from_table if first else labels, uncertain=uncertain)
    if own.from_table.is_explicit:
        return
    own.files += unread
    for file, headings in unread.items():
        text = file.name.replace(recording_stem(path.name), "*", file.name.startswith(path.stem))
        meaning = note_meaning(text, data)
        if not (meaning.settled and meaning.kind in (NoteKind.BACKGROUND, NoteKind.OTHER)):
            reason = f"{file.name} may be its labels, and is not read. If not, call it background"
            settled = meaning.settled and meaning.kind is NoteKind.UNCERTAIN
            own.unread.append(Uncertain(0, MAX_DURATION_S, text, reason, headings, settled))


def _times(labels: Labels) -> list[float]:
    return [round(time_s, 2) for span in merge_spans(to_spans(labels.events)) for time_s in span]


def _consecutive(by_file: dict[str, OwnLabels]) -> Iterator[list[OwnLabels]]:
    """Yield each run of files in one folder whose headers show that one follows the other."""
    by_folder = defaultdict(list)
    for file, own in by_file.items():
        if own.header and own.header.start:
            start_s = (own.header.start - datetime.min).total_seconds()
            by_folder[Path(file).parent].append((start_s, file))
    for starts in by_folder.values():
        run: list[OwnLabels] = []
        previous_s = end_s = 0.0
        for start_s, file in sorted(starts):
            if not (-MAX_OVERRUN_S <= start_s - end_s <= _MAX_JOIN_S and start_s > previous_s):
                yield run
                run = []
            run.append(by_file[file])
            previous_s, end_s = start_s, start_s + wall_clock_end_s(by_file[file].recording())
        yield run


def _may_cross_files(own: OwnLabels) -> bool:
    """Check whether a file's labels do not add up, or leave a doubt open at its end."""
    doubts = (own.from_table if own.table else own.from_notes).uncertain
    is_open = any(doubt.offset_s >= own.recording().end_s for doubt in doubts)
    return is_open or bool(own.table_fault if own.table else own.notes_fault)


def _interpret_together(run: Sequence[OwnLabels], data: DataSettings) -> None:
    """Interpret the notes of consecutive files as one list, for a seizure that crosses them."""
    headers = [own.recording() for own in run]
    starts = [header.start for header in headers if header.start]
    shifts_s, notes = [(start - starts[0]).total_seconds() for start in starts], list[Note]()
    if len(run) < 2 or any((o.table_fault and not o.table) or o.from_table.raters for o in run):
        return
    for own, header, shift_s in zip(run, headers, shifts_s, strict=True):
        for note in own.table.notes if own.table else annotation_notes(header, data):
            notes.append(replace(note, event=replace(note.event, onset_s=note.time_s + shift_s)))
    labels = interpret_notes(notes, data.seizure_duration_s)
    _require_inside(labels, headers[-1].name, shifts_s[-1] + headers[-1].end_s)
    check_min_duration(labels.events, headers[0].name)
    for own, header, shift_s in zip(run, headers, shifts_s, strict=True):
        part = cut_labels(labels, shift_s, shift_s + header.end_s)
        origin = f" from the start of {headers[0].name}" if shift_s else ""
        part = replace(
            part, seizures=tuple(replace(s, source=s.source + origin) for s in part.seizures)
        )
        if not own.table:
            own.from_notes, own.notes_fault = part, ""
        elif len(own.tables) == 1 and own.table.notes:
            own.from_table, own.table_fault = part, ""


def _require_inside(labels: Labels, name: str, end_s: float) -> None:
    for event in labels.events:
        if event.onset_s >= end_s or event.offset_s > end_s + MAX_OVERRUN_S:
            raise EegopsError(
                f"{name} ends at {end_s:g} s, but has a seizure annotated from {event.onset_s:g} s "
                f"to {event.offset_s:g} s. Correct the annotation."
            )
