"""Parse delimited text into a grid of numbers.

This finds the delimiter, the decimal separator and the first row of samples. Columns of text are
taken out and kept as remarks, and rows with no sample are dropped.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.recordings.channels import is_electrode, uv_per_unit
from eegops.recordings.formats import time_columns
from eegops.recordings.formats.time_columns import clock_seconds
from eegops.recordings.text import (
    cell_at,
    is_missing,
    may_be_thousands,
    parse_number,
    quoted,
    split_cells,
)

_MAX_TITLE_ROWS = 200
_SNIFF_LINES = 50
_EMPTY_ROW = re.compile(r'[\s,;|"]*')
_COMMA_NUMBER = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
_DAMAGED_NUMBER = re.compile(r"(?i)[+-]?(\d[\d.,]*\S{0,2}|inf(inity)?|nan)|#[A-Z/0]+[!?]")
_NO_DELIMITER = "\t"
_MARKER_HEADING = re.compile(r"(?i)(marker|event|trigger|comment|remark|note|annotation)s?\b.*")
_NOT_ONLY_NUMBERS = re.compile(r"[^\d\s.,;|eE+-]|^\W*$|([,;|\t])\s*(\1|$)")
_NUMBER_WITH_UNIT = re.compile(r"[+−-]?\d[\d.,]* ?\S{0,2}")


@dataclass(frozen=True)
class Remark:
    """A text that stands beside `rows` rows of samples, starting at `row`."""

    row: int
    rows: int
    text: str


@dataclass(frozen=True)
class CleanedLines:
    """The `lines` that remain after cleaning, with their line numbers, counted from 1.

    `skipped_lines` had no sample. `text_columns` are the headings of the columns taken out.
    """

    lines: list[str]
    line_numbers: Sequence[int]
    skipped_lines: list[int] = field(default_factory=list)
    text_columns: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


@dataclass(frozen=True)
class Grid:
    """The numbers of a text file, as `values` of shape (n_rows, n_columns).

    `titles` are the lines above them, and `lines` has each row's line number, counted from 1.
    """

    titles: Sequence[str]
    delimiter: str
    values: NDArray[np.float64]
    lines: Sequence[int]
    clock_columns: frozenset[int]
    cleaned: CleanedLines


def read_grid(lines: list[str], name: str) -> Grid:
    while lines and _EMPTY_ROW.fullmatch(lines[-1]):
        lines.pop()
    delimiter = _detect_delimiter(lines, name)
    cleaned = _clean_lines(lines, delimiter)
    first = _find_first_row(cleaned.lines, delimiter, name)
    body, line_numbers = cleaned.lines[first:], cleaned.line_numbers[first:]
    cells = _trimmed_cells(body[0], delimiter)
    clock_columns = frozenset(i for i, cell in enumerate(cells) if parse_number(cell) is None)
    values = _parse_values_fast(body, delimiter)
    if values is None:
        values = _parse_values(body, delimiter, clock_columns, name, line_numbers)
    return Grid(cleaned.lines[:first], delimiter, values, line_numbers, clock_columns, cleaned)


def is_unit(text: str) -> bool:
    return text.lower() in time_columns.SECONDS_PER_UNIT or uv_per_unit(text) is not None


def is_unit_row(cells: Sequence[str]) -> bool:
    voltage = any(uv_per_unit(cell.strip("'()[]")) for cell in cells)
    return voltage and not any(map(is_electrode, cells))


def _trimmed_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, dropping the empty ones at its end."""
    cells = split_cells(line, delimiter)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _detect_delimiter(lines: Sequence[str], name: str) -> str:
    numeric = [line for line in lines[-_SNIFF_LINES:] if re.match(r'[\s"\'[+−.,-]*\d', line)]
    unquoted = [re.sub(r'"[^"]*"', "0.0", line).strip() for line in numeric or lines[-1:]]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in unquoted) > len(unquoted):
            return delimiter
    spaced = 2 * sum(bool(re.search(r"[^\s,] +[^\s,]", line)) for line in unquoted) > len(unquoted)
    if not any("," in line for line in unquoted):
        return " " if spaced else _NO_DELIMITER
    if spaced and any(all(map(_COMMA_NUMBER.fullmatch, line.split())) for line in unquoted):
        return " "
    if 2 * sum(bool(_COMMA_NUMBER.fullmatch(line)) for line in unquoted) > len(unquoted):
        return _NO_DELIMITER if _has_decimal_commas(lines, name) else ","
    return "," if 2 * sum("," in line for line in unquoted) > len(unquoted) else _NO_DELIMITER


