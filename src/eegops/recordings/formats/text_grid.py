"""The numbers in a text file: its delimiter, where its samples begin, and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.recordings.channels import is_electrode, uv_per_unit
from eegops.recordings.formats.text_remarks import Tidied, is_value, tidy
from eegops.recordings.formats.time_columns import SECONDS_PER_UNIT, clock_seconds
from eegops.recordings.text import is_missing, may_be_thousands, parse_number, quoted, split_cells

_MOST_TITLE_ROWS = 200
_LINES_TO_JUDGE_BY = 50
_EMPTY_ROW = re.compile(r'[\s,;|"]*')
_PAIR = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
_SPOILT_NUMBER = re.compile(r"(?i)[+-]?(\d[\d.,]*\S{0,2}|inf(inity)?|nan)|#[A-Z/0]+[!?]")
_NO_DELIMITER = "\t"


@dataclass(frozen=True)
class Grid:
    """`values` has shape (rows, columns), and `lines` each row's line, counted from 1."""

    titles: Sequence[str]
    delimiter: str
    values: NDArray[np.float64]
    lines: Sequence[int]
    clock_columns: frozenset[int]
    tidied: Tidied


def read_grid(lines: list[str], name: str) -> Grid:
    while lines and _EMPTY_ROW.fullmatch(lines[-1]):
        lines.pop()
    delimiter = _delimiter(lines, name)
    tidied = tidy(lines, delimiter)
    first = _first_row(tidied.lines, delimiter, name)
    body, numbers = tidied.lines[first:], tidied.numbers[first:]
    cells = _cells(body[0], delimiter)
    clocks = frozenset(at for at, cell in enumerate(cells) if parse_number(cell) is None)
    values = _clean_values(body, delimiter)
    if values is None:
        values = _values(body, delimiter, clocks, name, numbers)
    return Grid(tidied.lines[:first], delimiter, values, numbers, clocks, tidied)


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    cells = split_cells(line, delimiter)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: Sequence[str], name: str) -> str:
    numeric = [line for line in lines[-_LINES_TO_JUDGE_BY:] if re.match(r'[\s"\'[+−.,-]*\d', line)]
    bare = [re.sub(r'"[^"]*"', "0.0", line).strip() for line in numeric or lines[-1:]]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    spaced = 2 * sum(bool(re.search(r"[^\s,] +[^\s,]", line)) for line in bare) > len(bare)
    if not any("," in line for line in bare):
        return " " if spaced else _NO_DELIMITER
    if spaced and any(all(map(_PAIR.fullmatch, line.split())) for line in bare):
        return " "
    if 2 * sum(bool(_PAIR.fullmatch(line)) for line in bare) > len(bare):
        return _NO_DELIMITER if _has_decimal_commas(lines, name) else ","
    return "," if 2 * sum("," in line for line in bare) > len(bare) else _NO_DELIMITER


def _has_decimal_commas(lines: Sequence[str], name: str) -> bool:
    """Whether lines such as `12,5` are one column of decimals, and not two of integers."""
    rows = [line.strip() for line in lines]
    first = next((at for at, row in enumerate(rows) if re.match(r'"?[+−-]?\d', row)), 0)
    heading, body = rows[first - 1] if first else "", rows[first:]
    if "," in heading and ", " not in heading:
        return False
    if any(re.match(r'[^"]*(,[ −-]|\.)', row) for row in body):
        return False
    pairs = [row.split(",") for row in body if "," in row and _PAIR.fullmatch(row)]
    if len(pairs) < len(body) or any(re.match(r"-0,|.*,(0\d|\d+[eE])", row) for row in body):
        return True
    counts = [parse_number(whole) or 0 for whole, _ in pairs]
    if len(counts) > 3 and all(after - before == 1 for before, after in pairwise(counts)):
        return False
    if heading and "," not in heading:
        return True
    raise EegopsError(
        f"{name}, line {first + 1}: {quoted(body[0])} may be one number with a decimal comma, or "
        "two channels. Add a header row that names the channel or channels."
    )


def _first_row(lines: Sequence[str], delimiter: str, name: str) -> int:
    rows = [_cells(line, delimiter) for line in lines[:_MOST_TITLE_ROWS]]
    first = next((at for at, cells in enumerate(rows) if _is_samples(cells)), None)
    if first is None:
        # A row of samples with a word in it: reading it gives the error that points there.
        mostly = (
            at for at, cells in enumerate(rows) if 2 * sum(map(is_value, cells)) >= len(cells)
        )
        if (first := next(mostly, None)) is None:
            raise EegopsError(
                f"{name} holds no samples. Give a recording such as an EDF, or text with a "
                "column of numbers for each channel."
            )
        return first
    if first + 1 < len(rows) and _is_numbered_heading(rows[first], rows[first + 1]):
        return first + 1
    if first > 1 and _follows_heading(lines[first - 1], rows[first - 1], rows[first - 2]):
        return first - 1
    while first and _is_spoilt_samples(lines[first - 1], delimiter, rows[first]):
        first -= 1
    return first


