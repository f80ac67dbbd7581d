"""The one rule that makes seizures of notes: by their durations, or by start and end markers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from eegops.errors import EegopsError, some
from eegops.recordings.labels import vocabulary
from eegops.recordings.labels.code_pages import in_own_script
from eegops.recordings.labels.note_meaning import Meaning, Says, Wording, meaning
from eegops.recordings.labels.seizure_times import (
    OVERRUN_S,
    SHORTEST_SEIZURE_S,
    Labels,
    LeftOut,
    Seizure,
    require_lasting,
    seizure_between,
)
from eegops.recordings.recording import Event, Recording

OTHER_WORDS = "its seizure word is not among data.seizure_words"

# Some programs give every marker a length, which says nothing of the seizure's.
_NOMINAL_S = 2.0
# A second marker this near is of the same seizure: its clinical onset after the electrographic.
_SAME_SEIZURE_S = 120.0
# Further from a start than this, a bare "end" or "seizure" may be of something else.
_SURELY_ITS_OWN_S = 600.0
# How far from a seizure a remark on it may lie, and how far a repeat of its marker.
_REMARK_S, _REPEAT_S = 60.0, 5.0
_NUMBERED = re.compile(r"(?i)(?:#|sz|seizure|\bno\.?)[ _]*(\d{1,3})(?![\d:.]| ?(?:s|sec|min)\b)")


@dataclass(frozen=True, eq=False)
class Note:
    """`where` is its file and, in a table, its line. A `coded` one is a seizure by its format."""

    event: Event
    where: str
    coded: bool = False


@dataclass
class _Span:
    """A seizure in the making. It is open until it has a `last` note."""

    first: Note
    said: Meaning
    last: Note | None = None

    @property
    def onset_s(self) -> float:
        return self.first.event.onset_s

    @property
    def offset_s(self) -> float:
        return self.last.event.onset_s if self.last else self.first.event.offset_s


def seizures_in(recording: Recording, words: Sequence[str]) -> tuple[Event, ...]:
    return labels_in(recording, Wording(tuple(words))).events


def labels_in(recording: Recording, wording: Wording) -> Labels:
    """The seizures that a recording's own annotations mark."""
    labels = interpret([Note(event, recording.name) for event in recording.annotations], wording)
    labels = replace(labels, seizures=tuple(_within(recording, s) for s in labels.seizures))
    require_lasting(labels.events, recording.name)
    return labels


def interpret(notes: Sequence[Note], wording: Wording) -> Labels:
    """The seizures among the notes of one recording. Any doubt is an error that quotes them."""
    words = (*wording.seizure_words, *wording.ignore_notes)
    texts = in_own_script([note.event.label for note in notes], words)
    notes = [replace(n, event=replace(n.event, label=t)) for n, t in zip(notes, texts, strict=True)]
    said = {note: _meaning(note, wording) for note in notes}
    said |= _eeg_markers(said)
    # At one moment, a seizure ends before the next begins.
    notes.sort(key=lambda note: (note.event.onset_s, said[note].edge != "end"))
    spans = _pair(notes, said)
    used = {note for span in spans for note in (span.first, span.last)}
    rest = [note for note in notes if note not in used]
    _refuse_doubts(rest, said, spans)
    return Labels(
        tuple(map(_seizure, spans)),
        tuple(
            LeftOut(n.event, _reason(n, said[n], wording), said[n].says is Says.NO_SEIZURE)
            for n in rest
        ),
    )


def _meaning(note: Note, wording: Wording) -> Meaning:
    said = meaning(note.event.label, wording)
    if not note.coded or said.says in (Says.SEIZURE, Says.NO_SEIZURE):
        return said
    usual = meaning(note.event.label, Wording(ignore_notes=wording.ignore_notes))
    if usual.says in (Says.SEIZURE, Says.NO_SEIZURE):
        return usual
    return meaning(note.event.label, replace(wording, seizure_words=(note.event.label,)))


def _eeg_markers(said: dict[Note, Meaning]) -> dict[Note, Meaning]:
    """Near a clinical end, "EEG end" is the seizure's and not the recording's. So with starts."""
    markers = {note: set(_words_of(note)) for note, own in said.items() if own.edge}
    clinical = [
        note
        for note, words in markers.items()
        if said[note].says is Says.SEIZURE and words & vocabulary.CLINICAL
    ]
    return {
        note: replace(said[note], says=Says.SEIZURE)
        for note, words in markers.items()
        if said[note].says is Says.NOTHING
        and words & {"eeg", "ecog", "seeg"}
        and note.event.onset_s > _REPEAT_S
        and any(
            said[other].edge == said[note].edge
            and abs(other.event.onset_s - note.event.onset_s) <= _SAME_SEIZURE_S
            for other in clinical
        )
    }