def _has_decimal_commas(lines: Sequence[str], name: str) -> bool:
    """Check whether lines such as `12,5` are one column of decimals, and not two of integers."""
    rows = [line.strip() for line in lines]
    first = next((index for index, row in enumerate(rows) if re.match(r'"?[+−-]?\d', row)), 0)
    heading = rows[first - 1] if first else ""
    body = rows[first:]
    if "," in heading and ", " not in heading:
        return False
    if any(re.match(r'[^"]*(,[ −-]|\.)', row) for row in body):
        return False
    pairs = [row.split(",") for row in body if "," in row and _COMMA_NUMBER.fullmatch(row)]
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


def _find_first_row(lines: Sequence[str], delimiter: str, name: str) -> int:
    rows = [_trimmed_cells(line, delimiter) for line in lines[:_MAX_TITLE_ROWS]]
    first = next((i for i, cells in enumerate(rows) if _is_sample_row(cells)), None)
    if first is None:
        # A row of samples with a word in it: reading it gives the error that points there.
        mostly_numeric = (i for i, r in enumerate(rows) if 2 * sum(map(_is_value, r)) >= len(r))
        if (first := next(mostly_numeric, None)) is None:
            raise EegopsError(
                f"{name} holds no samples. Give a recording such as an EDF, or text with a "
                "column of numbers for each channel."
            )
        return first
    if first + 1 < len(rows) and _is_numbered_heading(rows[first], rows[first + 1]):
        return first + 1
    if first > 1 and _follows_heading(lines[first - 1], rows[first - 1], rows[first - 2]):
        return first - 1
    while first and _is_damaged_sample_row(lines[first - 1], delimiter, rows[first]):
        first -= 1
    return first


def _is_sample_row(cells: Sequence[str]) -> bool:
    return all(map(_is_value, cells)) and any(parse_number(cell) is not None for cell in cells)


def _follows_heading(line: str, cells: Sequence[str], above: Sequence[str]) -> bool:
    """Check whether a line with no number is under the heading, where only samples or units go."""
    if not line.strip() or is_unit_row(cells) or any(map(is_electrode, cells)):
        return False
    if not any(cells):
        return len(above) > 1 and all(above)
    return not re.fullmatch(r"[\s=_-]{3,}", line) and 2 * sum(map(is_electrode, above)) > len(above)


