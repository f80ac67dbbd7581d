"""Numbered contacts of depth electrodes, grids and dense caps, told from scalp electrodes.

The third contact of a shaft called C is `C3` too. Only the other labels show which it is.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from eegops.recordings.electrodes import ELECTRODES, OLD_NAMES

_CONTACT = re.compile(r"([^\W\d_][^\d]*?)[ _-]?0*(\d+)(?!\d)")
_INPUTS = re.compile(r"X|EXG|AUX|BP|BN|NA|DC|POL|MISC|BIP|E[CKMO]G.*|TRIG.*|MARK.*|STI.*")
# A sleep study has one or two of each: E1 and E2 are the eyes.
_SLEEP_LEADS = re.compile(r"E|[LR]?[ _-]?(LEG|ARM)|[LR]AT|REF")
# The numbers that each row has on the scalp.
_ON_SCALP = {
    **dict.fromkeys(("F", "P", "AF", "PO", "T"), range(1, 11)),
    **dict.fromkeys(("C", "FC", "CP"), range(1, 7)),
    **dict.fromkeys(("FT", "TP"), range(7, 11)),
    **dict.fromkeys(("FP", "I", "A", "M"), range(1, 3)),
    "O": (1, 2, 9, 10),
}
_TEN_TWENTY = frozenset(name.upper() for name in (*ELECTRODES, *OLD_NAMES))
_FEWEST_OF_A_CAP, _FEWEST_ON_THE_MIDLINE, _LONGEST_SCALP_RUN = 4, 3, 4


def bare(label: str) -> str:
    """A label in capitals, without the signal type that some programs put in front."""
    return re.sub(r"^\W*(S?EEG|ECOG|POL)(?![A-Z]{3})[\s_:.-]*", "", label.upper())


def shaft_sizes(labels: Sequence[str]) -> list[int]:
    """For each label, how many contacts its shaft or grid has, or 0 if it names no contact."""
    texts = [bare(label) for label in labels]
    numbers: dict[str, set[int]] = defaultdict(set)
    for text in texts:
        for end in (text, text.partition("-")[2]):
            if contact := _CONTACT.match(end):
                numbers[contact[1]].add(int(contact[2]))
    shafts = _look_alikes(numbers, {end for text in texts for end in re.findall(r"\w+", text)})
    shafts |= {
        stem
        for stem, own in numbers.items()
        if stem not in _ON_SCALP and len(own) > 1 and not _INPUTS.fullmatch(stem)
        if not (own == {1, 2} and _SLEEP_LEADS.fullmatch(stem))
    }
    stems = [contact[1] if (contact := _CONTACT.match(text)) else "" for text in texts]
    return [len(numbers[stem]) if stem in shafts else 0 for stem in stems]


def _look_alikes(numbers: dict[str, set[int]], words: set[str]) -> set[str]:
    """The rows of the scalp whose names are those of shafts here."""
    rows = {stem: own for stem, own in numbers.items() if stem in _ON_SCALP}
    impossible = {stem for stem, own in rows.items() if not own <= set(_ON_SCALP[stem])}
    counted = {stem for stem, own in rows.items() if _counts_up(own)}
    suspect = impossible | counted
    others = [word for word in words & _TEN_TWENTY if word.rstrip("0123456789") not in suspect]
    midline = {word[:-1] for word in words if word.endswith("Z") and word[:-1] in _ON_SCALP}
    lateral = sum(not word.endswith("Z") for word in others)
    if lateral >= _FEWEST_OF_A_CAP or (len(midline) >= _FEWEST_ON_THE_MIDLINE and not impossible):
        # A dense cap counts F1, F2, F3 as well, and some go on to F11.
        return (impossible & counted) - midline
    return suspect


def _counts_up(numbers: set[int]) -> bool:
    runs = ({*range(first, first + _LONGEST_SCALP_RUN + 1)} for first in numbers)
    return numbers >= {1, 2, 3} or any(run <= numbers for run in runs)
