"""Seizures among the annotations of an EDF+ file."""

import re
from collections.abc import Sequence

from eegops.errors import EegopsError
from eegops.recordings.labels.seizure_times import merge_overlaps, seizure_between
from eegops.recordings.recording import Event, Recording
from eegops.recordings.text import quoted

_DENIALS = frozenset({"no", "not", "without"})
_OTHER_STATES_BEFORE = frozenset({"non", "inter", "pre", "post", "peri", "before", "after", "anti"})
_OTHER_STATES_AFTER = frozenset({"free", "none", "medication", "detection", "detector", "button"})
_STARTS = frozenset({"start", "starts", "started", "onset", "begin", "begins", "beginning"})
_ENDS = frozenset({"end", "ends", "ended", "offset", "stop", "stops", "stopped", "off", "over"})
# A seizure that lasts to the end of a file is often marked in whole seconds.
_OVERRUN_S = 1.0


def seizures_in(recording: Recording, words: Sequence[str]) -> tuple[Event, ...]:
    """The seizures that annotations with one of `words` mark, by duration or by start and end."""
    spans: list[tuple[float, float]] = []
    opened: Event | None = None
    for note in sorted(recording.annotations, key=lambda note: note.onset_s):
        tokens = _tokens(note.label)
        named = names_a_seizure(note.label, words)
        starts = not _STARTS.isdisjoint(tokens)
        ends = not starts and not _ENDS.isdisjoint(tokens)
        inside = any(onset_s <= note.onset_s <= offset_s for onset_s, offset_s in spans)
        if ends and opened and (named or len(tokens) == 1):
            spans.append((opened.onset_s, note.onset_s))
            opened = None
        elif not named or (inside and (ends or not note.duration_s)):
            continue
        elif ends:
            raise _unpaired(recording, note, "has no start marker before it")
        elif opened and not opened.duration_s:
            break
        else:
            if note.duration_s:
                spans.append((note.onset_s, note.offset_s))
            # Some programs give every marker a nominal duration, so an end may still follow.
            opened = note if starts or not note.duration_s else None
    if opened and not opened.duration_s:
        raise _unpaired(recording, opened, "has no duration and no end marker")
    return merge_overlaps(_within(recording, *span) for span in spans)


def names_a_seizure(text: str, words: Sequence[str]) -> bool:
    """Whether `text` has one of `words` whole, and not as in "no seizure" or "post-ictal"."""
    for clause in re.split(r"[,;(]|\bbut\b", text):
        tokens = _tokens(clause)
        for phrase in filter(None, map(_tokens, words)):
            for at in range(len(tokens)):
                if (
                    tokens[at : at + len(phrase)] in (phrase, [*phrase[:-1], phrase[-1] + "s"])
                    and _DENIALS.isdisjoint(tokens[:at])
                    and _OTHER_STATES_BEFORE.isdisjoint(tokens[:at][-1:])
                    and _OTHER_STATES_AFTER.isdisjoint(tokens[at + len(phrase) :][:1])
                ):
                    return True
    return False


def _tokens(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def _within(recording: Recording, onset_s: float, offset_s: float) -> Event:
    if onset_s >= recording.end_s or offset_s > recording.end_s + _OVERRUN_S:
        raise EegopsError(
            f"{recording.name} ends at {recording.end_s:g} s, but has a seizure annotated from "
            f"{onset_s:g} s to {offset_s:g} s. Correct the annotation."
        )
    return seizure_between(onset_s, min(offset_s, recording.end_s), recording.name)


def _unpaired(recording: Recording, note: Event, cause: str) -> EegopsError:
    return EegopsError(
        f"{recording.name}: the annotation {quoted(note.label)} at {note.onset_s:g} s {cause}. "
        "Give each seizure a duration, or a start and an end such as 'seizure end', or list the "
        "seizures in a manifest.csv."
    )
