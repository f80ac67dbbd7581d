"""Escape values for Markdown, since users choose the names of patients, folders and labels."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

# MLflow's renderer takes no backslash before these, and would make a picture of `:smile:`.
_AS_ENTITY = re.compile(r"[<>]|&(?=#?\w+;)|:(?=[\w+-]*[a-z][\w+-]*:)")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", ":": "&#58;"}
# An underscore inside a word is no emphasis, and an @ inside one no link to a GitHub user.
_AFTER_BACKSLASH = re.compile(r"[\\`*\[\]|~]|\b_|_\b|(?<!\S)@(?=[A-Za-z0-9])")


def escape_markdown(value: Any) -> str:
    """Format a value as one line of Markdown that renders literally."""
    if value is None:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.3f}"
    text = _AS_ENTITY.sub(lambda match: _ENTITIES[match[0]], " ".join(str(value).split()))
    return _AFTER_BACKSLASH.sub(r"\\\g<0>", text)


def markdown_table(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [
        map(escape_markdown, columns),
        ["---"] * len(columns),
        *(map(escape_markdown, row) for row in rows),
    ]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
