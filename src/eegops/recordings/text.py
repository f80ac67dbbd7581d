"""Read text as editors and spreadsheets save it: encodings, line endings, cells and numbers."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from eegops.errors import EegopsError, some
from eegops.recordings.limits import MAX_TEXT_BYTES

_UNICODE = ("utf_8", "utf_16", "utf_32")
_WESTERN = ("cp1252", "latin_1")
# The code pages in which Windows, and so an EEG vendor's program, saves text. A few notes cannot
# tell those of the Latin alphabet apart, so only the commonest of them is tried. A tie goes to the
# earlier.
_CODE_PAGES = ("cp932", "cp1252", "cp1251", "gb18030", "cp949", "cp1253")
# A cell or a note with a byte that is not UTF-8, as `escape_bytes` leaves it.
_LEGACY_FIELD = re.compile(r"(?<![^\t\r\n;,])[^\t\r\n;,]*[\udc80-\udcff][^\t\r\n;,]*")
_SPECIAL_SPACES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED_NUMBER = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")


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


def decode(data: bytes, encoding: str | None = None) -> CharsetMatch | None:
    """Decode Unicode as such, and other text as `encoding`, by default Western European."""
    encodings = [*_UNICODE, *([encoding] if encoding else _WESTERN)]
    # With no sample to judge by, the library takes the first that fits. Left to judge, it reads
    # "µV" as Chinese.
    return from_bytes(data, 1, 1, math.inf, encodings, preemptive_behaviour=False).best()


def escape_bytes(data: bytes) -> str:
    """Decode a note as UTF-8, keeping other bytes until `decode_note` knows their encoding."""
    return data.decode("utf-8", "surrogateescape")


def decode_note(note: str, encoding: str | None) -> str:
    """Finish decoding a note from `escape_bytes`, with spaces in place of control characters."""
    if _LEGACY_FIELD.search(note):
        note = note.encode("utf-8", "surrogateescape").decode(encoding or _WESTERN[0], "replace")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", note).strip()


def legacy_fields(texts: Iterable[str]) -> list[str]:
    """List the distinct notes or cells, in texts from `escape_bytes`, that are not UTF-8."""
    return list(dict.fromkeys(field for text in texts for field in _LEGACY_FIELD.findall(text)))


def guess_encoding(fields: Sequence[str]) -> str:
    """Guess the code page of `legacy_fields`. The more there are, the better the guess."""
    data = "\n".join(fields).encode("utf-8", "surrogateescape")
    matches = from_bytes(data, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False)
    chaos = {name: match.chaos for match in matches for name in match.could_be_from_charset}
    return min((n for n in _CODE_PAGES if n in chaos), key=chaos.__getitem__, default=_WESTERN[0])


def encoding_warning(fields: Sequence[str], encoding: str) -> str:
    shown = some((repr(decode_note(field, encoding)[:60]) for field in fields), 8)
    return (
        f"Some text is not UTF-8, and is read as {encoding}: {shown}. If that is garbled, set "
        "data.encoding, for example to cp1252, cp1251, gbk or shift_jis."
    )


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    return decode_lines(read_bytes(path, str(path)), str(path), encoding)


def decode_lines(data: bytes, name: str, encoding: str | None = None) -> list[str]:
    """Decode text as `decode` does, and split it into lines."""
    text = decode_text(data, name, encoding)[0]
    for special, plain in _SPECIAL_SPACES.items():
        text = text.replace(special, plain)
    return split_lines(text)


def decode_text(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text and its encoding, or raise if it is not text."""
    match = decode(data, encoding)
    if match is None or re.search(r"[\x00-\x08\x0e-\x1f]", text := str(match).rstrip("\x1a")):
        what = f"text in UTF-8 or {encoding}" if encoding else "text"
        raise EegopsError(
            f"{name} is not {what}, or is damaged. Export signals as EDF, or as CSV in UTF-8, "
            "and tables as CSV in UTF-8."
        )
    return text, match.encoding


def split_lines(text: str) -> list[str]:
    # Python's csv module, misused on Windows, ends each line with two carriage returns.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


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
