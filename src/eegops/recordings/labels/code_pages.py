"""Notes in a legacy code page, which a file does not name and a reader took for Western."""

import re
from collections.abc import Sequence

from eegops.recordings.labels import vocabulary

_CODE_PAGES = ("gbk", "cp1251", "cp1250", "cp1253")
_SHORTEST_EVIDENCE = 4


def in_own_script(texts: Sequence[str], words: Sequence[str]) -> list[str]:
    """The texts in the code page that shows most of the user's `words` and the usual ones."""
    distinct = list(dict.fromkeys(text for text in texts if not text.isascii()))
    # An ideograph is two bytes, so that even a pair of them is no accident.
    usual = (word for word in vocabulary.ALL if len(word.encode()) > _SHORTEST_EVIDENCE)
    known = [word for word in (*map(vocabulary.fold, words), *usual) if word]
    pattern = re.compile("|".join(map(re.escape, known)))
    readings = [distinct] + [[_decoded(text, page) for text in distinct] for page in _CODE_PAGES]
    best = max(readings, key=lambda own: sum(len(pattern.findall(vocabulary.fold(t))) for t in own))
    chosen = dict(zip(distinct, best, strict=True))
    return [chosen.get(text, text) for text in texts]


def _decoded(text: str, page: str) -> str:
    try:
        return b"".join(map(_bytes, text)).decode(page)
    except UnicodeError:
        return text


def _bytes(letter: str) -> bytes:
    """What the reader saw: a Western letter's byte, or bytes that were UTF-8 by chance."""
    return letter.encode("cp1252", "ignore") or letter.encode()
