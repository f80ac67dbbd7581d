"""Read signals from text and NumPy files: find which columns are channels, and at what rate."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, UnknownRateError
from eegops.recordings.arrays import from_array
from eegops.recordings.channels import (
    is_electrode,
    make_channels,
    possible_eeg_channels,
    warning_about,
)
from eegops.recordings.formats.text_grid import Grid, Remark, is_unit, is_unit_row, read_grid
from eegops.recordings.formats.time_columns import parse_counter, stated_rate_hz
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.recording import Channel, Event, Recording
from eegops.recordings.text import decode_lines, is_plain_column, split_cells
from eegops.reporting import argument

NPY_MAGIC = b"\x93NUMPY"
_WITH_UNIT = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|[ _/](\w+))")
# A table with no header that is wider than this, and wider than it is long, is transposed.
_MAX_UNNAMED_COLUMNS = 128
_MAX_LABEL_LENGTH = 80
# A column with so few whole values, beside one with so many, marks states or events.
_MAX_FLAG_VALUES = 5
_MIN_SIGNAL_VALUES = 20


@dataclass(frozen=True)
class SignalTable:
    """Samples of shape (n_channels, n_samples), with each channel's (label, unit) if known.

    It is `contiguous` if times or row numbers show that no row is missing.
    """

    samples: NDArray[np.number]
    columns: tuple[tuple[str, str], ...] = ()
    rate_hz: float | None = None
    warnings: tuple[str, ...] = ()
    contiguous: bool = False
    remarks: tuple[Remark, ...] = ()

    def to_recording(self, name: str, rate_hz: float | None, default_hz: float | None) -> Recording:
        messages = self.warnings
        if self.rate_hz is not None:
            rate_hz = self.rate_hz
        if rate_hz is None:
            if default_hz is None:
                raise UnknownRateError(
                    f"{name} does not state its sampling rate. Give it with {argument('rate_hz')}."
                )
            rate_hz = default_hz
            messages += (
                f"The file states no sampling rate, so the model's {rate_hz:g} Hz is assumed. "
                f"Give {argument('rate_hz')} if that is wrong.",
            )
        recording = from_array(self.samples, rate_hz, name=name)
        channels = make_channels((label, float(rate_hz), unit) for label, unit in self.columns)
        annotations = tuple(
            Event(r.row / rate_hz, r.rows / rate_hz if r.rows > 1 else 0.0, r.text)
            for r in self.remarks
        )
        channels = channels or recording.channels
        flags = _flag_columns(self.samples, channels)
        messages += tuple(
            warning_about(
                "These columns hold only flags or codes. They are not read as labels, nor as EEG "
                "unless data.channels says so",
                (channels[index].name for index in flags),
            )
        )
        channels = tuple(
            replace(c, kind="other") if i in flags else c for i, c in enumerate(channels)
        )
        return replace(recording, channels=channels, annotations=annotations, warnings=messages)


def read_npy(data: bytes, name: str) -> SignalTable:
    """Read an array of one or two dimensions, the longer of which is time."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        # Not np.load, which allocates whatever the header claims.
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = read_header(file)
        array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
        array = array.reshape(shape, order="F" if fortran_order else "C")
    except Exception as error:  # NumPy parses the header as Python, and fails in many ways
        raise EegopsError(
            f"{name} is damaged, or holds Python objects. Save an array of numbers with numpy.save."
        ) from error
    return SignalTable(array.T if array.ndim == 2 and shape[0] > shape[1] else array)


def read_signal_table(data: bytes, name: str) -> SignalTable:
    if is_plain_column(data):  # the fast path: one number a line
        with suppress(ValueError):
            return SignalTable(np.array(list(map(float, data.rstrip().split(b"\n")))))
    grid = read_grid(decode_lines(data, name), name)
    table = _grid_to_table(grid, name)
    if grid.cleaned.skipped_lines and not table.contiguous:
        raise EegopsError(
            f"{name}, line {grid.cleaned.skipped_lines[0]}: column 1 is empty, and no times show "
            "that no sample is missing. Fill the row in, remove it, or split the file there."
        )
    if not grid.cleaned.text_columns:
        return table
    headings = ", ".join(grid.cleaned.text_columns)
    warning = f"Columns of text are no channels, and become notes: {headings}."
    return replace(table, warnings=(*table.warnings, warning), remarks=tuple(grid.cleaned.remarks))


