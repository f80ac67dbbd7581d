"""Read the text exports of wireless headsets: OpenBCI and Muse.

Their time stamps say when a sample arrived, in bursts, and not when it was taken. So samples are
spaced by the sampling rate, and the stamps and packet numbers only show where some were lost.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, UnknownRateError
from eegops.recordings.arrays import from_array
from eegops.recordings.formats.time_columns import clock_seconds, stated_rate_hz
from eegops.recordings.limits import MAX_DURATION_S, MIN_EEG_RATE_HZ
from eegops.recordings.recording import Event, Recording, Segment
from eegops.recordings.text import (
    decode_lines,
    is_missing,
    is_plain_column,
    parse_number,
    quoted,
    split_cells,
)
from eegops.reporting import argument

_EEG = re.compile(r"(EXG Channel \d+)|(?:RAW|EEG)[_. ]((?:TP|AF|FP)\d+)|(TP9|AF7|AF8|TP10)", re.I)
_TIME = re.compile(r"(?i)time( ?stamps?)?( \(formatted\))?")
_MARKER = re.compile(r"(?i)elements|marker.*")
_USUAL_RATES_HZ = (125.0, 128.0, 200.0, 220.0, 250.0, 256.0, 500.0, 1000.0, 2000.0)
# BrainFlow's files have no headings. For each number of columns: the channels, and the rates of
# the boards that write so many.
_BRAINFLOW = {
    15: (4, (200.0,)),
    24: (8, (250.0, 1000.0)),
    25: (4, (1600.0,)),
    32: (16, (125.0, 250.0, 1000.0)),
}
_MAX_TITLE_ROWS = 50
_MIN_PAUSE_S = 0.25
_MAX_BURST_S = 0.5
_BOARD_TOLERANCE = 0.05
_DAY_S = 86_400

_Floats = NDArray[np.float64]
_Row = tuple[int, list[str]]  # its line from 1, and its cells


@dataclass(frozen=True)
class _Layout:
    """The columns of an export. `first` is the first line of samples, counted from 0.

    `eeg` maps column indices to labels. `time`, `counter` and `markers` are indices too. The
    time stamps choose among `board_rates_hz`.
    """

    first: int
    delimiter: str
    eeg: dict[int, str]
    rate_hz: float | None
    time: int | None = None
    counter: int | None = None
    markers: tuple[int, ...] = ()
    auxiliary: tuple[str, ...] = ()
    board_rates_hz: tuple[float, ...] = ()


def is_headset_export(head: bytes) -> bool:
    if is_plain_column(head):  # the common case, and cheap to rule out
        return False
    try:
        return _find_layout(decode_lines(head[: len(head) // 4 * 4], "")) is not None
    except EegopsError:
        return False


def read_headset(data: bytes, name: str, rate_hz: float | None) -> Recording | None:
    """Read a headset export. `rate_hz` is used if it has neither a rate nor time stamps.

    Return None if it is no export after all, as when `is_headset_export` saw a heading cut off.
    """
    lines = decode_lines(data, name)
    if not (layout := _find_layout(lines)):
        return None
    rows, markers, warnings = _parse_rows(lines, layout, name)
    samples = np.array([_parse_column(rows, index, name) for index in layout.eeg])
    times_s = None if layout.time is None else _elapsed_s(_parse_column(rows, layout.time, name))
    counter = None if layout.counter is None else _parse_column(rows, layout.counter, name)
    file_rate_hz = layout.rate_hz
    if file_rate_hz is None and times_s is not None and times_s.any():
        board_hz = _board_rate_hz(layout.board_rates_hz, counter, times_s)
        file_rate_hz = board_hz or _estimate_rate_hz(times_s, name, warnings)
    rate_hz = file_rate_hz or rate_hz
    if rate_hz is None:
        remedy = f"Give it with {argument('rate_hz')}."
        raise UnknownRateError(f"{name} has no rate and no time stamps. {remedy}")
    lost = _lost_samples(len(rows), counter, times_s, rate_hz)
    true_s = (np.arange(len(rows)) + np.cumsum(lost)) / rate_hz
    if times_s is not None:
        _check_duration(true_s, times_s, rate_hz, name)
    edges = [0, *np.flatnonzero(lost).tolist(), len(rows)]
    if len(edges) > 2:
        gaps = f"{len(edges) - 2} gap(s), of {lost.sum() / rate_hz:g} s in all"
        warnings.append(f"Samples were lost on the way, which leaves {gaps}.")
    if layout.auxiliary:
        warnings.append(f"Auxiliary inputs are left out: {', '.join(layout.auxiliary)}.")
    recording = from_array(samples, rate_hz, list(layout.eeg.values()), name)
    segments = tuple(
        Segment(float(true_s[first]), first / rate_hz, (stop - first) / rate_hz)
        for first, stop in pairwise(edges)
    )
    notes = tuple(Event(float(true_s[min(row, len(rows) - 1)]), 0.0, text) for row, text in markers)
    return replace(recording, stretches=segments, annotations=notes, warnings=tuple(warnings))


def _find_layout(lines: list[str]) -> _Layout | None:
    for first, line in enumerate(lines[:_MAX_TITLE_ROWS]):
        delimiter = max("\t;,", key=line.count)
        cells = [cell.lstrip("%# ") for cell in split_cells(line, delimiter)]
        if layout := _layout_by_headings(cells, delimiter, lines[:first]):
            return layout
        if len(cells) > 1 and parse_number(cells[0]) is not None:
            return _layout_by_positions(cells, delimiter, lines[:first])
    return None


def _layout_by_headings(cells: list[str], delimiter: str, titles: list[str]) -> _Layout | None:
    matches = {index: match for index, cell in enumerate(cells) if (match := _EEG.fullmatch(cell))}
    times = [index for index, cell in enumerate(cells) if _TIME.fullmatch(cell)]
    # Bare electrode names are any table's, unless they are a Muse's four under `timestamps`.
    bare = [match for match in matches.values() if match[3]]
    is_muse = len(bare) == 4 and cells[0].lower() == "timestamps" and len(cells) <= 8
    if not matches or (bare and not is_muse):
        return None
    return _Layout(
        len(titles) + 1,
        delimiter,
        {index: match[match.lastindex or 0] for index, match in matches.items()},
        stated_rate_hz(titles),
        time=times[0] if times else None,
        counter=0 if cells[0].lower().replace(" ", "") == "sampleindex" else None,
        markers=tuple(index for index, cell in enumerate(cells) if _MARKER.fullmatch(cell)),
        auxiliary=tuple(cell for cell in cells if "aux" in cell.lower()),
    )


def _layout_by_positions(cells: list[str], delimiter: str, titles: list[str]) -> _Layout | None:
    """Recognise an export with no headings: packet number, channels, accelerometer, then time."""
    title = "\n".join(titles)
    stamps = [index for index, cell in enumerate(cells) if _is_time_stamp(cell)]
    rates_hz: tuple[float, ...] = ()
    if re.search(r"%\s*(OpenBCI|OBCI)", title):
        stated = re.search(r"(?i)number of channels\W+(\d+)", title)
        plausible = [count for count in (4, 8, 16) if count < (stamps or [len(cells)])[0]]
        count = int(stated[1]) if stated else max(plausible, default=0)
    elif not titles and len(cells) in _BRAINFLOW and stamps == [len(cells) - 2]:
        count, rates_hz = _BRAINFLOW[len(cells)]
    else:
        return None
    if not 0 < count < len(cells):
        return None
    eeg = {number + 1: f"EXG Channel {number}" for number in range(count)}
    time = stamps[-1] if stamps else None
    markers = (len(cells) - 1,) if rates_hz else ()
    return _Layout(
        len(titles), delimiter, eeg, stated_rate_hz(titles), time, 0, markers, (), rates_hz
    )


def _is_time_stamp(cell: str) -> bool:
    number = parse_number(cell)
    return clock_seconds(cell) is not None if number is None else number > 1e9


def _parse_rows(
    lines: Sequence[str], layout: _Layout, name: str
) -> tuple[list[_Row], list[tuple[int, str]], list[str]]:
    """Parse the rows of samples, the (row, text) markers, and warnings."""
    rows: list[_Row] = []
    markers, warnings = [], []
    width = max(*layout.eeg, layout.time or 0) + 1
    for number, line in enumerate(lines[layout.first :], start=layout.first + 1):
        cells = split_cells(line, layout.delimiter)
        if line.startswith("%") or not any(cells):
            continue
        if len(cells) < width and number == len(lines) and rows:
            warnings.append("The last row is cut off, and is left out.")
            continue
        cells += [""] * (max((width - 1, *layout.markers)) + 1 - len(cells))
        texts = [cells[index] for index in layout.markers if not is_missing(cells[index])]
        markers += [(len(rows), text) for text in texts if parse_number(text) != 0]
        if not texts or any(cells[index] for index in layout.eeg):
            rows.append((number, cells))
    if len(rows) < 2:
        raise EegopsError(f"{name} holds no samples. Record or export it again.")
    return rows, markers, warnings


def _parse_column(rows: Sequence[_Row], index: int, name: str) -> _Floats:
    with suppress(ValueError):
        values = np.array([float(cells[index]) for _, cells in rows])
        if np.isfinite(values).all():
            return values
    parse = _time_of_day_s if ":" in rows[0][1][index] else parse_number
    parsed = [parse(cells[index]) for _, cells in rows]
    if None in parsed:
        line, cells = rows[parsed.index(None)]
        raise EegopsError(
            f"{name}, line {line}: column {index + 1} is {quoted(cells[index])}, not a number. "
            "Leaving a sample out would shift time: fill it in, or split the file there."
        )
    return np.array(parsed)


def _time_of_day_s(cell: str) -> float | None:
    """Parse a time of day. The date is ignored, since spreadsheets rewrite it in their own way."""
    clock = re.search(r"\d\d?:\d\d(:\d\d)?([.,]\d+)?", cell)
    return clock_seconds(clock[0]) if clock else None


def _elapsed_s(stamps: _Floats) -> _Floats:
    """Convert stamps to seconds from the first. Unix time may be in ms; clocks pass midnight."""
    steps_s = np.diff(stamps) / (1000 if stamps[0] > 1e11 else 1)
    steps_s[(steps_s < -_DAY_S / 2) & (steps_s > -_DAY_S)] += _DAY_S
    return np.concatenate([[0.0], np.cumsum(steps_s)])


def _min_pause_s(times_s: _Floats) -> float:
    """Return the shortest step between stamps that is a pause, and not the wait for a burst."""
    steps_s = np.diff(times_s)
    rises_s = steps_s[steps_s > 0]
    return max(_MIN_PAUSE_S, 1.5 * float(np.median(rises_s)) if len(rises_s) else 0)


def _board_rate_hz(
    rates_hz: Sequence[float], counter: _Floats | None, times_s: _Floats
) -> float | None:
    """Choose the rate at which the packets, lost ones included, last as long as their stamps."""
    skipped = None if counter is None else _skipped_packets(counter)
    count = len(times_s) + (0 if skipped is None else skipped.sum())
    slack_s = _BOARD_TOLERANCE * times_s[-1] + min(np.diff(times_s).max(), _MAX_BURST_S)
    fits = [hz for hz in rates_hz if abs(count / hz - times_s[-1]) <= slack_s]
    return fits[0] if len(fits) == 1 else None


def _estimate_rate_hz(times_s: _Floats, name: str, warnings: list[str]) -> float:
    edges = [0, *(np.flatnonzero(np.diff(times_s) > _min_pause_s(times_s)) + 1), len(times_s)]
    run_s = max((times_s[first:stop] for first, stop in pairwise(edges)), key=len)
    step_s = np.polyfit(np.arange(len(run_s)), run_s - run_s[0], 1)[0] if len(run_s) > 1 else 0
    if not 1e-6 < step_s <= 1 / MIN_EEG_RATE_HZ:
        raise EegopsError(
            f"{name} has a row every {max(step_s, 0):.3g} s by its time stamps, which is not raw "
            "EEG. Record every sample: in Mind Monitor, set the recording interval to Constant."
        )
    usual_hz = min(_USUAL_RATES_HZ, key=lambda rate_hz: abs(rate_hz * step_s - 1))
    if abs(usual_hz * step_s - 1) <= 0.01:
        return usual_hz
    warnings.append(f"The rate, {1 / step_s:.2f} Hz, is estimated from the time stamps.")
    return round(float(1 / step_s), 2)


def _lost_samples(
    count: int, counter: _Floats | None, times_s: _Floats | None, rate_hz: float
) -> _Floats:
    """Count the samples that are missing before each row."""
    by_counter = None if counter is None else _skipped_packets(counter)
    lost = np.zeros(count) if by_counter is None else by_counter
    if times_s is None:
        return lost
    lag_s = times_s - (np.arange(count) + np.cumsum(lost)) / rate_hz
    # A late burst catches up. Only after a loss do all later samples stay late.
    lasting_s = np.minimum.accumulate(lag_s[::-1])[::-1]
    jitter_s = float(np.quantile(lag_s - lasting_s, 0.99))
    floor_s = 0.75 / rate_hz if by_counter is None else _min_pause_s(times_s)
    jumps_s = np.diff(lasting_s, prepend=lasting_s[0])
    return lost + np.where(jumps_s > max(1.5 * jitter_s, floor_s), np.round(jumps_s * rate_hz), 0)


def _skipped_packets(counter: _Floats) -> _Floats | None:
    """Count the packets skipped before each row, or return None if the numbers count no rows."""
    steps = np.diff(counter)
    step = float(np.median(steps))  # packet numbers may rise in twos, and wrap round
    if step <= 0 or np.mean(steps == step) < 0.5:
        return None
    if (wraps := steps < 0).any():
        # A Cyton counts in a byte, and a Ganglion to 200.
        steps[wraps] += 256 if 201 < counter.max() < 256 else step - np.median(steps[wraps])
    return np.concatenate([[0.0], np.maximum(np.round(steps / step) - 1, 0)])


def _check_duration(true_s: _Floats, times_s: _Floats, rate_hz: float, name: str) -> None:
    slack_s = 0.05 * true_s[-1] + 2 * _min_pause_s(times_s)
    if true_s[-1] > MAX_DURATION_S or (times_s.any() and abs(times_s[-1] - true_s[-1]) > slack_s):
        raise EegopsError(
            f"{name} lasts {true_s[-1]:.1f} s at {rate_hz:g} Hz, but {times_s[-1]:.1f} s by its "
            "time stamps. Correct the rate at its top, or export it again."
        )