def _stamped_length_s(notes: Sequence[Note], said: dict[Note, Meaning]) -> float | None:
    """The length that a program gave to every note. Labels of epochs, which abut, have none."""
    if (
        len({note.event.duration_s for note in notes}) != 1
        or not any(own.says is Says.OTHER for own in said.values())
        or any(abs(a.event.offset_s - b.event.onset_s) < 1e-6 for a, b in pairwise(notes))
    ):
        return None
    return notes[0].event.duration_s


def _pair(notes: Sequence[Note], said: dict[Note, Meaning]) -> list[_Span]:
    nominal = {n.event.duration_s for n in notes if said[n].edge == "end" and _is_sure(said[n])}
    stamped_s = _stamped_length_s(notes, said)
    spans: list[_Span] = []
    opened: _Span | None = None
    closed: _Span | None = None

    def lasts(span: _Span) -> bool:
        """Whether it has an end, or a duration that can be its length."""
        length_s = span.first.event.duration_s
        if span.said.edge:
            return bool(span.last) or (not waits(span) and length_s != stamped_s)
        return bool(span.last) or length_s > (_NOMINAL_S if length_s == stamped_s else 0)

    def waits(span: _Span) -> bool:
        length_s = span.first.event.duration_s
        return length_s <= _NOMINAL_S or length_s in nominal

    for note in notes:
        own, at_s = said[note], note.event.onset_s
        if own.edge == "end" and own.says is not Says.OTHER:
            if opened and _differ_in_number(opened.first, note):
                continue
            if opened and _closes(own, opened, waits(opened), at_s):
                opened.last, closed, opened = note, opened, None
            elif closed and not opened and _prolongs(note, own, closed):
                closed.last = note
        elif own.says is Says.SEIZURE or (own.says is Says.NO_SEIZURE and own.edge):
            span = _Span(note, own)
            spans.append(span)
            if not opened or not _goes_on(opened, waits(opened), span, not waits(span)):
                opened = span
    whole = [span for span in spans if span.said.says is Says.SEIZURE and lasts(span)]
    for span in spans:
        if span.said.says is Says.NO_SEIZURE and span.last:
            said[span.last] = span.said
    # What is marked for a moment inside a seizure is a remark on it.
    long = [span for span in whole if span.last or not waits(span)]
    return [
        span for span in whole if span.last or not waits(span) or not _near(span.first, long, 0)
    ]


def _is_sure(said: Meaning) -> bool:
    return said.says in (Says.SEIZURE, Says.NOTHING)


def _closes(end: Meaning, span: _Span, waiting: bool, at_s: float) -> bool:
    if span.said.says is Says.NO_SEIZURE:
        return True
    if not _is_sure(end):
        return False
    if end.says is Says.NOTHING:
        return waiting and at_s - span.onset_s <= _SURELY_ITS_OWN_S
    return waiting or (span.said.edge == "start" and at_s > span.offset_s)


def _prolongs(note: Note, end: Meaning, span: _Span) -> bool:
    """Whether this is another end of the same seizure, such as its clinical one."""
    assert span.last
    return (
        end.says is Says.SEIZURE
        and note.event.onset_s - span.offset_s <= _SAME_SEIZURE_S
        and not _is_another(span.last, note)
    )


def _goes_on(opened: _Span, waiting: bool, new: _Span, lasting: bool) -> bool:
    """Whether the open seizure stays the one that the next end marker ends."""
    if opened.said.says is Says.NO_SEIZURE:
        return False
    if not waiting:
        return new.onset_s < opened.offset_s
    since_s = new.onset_s - opened.onset_s
    if lasting and not new.said.edge:
        return since_s > _REPEAT_S
    if new.said.says is Says.NO_SEIZURE:
        return since_s <= _SAME_SEIZURE_S
    if _is_another(opened.first, new.first):
        return since_s <= SHORTEST_SEIZURE_S
    if not new.said.edge and opened.said.edge:
        return not new.said.plain or since_s <= _SURELY_ITS_OWN_S
    if not new.said.edge:
        return since_s <= _SAME_SEIZURE_S
    return bool(opened.said.edge) and since_s <= _SAME_SEIZURE_S