def _is_samples(cells: Sequence[str]) -> bool:
    return all(map(is_value, cells)) and any(parse_number(cell) is not None for cell in cells)


def _follows_heading(line: str, cells: Sequence[str], above: Sequence[str]) -> bool:
    """Whether a line with no number stands under the heading, where only samples or units can."""
    if not line.strip() or is_unit_row(cells) or any(map(is_electrode, cells)):
        return False
    if not any(cells):
        return len(above) > 1 and all(above)
    return not re.fullmatch(r"[\s=_-]{3,}", line) and 2 * sum(map(is_electrode, above)) > len(above)


def is_unit(text: str) -> bool:
    return text.lower() in SECONDS_PER_UNIT or uv_per_unit(text) is not None


def is_unit_row(cells: Sequence[str]) -> bool:
    voltage = any(uv_per_unit(cell.strip("'()[]")) for cell in cells)
    return voltage and not any(map(is_electrode, cells))


def _is_numbered_heading(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes over unnamed columns."""
    numbered = list(cells) == [str(number) for number in range(len(cells))]
    decimals = all(re.search(r"[.,]\d", cell) for cell in below)
    return numbered and (len(cells) > 3 or (len(cells) > 1 and decimals))


def _is_spoilt_samples(line: str, delimiter: str, below: Sequence[str]) -> bool:
    """Whether the line above the samples is more samples, one of them bad, and no heading."""
    cells = _cells(line, delimiter)
    if not line.strip() or line.startswith(("# ", "%")) or len(cells) > len(below):
        return False
    if len(below) == 1:
        return is_missing(cells[0]) or bool(_SPOILT_NUMBER.fullmatch(cells[0]))
    if any(cells) and all(map(is_missing, cells)):
        return True
    numbers = [cell for cell in cells if is_value(cell) and cell not in ("01", "02")]
    counting = [[str(start + n) for n in range(len(cells) - 1)] for start in (0, 1)]
    if len(cells) < len(below):
        return len(numbers) == len(cells)
    return 2 * len(numbers) >= len(cells) and not (cells[1:] == numbers and numbers in counting)


def _clean_values(body: Sequence[str], delimiter: str) -> NDArray[np.float64] | None:
    """The values by NumPy's fast parser, if nothing in them is odd."""
    try:
        separator = None if delimiter == " " else delimiter
        values = np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(body) and np.isfinite(values).all() else None


def _values(
    body: Sequence[str], delimiter: str, clocks: frozenset[int], name: str, lines: Sequence[int]
) -> NDArray[np.float64]:
    width = len(_cells(body[0], delimiter))
    if len(body) > 1 and len({len(_cells(line, delimiter)) for line in body[1:3]}) == 1:
        width = max(width, len(_cells(body[1], delimiter)))
    rows = []
    marks = _DecimalMarks()
    for line, text in zip(lines, body, strict=True):
        cells = _cells(text, delimiter)
        if len(cells) > width:
            raise EegopsError(
                f"{name}, line {line}: there are {len(cells)} values, but {width} in the lines "
                "above. Give every line one value for each channel."
            )
        cells += [""] * (width - len(cells))
        row = [(clock_seconds if at in clocks else parse_number)(c) for at, c in enumerate(cells)]
        if None in row:
            cell = cells[row.index(None)]
            raise EegopsError(
                f"{name}, line {line}: column {row.index(None) + 1} is "
                f"{quoted(cell) + ', not a number' if cell else 'empty'}. Leaving a sample out "
                "would shift time: fill it in, or split the file there."
            )
        marks.add([cell for at, cell in enumerate(cells) if at not in clocks], line)
        rows.append(np.array(row))
    marks.check(name, delimiter)
    return np.array(rows)


class _DecimalMarks:
    """Finds a 1,234 or a 1.234 that the file's other numbers do not show to be a decimal."""

    def __init__(self) -> None:
        self._certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}
        self._integers = False

    def add(self, cells: Sequence[str], line: int) -> None:
        for cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if not mark:
                self._integers = True
            elif mark not in self._certain and may_be_thousands(cell, mark):
                self._doubtful.setdefault(mark, (line, cell))
            else:
                self._certain.add(mark)

    def check(self, name: str, delimiter: str) -> None:
        for mark, (line, cell) in self._doubtful.items():
            unusual = mark == ("." if delimiter == ";" else ",")
            if mark not in self._certain and (self._certain or (self._integers and unusual)):
                raise EegopsError(
                    f"{name}, line {line}: {quoted(cell)} may mean thousands or decimals. Save "
                    "the file without thousands separators."
                )
