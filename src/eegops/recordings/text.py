"""Text as editors and spreadsheets save it: encodings, line ends, numbers and tables."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED_NUMBER = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_MOST_TITLE_ROWS = 100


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


def is_bare_column(data: bytes) -> bool:
    """Whether it has nothing but line ends, and the characters of plain numbers."""
    return not data.translate(None, b"0123456789-.\r\n")


def read_lines(path: Path) -> list[str]:
    return decode_lines(read_bytes(path, str(path)), str(path))


def decode_lines(data: bytes, name: str) -> list[str]:
    """The lines of UTF-8, UTF-16 or UTF-32 text, or else of Windows-1252 text."""
    try:
        text = _decode(data).rstrip("\x1a")
    except UnicodeDecodeError:
        text = "\0"
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise EegopsError(
            f"{name} is not text, or is damaged. Export signals as EDF or CSV, and tables as CSV."
        )
    for odd, plain in _LOOK_ALIKES.items():
        text = text.replace(odd, plain)
    # Python's csv module, misused on Windows, ends each line with two carriage returns.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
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
    """A finite number with a decimal point or comma, perhaps grouped (1.234,5), or None."""
    text = text.strip().replace("−", "-").replace("\uff0e", ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        if not (grouped := _GROUPED_NUMBER.fullmatch(text)):
            return None
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def may_be_thousands(text: str, mark: str) -> bool:
    """Whether `mark` could as well group thousands as start the decimals, as in 1,234."""
    return bool(re.fullmatch(rf"[+−-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", text))


def is_missing(text: str) -> bool:
    return text.strip().lower() in ("", "n/a", "na", "nan", "#n/a", "null", "none", "-")


def quoted(text: str) -> str:
    """A cell as a message shows it."""
    return repr(text if len(text) <= 24 else f"{text[:24]}...")


@dataclass(frozen=True)
class TextRow:
    """A row of a table. `where` is its file and line, and `cells` are by column name."""

    where: str
    cells: Mapping[str, str]
    doubtful_mark: str

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        """None if the cell is empty or n/a."""
        text = re.sub(r"(?<=\d) ?(s|sec|Hz)$", "", self.text(column))
        if is_missing(text):
            return None
        if self.doubtful_mark and may_be_thousands(text, self.doubtful_mark):
            raise self.error(
                f"{column} is {quoted(text)}, which may mean thousands or decimals. Write it "
                "without a thousands separator, or with a fourth decimal."
            )
        if (value := parse_number(text)) is None:
            raise self.error(f"{column} is {quoted(text)}. Write a plain number, such as 12.5.")
        return value

    def error(self, message: str) -> EegopsError:
        return EegopsError(f"{self.where}: {message}")


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], needed: Sequence[str]
) -> list[TextRow]:
    """The rows below the first line that names the `needed` columns.

    `columns` gives the other spellings of each column, best first. Case, spaces and
    punctuation in a heading do not count. Other columns and empty rows are left out.
    """
    lines = read_lines(path)
    first, delimiter, positions = _find_header(path, lines, columns, needed)
    records = list(_records(path, lines, first, delimiter))
    width = len(records[0][1])
    doubtful_mark = ","
    if delimiter == ";":
        doubtful_mark = "." if any(re.search(r"\d,\d", line) for line in lines[first:]) else ""
    rows = []
    for line, cells in records[1:]:
        named = {column: cells[at] if at < len(cells) else "" for column, at in positions.items()}
        row = TextRow(f"{path}, line {line}", named, doubtful_mark)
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
    path: Path, lines: Sequence[str], columns: Mapping[str, Sequence[str]], needed: Sequence[str]
) -> tuple[int, str, dict[str, int]]:
    for number, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        for delimiter in "\t;,|":
            if positions := column_positions(path, split_cells(line, delimiter), columns, needed):
                return number, delimiter, positions
    raise no_header(path, columns, needed)


def column_positions(
    path: Path, headings: Sequence[str], columns: Mapping[str, Sequence[str]], needed: Sequence[str]
) -> dict[str, int]:
    """Where each of `columns` is, or nothing if the headings lack one that is `needed`."""
    keys, positions = list(map(_key, headings)), {}
    for column, others in columns.items():
        if spellings := [key for key in map(_key, (column, *others)) if key in keys]:
            positions[column] = keys.index(spellings[0])
    if not all(column in positions for column in needed) or len(keys) < 2:
        return {}
    if twice := [column for column, at in positions.items() if keys.count(keys[at]) > 1]:
        raise EegopsError(f"{path} has two columns called {twice[0]}. Remove one.")
    return positions


def no_header(path: Path, columns: Iterable[str], needed: Sequence[str]) -> EegopsError:
    return EegopsError(
        f"{path} has no header row with {' and '.join(needed)}. Name the columns in the first "
        f"row, between tabs or commas. These are read: {', '.join(columns)}."
    )


def split_cells(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line. A space as the delimiter stands for any run of them."""
    if '"' in line:
        bare = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter) or [""]
    return [cell.strip() for cell in cells]


def _records(
    path: Path, lines: Sequence[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == "\t" and any(_has_stray_quote(line) for line in lines[first:]):
        for number, text in enumerate(lines[first:], first + 1):
            yield number, [_unquoted(cell.strip()) for cell in text.split("\t")]
        return
    # Strict, since a quote that is never closed would swallow the rows below it.
    ended = (re.sub(rf'" +(?=[{delimiter}]|$)', '"', line) + "\n" for line in lines[first:])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise EegopsError(f"{path}, line {line}: {error}. Check its quotation marks.") from error


def _has_stray_quote(line: str) -> bool:
    """Programs write notes between tabs as they were typed: `"help" she said`."""
    return any(re.fullmatch(r'"[^"]*"[^"]+', cell.strip()) for cell in line.split("\t"))


def _unquoted(cell: str) -> str:
    quoted_whole = re.fullmatch(r'"((?:[^"]|"")*)"', cell)
    return quoted_whole[1].replace('""', '"').strip() if quoted_whole else cell


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()
