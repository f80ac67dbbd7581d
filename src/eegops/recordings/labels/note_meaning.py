"""What one note says about a seizure, whatever file it came from."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache

from eegops.recordings.labels import vocabulary as v

_IDEOGRAPH = "[\u3400-\u9fff]"
# A shorter word, such as "sz" or "fit", turns up inside others by chance.
_SHORTEST_STEM = 5
_MARKERS = v.STARTS | v.ENDS | v.LAST_STARTS | v.LAST_ENDS | v.LONE_ENDS
_SHORTHAND = {
    r"\bno\.? ?(?=\d)": "#",
    "n['\u2019]t\\b": " not",
    r"\bw/o\b": "without",
    r" ?= ?(0|false)$": " no",
}


@dataclass(frozen=True)
class Wording:
    """The settings `data.seizure_words` and `data.ignore_notes`."""

    seizure_words: tuple[str, ...] = v.SEIZURE_WORDS
    ignore_notes: tuple[str, ...] = ()


class Says(Enum):
    SEIZURE = auto()
    MAYBE = auto()
    NO_SEIZURE = auto()
    NOTHING = auto()  # a marker alone, as in "end"
    OTHER = auto()


@dataclass(frozen=True)
class Meaning:
    """`edge` is "start", "end" or empty. A `plain` note has no words of its writer's own."""

    says: Says
    edge: str = ""
    plain: bool = False


def names_a_seizure(text: str, words: Sequence[str]) -> bool:
    """Whether `text` has one of `words`, and not as in "no seizure" or "post-ictal"."""
    return meaning(text, Wording(tuple(words))).says is Says.SEIZURE


@lru_cache(maxsize=4096)
def meaning(text: str, wording: Wording) -> Meaning:
    said = _meaning(text, wording.seizure_words)
    for entry in wording.ignore_notes:
        # To ignore "start" or "seizure" must not lose "seizure start".
        own = _meaning(entry, wording.seizure_words)
        telling = said.says is not Says.SEIZURE or (own.says is Says.SEIZURE and not own.plain)
        if _squeezed(text) == _squeezed(entry) or (telling and _has_phrase(text, entry)):
            return Meaning(Says.OTHER)
    return said


def _meaning(text: str, seizure_words: tuple[str, ...]) -> Meaning:
    phrases = _phrases(seizure_words)
    stems = tuple(sorted({word for phrase in phrases for word in phrase} | v.SUSPECTS))
    parts = re.split(r"[,;(]|\bbut\b|\. | - ", _spelt_out(text))
    clauses = [_tokens(part, stems) for part in parts]
    words = [word for clause in clauses for word in clause if not word.isdigit()]
    chosen = {word for phrase in phrases if any(_places(words, phrase)) for word in phrase}
    rest = [word for word in words if word not in chosen]
    edge = _edge(words, [word for word in rest if word not in v.FILLERS])
    plain = all(word in _MARKERS or word in v.QUALIFIERS for word in rest)
    if any(_squeezed(text) == _squeezed(word) for word in seizure_words):
        return Meaning(Says.SEIZURE, edge, plain)
    found = {says for clause in clauses for one in phrases for says in _mentions(clause, one)}
    if _is_not_epileptic(words) and not _is_not_epileptic(list(chosen)):
        unsettled = Says.SEIZURE in found and ("?" in text or _leaves_it_open(words, chosen))
        return Meaning(Says.MAYBE if unsettled else Says.NO_SEIZURE, edge)
    if Says.SEIZURE in found:
        hedged = "?" in text or "r/o" in text.lower() or not v.HEDGES.isdisjoint(rest)
        hedged |= any(len(clause) == 1 and clause[0] in v.DENIALS_AFTER for clause in clauses)
        return Meaning(Says.MAYBE if hedged else Says.SEIZURE, edge, plain)
    if found:
        return Meaning(Says.MAYBE if Says.MAYBE in found else Says.NO_SEIZURE, edge)
    return _without_a_seizure_word(clauses, words, edge, plain, phrases)


def _without_a_seizure_word(
    clauses: Sequence[Sequence[str]],
    words: Sequence[str],
    edge: str,
    plain: bool,
    phrases: Sequence[Sequence[str]],
) -> Meaning:
    clinical = not (v.ONSETS | v.OFFSETS).isdisjoint(words)
    if edge and plain:
        sure = clinical or not v.SEEN_AS.isdisjoint(words)
        return Meaning(Says.SEIZURE if sure else Says.NOTHING, edge, plain)
    if _may_name_a_kind(words):
        return Meaning(Says.MAYBE, edge)
    suspects = [
        says
        for clause in clauses
        for word in v.SUSPECTS.intersection(clause)
        for says in _mentions(clause, (word,))
        if clause[clause.index(word) :][:2] not in (["absence", "of"], ["absence", "de"])
    ]
    if any(says is not Says.NO_SEIZURE for says in suspects) or _resembles(words, phrases):
        return Meaning(Says.MAYBE, edge)
    if edge and v.OTHER_TOPICS.isdisjoint(words) and (clinical or not v.VAGUE.isdisjoint(words)):
        return Meaning(Says.MAYBE, edge)
    return Meaning(Says.OTHER)


