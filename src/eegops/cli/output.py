"""Print a command's result, as JSON or as lines and tables.

Lines are left for the terminal to wrap, so that a path or a command can be copied whole.
"""

import dataclasses
import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console

from eegops.console import plain_text, print_message
from eegops.files import printable_name

# In a pipe or a log file nothing is gained by folding tables to 80 columns.
_PIPED_WIDTH = 160
_COLUMN_GAP = 2
# A cell up to this wide, such as a score with its interval, stays on one line.
_UNWRAPPED_CELL_WIDTH = 24
# A word up to this wide, such as a name or a short path, stays on one line.
_UNFOLDED_WORD_WIDTH = 40


class Table:
    """A table of plain text, which Rich lays out. Nothing in it is ever cropped.

    Given too many columns, Rich would break ids and figures. Such a table is printed in several
    parts, each of which repeats the first `keys` columns.
    """

    def __init__(
        self,
        columns: Sequence[str],
        rows: Iterable[Iterable[Any]],
        title: str | None = None,
        keys: int = 1,
    ) -> None:
        self.columns = [_cell_text(column) for column in columns]
        self.rows = [[_cell_text(value) for value in row] for row in rows]
        self.title = title
        self.keys = keys

    def render(self, width: int) -> str:
        """Lay the table out in `width` columns, with a blank line above and below."""
        keys = list(range(self.keys))
        parts = [keys]
        for column in range(self.keys, len(self.columns)):
            if parts[-1] != keys and self._min_width(*parts[-1], column) > width:
                parts.append(keys)
            parts[-1] = [*parts[-1], column]
        title = f"{plain_text(self.title)}\n" if self.title else ""
        return f"{title}\n" + "\n".join(self._render_part(part, width) for part in parts)

    def _render_part(self, columns: Sequence[int], width: int) -> str:
        table = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
        )
        full_widths = [max(cell_len(self.columns[c]), self._widest_cell(c)) for c in columns]
        fits = sum(full_widths) + _COLUMN_GAP * (len(columns) - 1) <= width
        for column in columns:
            # Rich narrows only the columns that have no fixed width, which leaves it the prose.
            minimum = self._min_width(column)
            fixed = not fits and self._widest_cell(column) <= minimum
            heading = self.columns[column]
            table.add_column(heading, width=minimum if fixed else None, overflow="fold")
        for row in self.rows:
            table.add_row(*(row[column] for column in columns))
        console = Console(color_system=None, markup=False, emoji=False, highlight=False)
        options = console.options.update_width(max(width, self._min_width(*columns)))
        lines = console.render_lines(table, options, pad=False)
        return "".join("".join(piece.text for piece in line).rstrip() + "\n" for line in lines)

    def _widest_cell(self, column: int) -> int:
        return max((cell_len(row[column]) for row in self.rows), default=0)

    def _min_width(self, *columns: int) -> int:
        """Return the narrowest width in which these columns read well together."""
        width = _COLUMN_GAP * (len(columns) - 1)
        for column in columns:
            words = " ".join([self.columns[column], *(row[column] for row in self.rows)]).split()
            width += max(
                min(max(map(cell_len, words), default=1), _UNFOLDED_WORD_WIDTH),
                min(self._widest_cell(column), _UNWRAPPED_CELL_WIDTH),
            )
        return width


Line = str | Table


@dataclasses.dataclass(frozen=True)
class Reply:
    """What a command prints: `value` with `--json`, else `lines`.

    `value` may hold dataclasses and paths. `piped`, if given, is data such as TSV, which a pipe or
    a file gets unchanged, as UTF-8, in place of `lines`. `last_line` follows on standard error.
    """

    value: Any
    lines: Sequence[Line]
    exit_code: int = 0
    piped: str | None = None
    last_line: str | None = None


def print_reply(reply: Reply, as_json: bool) -> None:
    if as_json:
        print(json.dumps(reply.value, indent=2, allow_nan=False, default=_json_value))
    elif reply.piped and not sys.stdout.isatty():
        sys.stdout.buffer.write(f"{printable_name(reply.piped)}\n".encode())
    else:
        has_width = sys.stdout.isatty() or os.environ.get("COLUMNS", "").isdecimal()
        width = Console().width if has_width else _PIPED_WIDTH
        for line in reply.lines:
            print(line.render(width) if isinstance(line, Table) else plain_text(line))
    sys.stdout.flush()
    if reply.last_line:
        print_message(reply.last_line)


def simulated_note(simulated: bool) -> str:
    """Return the words that follow the name of anything made from simulated EEG."""
    return " (simulated EEG)" if simulated else ""


def _json_value(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else dataclasses.asdict(value)


def _cell_text(value: Any) -> str:
    if value is None:
        return "n/a"
    text = f"{value:.3f}" if isinstance(value, float) else str(value)
    return plain_text(re.sub(r"[\t\r\n]+", " ", text)).strip()
