"""The text that wireless headsets' programs save: OpenBCI's, and Muse's.

Their time stamps say when a sample arrived, in bursts, and not when it was taken. So samples are
spaced by the rate, and the stamps and packet numbers only show where some were lost.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError, UnknownRateError
from eegops.recordings.arrays import from_array
from eegops.recordings.formats.time_columns import clock_seconds, stated_rate_hz
from eegops.recordings.limits import LOWEST_EEG_RATE_HZ, MAX_DURATION_S
from eegops.recordings.recording import Event, Recording, Segment
from eegops.recordings.text import (
    decode_lines,
    is_bare_column,
    is_missing,
    parse_number,
    quoted,
    split_cells,
)

_EEG = re.compile(r"(EXG Channel \d+)|(?:RAW|EEG)[_. ]((?:TP|AF|FP)\d+)|(TP9|AF7|AF8|TP10)", re.I)
_TIME = re.compile(r"(?i)time( ?stamps?)?( \(formatted\))?")
_MARKER = re.compile(r"(?i)elements|marker.*")
_USUAL_RATES_HZ = (125.0, 128.0, 200.0, 220.0, 250.0, 256.0, 500.0)
# BrainFlow's files have no headings: each board's columns, and its channels and rate.
_BRAINFLOW = {15: (4, 200.0), 24: (8, 250.0), 32: (16, 125.0)}
_MOST_TITLE_ROWS = 50
_SHORTEST_PAUSE_S = 0.25
_DAY_S = 86_400


@dataclass(frozen=True)
class _Layout:
    """`first` is the line of the first samples, from 0. `eeg` has each EEG column's label."""

    first: int
    delimiter: str
    eeg: dict[int, str]
    rate_hz: float | None
    time: int | None = None
    counter: int | None = None
    markers: tuple[int, ...] = ()
    spare: tuple[str, ...] = ()


