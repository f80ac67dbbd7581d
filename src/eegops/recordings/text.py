"""Read text as editors and spreadsheets save it: encodings, line endings, numbers and tables."""

import codecs
import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_TEXT_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPECIAL_SPACES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED_NUMBER = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_MAX_TITLE_ROWS = 100

Columns = Mapping[str, Sequence[str]]  # the other spellings of each column, best first


def read_bytes(path: Path, name: str) -> bytes:
    try:
        if path.stat().st_size <= MAX_TEXT_BYTES:
            return path.read_bytes()
    except OSError as error:
        raise EegopsError(f"{name} cannot be opened: {error.strerror}. Check the path.") from error
    raise EegopsError(
        f"{name} is not EDF, and is over the limit of {MAX_TEXT_BYTES >> 20} MiB for other "
        "files. Save long recordings as EDF."
    )


def is_plain_column(data: bytes) -> bool:
    """Check whether the data has only line endings and the characters of plain numbers."""
    return not data.translate(None, b"0123456789-.\r\n")


def read_lines(path: Path) -> list[str]:
    return decode_lines(read_bytes(path, str(path)), str(path))


def decode_lines(data: bytes, name: str) -> list[str]:
    """Decode UTF-8, UTF-16 or UTF-32 text, or else Windows-1252, and split it into lines."""
    try:
        text = _decode(data).rstrip("\x1a")
    except UnicodeDecodeError:
        text = "\0"
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise EegopsError(
            f"{name} is not text, or is damaged. Export signals as EDF or CSV, and tables as CSV."
        )
    for special, plain in _SPECIAL_SPACES.items():
        text = text.replace(special, plain)
    # Python's csv module, misused on Windows, ends each line with two carriage returns.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(data: bytes) -> str:
    for bom, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(bom):
            return data.decode(encoding)
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start:200:2].count(0) > len(data[:200]) / 3:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Byte by byte, since a file edited in two programs can mix both encodings.
        return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def parse_number(text: str) -> float | None:
    """Parse a finite number with a decimal point or comma, perhaps grouped (1.234,5), or None."""
    text = text.strip().replace("−", "-").replace("\uff0e", ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        if not (grouped := _GROUPED_NUMBER.fullmatch(text)):
            return None
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def may_be_thousands(text: str, separator: str) -> bool:
    """Check whether `separator` could either group thousands or start decimals, as in 1,234."""
    return bool(re.fullmatch(rf"[+−-]?[1-9]\d{{0,2}}[{separator}]\d{{3}}", text))


def is_missing(text: str) -> bool:
    return text.strip().lower() in ("", "n/a", "na", "nan", "#n/a", "null", "none", "-")


def quoted(text: str) -> str:
    """Quote a cell for a message, shortening it if it is long."""
    return repr(text if len(text) <= 24 else f"{text[:24]}...")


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


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed cells. A space as the delimiter matches any run of whitespace."""
    if '"' in line:
        collapsed = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([collapsed], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter) or [""]
    return [cell.strip() for cell in cells]


def cell_at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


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
