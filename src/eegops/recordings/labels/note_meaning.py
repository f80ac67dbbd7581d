"""Say what one note means. It marks a seizure only if every word of it is understood."""

import difflib
import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import cache, lru_cache
from typing import NamedTuple

from eegops.recordings.labels import vocabulary as v
from eegops.recordings.szcore import is_seizure_code
from eegops.settings import DataSettings

_IDEOGRAPH = "[\u3400-\u9fff]"
# A shorter word, such as "sz" or "fit", turns up inside others by chance.
_MIN_STEM_LENGTH = 5
_SEIZURE_WORD = "\0"  # stands for any of them, among a note's words
# Each pattern of a folded note, and what takes its place before the note is split into words.
_REWRITES = {
    r"(?<=\w) ?[-\u2013] ?(?=\w)|_": " ",
    r"\b(inter|pre|post) (?=ictal)|\b(non) (?=convulsive|clinical|motor)": r"\1\2",
    r"\b(focal|generali[sz]ed) onset(?= \w)": r"\1",  # a type, and no marker
    r"\babsence (of|de)\b": "no",
    r"^(comment|note|annotation|marker|stimulus)s? ?[/:,](?=.)": "",  # how BIDS exports name them
    r"\b(fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(\d\d?|z)\b|\b\d\d?:\d\d(:\d\d)?": " ",  # electrode, time
    r"(#|\b(no|nr)\.?|(?<=[^\W\d])) ?\(?0*[1-9]\d{0,2}(?![\d%]|[.,]\d)": " ",  # its number
    r"^[1-9]\d?(st|nd|rd|th|\.) |[,.:;/#()\[\]'\"!]": " ",
}
_DENIAL = re.compile(f"(no|non|not|not a) ?(epileptic )?{_SEIZURE_WORD}|{_SEIZURE_WORD} free")


class NoteKind(Enum):
    SEIZURE = auto()
    UNCERTAIN = auto()
    BACKGROUND = auto()  # it says that there is no seizure
    MARKER = auto()  # "start" or "end", of anything
    OTHER = auto()


class Meaning(NamedTuple):
    """`edge` is start, end or empty. A note is `settled` if a setting gave it its meaning."""

    kind: NoteKind
    edge: str = ""
    reason: str = "it names no seizure"
    settled: bool = False


_BY_SETTING = {
    "seizure": Meaning(NoteKind.SEIZURE),
    "start": Meaning(NoteKind.SEIZURE, "start"),
    "end": Meaning(NoteKind.SEIZURE, "end"),
    "background": Meaning(NoteKind.BACKGROUND),
    "uncertain": Meaning(NoteKind.UNCERTAIN),
    "detection": Meaning(NoteKind.OTHER),  # `for_detections` makes it a seizure
}
_UNCLEAR = "not all of it is understood"
REASON_DENIAL = "it says that this is no seizure"
REASON_UNLISTED_WORD = "its seizure word is not among data.seizure_words"


def note_meaning(text: str, data: DataSettings, in_list: bool = False) -> Meaning:
    """Classify a note. One `in_list` of seizures needs no seizure word, and may be just a type."""
    meaning = _classify(text, data.seizure_words, in_list)
    if chosen := _by_setting(text, data, by_prefix=meaning.kind is not NoteKind.SEIZURE):
        meaning = _BY_SETTING[chosen]._replace(reason="data.notes says so", settled=True)
        return meaning._replace(edge=_edge(_split(text, ()))) if chosen == "uncertain" else meaning
    for entry in data.ignore_notes:
        # To ignore "start" or "seizure" must not lose "seizure start".
        words = _split(entry, data.seizure_words)
        is_specific = len(words) > 1 and not _edge(words)
        may_be_part = meaning.kind is not NoteKind.SEIZURE or is_specific
        if v.fold(text) == v.fold(entry) or (may_be_part and _has_phrase(text, entry)):
            return Meaning(NoteKind.OTHER, reason="data.ignore_notes has it", settled=True)
    by_default = _classify(text, DataSettings.model_fields["seizure_words"].default, in_list)
    if meaning.kind is NoteKind.OTHER and by_default.kind is NoteKind.SEIZURE:
        return meaning._replace(reason=REASON_UNLISTED_WORD)
    return meaning


def for_detections(data: DataSettings) -> DataSettings:
    """Adapt the settings to a detector's events, which may also use the usual words."""
    notes = {text: "seizure" if m == "detection" else m for text, m in data.notes.items()}
    words = (*data.seizure_words, *DataSettings().seizure_words)
    return data.model_copy(update={"notes": notes, "seizure_words": words})


def _by_setting(text: str, data: DataSettings, by_prefix: bool) -> str | None:
    """Look a note up in `data.notes`, where a final `*` stands for any ending."""
    notes, text = _folded(tuple(data.notes.items())), v.fold(text)
    keys = [k for k in notes if by_prefix and k.endswith("*") and text.startswith(k[:-1])]
    return notes.get(text) or notes.get(max(keys, key=len, default=text))


@cache
def _folded(notes: tuple[tuple[str, str], ...]) -> dict[str, str]:
    return {v.fold(text): meaning for text, meaning in notes}