def _is_another(first: Note, second: Note) -> bool:
    """Whether two markers have the same words, or other numbers, and so are of two seizures."""
    texts = [note.event.label.casefold() for note in (first, second)]
    numbers = [re.findall(r"(?<![^\W_])\d+|(?<=sz)\d+", text) for text in texts]
    same_words = _words_of(first) == _words_of(second)
    return same_words or (all(numbers) and numbers[0][0] != numbers[1][0])


def _differ_in_number(start: Note, end: Note) -> bool:
    """Whether they are as "sz 1 start" and "sz 2 end", where two markers are missing."""
    numbers = [_NUMBERED.search(note.event.label) for note in (start, end)]
    return len({int(number[1]) for number in numbers if number}) > 1


def _words_of(note: Note) -> list[str]:
    return re.findall(r"[^\W\d_]+", note.event.label.casefold())


def _near(note: Note, spans: Sequence[_Span], margin_s: float) -> bool:
    return any(
        span.onset_s - margin_s <= note.event.onset_s
        and note.event.offset_s <= span.offset_s + max(margin_s, _NOMINAL_S * bool(span.last))
        for span in spans
    )


def _refuse_doubts(rest: Sequence[Note], said: dict[Note, Meaning], spans: Sequence[_Span]) -> None:
    doubts, start = [], None
    for note in rest:
        own = said[note]
        remark = not own.edge and not own.plain and note.event.duration_s <= _NOMINAL_S
        if _near(note, spans, _REMARK_S if remark else _REPEAT_S):
            continue
        if own.says is Says.SEIZURE:
            raise _unpaired(note, own)
        if own.says is Says.MAYBE:
            doubts.append(note)
        elif own.says is Says.NOTHING and own.edge == "start":
            # At the very beginning, it is the recording that starts.
            start = note if note.event.onset_s > _REPEAT_S else None
        elif own.says is Says.NOTHING and start:
            if not any(start.event.onset_s < s.onset_s < note.event.onset_s for s in spans):
                doubts += [start, note]
            start = None
    if doubts:
        raise EegopsError(
            f"{doubts[0].where}: these notes may or may not mark a seizure: "
            f"{some(map(_quoted, doubts))}. If they do, add their words to data.seizure_words. If "
            "not, add them to data.ignore_notes."
        )


def _unpaired(note: Note, said: Meaning) -> EegopsError:
    cause = "has no duration and no end marker"
    if said.edge == "end":
        cause = "has no start marker before it"
    elif note.event.duration_s:
        cause = f"has no end marker, and its {note.event.duration_s:g} s are only a marker's length"
    return EegopsError(
        f"{note.where}: the note {_quoted(note)} {cause}. Give each seizure a duration, or a start "
        "and an end such as 'seizure end' (data.seizure_words has the words for a seizure), or "
        "list the seizures in a manifest.csv. If it marks none, add it to data.ignore_notes."
    )


def _reason(note: Note, said: Meaning, wording: Wording) -> str:
    if said.says in (Says.SEIZURE, Says.MAYBE):
        return "it is a remark on a seizure that other notes mark"
    if said.says is Says.OTHER:
        if meaning(note.event.label, replace(wording, ignore_notes=())) != said:
            return "data.ignore_notes has it"
        if meaning(note.event.label, Wording()).says is Says.SEIZURE:
            return OTHER_WORDS
    return (
        "it says that this is no seizure" if said.says is Says.NO_SEIZURE else "it names no seizure"
    )


def _seizure(span: _Span) -> Seizure:
    event = seizure_between(span.onset_s, span.offset_s, span.first.where)
    notes = " to ".join(_quoted(note) for note in (span.first, span.last) if note)
    own = span.first.event
    kind = own.label.lower() if span.first.coded and not span.said.edge else "sz"
    event = replace(own, duration_s=event.duration_s, label=kind if kind[:2] == "sz" else "sz")
    return Seizure(event, notes)


def _quoted(note: Note) -> str:
    return f"{note.event.label[:80]!r} at {note.event.onset_s:g} s"


def _within(recording: Recording, seizure: Seizure) -> Seizure:
    onset_s, offset_s = seizure.event.onset_s, seizure.event.offset_s
    if onset_s >= recording.end_s or offset_s > recording.end_s + OVERRUN_S:
        raise EegopsError(
            f"{recording.name} ends at {recording.end_s:g} s, but has a seizure annotated from "
            f"{onset_s:g} s to {offset_s:g} s. Correct the annotation."
        )
    event = seizure_between(onset_s, min(offset_s, recording.end_s), recording.name)
    return replace(seizure, event=event)
