"""Recognise the numbered contacts of intracranial shafts and grids among a recording's labels."""

import re
from collections import defaultdict
from collections.abc import Sequence, Set

_CONTACT = re.compile(r"([^\W\d_][^\d]*?)[ _-]?0*(\d+)(?!\d)")
_AUXILIARY_INPUTS = re.compile(r"X|EXG|AUX|BP|BN|NA|DC|POL|MISC|BIP|E[CKMO]G.*|TRIG.*|MARK.*|STI.*")
# A sleep study has one or two of each. E1 and E2 are the eyes.
_SLEEP_LEADS = re.compile(r"E|[LR]?[ _-]?(LEG|ARM)|[LR]AT|REF")
# The numbers that each row has on the scalp.
_SCALP_ROW_NUMBERS = {
    **dict.fromkeys(("F", "P", "AF", "PO", "T"), range(1, 11)),
    **dict.fromkeys(("C", "FC", "CP"), range(1, 7)),
    **dict.fromkeys(("FT", "TP"), range(7, 11)),
    **dict.fromkeys(("FP", "I", "A", "M"), range(1, 3)),
    "O": (1, 2, 9, 10),
}
_MIN_LATERAL_ELECTRODES = 4
_MIN_MIDLINE_ELECTRODES = 3
_MAX_SCALP_RUN = 4


def shaft_sizes(texts: Sequence[str], ten_twenty: Set[str]) -> list[int]:
    """Count the contacts on each label's shaft or grid, giving 0 if it names no contact.

    `texts` are the labels and `ten_twenty` the electrodes of that system, all in upper case.
    """
    numbers: dict[str, set[int]] = defaultdict(set)
    for text in texts:
        for end in (text, text.partition("-")[2]):
            if contact := _CONTACT.match(end):
                numbers[contact[1]].add(int(contact[2]))
    words = {word for text in texts for word in re.findall(r"\w+", text)}
    shafts = _shafts_named_like_scalp_rows(numbers, words, ten_twenty)
    shafts |= {
        stem
        for stem, used in numbers.items()
        if stem not in _SCALP_ROW_NUMBERS and not _AUXILIARY_INPUTS.fullmatch(stem)
        if len(used) > 1 and not (used == {1, 2} and _SLEEP_LEADS.fullmatch(stem))
    }
    stems = [contact[1] if (contact := _CONTACT.match(text)) else "" for text in texts]
    return [len(numbers[stem]) if stem in shafts else 0 for stem in stems]


def _shafts_named_like_scalp_rows(
    numbers: dict[str, set[int]], words: set[str], ten_twenty: Set[str]
) -> set[str]:
    """Find the scalp row names, such as C or F, that name shafts in this recording."""
    rows = {stem: used for stem, used in numbers.items() if stem in _SCALP_ROW_NUMBERS}
    impossible = {stem for stem, used in rows.items() if not used <= set(_SCALP_ROW_NUMBERS[stem])}
    consecutive = {stem for stem, used in rows.items() if _is_consecutive(used)}
    suspect = impossible | consecutive
    others = [word for word in words & ten_twenty if word.rstrip("0123456789") not in suspect]
    midline = {row for row in _SCALP_ROW_NUMBERS if f"{row}Z" in words}
    lateral = sum(not word.endswith("Z") for word in others)
    has_midline = len(midline) >= _MIN_MIDLINE_ELECTRODES and not impossible
    if lateral >= _MIN_LATERAL_ELECTRODES or has_midline:
        # A dense cap counts F1, F2, F3 as well, and some go on to F11.
        return (impossible & consecutive) - midline
    return suspect


def _is_consecutive(numbers: set[int]) -> bool:
    runs = ({*range(first, first + _MAX_SCALP_RUN + 1)} for first in numbers)
    return numbers >= {1, 2, 3} or any(run <= numbers for run in runs)
