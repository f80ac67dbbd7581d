"""Read a table with a header row, as editors and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.text import (
    cell_at,
    is_missing,
    may_be_thousands,
    parse_number,
    quoted,
    read_lines,
    split_cells,
)

_MAX_TITLE_ROWS = 100

Columns = Mapping[str, Sequence[str]]  # the other spellings of each column, best first


@dataclass(frozen=True)
class TextRow:
    """A row of a table. `where` is its file and line, and `cells` are by column name.

    `ambiguous_separator` is the character, if any, that may group thousands in this table.
    """

    where: str
    cells: Mapping[str, str]
    ambiguous_separator: str

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        """Parse a cell as a number, or return None if it is empty or n/a."""
        text = re.sub(r"(?<=\d) ?(s|sec|Hz)$", "", self.text(column))
        if is_missing(text):
            return None
        if self.ambiguous_separator and may_be_thousands(text, self.ambiguous_separator):
            raise self.error(
                f"{column} is {quoted(text)}, which may mean thousands or decimals. Write it "
                "without a thousands separator, or with a fourth decimal."
            )
        if (value := parse_number(text)) is None:
            raise self.error(f"{column} is {quoted(text)}. Write a plain number, such as 12.5.")
        return value

    def error(self, message: str) -> EegopsError:
        return EegopsError(f"{self.where}: {message}")


def read_table(path: Path, columns: Columns, required: Sequence[str]) -> list[TextRow]:
    """Read the rows below the first line that names the `required` columns.

    Case, spaces and punctuation in a heading are ignored. Other columns and empty rows are dropped.
    """
    lines = read_lines(path)
    first, delimiter, positions = _find_header(path, lines, columns, required)
    records = list(_split_rows(path, lines, first, delimiter))
    width = len(records[0][1])
    ambiguous_separator = ","
    if delimiter == ";":
        has_decimal_commas = any(re.search(r"\d,\d", line) for line in lines[first:])
        ambiguous_separator = "." if has_decimal_commas else ""
    rows = []
    for line, cells in records[1:]:
        named = {column: cell_at(cells, i) for column, i in positions.items()}
        row = TextRow(f"{path}, line {line}", named, ambiguous_separator)
        if not any(cells) or (cells[0].startswith("# ") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            raise row.error(
                f"there are {len(cells)} cells under {width} headings. Put quotes around a cell "
                f"that holds {delimiter!r}."
            )
        rows.append(row)
    return rows


def _find_header(
    path: Path, lines: Sequence[str], columns: Columns, required: Sequence[str]
) -> tuple[int, str, dict[str, int]]:
    for number, line in enumerate(lines[:_MAX_TITLE_ROWS]):
        for delimiter in "\t;,|":
            if positions := column_positions(path, split_cells(line, delimiter), columns, required):
                return number, delimiter, positions
    raise missing_header_error(path, columns, required)


def column_positions(
    path: Path, headings: Sequence[str], columns: Columns, required: Sequence[str]
) -> dict[str, int]:
    """Map each of `columns` to its index. The result is empty if a `required` one is missing."""
    keys, positions = list(map(_heading_key, headings)), {}
    for column, others in columns.items():
        if spellings := [key for key in map(_heading_key, (column, *others)) if key in keys]:
            positions[column] = keys.index(spellings[0])
    if not all(column in positions for column in required) or len(keys) < 2:
        return {}
    if repeated := [column for column, index in positions.items() if keys.count(keys[index]) > 1]:
        raise EegopsError(f"{path} has two columns called {repeated[0]}. Remove one.")
    return positions


def missing_header_error(path: Path, columns: Columns, required: Sequence[str]) -> EegopsError:
    return EegopsError(
        f"{path} has no header row with {' and '.join(required)}. Name the columns in the first "
        f"row, between tabs or commas. These are read: {', '.join(columns)}."
    )


def _split_rows(
    path: Path, lines: Sequence[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells."""
    # A tab-separated note may be written as it was typed, such as `"help" she said`.
    notes = (cell.strip() for line in lines[first:] for cell in line.split("\t"))
    if delimiter == "\t" and any(re.fullmatch(r'"[^"]*"[^"]+', note) for note in notes):
        for number, text in enumerate(lines[first:], first + 1):
            yield number, [_unquote(cell.strip()) for cell in text.split("\t")]
        return
    # Strict, since a quote that is never closed would swallow the rows below it.
    terminated = (re.sub(rf'" +(?=[{delimiter}]|$)', '"', line) + "\n" for line in lines[first:])
    reader = csv.reader(terminated, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise EegopsError(f"{path}, line {line}: {error}. Check its quotation marks.") from error


def _unquote(cell: str) -> str:
    quoted_whole = re.fullmatch(r'"((?:[^"]|"")*)"', cell)
    return quoted_whole[1].replace('""', '"').strip() if quoted_whole else cell


def _heading_key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()