def _flag_columns(samples: NDArray[np.number], channels: Sequence[Channel]) -> list[int]:
    """Find the channels that hold flags or codes, such as a 0 or 1 for each sample's class."""
    if len(channels) < 2:
        return []
    flags = []
    for index in possible_eeg_channels(channels):
        channel, row = channels[index], samples[index]
        # The first samples rule out most channels at little cost.
        if is_electrode(channel.label) or len(np.unique(row[:1000])) > _MAX_FLAG_VALUES:
            continue
        values = np.unique(row)
        # A constant channel with a number, such as ch3 or #3, is a flat one.
        is_flat = len(values) == 1 and re.search(r"\d", channel.name)
        if (
            len(values) <= _MAX_FLAG_VALUES
            and np.array_equal(values, values.round())
            and not is_flat
        ):
            flags.append(index)
    has_signal = flags and any(len(np.unique(row)) >= _MIN_SIGNAL_VALUES for row in samples)
    return flags if has_signal else []


def _grid_to_table(grid: Grid, name: str) -> SignalTable:
    rows, width = grid.values.shape
    stated_hz = stated_rate_hz(grid.titles)
    if rows == 1:
        return SignalTable(grid.values, rate_hz=stated_hz)
    headings = _parse_headings(grid, name)
    if not any(label for label, _ in headings) and width > max(rows, _MAX_UNNAMED_COLUMNS):
        warning = f"The table is wider than it is long, so each of its {rows} rows is a channel."
        return SignalTable(grid.values, rate_hz=stated_hz, warnings=(warning,))
    if width > MAX_CHANNELS:
        raise EegopsError(f"{name} has {width} columns. Give at most {MAX_CHANNELS} channels.")
    kept: list[int] = []
    messages, rate_hz, contiguous = [], stated_hz, False
    for index, (label, unit) in enumerate(headings):
        leading = not kept and not is_electrode(label) and index + 1 < len(headings)
        unit = "s" if index in grid.clock_columns else unit
        with np.errstate(all="ignore"):
            values = grid.values[:, index]
            counter = parse_counter(values, label, unit, leading, stated_hz, name, grid.lines)
        if counter is None:
            kept.append(index)
            continue
        contiguous |= counter.contiguous
        if counter.rate_hz is not None:
            rate_hz = counter.rate_hz
            messages = [counter.warning] if counter.warning else []
    if not kept:
        raise EegopsError(f"{name} has only times or row numbers. Add a column of samples.")
    columns = tuple((headings[index][0], headings[index][1] or "uV") for index in kept)
    return SignalTable(grid.values.T[kept], columns, rate_hz, tuple(messages), contiguous)


def _parse_headings(grid: Grid, name: str) -> list[tuple[str, str]]:
    """Parse each column's label and unit, which are empty where the file gives none."""
    width = grid.values.shape[1]
    lines = [line for line in grid.titles if re.search(r"\w", line)]
    last = split_cells(lines[-1], grid.delimiter) if lines else []
    if grid.delimiter != " " and any(map(is_electrode, last[width:])):
        raise EegopsError(
            f"{name}, line {grid.lines[0]}: column {width + 1} is empty, though it has a "
            "heading. Fill it in, or remove the heading."
        )
    rows = [_heading_cells(line, grid.delimiter, width) for line in lines[-2:]]
    if not rows or not rows[-1]:
        return [("", "")] * width
    units = [cell.strip("'()[]-") for cell in rows[-1]]
    if len(rows) == 2 and rows[0] and is_unit_row(units):
        return [(_split_unit(label)[0], unit) for label, unit in zip(rows[0], units, strict=True)]
    return [_split_unit(cell) for cell in rows[-1]]


def _heading_cells(line: str, delimiter: str, width: int) -> list[str]:
    """Split a line into a heading for each column, or none if the line is a title."""
    line = re.sub(r"^[#%] ", "", line)
    if delimiter == " ":
        # A label or its unit may hold a space of its own.
        line = re.sub(r"(?i)(?<=\bEEG) (?=\w)| (?=[(\[])", "_", line)
    cells = [cell.strip("'") for cell in split_cells(line, delimiter)]
    if delimiter == " ":
        cells = [re.sub(r"(?i)(?<=^EEG)_|_(?=[(\[])", " ", cell) for cell in cells]
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) == width - 1 and width > 2:
        cells.insert(0, "")  # R leaves out the heading of its row numbers
    if width == 1:
        is_title = len(_split_unit(cells[0])[0].split()) > 2 or bool(re.search("[:=]", cells[0]))
    else:
        is_title = not any(cells[1:])
    return [] if is_title or len(cells) != width else cells


def _split_unit(heading: str) -> tuple[str, str]:
    heading = heading[:_MAX_LABEL_LENGTH]
    parts = _WITH_UNIT.fullmatch(heading)
    unit = (parts[2] or parts[3] or "").strip() if parts else ""
    return (parts[1].strip(), unit) if parts and is_unit(unit) else (heading, "")
