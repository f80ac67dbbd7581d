"""What a table of samples holds besides: columns of remarks, and rows with no sample."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from eegops.recordings.channels import is_electrode
from eegops.recordings.formats.time_columns import clock_seconds, counts_rows
from eegops.recordings.text import is_missing, parse_number, split_cells

_LINES_TO_JUDGE_BY = 50
_MARKERS = re.compile(r"(?i)(marker|event|trigger|comment|remark|note|annotation)s?\b.*")
_NOT_ONLY_NUMBERS = re.compile(r"[^\d\s.,;|eE+-]|^\W*$|([,;|\t])\s*(\1|$)")
_NUMBER_WITH_UNIT = re.compile(r"[+−-]?\d[\d.,]* ?\S{0,2}")


@dataclass(frozen=True)
class Remark:
    """`text` stands beside `rows` rows of samples, from the one at `row`."""

    row: int
    rows: int
    text: str


@dataclass(frozen=True)
class Tidied:
    """The `lines` that are left, with the number that each has in the file, counted from 1.

    `skipped` has the numbers of the rows with no sample, and `columns` the headings taken out.
    """

    lines: list[str]
    numbers: Sequence[int]
    skipped: list[int] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def tidy(lines: list[str], delimiter: str) -> Tidied:
    """Take out the columns of text and the empty rows. Any other fault is left to be reported."""
    same = Tidied(lines, range(1, len(lines) + 1))
    tail = [split_cells(line, delimiter) for line in lines[-_LINES_TO_JUDGE_BY:]]
    numeric = _numeric_columns(tail)
    if not numeric or max(map(len, tail)) < 2:
        return same
    starts = (at for at, line in enumerate(lines) if _has(split_cells(line, delimiter), numeric))
    first = next(starts, len(lines))
    if len(lines) - first < 2 or not any(map(_NOT_ONLY_NUMBERS.search, lines[first:])):
        return same
    rows = [split_cells(line, delimiter) for line in lines]
    above = [cells for cells in rows[:first] if len(cells) > max(numeric)]
    headings = next((cells for cells in reversed(above) if _is_heading(cells, numeric)), [])
    signals = [at for at in numeric if not counts_rows(_cell(headings, at))]
    while first and _is_marker_row(rows[first - 1], numeric, signals):
        first -= 1
    width = max(map(len, (headings, *rows[first:])))
    text = [at for at in range(width) if _is_text(_cell(headings, at), rows[first:], at)]
    signals = [at for at in signals if at not in text]
    kept: list[str] = []
    numbers, skipped, notes = [], [], []
    for at, cells in enumerate(rows):
        words = [_cell(cells, column) for column in text]
        said = "; ".join(word for word in words if not is_missing(word)) if at >= first else ""
        if at >= first and (not any(cells) or (said and not any(_cell(cells, c) for c in signals))):
            skipped.append(at + 1)
            notes += [(len(kept) - first, 0, said)] * bool(said)
            continue
        if at >= first:
            notes.append((len(kept) - first, 1, said))
        in_table = at >= first or len(cells) > max(numeric)
        kept.append(_without(cells, text, delimiter) if in_table and text else lines[at])
        numbers.append(at + 1)
    filled = [at for at in text if any(_cell(cells, at) for cells in (headings, *rows[first:]))]
    columns = [_cell(headings, at) or f"column {at + 1}" for at in filled]
    return Tidied(kept, numbers, skipped, columns, _runs(notes))


def _cell(cells: Sequence[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def is_value(cell: str) -> bool:
    return parse_number(cell) is not None or clock_seconds(cell) is not None


def _has(cells: Sequence[str], columns: Sequence[int]) -> bool:
    return all(is_value(_cell(cells, at)) for at in columns)


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    filled = [cells for cells in rows if any(map(is_value, cells))]
    return [
        at
        for at in range(max(map(len, filled), default=0))
        if 2 * sum(is_value(_cell(cells, at)) for cells in filled) > len(filled)
    ]


def _is_heading(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    named = [cells[at] for at in numeric if cells[at] and not is_value(cells[at])]
    return 2 * len(named) >= len(numeric) and not all(
        re.fullmatch(r"\W*.?[Vs]\W*|-", n) for n in named
    )


def _is_marker_row(cells: Sequence[str], numeric: Sequence[int], signals: Sequence[int]) -> bool:
    counters = [at for at in numeric if at not in signals]
    return bool(counters) and _has(cells, counters) and not any(_cell(cells, at) for at in signals)


def _is_text(heading: str, rows: Sequence[Sequence[str]], at: int) -> bool:
    cells = [cell for cells in rows if (cell := _cell(cells, at))]
    if is_electrode(heading):
        return False
    if _MARKERS.fullmatch(heading) and (len(cells) < len(rows) or not all(map(is_value, cells))):
        return True
    spoilt = sum(is_missing(cell) or bool(_NUMBER_WITH_UNIT.fullmatch(cell)) for cell in cells)
    return not any(map(is_value, cells)) and (
        bool(heading or cells) and spoilt < max(len(cells), 1)
    )


def _without(cells: Sequence[str], columns: Sequence[int], delimiter: str) -> str:
    kept = (cell for at, cell in enumerate(cells) if at not in columns)
    return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in kept)


def _runs(notes: Sequence[tuple[int, int, str]]) -> list[Remark]:
    """One remark for each run of rows that say the same."""
    runs = ((text, list(run)) for text, run in groupby(notes, key=lambda note: note[2]))
    return [Remark(run[0][0], sum(note[1] for note in run), text) for text, run in runs if text]
