"""Tables of plain text that fit a terminal without breaking an id, a path or a figure."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Any

from eegops.wrapping import widest_word, width_of, wrap

_GAP = "  "
# Sentences in a narrower column than this are hard to read.
_NARROWEST_PROSE = 24


@dataclass(frozen=True)
class Table:
    """The first `keys` columns say which row it is. They are repeated if the table is split."""

    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    title: str | None = None
    keys: int = 1

    def text(self, width: int) -> str:
        """As one table if that fits, else as several, else as a paragraph for each row."""
        parts = self._parts(width)
        if any(self._least_width(part) > width for part in parts):
            blocks = [self._paragraph(row, width) for row in self.rows]
        else:
            blocks = [self._grid(part, width) for part in parts]
        title = wrap(self.title, width) + "\n" if self.title else ""
        return f"{title}\n" + "\n\n".join(blocks) + "\n"

    def _least(self, column: int) -> int:
        cells = [row[column] for row in self.rows]
        prose = min(max(map(width_of, cells), default=0), _NARROWEST_PROSE)
        return max(prose, *map(widest_word, (self.columns[column], *cells)))

    def _least_width(self, part: Sequence[int]) -> int:
        return sum(map(self._least, part)) + len(_GAP) * (len(part) - 1)

    def _parts(self, width: int) -> list[list[int]]:
        keys = list(range(self.keys))
        parts = [keys.copy()]
        for column in range(self.keys, len(self.columns)):
            if parts[-1] != keys and self._least_width([*parts[-1], column]) > width:
                parts.append(keys.copy())
            parts[-1].append(column)
        return parts

    def _grid(self, part: Sequence[int], width: int) -> str:
        rows = [[row[column] for column in part] for row in (self.columns, *self.rows)]
        widths = [self._least(column) for column in part]
        spare = width - self._least_width(part)
        # Cells get the spare room before headings do, and those that lack least get it first.
        for served in (rows[1:], rows):
            wanted = [max(map(width_of, cells)) for cells in zip(*served, strict=True)]
            lacks = sorted((w - widths[at], at) for at, w in enumerate(wanted) if w > widths[at])
            for done, (lack, at) in enumerate(lacks):
                given = min(lack, spare // (len(lacks) - done))
                widths[at] += given
                spare -= given
        heading, *body = (_row_text(row, widths) for row in rows)
        return "\n".join([heading, "─" * (width - spare), *body])

    def _paragraph(self, row: Sequence[str], width: int) -> str:
        pairs = zip(self.columns, row, strict=True)
        return wrap("\n".join(f"{name}: {cell}" if name else cell for name, cell in pairs), width)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None, keys: int = 1
) -> Table:
    cells = tuple(tuple(map(_cell, row)) for row in rows)
    return Table(tuple(map(_cell, columns)), cells, title, keys)


def with_tables(markdown: str) -> list[str | Table]:
    """The lines of a model card for a terminal: its tables laid out, and its escapes undone."""
    lines: list[str | Table] = []
    for tabular, block in groupby(markdown.split("\n"), lambda line: line.startswith("| ")):
        if tabular:
            columns, _, *rows = (list(map(_unescaped, row[2:-2].split(" | "))) for row in block)
            lines.append(table(columns, rows))
        elif text := "\n".join(x if x.startswith(" ") else _unescaped(x) for x in block).strip(
            "\n"
        ):
            lines.append(text)
    return lines


def _unescaped(markdown: str) -> str:
    return re.sub(r"\\([\\`*\[\]<>|&~_])", r"\1", markdown)


def _row_text(cells: Sequence[str], widths: Sequence[int]) -> str:
    wrapped = [wrap(cell, width).split("\n") for cell, width in zip(cells, widths, strict=True)]
    return "\n".join(
        _GAP.join(
            piece + " " * (width - width_of(piece))
            for piece, width in zip(pieces, widths, strict=True)
        ).rstrip()
        for pieces in zip_longest(*wrapped, fillvalue="")
    )


def _cell(value: Any) -> str:
    if value is None:
        return "n/a"
    text = f"{value:.3f}" if isinstance(value, float) else str(value)
    # A file's notes may hold line ends, or the codes that steer a terminal.
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text).strip()
