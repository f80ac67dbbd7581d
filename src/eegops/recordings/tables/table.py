"""Read a table with a header row, as editors and spreadsheets save it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.text import (
    is_missing,
    may_be_thousands,
    parse_number,
    quoted,
    read_lines,
    split_cells,
)

_MAX_TITLE_ROWS = 100

_DELIMITERS = "\t;,|"

IsHeader = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class TextRow:
    """A row of a table. `where` is its file and line, and `cells` are by heading.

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


@dataclass(frozen=True)
class Table:
    """The rows under a header, without empty ones. A column with no heading has its number."""

    path: Path
    headings: tuple[str, ...]
    rows: tuple[TextRow, ...]

    def heading(self, name: str) -> str:
        """Find how the table spells a heading, or return "" if it has none such."""
        return next((h for h in self.headings if heading_key(h) == heading_key(name)), "")


class NoHeaderError(EegopsError):
    """No row has the headings that are needed. `cells` are those of the likeliest one."""

    def __init__(self, path: Path, cells: Sequence[str] = ()) -> None:
        super().__init__(f"{path} has no header row with the columns that are needed.")
        self.cells = tuple(cells)


def heading_key(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", heading).lower()


def read_table(
    path: Path, is_header: IsHeader, encoding: str | None = None, numbered: bool = False
) -> Table:
    """Read the rows below the first line that `is_header`, whatever separates its cells.

    A `numbered` table may have no header. Its columns are then called 1, 2 and so on.
    """
    lines = read_lines(path, encoding)
    if not any(map(str.strip, lines)):
        raise EegopsError(f"{path} is empty. Export it again; with no rows it needs its header.")
    candidates = (
        (number, delimiter)
        for number, line in enumerate(lines[:_MAX_TITLE_ROWS])
        for delimiter in _DELIMITERS
        if is_header(cells := split_cells(line, delimiter)) and len(cells) > 1
    )
    if header := next(candidates, None):
        first, delimiter = header
        (_, headings), *records = _split_rows(path, lines, first, delimiter)
    else:
        first, delimiter, cells = _likeliest_layout(lines)
        headings = [str(number + 1) for number in range(len(cells))]
        if not is_header(cells) and not (numbered and is_header(headings)):
            raise NoHeaderError(path, cells)
        records = list(_split_rows(path, lines, first, delimiter))
        if is_header(cells):
            headings, records = cells, records[1:]
    ambiguous_separator = ","
    if delimiter == ";":
        # Semicolons suggest a locale where 1.200 is over a thousand, unless a 12.5 denies that.
        numbers = [
            cell for _, cells in records for cell in cells if re.fullmatch(r"\d+\.\d+", cell)
        ]
        has_decimal_points = not all(may_be_thousands(number, ".") for number in numbers)
        has_decimal_commas = any(re.search(r"\d,\d", line) for line in lines[first:])
        ambiguous_separator = "" if has_decimal_points and not has_decimal_commas else "."
    numbered_rows = ((f"{path}, line {line}", cells) for line, cells in records)
    return make_table(path, headings, numbered_rows, ambiguous_separator)


def make_table(
    path: Path,
    headings: Sequence[str],
    records: Iterable[tuple[str, Sequence[str]]],
    ambiguous_separator: str,
) -> Table:
    """Build a table from its headings, and each row's place and cells."""
    names = tuple(heading or str(number + 1) for number, heading in enumerate(headings))
    for key, count in Counter(map(str.casefold, names)).items():
        if count > 1:
            raise EegopsError(f"{path} has two columns called {key}. Rename or remove one.")
    rows = []
    for where, cells in records:
        row = TextRow(where, dict(zip(names, cells, strict=False)), ambiguous_separator)
        if not any(cells) or (cells[0].startswith("# ") and not any(cells[1:])):
            continue
        if any(cells[len(names) :]):
            raise row.error(
                f"there are {len(cells)} cells under {len(names)} headings. Put quotes around a "
                "cell that holds the separator."
            )
        rows.append(row)
    return Table(path, names, tuple(rows))


def _likeliest_layout(lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """Find the first line that has as many cells as the last, with its delimiter and cells."""
    last = next((line for line in reversed(lines) if line.strip(f' "{_DELIMITERS}')), "")
    delimiter = next((d for d in _DELIMITERS if d in last), " " if _is_spaced(last) else ",")
    rows = [split_cells(line, delimiter) for line in lines]
    width = len(split_cells(last, delimiter))
    first = next((n for n, cells in enumerate(rows) if len(cells) >= width and any(cells)), 0)
    return first, delimiter, rows[first]


def _is_spaced(line: str) -> bool:
    """Check whether a line is a row with spaces between its cells, and no date or sentence."""
    cells = line.split()
    return sum(parse_number(cell) is not None for cell in cells) > 1


def _split_rows(
    path: Path, lines: Sequence[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells."""
    if delimiter == " ":
        yield from ((n, split_cells(text, " ")) for n, text in enumerate(lines[first:], first + 1))
        return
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