def _is_numbered_heading(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Check whether a row is the 0, 1, 2 that pandas writes over unnamed columns."""
    numbered = list(cells) == [str(number) for number in range(len(cells))]
    decimals = all(re.search(r"[.,]\d", cell) for cell in below)
    return numbered and (len(cells) > 3 or (len(cells) > 1 and decimals))


def _is_damaged_sample_row(line: str, delimiter: str, below: Sequence[str]) -> bool:
    """Check whether the line above the samples is a row with a bad sample, and not a heading."""
    cells = _trimmed_cells(line, delimiter)
    if not line.strip() or line.startswith(("# ", "%")) or len(cells) > len(below):
        return False
    if len(below) == 1:
        return is_missing(cells[0]) or bool(_DAMAGED_NUMBER.fullmatch(cells[0]))
    if any(cells) and all(map(is_missing, cells)):
        return True
    numbers = [cell for cell in cells if _is_value(cell) and cell not in ("01", "02")]
    counting = [[str(start + n) for n in range(len(cells) - 1)] for start in (0, 1)]
    if len(cells) < len(below):
        return len(numbers) == len(cells)
    return 2 * len(numbers) >= len(cells) and not (cells[1:] == numbers and numbers in counting)


def _parse_values_fast(body: Sequence[str], delimiter: str) -> NDArray[np.float64] | None:
    """Parse with NumPy's fast parser, or return None if anything is irregular."""
    try:
        separator = None if delimiter == " " else delimiter
        values = np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(body) and np.isfinite(values).all() else None


def _parse_values(
    body: list[str], delimiter: str, clock_columns: frozenset[int], name: str, lines: Sequence[int]
) -> NDArray[np.float64]:
    width = len(_trimmed_cells(body[0], delimiter))
    if len(body) > 1 and len({len(_trimmed_cells(line, delimiter)) for line in body[1:3]}) == 1:
        width = max(width, len(_trimmed_cells(body[1], delimiter)))
    parsers = [clock_seconds if i in clock_columns else parse_number for i in range(width)]
    rows = []
    separators = _DecimalSeparators()
    for line, text in zip(lines, body, strict=True):
        cells = _trimmed_cells(text, delimiter)
        if len(cells) > width:
            raise EegopsError(
                f"{name}, line {line}: there are {len(cells)} values, but {width} in the lines "
                "above. Give every line one value for each channel."
            )
        cells += [""] * (width - len(cells))
        row = [parse(cell) for parse, cell in zip(parsers, cells, strict=True)]
        if None in row:
            cell = cells[row.index(None)]
            raise EegopsError(
                f"{name}, line {line}: column {row.index(None) + 1} is "
                f"{quoted(cell) + ', not a number' if cell else 'empty'}. Leaving a sample out "
                "would shift time: fill it in, or split the file there."
            )
        separators.add([cell for i, cell in enumerate(cells) if i not in clock_columns], line)
        rows.append(np.array(row))
    separators.check(name, delimiter)
    return np.array(rows)


class _DecimalSeparators:
    """Detects a 1,234 or a 1.234 that the file's other numbers do not show to be a decimal."""

    def __init__(self) -> None:
        self._certain: set[str] = set()
        self._ambiguous: dict[str, tuple[int, str]] = {}
        self._has_integers = False

    def add(self, cells: Sequence[str], line: int) -> None:
        for cell in cells:
            separator = "," if cell.rfind(",") > cell.rfind(".") else "."
            if separator not in cell:
                self._has_integers = True
            elif separator not in self._certain and may_be_thousands(cell, separator):
                self._ambiguous.setdefault(separator, (line, cell))
            else:
                self._certain.add(separator)

    def check(self, name: str, delimiter: str) -> None:
        for separator, (line, cell) in self._ambiguous.items():
            unusual = separator == ("." if delimiter == ";" else ",")
            is_suspect = self._certain or (self._has_integers and unusual)
            if is_suspect and separator not in self._certain:
                raise EegopsError(
                    f"{name}, line {line}: {quoted(cell)} may mean thousands or decimals. Save "
                    "the file without thousands separators."
                )


def _clean_lines(lines: list[str], delimiter: str) -> CleanedLines:
    """Remove the columns of text and the empty rows. Other faults are left for the parser."""
    unchanged = CleanedLines(lines, range(1, len(lines) + 1))
    tail = [split_cells(line, delimiter) for line in lines[-_SNIFF_LINES:]]
    numeric = _numeric_columns(tail)
    if not numeric or max(map(len, tail)) < 2:
        return unchanged
    split = (split_cells(line, delimiter) for line in lines)
    first = next((i for i, cells in enumerate(split) if _has_values(cells, numeric)), len(lines))
    if len(lines) - first < 2 or not any(map(_NOT_ONLY_NUMBERS.search, lines[first:])):
        return unchanged
    rows = [split_cells(line, delimiter) for line in lines]
    above = [cells for cells in rows[:first] if len(cells) > max(numeric)]
    headings = next((cells for cells in reversed(above) if _is_heading(cells, numeric)), [])
    signals = [i for i in numeric if not time_columns.is_counter_heading(cell_at(headings, i))]
    while first and _is_marker_row(rows[first - 1], numeric, signals):
        first -= 1
    body = rows[first:]
    width = max(map(len, (headings, *body)))
    text_columns = [i for i in range(width) if _is_text_column(cell_at(headings, i), body, i)]
    signals = [i for i in signals if i not in text_columns]
    kept: list[str] = []
    line_numbers, skipped, notes = [], [], []
    for i, cells in enumerate(rows):
        if i >= first:
            words = (cell_at(cells, column) for column in text_columns)
            remark = "; ".join(word for word in words if not is_missing(word))
            if not any(cells) or (remark and not any(cell_at(cells, c) for c in signals)):
                skipped.append(i + 1)
                if remark:
                    notes.append((len(kept) - first, 0, remark))
                continue
            notes.append((len(kept) - first, 1, remark))
        has_text = text_columns and (i >= first or len(cells) > max(numeric))
        kept.append(_join_without(cells, text_columns, delimiter) if has_text else lines[i])
        line_numbers.append(i + 1)
    filled = [i for i in text_columns if any(cell_at(cells, i) for cells in (headings, *body))]
    text_headings = [cell_at(headings, i) or f"column {i + 1}" for i in filled]
    return CleanedLines(kept, line_numbers, skipped, text_headings, _merge_remarks(notes))


def _is_value(cell: str) -> bool:
    return parse_number(cell) is not None or clock_seconds(cell) is not None


def _has_values(cells: Sequence[str], columns: Sequence[int]) -> bool:
    return all(_is_value(cell_at(cells, index)) for index in columns)


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    filled = [cells for cells in rows if any(map(_is_value, cells))]
    width = max(map(len, filled), default=0)
    counts = [sum(_is_value(cell_at(cells, index)) for cells in filled) for index in range(width)]
    return [index for index, count in enumerate(counts) if 2 * count > len(filled)]


def _is_heading(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    named = [cells[index] for index in numeric if cells[index] and not _is_value(cells[index])]
    only_units = all(re.fullmatch(r"\W*.?[Vs]\W*|-", cell) for cell in named)
    return 2 * len(named) >= len(numeric) and not only_units


def _is_marker_row(cells: Sequence[str], numeric: Sequence[int], signals: Sequence[int]) -> bool:
    counters = [i for i in numeric if i not in signals]
    has_signal = any(cell_at(cells, i) for i in signals)
    return bool(counters) and _has_values(cells, counters) and not has_signal


def _is_text_column(heading: str, rows: Sequence[Sequence[str]], index: int) -> bool:
    cells = [cell for cells in rows if (cell := cell_at(cells, index))]
    if is_electrode(heading):
        return False
    is_full = len(cells) == len(rows)
    if _MARKER_HEADING.fullmatch(heading) and not (is_full and all(map(_is_value, cells))):
        return True
    n_damaged = sum(is_missing(cell) or bool(_NUMBER_WITH_UNIT.fullmatch(cell)) for cell in cells)
    has_words = n_damaged < len(cells) if cells else bool(heading)
    return has_words and not any(map(_is_value, cells))


def _join_without(cells: Sequence[str], columns: Sequence[int], delimiter: str) -> str:
    kept = (cell for index, cell in enumerate(cells) if index not in columns)
    return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in kept)


def _merge_remarks(notes: Sequence[tuple[int, int, str]]) -> list[Remark]:
    """Merge consecutive rows that have the same text into one remark."""
    runs = ((text, list(run)) for text, run in groupby(notes, key=lambda note: note[2]))
    return [Remark(run[0][0], sum(note[1] for note in run), text) for text, run in runs if text]
