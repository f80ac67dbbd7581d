"""Read a table from an Excel workbook, as the rows of text that its CSV export would give."""

import io
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.recordings import tables, text
from eegops.recordings.limits import MAX_TEXT_BYTES

# Excel counts days from this date, and shows a time with no date as on one of its first days.
EXCEL_EPOCH = datetime(1899, 12, 30)


def read_sheet(
    path: Path, columns: tables.Columns, required: Sequence[str]
) -> list[tables.TextRow]:
    """Read the one sheet that has the `required` columns, as `read_table` reads text."""
    data = text.read_bytes(path, str(path))
    values = _load_sheets(data, path, computed=True)
    formulas = _load_sheets(data, path, computed=False)
    headers = {}
    for title, cells in values.items():
        for first, heading_cells in enumerate(cells):
            headings = list(map(_cell_text, heading_cells))
            if positions := tables.column_positions(path, headings, columns, required):
                headers[title] = first, positions
                break
    if not headers:
        raise tables.missing_header_error(path, columns, required)
    if len(headers) > 1:
        raise EegopsError(
            f"{path} has a table of recordings on each of the sheets {', '.join(headers)}. Put all "
            "the rows on one sheet."
        )
    ((title, (first, positions)),) = headers.items()
    rows = []
    for index in range(first + 1, len(values[title])):
        saved = _cells_by_column(values[title][index], positions)
        typed = _cells_by_column(formulas[title][index], positions)
        texts = {column: _cell_text(value) for column, value in saved.items()}
        # Only in a cell of text can a comma group thousands.
        row = tables.TextRow(f"{path}, row {index + 1}", texts, ",")
        # Read as empty, such a time would mean "no seizure".
        if unsaved := [key for key in saved if saved[key] is None and typed[key] is not None]:
            raise row.error(
                f"{unsaved[0]} is a formula with no saved value. Open the workbook and save it, or "
                "type the value."
            )
        if any(row.cells.values()):
            rows.append(row)
    return rows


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
    # A formula such as =IF(A1, B1, "") has a saved value, which is empty text.
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _cells_by_column(cells: Sequence[Any], positions: Mapping[str, int]) -> dict[str, Any]:
    return {column: cells[i] if i < len(cells) else None for column, i in positions.items()}


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
