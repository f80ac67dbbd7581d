"""Markdown that shows values as they are: users name their patients, folders and labels."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

# MLflow's renderer takes no backslash before these, and would make a picture of `:smile:`.
_AS_ENTITY = re.compile(r"[<>]|&(?=#?\w+;)|:(?=[\w+-]*[a-z][\w+-]*:)")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", ":": "&#58;"}
# An underscore inside a word is no emphasis, and an @ inside one no link to a GitHub user.
_AFTER_BACKSLASH = re.compile(r"[\\`*\[\]|~]|\b_|_\b|(?<!\S)@(?=[A-Za-z0-9])")


def as_text(value: Any) -> str:
    if value is None:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.3f}"
    text = _AS_ENTITY.sub(lambda found: _ENTITIES[found[0]], " ".join(str(value).split()))
    return _AFTER_BACKSLASH.sub(r"\\\g<0>", text)


def as_table(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [map(as_text, columns), ["---"] * len(columns), *(map(as_text, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
