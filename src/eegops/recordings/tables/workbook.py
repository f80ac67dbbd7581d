"""Read a table from an Excel workbook, as the rows of text that its CSV export would give."""

import io
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_TEXT_BYTES
from eegops.recordings.tables.table import IsHeader, NoHeaderError, Table, make_table
from eegops.recordings.text import read_bytes

# Excel counts days from this date, and shows a time with no date as on one of its first days.
EXCEL_EPOCH = datetime(1899, 12, 30)


def read_sheet(path: Path, is_header: IsHeader) -> Table:
    """Read the one sheet with a row that `is_header`, as `read_table` reads text."""
    data = read_bytes(path, str(path))
    values = _load_sheets(data, path, computed=True)
    texts = {title: [list(map(_cell_text, row)) for row in rows] for title, rows in values.items()}
    headers = {
        title: number
        for title, rows in texts.items()
        for number, cells in reversed(list(enumerate(rows)))
        if is_header(cells)
    }
    if not headers:
        rows = next(iter(texts.values()), [])
        raise NoHeaderError(path, max(rows, key=lambda cells: sum(map(bool, cells)), default=()))
    if len(headers) > 1:
        raise EegopsError(
            f"{path} has a table on each of the sheets {', '.join(headers)}. Put all the rows on "
            "one sheet."
        )
    ((title, first),) = headers.items()
    formulas, records = _load_sheets(data, path, computed=False)[title], []
    for index in range(first + 1, len(texts[title])):
        where = f"{path}, row {index + 1}"
        # Read as empty, such a time would mean "no seizure".
        for saved, typed in zip(values[title][index], formulas[index], strict=False):
            if saved is None and typed is not None:
                raise EegopsError(
                    f"{where}: a formula has no saved value. Open the workbook and save it, or "
                    "type the value."
                )
        records.append((where, texts[title][index]))
    headings = texts[title][first]
    headings += [""] * (max(map(len, texts[title])) - len(headings))
    # Only in a cell of text can a comma group thousands.
    return make_table(path, headings, records, ",")


def _load_sheets(data: bytes, path: Path, computed: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_TEXT_BYTES:
                raise ValueError("too large")
        with warnings.catch_warnings(action="ignore"):  # of styles and other things not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too few rows
                sheets[sheet.title] = [list(map(_cell_value, row)) for row in sheet.rows]
            return sheets
    except Exception as error:  # openpyxl fails in many ways
        raise EegopsError(
            f"{path} is damaged, too large or locked by a password. Save it again as .xlsx or CSV."
        ) from error


def _cell_value(cell: Any) -> Any:
    if cell.value is not None and cell.font and cell.font.strike:
        return f"{_cell_text(cell.value)} (struck out)"
    # A formula such as =IF(A1, B1, "") has a saved value, which is empty text.
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
