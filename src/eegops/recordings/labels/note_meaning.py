"""Classify one free-text note by what it says about a seizure."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache
from itertools import chain

from eegops.recordings.labels import vocabulary as v

_IDEOGRAPH = "[\u3400-\u9fff]"
# A shorter word, such as "sz" or "fit", turns up inside others by chance.
_MIN_STEM_LENGTH = 5
_MARKERS = v.STARTS | v.ENDS | v.LAST_STARTS | v.LAST_ENDS | v.LONE_ENDS
_SHORTHAND = {
    r"\bno\.? ?(?=\d)": "#",
    "n['\u2019]t\\b": " not",
    r"\bw/o\b": "without",
    r" ?= ?(0|false)$": " no",
}
_Phrases = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Wording:
    """The settings `data.seizure_words` and `data.ignore_notes`."""

    seizure_words: tuple[str, ...] = v.SEIZURE_WORDS
    ignore_notes: tuple[str, ...] = ()


class NoteKind(Enum):
    SEIZURE = auto()
    MAYBE = auto()
    NO_SEIZURE = auto()
    NOTHING = auto()  # a marker alone, as in "end"
    OTHER = auto()


@dataclass(frozen=True)
class ParsedNote:
    """`edge` is start, end or empty. A `plain` note is only seizure words, markers, qualifiers."""

    kind: NoteKind
    edge: str = ""
    plain: bool = False


def is_seizure_label(text: str, words: Sequence[str]) -> bool:
    """Check whether `text` has one of `words`, other than as in "no seizure" or "post-ictal"."""
    return parse_note(text, Wording(tuple(words))).kind is NoteKind.SEIZURE


@lru_cache(maxsize=4096)
def parse_note(text: str, wording: Wording) -> ParsedNote:
    """Classify a note, with the user's seizure words and ignored notes."""
    parsed = _classify(text, wording.seizure_words)
    for entry in wording.ignore_notes:
        # To ignore "start" or "seizure" must not lose "seizure start".
        ignored = _classify(entry, wording.seizure_words)
        is_specific = ignored.kind is NoteKind.SEIZURE and not ignored.plain
        may_match_part = parsed.kind is not NoteKind.SEIZURE or is_specific
        if _normalise(text) == _normalise(entry) or (may_match_part and _has_phrase(text, entry)):
            return ParsedNote(NoteKind.OTHER)
    return parsed


def _classify(text: str, seizure_words: tuple[str, ...]) -> ParsedNote:
    phrases = _seizure_phrases(seizure_words)
    stems = tuple(sorted({word for phrase in phrases for word in phrase} | v.SUSPECTS))
    parts = re.split(r"[,;(]|\bbut\b|\. | - ", _expand_shorthand(text))
    clauses = [_tokenise(part, stems) for part in parts]
    words = [word for clause in clauses for word in clause if not word.isdigit()]
    matched = {word for phrase in phrases if any(_find_phrase(words, phrase)) for word in phrase}
    rest = [word for word in words if word not in matched]
    edge = _find_edge(words, [word for word in rest if word not in v.FILLERS])
    plain = all(word in _MARKERS or word in v.QUALIFIERS for word in rest)
    if any(_normalise(text) == _normalise(word) for word in seizure_words):
        return ParsedNote(NoteKind.SEIZURE, edge, plain)
    mentions = (_classify_mentions(clause, phrase) for clause in clauses for phrase in phrases)
    kinds = set(chain.from_iterable(mentions))
    if _is_not_epileptic(words) and not _is_not_epileptic(list(matched)):
        is_uncertain = NoteKind.SEIZURE in kinds and ("?" in text or _is_undecided(words, matched))
        return ParsedNote(NoteKind.MAYBE if is_uncertain else NoteKind.NO_SEIZURE, edge)
    if NoteKind.SEIZURE in kinds:
        hedged = "?" in text or "r/o" in text.lower() or not v.HEDGES.isdisjoint(rest)
        hedged |= any(len(clause) == 1 and clause[0] in v.DENIALS_AFTER for clause in clauses)
        return ParsedNote(NoteKind.MAYBE if hedged else NoteKind.SEIZURE, edge, plain)
    if kinds:
        return ParsedNote(NoteKind.MAYBE if NoteKind.MAYBE in kinds else NoteKind.NO_SEIZURE, edge)
    return _classify_without_seizure_word(clauses, words, edge, plain, phrases)