@lru_cache(maxsize=4096)
def _classify(text: str, seizure_words: tuple[str, ...], in_list: bool) -> Meaning:
    phrases = _seizure_phrases(seizure_words)
    stems = sorted({*v.DOUBTFUL, *" ".join(phrases).split()})
    edge = _edge(words := _split(text, stems))
    if v.fold(text) in map(v.fold, seizure_words):
        return Meaning(NoteKind.SEIZURE, edge)
    if re.match("@[A-Za-z]", text):
        return Meaning(NoteKind.OTHER, reason="it is a program's output, and no reader's label")
    if text == "P_COMMENT":
        return Meaning(NoteKind.UNCERTAIN, reason="its text is in Nihon Kohden's .CMT file")
    if is_seizure_code(text) and "seiz" in phrases:
        return Meaning(NoteKind.SEIZURE)
    line = f" {' '.join(words)} "
    for phrase in phrases:
        line = re.sub(f"(?<= ){re.escape(phrase)}(?= )", _SEIZURE_WORD, line)
    if line.strip() in v.BACKGROUND:
        return Meaning(NoteKind.BACKGROUND, reason="it marks background")
    if _DENIAL.fullmatch(line.strip()):
        return Meaning(NoteKind.BACKGROUND, reason=REASON_DENIAL)
    markers = {word for word in line.split() if _edge([word, word])}
    unknown = set(line.split()) - {_SEIZURE_WORD, *v.DETAILS, *markers}
    understood = not unknown and len(markers) <= bool(edge)
    if _SEIZURE_WORD in line or in_list:
        return Meaning(NoteKind.SEIZURE if understood else NoteKind.UNCERTAIN, edge, _UNCLEAR)
    if any(_resembles(word, phrases) for word in words):
        return Meaning(NoteKind.UNCERTAIN, edge, "it may name a seizure")
    of_a_seizure, has_type = v.OF_A_SEIZURE & set(words), v.TYPES & set(words)
    if understood and edge and (edge == "start" or not has_type):  # "tonic end" is of a phase
        kind = NoteKind.SEIZURE if of_a_seizure else NoteKind.MARKER
        return Meaning(kind, edge, "it may be the start or end of anything")
    if understood and (has_type or (of_a_seizure and "event" in words)):
        return Meaning(NoteKind.UNCERTAIN, reason="it may name a seizure")
    if edge and unknown == {"?"}:
        return Meaning(NoteKind.UNCERTAIN, edge, _UNCLEAR)
    return Meaning(NoteKind.OTHER)


@cache
def _seizure_phrases(words: tuple[str, ...]) -> tuple[str, ...]:
    if not {"seizure", "sz"}.isdisjoint(map(v.fold, words)):
        words += v.ABBREVIATIONS
    # A number or a marker as a seizure word matches only a whole note: "start", not "HV start".
    phrases = {" ".join(_split(w, ())) for w in words if not re.search(r"\d", w)}
    return tuple(sorted(phrases - v.STARTS - v.ENDS - {""}, key=lambda p: (-len(p), p)))


def _split(text: str, stems: Sequence[str]) -> list[str]:
    """Split a note into words and odd signs, without its numbering or the endings of `stems`."""
    text = v.fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    if re.search(_IDEOGRAPH, text):
        known = {w for w in (*stems, *v.DOUBTFUL, *v.STARTS, *v.ENDS, *v.TYPES) if not w.isascii()}
        ideographs = sorted(filter(re.compile(_IDEOGRAPH).match, known), key=len, reverse=True)
        text = re.sub("|".join(ideographs), r" \g<0> ", text)
    words = re.findall(r"[^\W\d]+|\d+|[^\w\s\0]", text)
    return [part for word in words for part in _split_compound(word, stems)]


def _split_compound(word: str, stems: Sequence[str]) -> list[str]:
    """Split "Anfallsbeginn" or "szend" into a stem and a marker."""
    markers = {"", "on", "off", "non", *v.STARTS, *v.ENDS}
    for stem in () if word in stems else stems:
        before, match, after = word.partition(stem)
        if match and before in markers:
            for ending in ("", *sorted(v.ENDINGS if len(stem) >= _MIN_STEM_LENGTH else "s")):
                if after.removeprefix(ending) in markers:
                    return list(filter(None, (before, stem, after.removeprefix(ending))))
    return [word]


def _edge(words: Sequence[str]) -> str:
    """Return "start" or "end" if the words have that marker alone."""
    edges = {"start" if w in v.STARTS else "end" for w in words if w in v.STARTS or w in v.ENDS}
    if len(words) > 1:
        edges |= {v.AS_FIRST_WORD.get(words[0], ""), v.AS_LAST_WORD.get(words[-1], "")} - {""}
    return edges.pop() if len(edges) == 1 else ""


def _resembles(word: str, phrases: Sequence[str]) -> bool:
    """Check whether a word is doubtful, or a misspelling or a compound of a seizure word."""
    long = [phrase for phrase in phrases if len(phrase) > _MIN_STEM_LENGTH and " " not in phrase]
    is_misspelt = bool(difflib.get_close_matches(word, long, 1, 0.82))
    return is_misspelt or word in v.DOUBTFUL or any(phrase in word for phrase in long)


def _has_phrase(text: str, phrase: str) -> bool:
    pattern = re.escape(v.fold(phrase))
    if not re.search(_IDEOGRAPH, phrase):
        pattern = rf"(?<!\w){pattern}(?!\w)"
    return bool(phrase.strip() and re.search(pattern, v.fold(text)))
