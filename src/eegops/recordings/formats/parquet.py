"""Convert a Parquet table to text, so that its columns mean what they would in a CSV file."""

import io
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.recordings.formats.byte_stores import too_large_error
from eegops.recordings.limits import MAX_TEXT_BYTES
from eegops.recordings.text import read_bytes

PARQUET_MAGIC = b"PAR1"
_PANDAS_INDEX = "__index_level_0__"
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# Small, since one long text can stand in every row of a file at no cost.
_BATCH_ROWS = 1024


def parquet_as_text(path: Path, name: str) -> bytes:
    """Return the table as tab-separated text, with its headings unless they only count columns."""
    try:
        import pyarrow as pa
        from pyarrow import csv, parquet
    except ImportError as error:
        raise EegopsError(
            f"{name} is a Parquet file, which needs pyarrow. Install that, or save it as CSV."
        ) from error

    text = io.BytesIO()
    try:
        file = parquet.ParquetFile(pa.BufferReader(read_bytes(path, name)), pre_buffer=False)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        values = file.metadata.num_rows * file.metadata.num_columns
        if max(8 * values, sum(group.total_byte_size for group in groups)) > MAX_TEXT_BYTES:
            raise too_large_error(name)
        headings = file.schema_arrow.names
        is_named = headings != [str(number) for number in range(len(headings))]
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            options = csv.WriteOptions(include_header=is_named and not text.tell(), delimiter="\t")
            csv.write_csv(_plain_columns(batch), text, options)
            if text.tell() > MAX_TEXT_BYTES:
                raise too_large_error(name)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise EegopsError(
            f"{name} cannot be read as Parquet: {' '.join(str(error).split()):.200}. Save a table "
            "with a column of numbers for each channel."
        ) from error
    return text.getvalue()


def _plain_columns(batch: Any) -> Any:
    """Put an unnamed index first, and make numbers of durations and of true and false."""
    import pyarrow as pa
    from pyarrow import compute

    columns: list[tuple[str, Any]] = []
    for heading, column in zip(batch.schema.names, batch.columns, strict=True):
        position = 0 if heading == _PANDAS_INDEX else len(columns)
        heading = "" if heading == _PANDAS_INDEX else heading
        if pa.types.is_duration(column.type):
            ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
            heading, column = "time (s)", compute.divide(ticks, _PER_SECOND[column.type.unit])
        elif pa.types.is_boolean(column.type):
            column = column.cast(pa.int8())
        columns.insert(position, (heading, column))
    return pa.record_batch([column for _, column in columns], [heading for heading, _ in columns])