def _classify_without_seizure_word(
    clauses: list[list[str]], words: list[str], edge: str, plain: bool, phrases: _Phrases
) -> ParsedNote:
    clinical = not (v.ONSETS | v.OFFSETS).isdisjoint(words)
    if edge and plain:
        sure = clinical or not v.SEEN_AS.isdisjoint(words)
        return ParsedNote(NoteKind.SEIZURE if sure else NoteKind.NOTHING, edge, plain)
    if _may_name_seizure_type(words):
        return ParsedNote(NoteKind.MAYBE, edge)
    suspects = [
        kind
        for clause in clauses
        for word in v.SUSPECTS.intersection(clause)
        for kind in _classify_mentions(clause, (word,))
        if clause[clause.index(word) :][:2] not in (["absence", "of"], ["absence", "de"])
    ]
    if any(kind is not NoteKind.NO_SEIZURE for kind in suspects) or _is_near_miss(words, phrases):
        return ParsedNote(NoteKind.MAYBE, edge)
    if edge and v.OTHER_TOPICS.isdisjoint(words) and (clinical or not v.VAGUE.isdisjoint(words)):
        return ParsedNote(NoteKind.MAYBE, edge)
    return ParsedNote(NoteKind.OTHER)


def _may_name_seizure_type(words: Sequence[str]) -> bool:
    """Check whether the whole note is like "left clonic" or "electrographic event"."""
    content = set(words) - v.QUALIFIERS - _MARKERS
    if content <= v.VAGUE:
        return bool(content) and not v.SEEN_AS.isdisjoint(words)
    return content <= v.KINDS | v.VAGUE


def _expand_shorthand(text: str) -> str:
    """Expand shorthand: "isn't" and "w/o" are negations, and the "no" of "seizure no. 2" is not."""
    for short, long in _SHORTHAND.items():
        text = re.sub(short, long, text, flags=re.IGNORECASE)
    return text


@cache
def _seizure_phrases(words: tuple[str, ...]) -> _Phrases:
    if not {"seizure", "sz"}.isdisjoint(map(v.fold, words)):
        words += v.ABBREVIATIONS
    phrases = (tuple(_tokenise(word, ())) for word in words)
    # A marker given as a seizure word matches only a whole note: "start", but not "photic start".
    return tuple(phrase for phrase in phrases if not _MARKERS.issuperset(phrase))


def _tokenise(text: str, stems: Sequence[str]) -> list[str]:
    """Split a text into words, undoing the inflections of `stems` and splitting their compounds."""
    spaced = v.fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))
    if re.search(_IDEOGRAPH, spaced):
        known = sorted((w for w in (*stems, *v.ALL) if re.match(_IDEOGRAPH, w)), key=len)
        spaced = re.sub("|".join([*known[::-1], _IDEOGRAPH]), r" \g<0> ", spaced)
    words = re.findall(r"[^\W\d_]+|\d+", spaced)
    return [part for word in words for part in _split_compound(word, stems)]


def _split_compound(word: str, stems: Sequence[str]) -> list[str]:
    if word in stems:
        return [word]
    for stem in stems:
        before, match, after = word.partition(stem)
        if not match or (before and before not in v.OTHER_STATES_BEFORE | v.STARTS | v.ENDS):
            continue
        for ending in ("", *(v.ENDINGS if len(stem) >= _MIN_STEM_LENGTH else "s")):
            tail = after.removeprefix(ending)
            if not tail or tail in v.STARTS | v.ENDS | v.LAST_ENDS | v.OTHER_STATES_AFTER:
                return list(filter(None, (before, stem, tail)))
    return [word]


def _find_phrase(words: Sequence[str], phrase: Sequence[str]) -> Iterator[slice]:
    slices = (slice(start, start + len(phrase)) for start in range(len(words)))
    return (candidate for candidate in slices if tuple(words[candidate]) == tuple(phrase))


