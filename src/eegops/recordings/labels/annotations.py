"""Turn notes into seizures, by their durations or by pairing start and end markers.

Annotations, SzCORE tables and TUSZ tables all go through `interpret_notes`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from eegops.errors import EegopsError, some
from eegops.recordings.labels.code_pages import repair_encoding
from eegops.recordings.labels.note_meaning import NoteKind, ParsedNote, Wording, parse_note
from eegops.recordings.labels.seizure_times import (
    MAX_OVERRUN_S,
    MIN_SEIZURE_S,
    Labels,
    Seizure,
    SkippedNote,
    check_min_duration,
    make_seizure,
)
from eegops.recordings.labels.vocabulary import CLINICAL
from eegops.recordings.recording import Event, Recording

REASON_UNLISTED_WORD = "its seizure word is not among data.seizure_words"

# Some programs give every marker a length, which says nothing of the seizure's.
_MAX_MARKER_S = 2.0
# A second marker this near is of the same seizure: its clinical onset after the electrographic.
_SAME_SEIZURE_S = 120.0
# Further from a start than this, a bare "end" or "seizure" may be of something else.
_MAX_BARE_MARKER_S = 600.0
# How far from a seizure a remark on it may lie, and how far a repeat of its marker.
_REMARK_S = 60.0
_REPEAT_S = 5.0
_UNAMBIGUOUS = (NoteKind.SEIZURE, NoteKind.NOTHING)
_NUMBERED = re.compile(r"(?i)(?:#|sz|seizure|\bno\.?)[ _]*(\d{1,3})(?![\d:.]| ?(?:s|sec|min)\b)")


@dataclass(frozen=True, eq=False)
class Note:
    """An annotation or a table row. `where` is its file and, in a table, its line."""

    event: Event
    where: str
    coded: bool = False  # its label is one of its format's seizure codes


_Meanings = dict[Note, ParsedNote]


@dataclass
class _Candidate:
    """A candidate seizure. It is open until it has a `last` note."""

    first: Note
    parsed: ParsedNote
    awaits_end: bool  # its first note lasts only as long as a marker
    last: Note | None = None

    @property
    def onset_s(self) -> float:
        return self.first.event.onset_s

    @property
    def offset_s(self) -> float:
        return self.last.event.onset_s if self.last else self.first.event.offset_s


def annotated_labels(recording: Recording, wording: Wording) -> Labels:
    """Extract the seizures that a recording's annotations mark."""
    labels = interpret_notes(
        [Note(event, recording.name) for event in recording.annotations], wording
    )
    clipped = tuple(_clip_to_recording(recording, seizure) for seizure in labels.seizures)
    labels = replace(labels, seizures=clipped)
    check_min_duration(labels.events, recording.name)
    return labels


def interpret_notes(notes: Sequence[Note], wording: Wording) -> Labels:
    """Extract the seizures from one recording's notes. Ambiguous notes raise, and are quoted."""
    words = (*wording.seizure_words, *wording.ignore_notes)
    texts = repair_encoding([note.event.label for note in notes], words)
    notes = [replace(n, event=replace(n.event, label=t)) for n, t in zip(notes, texts, strict=True)]
    meanings = {note: _parse(note, wording) for note in notes}
    meanings |= _reclassify_eeg_markers(meanings)
    # At one moment, a seizure ends before the next begins.
    notes.sort(key=lambda note: (note.event.onset_s, meanings[note].edge != "end"))
    spans = _pair_markers(notes, meanings)
    used = {note for span in spans for note in (span.first, span.last)}
    unused = [note for note in notes if note not in used]
    _reject_ambiguous(unused, meanings, spans)
    left_out = (_leave_out(note.event, meanings[note], wording) for note in unused)
    return Labels(tuple(map(_to_seizure, spans)), tuple(left_out))


def _parse(note: Note, wording: Wording) -> ParsedNote:
    parsed = parse_note(note.event.label, wording)
    if not note.coded or parsed.kind in (NoteKind.SEIZURE, NoteKind.NO_SEIZURE):
        return parsed
    by_default = parse_note(note.event.label, Wording(ignore_notes=wording.ignore_notes))
    if by_default.kind in (NoteKind.SEIZURE, NoteKind.NO_SEIZURE):
        return by_default
    return parse_note(note.event.label, replace(wording, seizure_words=(note.event.label,)))


def _reclassify_eeg_markers(meanings: _Meanings) -> _Meanings:
    """Reclassify "EEG start" or "EEG end" near a clinical marker as a seizure's marker."""
    markers = {note: set(_note_words(note)) for note, parsed in meanings.items() if parsed.edge}
    clinical = [
        n for n in markers if meanings[n].kind is NoteKind.SEIZURE and markers[n] & CLINICAL
    ]
    return {
        note: replace(meanings[note], kind=NoteKind.SEIZURE)
        for note, words in markers.items()
        if meanings[note].kind is NoteKind.NOTHING
        and words & {"eeg", "ecog", "seeg"}
        and note.event.onset_s > _REPEAT_S
        and any(
            meanings[other].edge == meanings[note].edge
            and abs(other.event.onset_s - note.event.onset_s) <= _SAME_SEIZURE_S
            for other in clinical
        )
    }