def _may_name_a_kind(words: Sequence[str]) -> bool:
    """Whether the whole note is such as "left clonic" or "electrographic event"."""
    own = set(words) - v.QUALIFIERS - _MARKERS
    if own <= v.VAGUE:
        return bool(own) and not v.SEEN_AS.isdisjoint(words)
    return own <= v.KINDS | v.VAGUE


def _spelt_out(text: str) -> str:
    """The "no" of "seizure no. 2" denies nothing, and "isn't" and "w/o" do."""
    for short, long in _SHORTHAND.items():
        text = re.sub(short, long, text, flags=re.IGNORECASE)
    return text


@cache
def _phrases(words: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
    usual = not {"seizure", "sz"}.isdisjoint(map(v.fold, words))
    phrases = (tuple(_tokens(word, ())) for word in (*words, *(v.ABBREVIATIONS if usual else ())))
    # A marker among the words takes the note that is only that: "start", but not "photic start".
    return tuple(phrase for phrase in phrases if not _MARKERS.issuperset(phrase))


def _tokens(text: str, stems: Sequence[str]) -> list[str]:
    """The words of a text. Inflections of `stems` are undone, and their compounds taken apart."""
    spaced = v.fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))
    if re.search(_IDEOGRAPH, spaced):
        known = sorted((w for w in (*stems, *v.ALL) if re.match(_IDEOGRAPH, w)), key=len)
        spaced = re.sub("|".join([*known[::-1], _IDEOGRAPH]), r" \g<0> ", spaced)
    return [part for word in re.findall(r"[^\W\d_]+|\d+", spaced) for part in _parts(word, stems)]


def _parts(word: str, stems: Sequence[str]) -> list[str]:
    if word in stems:
        return [word]
    for stem in stems:
        before, found, after = word.partition(stem)
        if not found or (before and before not in v.OTHER_STATES_BEFORE | v.STARTS | v.ENDS):
            continue
        for ending in ("", *(v.ENDINGS if len(stem) >= _SHORTEST_STEM else "s")):
            tail = after.removeprefix(ending)
            if not tail or tail in v.STARTS | v.ENDS | v.LAST_ENDS | v.OTHER_STATES_AFTER:
                return list(filter(None, (before, stem, tail)))
    return [word]


def _places(words: Sequence[str], phrase: Sequence[str]) -> Iterator[slice]:
    places = (slice(at, at + len(phrase)) for at in range(len(words)))
    return (place for place in places if tuple(words[place]) == tuple(phrase))


def _mentions(clause: Sequence[str], phrase: Sequence[str]) -> Iterator[Says]:
    """What the clause says at each place where it has the phrase."""
    for place in _places(clause, phrase):
        before, after = list(clause[: place.start]), clause[place.stop :]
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
            yield Says.NO_SEIZURE
        elif (
            not (v.DENIALS - {"non"}).isdisjoint(before)
            or not v.DENIALS_AFTER.isdisjoint(after[-1:])
            or not {"not", "nicht"}.isdisjoint([w for w in after if w not in v.FILLERS][:1])
            or not {"artifact", "artefact"}.isdisjoint(after[:1])
        ):  # "not responding during seizure", or "no change to suggest seizure"
            yield Says.MAYBE
        else:
            yield Says.SEIZURE


def _edge(words: Sequence[str], content: Sequence[str]) -> str:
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
        denied = [word] * (before in v.DENIALS) + [
            word.removeprefix(denial) for denial in v.DENIALS if word.startswith(denial)
        ]
        # "No epileptiform discharges" denies something else.
        if any(one.startswith(v.EPILEPTIC_STEMS) and "form" not in one for one in denied):
            return True
        if word in v.NOT_EPILEPTIC or word.startswith(v.NOT_EPILEPTIC_STEMS):
            return True
    return False


def _leaves_it_open(words: Sequence[str], chosen: set[str]) -> bool:
    """As do "seizure vs PNES", "sz, not psychogenic" and "sz, no epileptic movements"."""
    for word, second, third in zip(words, words[1:], [*words[2:], ""], strict=False):
        if word in v.DENIALS and _is_not_epileptic([second]):
            return True
        of_the_seizure = third in {"", *chosen, *v.VAGUE, *_MARKERS}
        if word == "no" and second.startswith(v.EPILEPTIC_STEMS) and not of_the_seizure:
            return True
    return not (v.HEDGES | {"or"}).isdisjoint(set(words) - chosen - {"like"})


def _resembles(words: Sequence[str], phrases: Sequence[Sequence[str]]) -> bool:
    """Whether a word is a seizure word misspelt, or one inside a compound that is not known."""
    stems = [phrase[0] for phrase in phrases if len(phrase) == 1]
    long = [stem for stem in stems if len(stem) > _SHORTEST_STEM]
    return any(
        any(stem in word for stem in long) or difflib.get_close_matches(word, long, 1, 0.82)
        for word in words
    )


def _squeezed(text: str) -> str:
    return " ".join(v.fold(text).split())


def _has_phrase(text: str, phrase: str) -> bool:
    edge = "" if re.search(_IDEOGRAPH, phrase) else r"(?<!\w)"
    pattern = edge + re.escape(_squeezed(phrase)) + (edge and r"(?!\w)")
    return bool(phrase.strip() and re.search(pattern, _squeezed(text)))