def _classify_mentions(clause: Sequence[str], phrase: Sequence[str]) -> Iterator[NoteKind]:
    for match in _find_phrase(clause, phrase):
        before, after = list(clause[: match.start]), clause[match.stop :]
        near = [word for word in before if word not in v.FILLERS][-1:]
        if before[-2:] == ["non", "clinical"]:
            near = []
        if (
            not v.OTHER_STATES_BEFORE.isdisjoint(near)
            or not v.DENIALS.isdisjoint(near)
            or not v.OTHER_STATES_AFTER.isdisjoint(after[:1])
            or (len(after) == 1 and after[0] in v.DENIALS_AFTER)
            or list(after) == ["ruled", "out"]
        ):
            yield NoteKind.NO_SEIZURE
        elif (
            not (v.DENIALS - {"non"}).isdisjoint(before)
            or not v.DENIALS_AFTER.isdisjoint(after[-1:])
            or not {"not", "nicht"}.isdisjoint([w for w in after if w not in v.FILLERS][:1])
            or not {"artifact", "artefact"}.isdisjoint(after[:1])
        ):  # "not responding during seizure", or "no change to suggest seizure"
            yield NoteKind.MAYBE
        else:
            yield NoteKind.SEIZURE


def _find_edge(words: Sequence[str], content: Sequence[str]) -> str:
    if "not" in words[-2:-1]:  # "sz does not stop"
        return ""
    # In "end of focal onset seizure", the onset is part of the seizure's name.
    if not v.ENDS.isdisjoint(words) and (v.STARTS.isdisjoint(words) or words[0] in v.ENDS):
        return "end"
    if not v.ENDS.isdisjoint(words[-1:]) and {"focal", "generalized", "generalised"} & set(words):
        return "end"
    if not v.STARTS.isdisjoint(words) or not v.LAST_STARTS.isdisjoint(words[1:][-1:]):
        return "start"
    lone = len(content) == 1 and content[0] in v.LONE_ENDS
    return "end" if lone or not v.LAST_ENDS.isdisjoint(words[-1:]) else ""


def _is_not_epileptic(words: Sequence[str]) -> bool:
    for before, word in zip(["", *words], words, strict=False):
        denied = [word.removeprefix(denial) for denial in v.DENIALS if word.startswith(denial)]
        if before in v.DENIALS:
            denied.append(word)
        # "No epileptiform discharges" denies something else.
        if any(term.startswith(v.EPILEPTIC_STEMS) and "form" not in term for term in denied):
            return True
        if word in v.NOT_EPILEPTIC or word.startswith(v.NOT_EPILEPTIC_STEMS):
            return True
    return False


def _is_undecided(words: Sequence[str], matched: set[str]) -> bool:
    """Detect "seizure vs PNES", "sz, not psychogenic", "sz, no epileptic movements" and so on."""
    for word, second, third in zip(words, words[1:], [*words[2:], ""], strict=False):
        if word in v.DENIALS and _is_not_epileptic([second]):
            return True
        of_the_seizure = third in {"", *matched, *v.VAGUE, *_MARKERS}
        if word == "no" and second.startswith(v.EPILEPTIC_STEMS) and not of_the_seizure:
            return True
    return not (v.HEDGES | {"or"}).isdisjoint(set(words) - matched - {"like"})


def _is_near_miss(words: Sequence[str], phrases: _Phrases) -> bool:
    """Check whether a word is a misspelt seizure word, or an unknown compound of one."""
    stems = [phrase[0] for phrase in phrases if len(phrase) == 1]
    long = [stem for stem in stems if len(stem) > _MIN_STEM_LENGTH]
    return any(
        any(stem in word for stem in long) or difflib.get_close_matches(word, long, 1, 0.82)
        for word in words
    )


def _normalise(text: str) -> str:
    return " ".join(v.fold(text).split())


def _has_phrase(text: str, phrase: str) -> bool:
    pattern = re.escape(_normalise(phrase))
    if not re.search(_IDEOGRAPH, phrase):
        pattern = rf"(?<!\w){pattern}(?!\w)"
    return bool(phrase.strip() and re.search(pattern, _normalise(text)))