def _uniform_duration_s(notes: Sequence[Note], meanings: _Meanings) -> float | None:
    """Return the duration that a program gave every note, unless they abut as epoch labels do."""
    if (
        len({note.event.duration_s for note in notes}) != 1
        or not any(parsed.kind is NoteKind.OTHER for parsed in meanings.values())
        or any(abs(a.event.offset_s - b.event.onset_s) < 1e-6 for a, b in pairwise(notes))
    ):
        return None
    return notes[0].event.duration_s


def _pair_markers(notes: Sequence[Note], meanings: _Meanings) -> list[_Candidate]:
    """Pair start markers with end markers, and return the seizures that have a length."""
    ends = [n for n in notes if meanings[n].edge == "end" and meanings[n].kind in _UNAMBIGUOUS]
    nominal = {note.event.duration_s for note in ends}
    uniform_s = _uniform_duration_s(notes, meanings)
    spans: list[_Candidate] = []
    opened: _Candidate | None = None
    closed: _Candidate | None = None
    for note in notes:
        parsed, length_s = meanings[note], note.event.duration_s
        if parsed.edge == "end" and parsed.kind is not NoteKind.OTHER:
            if opened and _differ_in_number(opened.first, note):
                continue
            if opened and _closes(parsed, opened, note.event.onset_s):
                opened.last, closed, opened = note, opened, None
            elif closed and not opened and _prolongs(note, parsed, closed):
                closed.last = note
        elif parsed.kind is NoteKind.SEIZURE or (
            parsed.kind is NoteKind.NO_SEIZURE and parsed.edge
        ):
            span = _Candidate(note, parsed, length_s <= _MAX_MARKER_S or length_s in nominal)
            spans.append(span)
            if not opened or not _stays_open(opened, span):
                opened = span
    complete = [s for s in spans if s.parsed.kind is NoteKind.SEIZURE and _has_length(s, uniform_s)]
    for span in spans:
        if span.parsed.kind is NoteKind.NO_SEIZURE and span.last:
            meanings[span.last] = span.parsed
    # A momentary marker inside a seizure is a remark on it.
    long = [span for span in complete if span.last or not span.awaits_end]
    return [s for s in complete if s.last or not s.awaits_end or not _is_near(s.first, long, 0)]


def _has_length(span: _Candidate, uniform_s: float | None) -> bool:
    """Check whether it has an end marker, or a duration that can be its length."""
    length_s = span.first.event.duration_s
    if span.parsed.edge:
        return bool(span.last) or (not span.awaits_end and length_s != uniform_s)
    return bool(span.last) or length_s > (_MAX_MARKER_S if length_s == uniform_s else 0)


def _closes(end: ParsedNote, span: _Candidate, time_s: float) -> bool:
    if span.parsed.kind is NoteKind.NO_SEIZURE:
        return True
    if end.kind not in _UNAMBIGUOUS:
        return False
    if end.kind is NoteKind.NOTHING:
        return span.awaits_end and time_s - span.onset_s <= _MAX_BARE_MARKER_S
    return span.awaits_end or (span.parsed.edge == "start" and time_s > span.offset_s)


def _prolongs(note: Note, end: ParsedNote, span: _Candidate) -> bool:
    """Check whether this is a second end of the same seizure, such as its clinical end."""
    assert span.last
    return (
        end.kind is NoteKind.SEIZURE
        and note.event.onset_s - span.offset_s <= _SAME_SEIZURE_S
        and not _is_another_seizure(span.last, note)
    )


def _stays_open(opened: _Candidate, new: _Candidate) -> bool:
    """Check whether the next end marker still belongs to the open seizure, and not the new one."""
    if opened.parsed.kind is NoteKind.NO_SEIZURE:
        return False
    if not opened.awaits_end:
        return new.onset_s < opened.offset_s
    since_s = new.onset_s - opened.onset_s
    if not new.awaits_end and not new.parsed.edge:
        return since_s > _REPEAT_S
    if new.parsed.kind is NoteKind.NO_SEIZURE:
        return since_s <= _SAME_SEIZURE_S
    if _is_another_seizure(opened.first, new.first):
        return since_s <= MIN_SEIZURE_S
    if not new.parsed.edge and opened.parsed.edge:
        return not new.parsed.plain or since_s <= _MAX_BARE_MARKER_S
    if not new.parsed.edge:
        return since_s <= _SAME_SEIZURE_S
    return bool(opened.parsed.edge) and since_s <= _SAME_SEIZURE_S