def is_headset_export(head: bytes) -> bool:
    if is_bare_column(head):  # the usual clip
        return False
    try:
        return _layout(decode_lines(head[: len(head) // 4 * 4], "")) is not None
    except EegopsError:
        return False


def read_headset(data: bytes, name: str, rate_hz: float | None) -> Recording | None:
    """`rate_hz` serves a file that states none and has no time stamps.

    None if it is no export after all, as where its head was cut inside a heading.
    """
    lines = decode_lines(data, name)
    if not (layout := _layout(lines)):
        return None
    rows, marks, warnings = _rows(lines, layout, name)
    samples = np.array([_column(rows, at, name) for at in layout.eeg])
    times_s = None if layout.time is None else _seconds(_column(rows, layout.time, name))
    own_hz = layout.rate_hz
    if own_hz is None and times_s is not None:
        own_hz = _rate_from(times_s, name, warnings)
    if (rate_hz := own_hz or rate_hz) is None:
        raise UnknownRateError(f"{name} has no rate and no time stamps. Give it with --rate.")
    counter = None if layout.counter is None else _column(rows, layout.counter, name)
    lost = _lost_samples(len(rows), counter, times_s, rate_hz)
    true_s = (np.arange(len(rows)) + np.cumsum(lost)) / rate_hz
    if times_s is not None:
        _check_pace(true_s, times_s, rate_hz, name)
    edges = [0, *np.flatnonzero(lost).tolist(), len(rows)]
    if len(edges) > 2:
        warnings.append(
            f"Samples were lost on the way, which leaves {len(edges) - 2} gap(s), of "
            f"{lost.sum() / rate_hz:g} s in all."
        )
    if layout.spare:
        warnings.append(f"Auxiliary inputs are left out: {', '.join(layout.spare)}.")
    return replace(
        from_array(samples, rate_hz, list(layout.eeg.values()), name),
        stretches=tuple(
            Segment(float(true_s[first]), first / rate_hz, (stop - first) / rate_hz)
            for first, stop in pairwise(edges)
        ),
        annotations=tuple(Event(float(true_s[min(at, len(rows) - 1)]), 0.0, t) for at, t in marks),
        warnings=tuple(warnings),
    )


def _layout(lines: Sequence[str]) -> _Layout | None:
    for first, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        delimiter = max("\t;,", key=line.count)
        cells = [cell.lstrip("%# ") for cell in split_cells(line, delimiter)]
        if layout := _by_headings(cells, first + 1, delimiter, lines[:first]):
            return layout
        if len(cells) > 1 and parse_number(cells[0]) is not None:
            return _by_position(cells, first, delimiter, lines[:first])
    return None


def _by_headings(
    cells: Sequence[str], first: int, delimiter: str, titles: Sequence[str]
) -> _Layout | None:
    matches = {at: match for at, cell in enumerate(cells) if (match := _EEG.fullmatch(cell))}
    times = [at for at, cell in enumerate(cells) if _TIME.fullmatch(cell)]
    # Bare electrode names are any table's, unless they are a Muse's four under `timestamps`.
    bare = [match for match in matches.values() if match[3]]
    muse = len(bare) == 4 and cells[0].lower() == "timestamps" and len(cells) <= 8
    if not matches or (bare and not muse):
        return None
    return _Layout(
        first,
        delimiter,
        {at: match[match.lastindex or 0] for at, match in matches.items()},
        stated_rate_hz(titles),
        time=times[0] if times else None,
        counter=0 if cells[0].lower().replace(" ", "") == "sampleindex" else None,
        markers=tuple(at for at, cell in enumerate(cells) if _MARKER.fullmatch(cell)),
        spare=tuple(cell for cell in cells if "aux" in cell.lower()),
    )


def _by_position(
    cells: Sequence[str], first: int, delimiter: str, titles: Sequence[str]
) -> _Layout | None:
    """A packet number, the channels, then the accelerometer and the time, with no headings."""
    title = "\n".join(titles)
    stamps = [at for at, cell in enumerate(cells) if _is_stamp(cell)]
    if re.search(r"%\s*(OpenBCI|OBCI)", title):
        stated = re.search(r"(?i)number of channels\W+(\d+)", title)
        fitting = [count for count in (4, 8, 16) if count < (stamps or [len(cells)])[0]]
        count, rate_hz = int(stated[1]) if stated else max(fitting, default=0), None
    elif not titles and len(cells) in _BRAINFLOW and stamps == [len(cells) - 2]:
        count, rate_hz = _BRAINFLOW[len(cells)]
    else:
        return None
    if not 0 < count < len(cells):
        return None
    eeg = {number + 1: f"EXG Channel {number}" for number in range(count)}
    time, markers = stamps[-1] if stamps else None, (len(cells) - 1,) if rate_hz else ()
    return _Layout(first, delimiter, eeg, rate_hz or stated_rate_hz(titles), time, 0, markers)


def _is_stamp(cell: str) -> bool:
    number = parse_number(cell)
    return clock_seconds(cell) is not None if number is None else number > 1e9


_Row = tuple[int, list[str]]  # its line from 1, and its cells


def _rows(
    lines: Sequence[str], layout: _Layout, name: str
) -> tuple[list[_Row], list[tuple[int, str]], list[str]]:
    """The rows of samples, each marker with the row that it belongs to, and warnings."""
    rows: list[_Row] = []
    marks, warnings = [], []
    width = max(*layout.eeg, layout.time or 0) + 1
    for number, line in enumerate(lines[layout.first :], start=layout.first + 1):
        cells = split_cells(line, layout.delimiter)
        if line.startswith("%") or not any(cells):
            continue
        if len(cells) < width and number == len(lines) and rows:
            warnings.append("The last row is cut off, and is left out.")
            continue
        cells += [""] * (max((width - 1, *layout.markers)) + 1 - len(cells))
        texts = [cells[at] for at in layout.markers if not is_missing(cells[at])]
        marks += [(len(rows), text) for text in texts if parse_number(text) != 0]
        if not texts or any(cells[at] for at in layout.eeg):
            rows.append((number, cells))
    if len(rows) < 2:
        raise EegopsError(f"{name} holds no samples. Record or export it again.")
    return rows, marks, warnings


def _column(rows: Sequence[_Row], at: int, name: str) -> NDArray[np.float64]:
    try:
        values = np.array([float(cells[at]) for _, cells in rows])
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    parse = _time_of_day_s if ":" in rows[0][1][at] else parse_number
    parsed = [parse(cells[at]) for _, cells in rows]
    if None in parsed:
        line, cells = rows[parsed.index(None)]
        raise EegopsError(
            f"{name}, line {line}: column {at + 1} is {quoted(cells[at])}, not a number. Leaving a "
            "sample out would shift time: fill it in, or split the file there."
        )
    return np.array(parsed)


def _time_of_day_s(cell: str) -> float | None:
    """The date is passed over, since a spreadsheet writes it back in its own way."""
    clock = re.search(r"\d\d?:\d\d(:\d\d)?([.,]\d+)?", cell)
    return clock_seconds(clock[0]) if clock else None


def _seconds(stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the first stamp. Unix time comes in s or in ms, and clocks pass midnight."""
    steps_s = np.diff(stamps) / (1000 if stamps[0] > 1e11 else 1)
    steps_s[(steps_s < -_DAY_S / 2) & (steps_s > -_DAY_S)] += _DAY_S
    return np.concatenate([[0.0], np.cumsum(steps_s)])


def _pause_s(times_s: NDArray[np.float64]) -> float:
    """The least step between two stamps that is more than the wait for a burst."""
    steps_s = np.diff(times_s)
    rises_s = steps_s[steps_s > 0]
    return max(_SHORTEST_PAUSE_S, 1.5 * float(np.median(rises_s)) if len(rises_s) else 0)


def _rate_from(times_s: NDArray[np.float64], name: str, warnings: list[str]) -> float:
    edges = [0, *(np.flatnonzero(np.diff(times_s) > _pause_s(times_s)) + 1), len(times_s)]
    run_s = max((times_s[first:stop] for first, stop in pairwise(edges)), key=len)
    step_s = np.polyfit(np.arange(len(run_s)), run_s - run_s[0], 1)[0] if len(run_s) > 1 else 0
    if not 1e-6 < step_s <= 1 / LOWEST_EEG_RATE_HZ:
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
    count: int,
    counter: NDArray[np.float64] | None,
    times_s: NDArray[np.float64] | None,
    rate_hz: float,
) -> NDArray[np.float64]:
    """How many samples are missing before each row."""
    by_counter = None if counter is None else _skipped_packets(counter)
    lost = np.zeros(count) if by_counter is None else by_counter
    if times_s is None:
        return lost
    lag_s = times_s - (np.arange(count) + np.cumsum(lost)) / rate_hz
    # A late burst catches up. Only after a loss do all later samples stay late.
    lasting_s = np.minimum.accumulate(lag_s[::-1])[::-1]
    jitter_s = float(np.quantile(lag_s - lasting_s, 0.99))
    least_s = max(1.5 * jitter_s, 0.75 / rate_hz if by_counter is None else _pause_s(times_s))
    jumps_s = np.diff(lasting_s, prepend=lasting_s[0])
    return lost + np.where(jumps_s > least_s, np.round(jumps_s * rate_hz), 0)


def _skipped_packets(counter: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """None if the packet numbers do not count the rows. They wrap round, and may go in twos."""
    steps = np.diff(counter)
    step = float(np.median(steps))
    if step <= 0 or np.mean(steps == step) < 0.5:
        return None
    if (wraps := steps < 0).any():
        # A Cyton counts in a byte, and a Ganglion to 200.
        steps[wraps] += 256 if 201 < counter.max() < 256 else step - np.median(steps[wraps])
    return np.concatenate([[0.0], np.maximum(np.round(steps / step) - 1, 0)])


def _check_pace(
    true_s: NDArray[np.float64], times_s: NDArray[np.float64], rate_hz: float, name: str
) -> None:
    slack_s = 0.05 * true_s[-1] + 2 * _pause_s(times_s)
    if true_s[-1] > MAX_DURATION_S or (times_s.any() and abs(times_s[-1] - true_s[-1]) > slack_s):
        raise EegopsError(
            f"{name} lasts {true_s[-1]:.1f} s at {rate_hz:g} Hz, but {times_s[-1]:.1f} s by its "
            "time stamps. Correct the rate at its top, or export it again."
        )
