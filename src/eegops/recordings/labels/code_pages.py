"""Repair notes in a legacy code page that were decoded as Western, since the file names none."""

import re
from collections.abc import Sequence

from eegops.recordings.labels import vocabulary

_CODE_PAGES = ("gbk", "cp1251", "cp1250", "cp1253")
_MAX_CHANCE_MATCH_BYTES = 4


def repair_encoding(texts: Sequence[str], words: Sequence[str]) -> list[str]:
    """Decode the texts again, in the code page that reveals most of `words` and `vocabulary`."""
    distinct = list(dict.fromkeys(text for text in texts if not text.isascii()))
    # Length is in bytes, so that even a pair of ideographs is long enough to be evidence.
    built_in = (word for word in vocabulary.ALL if len(word.encode()) > _MAX_CHANCE_MATCH_BYTES)
    known = [word for word in (*map(vocabulary.fold, words), *built_in) if word]
    pattern = re.compile("|".join(map(re.escape, known)))
    decodings = [distinct] + [[_redecode(text, page) for text in distinct] for page in _CODE_PAGES]
    scores = [sum(len(pattern.findall(vocabulary.fold(t))) for t in page) for page in decodings]
    chosen = dict(zip(distinct, decodings[scores.index(max(scores))], strict=True))
    return [chosen.get(text, text) for text in texts]


def _redecode(text: str, page: str) -> str:
    try:
        # A letter came from its Western byte, or from bytes that were valid UTF-8 by chance.
        return b"".join(c.encode("cp1252", "ignore") or c.encode() for c in text).decode(page)
    except UnicodeError:
        return text
