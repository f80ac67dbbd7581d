"""Turn a recording's notes into seizures, by their durations or by pairing start and end markers.

Annotations and the rows of every table of events go through `interpret_notes`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from eegops.errors import EegopsError
from eegops.recordings.labels.note_meaning import (
    REASON_DENIAL,
    Meaning,
    NoteKind,
    note_meaning,
)
from eegops.recordings.labels.seizure_times import (
    Labels,
    Seizure,
    SkippedNote,
    Uncertain,
    make_seizure,
)
from eegops.recordings.labels.vocabulary import CLINICAL, ELECTRICAL
from eegops.recordings.limits import MIN_SEIZURE_S
from eegops.recordings.recording import Event, Recording
from eegops.recordings.szcore import seizure_type
from eegops.settings import DataSettings

REASON_REPEAT = "it repeats what other notes mark"

# Some programs give every marker a length, which says nothing of the seizure's.
_MAX_MARKER_S = 2.0
# A second marker this near is of the same seizure: its clinical onset after the electrographic.
_SAME_SEIZURE_S = 120.0
# Further from a start than these, a bare "end" or "seizure" is of something else, or may be.
_MAX_BARE_MARKER_S = 600.0
_MAX_BARE_END_S = 300.0
_REPEAT_S = 5.0
# An uncertain note with no length may be of a seizure, and most last about this long.
_UNCERTAIN_S = 60.0
_NUMBERED = re.compile(r"(?i)(?:#|sz|seizure|\bno\.?)[ _]*(\d{1,3})(?![\d:.])")


@dataclass(frozen=True, eq=False)
class Note:
    """An annotation or a row. `where` is its file and line, and `columns` its unknown ones."""

    event: Event
    meaning: Meaning
    where: str
    columns: tuple[str, ...] = ()
    rater: str = ""

    @property
    def time_s(self) -> float:
        return self.event.onset_s

    @property
    def is_certain(self) -> bool:
        return self.meaning.kind is NoteKind.SEIZURE

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W\d_]+", self.event.label.casefold())

    def __str__(self) -> str:
        return f"{self.event.label[:80]!r} at {self.time_s:g} s"

    def doubt(self, onset_s: float, offset_s: float) -> Uncertain:
        text, (_, _, reason, settled) = self.event.label, self.meaning
        return Uncertain(max(onset_s, 0), offset_s, text, reason, self.columns, settled)


@dataclass(eq=False)
class _Span:
    """What a note begins. It lasts until its `last` note, or else as long as its `first`."""

    first: Note
    is_marker: bool  # the first note's duration is not that of the span
    last: Note | None = None

    @property
    def offset_s(self) -> float:
        return self.last.time_s if self.last else self.first.event.offset_s

    @property
    def unsure_notes(self) -> list[Note]:
        """The notes that keep it from being a seizure. A bare "end" soon after one does not."""
        is_short = self.first.is_certain and self.offset_s - self.first.time_s <= _MAX_BARE_END_S
        trusted = (NoteKind.SEIZURE, NoteKind.MARKER) if is_short else (NoteKind.SEIZURE,)
        return [n for n in (self.first, self.last) if n and n.meaning.kind not in trusted]

    def is_denied_by(self, denial: Note) -> bool:
        return self.first.time_s <= denial.time_s < self.offset_s >= denial.event.offset_s

    def holds(self, note: Note, margin_s: float = _REPEAT_S) -> bool:
        return self.first.time_s - margin_s <= note.time_s <= self.offset_s + margin_s


def annotation_notes(recording: Recording, data: DataSettings) -> list[Note]:
    return [Note(e, note_meaning(e.label, data), recording.name) for e in recording.annotations]


def interpret_notes(notes: Sequence[Note], onset_only_s: float | None = None) -> Labels:
    """Extract the seizures and the uncertain spans from one recording's notes.

    A seizure with no end lasts `onset_only_s`. Without that it is an error, as an end alone is.
    """
    # At one moment, a seizure ends before the next begins.
    notes = sorted(_with_eeg_markers(notes), key=lambda n: (n.time_s, n.meaning.edge != "end"))
    spans, certain, uncertain = _pair_markers(notes), [], []
    denials = [note for note in notes if note.meaning.reason == REASON_DENIAL]
    for span in spans:
        unsure = span.unsure_notes + [note for note in denials if span.is_denied_by(note)]
        uncertain += [note.doubt(span.first.time_s, span.offset_s) for note in unsure]
        if not unsure:
            certain.append(span)
    used, left_out = {note for span in spans for note in (span.first, span.last)}, []
    for note in (note for note in notes if note not in used):
        kind, edge, reason, _ = note.meaning
        if kind is NoteKind.UNCERTAIN:
            length_s = 0 if any(span.holds(note, 0) for span in certain) else _UNCERTAIN_S
            onset_s = note.time_s - length_s if edge == "end" else note.time_s
            uncertain.append(note.doubt(onset_s, onset_s + length_s))
        elif kind is not NoteKind.SEIZURE:
            left_out.append(SkippedNote(note.event, reason, kind is NoteKind.BACKGROUND))
        elif any(span.holds(note) for span in spans):
            left_out.append(SkippedNote(note.event, REASON_REPEAT))
        elif onset_only_s and edge != "end":
            event = replace(note.event, duration_s=onset_only_s)
            certain.append(_Span(replace(note, event=event), is_marker=False))
        else:
            raise _unpaired_error(note)
    uncertain.sort(key=lambda doubt: doubt.onset_s)
    return Labels(tuple(map(_to_seizure, certain)), tuple(left_out), tuple(uncertain))


def _with_eeg_markers(notes: Sequence[Note]) -> list[Note]:
    """Take "EEG start" or "EEG end" for a seizure's, if its clinical one is near."""
    clinical = [note for note in notes if note.is_certain and CLINICAL.intersection(note.words)]
    return [
        replace(note, meaning=note.meaning._replace(kind=NoteKind.SEIZURE))
        if note.meaning.kind is NoteKind.MARKER
        and ELECTRICAL.intersection(note.words)
        and note.time_s > _REPEAT_S
        and any(
            other.meaning.edge == note.meaning.edge
            and abs(other.time_s - note.time_s) <= _SAME_SEIZURE_S
            for other in clinical
        )
        else note
        for note in notes
    ]