def _is_another_seizure(first: Note, second: Note) -> bool:
    """Check whether two markers are of two seizures: they have the same words, or other numbers."""
    texts = [note.event.label.casefold() for note in (first, second)]
    numbers = [re.findall(r"(?<![^\W_])\d+|(?<=sz)\d+", text) for text in texts]
    same_words = _note_words(first) == _note_words(second)
    return same_words or (all(numbers) and numbers[0][0] != numbers[1][0])


def _differ_in_number(start: Note, end: Note) -> bool:
    """Detect a pair such as "sz 1 start" and "sz 2 end", between which two markers are missing."""
    numbers = [_NUMBERED.search(note.event.label) for note in (start, end)]
    return len({int(number[1]) for number in numbers if number}) > 1


def _note_words(note: Note) -> list[str]:
    return re.findall(r"[^\W\d_]+", note.event.label.casefold())


def _is_near(note: Note, spans: Sequence[_Candidate], margin_s: float) -> bool:
    return any(
        span.onset_s - margin_s <= note.event.onset_s
        and note.event.offset_s <= span.offset_s + max(margin_s, _MAX_MARKER_S if span.last else 0)
        for span in spans
    )


def _reject_ambiguous(unused: list[Note], meanings: _Meanings, spans: list[_Candidate]) -> None:
    ambiguous, start = [], None
    for note in unused:
        parsed = meanings[note]
        is_remark = not parsed.edge and not parsed.plain and note.event.duration_s <= _MAX_MARKER_S
        if _is_near(note, spans, _REMARK_S if is_remark else _REPEAT_S):
            continue
        if parsed.kind is NoteKind.SEIZURE:
            raise _unpaired_error(note, parsed)
        if parsed.kind is NoteKind.MAYBE:
            ambiguous.append(note)
        elif parsed.kind is NoteKind.NOTHING and parsed.edge == "start":
            # At the very beginning, it is the recording that starts.
            start = note if note.event.onset_s > _REPEAT_S else None
        elif parsed.kind is NoteKind.NOTHING and start:
            if not any(start.event.onset_s < s.onset_s < note.event.onset_s for s in spans):
                ambiguous += [start, note]
            start = None
    if ambiguous:
        raise EegopsError(
            f"{ambiguous[0].where}: these notes may or may not mark a seizure: "
            f"{some(map(_quote, ambiguous))}. If they do, add their words to data.seizure_words. "
            "If not, add them to data.ignore_notes."
        )


def _unpaired_error(note: Note, parsed: ParsedNote) -> EegopsError:
    cause = "has no duration and no end marker"
    if parsed.edge == "end":
        cause = "has no start marker before it"
    elif note.event.duration_s:
        cause = f"has no end marker, and its {note.event.duration_s:g} s are only a marker's length"
    return EegopsError(
        f"{note.where}: the note {_quote(note)} {cause}. Give each seizure a duration, or a start "
        "and an end such as 'seizure end' (data.seizure_words has the words for a seizure), or "
        "list the seizures in a manifest.csv. If it marks none, add it to data.ignore_notes."
    )


def _leave_out(note: Event, parsed: ParsedNote, wording: Wording) -> SkippedNote:
    if parsed.kind in (NoteKind.SEIZURE, NoteKind.MAYBE):
        return SkippedNote(note, "it is a remark on a seizure that other notes mark")
    if parsed.kind is NoteKind.OTHER:
        if parse_note(note.label, replace(wording, ignore_notes=())) != parsed:
            return SkippedNote(note, "data.ignore_notes has it")
        if parse_note(note.label, Wording()).kind is NoteKind.SEIZURE:
            return SkippedNote(note, REASON_UNLISTED_WORD)
    if parsed.kind is NoteKind.NO_SEIZURE:
        return SkippedNote(note, "it says that this is no seizure", denies_seizure=True)
    return SkippedNote(note, "it names no seizure")


def _to_seizure(span: _Candidate) -> Seizure:
    event = make_seizure(span.onset_s, span.offset_s, span.first.where)
    first = span.first.event
    kind = first.label.lower() if span.first.coded and not span.parsed.edge else "sz"
    event = replace(first, duration_s=event.duration_s, label=kind if kind[:2] == "sz" else "sz")
    return Seizure(event, " to ".join(_quote(note) for note in (span.first, span.last) if note))


def _quote(note: Note) -> str:
    return f"{note.event.label[:80]!r} at {note.event.onset_s:g} s"


def _clip_to_recording(recording: Recording, seizure: Seizure) -> Seizure:
    """Clip a seizure to the recording's end, or raise if it overruns by too much."""
    onset_s, offset_s = seizure.event.onset_s, seizure.event.offset_s
    if onset_s >= recording.end_s or offset_s > recording.end_s + MAX_OVERRUN_S:
        raise EegopsError(
            f"{recording.name} ends at {recording.end_s:g} s, but has a seizure annotated from "
            f"{onset_s:g} s to {offset_s:g} s. Correct the annotation."
        )
    event = make_seizure(onset_s, min(offset_s, recording.end_s), recording.name)
    return replace(seizure, event=event)