def _pair_markers(notes: Sequence[Note]) -> list[_Span]:
    """Pair start markers with end markers, and return the spans that have a length."""
    nominal_s = {note.event.duration_s for note in notes if note.meaning.edge == "end"}
    uniform_s = _uniform_duration_s(notes)
    spans: list[_Span] = []
    opened: _Span | None = None
    closed: _Span | None = None
    for note in notes:
        kind, edge, length_s = note.meaning.kind, note.meaning.edge, note.event.duration_s
        if edge == "end":
            if opened and _closes(note, opened):
                opened.last, closed, opened = note, opened, None
            elif closed and not opened and _prolongs(note, closed):
                closed.last = note
        # At the very beginning, a bare "start" is the recording's.
        elif kind in (NoteKind.SEIZURE, NoteKind.UNCERTAIN) or (edge and note.time_s > _REPEAT_S):
            is_nominal = length_s in nominal_s or (bool(edge) and length_s == uniform_s)
            spans.append(span := _Span(note, length_s <= _MAX_MARKER_S or is_nominal))
            if not opened or not _stays_open(opened, span):
                opened = span
    long = [
        s for s in spans if s.last or not (s.is_marker or s.first.meaning.kind is NoteKind.MARKER)
    ]
    # A note of a second or two is a seizure of that length, unless every note is as long.
    return long + [
        span
        for span in spans
        if span not in long
        and span.first.is_certain
        and not span.first.meaning.edge
        and span.first.event.duration_s not in (0, uniform_s)
        and not any(other.holds(span.first, 0) for other in long)
    ]


def _uniform_duration_s(notes: Sequence[Note]) -> float | None:
    """Return the duration that a program gave every note, unless they abut as epoch labels do."""
    if (
        len({note.event.duration_s for note in notes}) != 1
        or not any(note.meaning.kind is NoteKind.OTHER for note in notes)
        or any(abs(a.event.offset_s - b.time_s) < 1e-6 for a, b in pairwise(notes))
    ):
        return None
    return notes[0].event.duration_s


def _closes(end: Note, span: _Span) -> bool:
    if _differ_in_number(span.first, end):
        return False
    if end.is_certain and span.first.is_certain:
        return span.is_marker or (bool(span.first.meaning.edge) and end.time_s > span.offset_s)
    both_uncertain = end.meaning.kind is span.first.meaning.kind and span.first.meaning.edge
    is_near = end.time_s - span.first.time_s <= _MAX_BARE_MARKER_S
    return span.is_marker and (is_near or bool(both_uncertain))


def _prolongs(end: Note, span: _Span) -> bool:
    """Check whether this is a second end of the same seizure, such as its clinical end."""
    assert span.last
    is_near = end.time_s - span.offset_s <= _SAME_SEIZURE_S
    return end.is_certain and is_near and not _is_another_seizure(span.last, end)


def _stays_open(opened: _Span, new: _Span) -> bool:
    """Check whether the next end marker still belongs to the open span, and not to the new one."""
    first, note = opened.first, new.first
    since_s = note.time_s - first.time_s
    if not opened.is_marker:
        return note.time_s < opened.offset_s
    if not new.is_marker and not note.meaning.edge:
        return since_s > _REPEAT_S or not note.is_certain
    if not note.is_certain:
        is_remark = not note.meaning.edge or note.meaning.kind is NoteKind.MARKER
        return (first.is_certain and is_remark) or since_s <= _SAME_SEIZURE_S
    if not first.is_certain:
        return False
    if _is_another_seizure(first, note):
        return since_s <= MIN_SEIZURE_S
    is_remark = bool(first.meaning.edge) and not note.meaning.edge
    return since_s <= (_MAX_BARE_MARKER_S if is_remark else _SAME_SEIZURE_S)


def _is_another_seizure(first: Note, second: Note) -> bool:
    return first.words == second.words or _differ_in_number(first, second)


def _differ_in_number(first: Note, second: Note) -> bool:
    """Detect a pair such as "sz 1 start" and "sz 2 end", between which two markers are missing."""
    numbers = [_NUMBERED.search(note.event.label) for note in (first, second)]
    return len({int(number[1]) for number in numbers if number}) > 1


def _unpaired_error(note: Note) -> EegopsError:
    cause = "has no duration and no end marker"
    if note.meaning.edge == "end":
        cause = "has no start marker before it"
    elif note.event.duration_s:
        cause = f"has no end marker, and its {note.event.duration_s:g} s are only a marker's length"
    return EegopsError(
        f"{note.where}: the note {note} {cause}. Give each seizure a duration, or a start and an "
        "end. In data.notes, say which note is its start or end, or that this one is background "
        "or uncertain. If only onsets are marked, set data.seizure_duration_s."
    )


def _to_seizure(span: _Span) -> Seizure:
    first = span.first.event
    duration_s = make_seizure(first.onset_s, span.offset_s, span.first.where).duration_s
    event = replace(first, duration_s=duration_s, label=seizure_type(first.label))
    return Seizure(event, " to ".join(str(note) for note in (span.first, span.last) if note))
