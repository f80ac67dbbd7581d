"""Recognise the time and row-number columns of a signal table, and infer the sampling rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.recordings.text import parse_number

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
    "ns": 1e-9,
}
_TIME = re.compile(r"t|(elapsed|date)?time(s|stamps?)?|zeit|temps|tiempo|tempo|tijd")
_ROW_NUMBER = re.compile(r"(sample|row)(index|number|no)|index|idx|row|unnamed0")
# pandas writes a duration as `0 days 00:00:01.250000`.
_CLOCK = re.compile(r"(?:(\d{1,3}) days?,? )?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs|sfreq|srate)(?:\W{0,2}hz)?\W{1,6}"
    r"(\d+(?:[.,]\d+)?) ?(khz)?"
)
# Fewer rising values than this may be a signal that happens to rise.
_MIN_EVEN_ROWS = 4
_MIN_UNEVEN_ROWS = 100
_MAX_STEP_S = 0.2
_MAX_DELAY_S = 0.25


@dataclass(frozen=True)
class CounterColumn:
    """Times, or row numbers (no `rate_hz`). It is `contiguous` if it shows no row is missing."""

    rate_hz: float | None = None
    warning: str | None = None
    contiguous: bool = True


def clock_seconds(text: str) -> float | None:
    """Parse `12:00:01.25` or an ISO date and time into seconds, or return None."""
    if clock := _CLOCK.fullmatch(text.strip("'[]")):
        hours = int(clock[1] or 0) * 24 + int(clock[2] or 0)
        return hours * 3600 + int(clock[3]) * 60 + float(clock[4].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
    return (moment - datetime(2000, 1, 1)).total_seconds()


def stated_rate_hz(titles: Sequence[str]) -> float | None:
    if not (stated := _STATED_RATE.search("\n".join(titles))):
        return None
    return (parse_number(stated[1]) or 0.0) * (1000 if stated[2] else 1)


def is_counter_heading(heading: str) -> bool:
    """Check whether a heading names a column of times or row numbers."""
    key = re.sub(r"[(\[].*|_[a-zµ]{1,2}$|[\W_]", "", heading.lower())
    return key in SECONDS_PER_UNIT or bool(_TIME.fullmatch(key) or _ROW_NUMBER.fullmatch(key))


def parse_counter(
    values: NDArray[np.float64],
    label: str,
    unit: str,
    leading: bool,
    stated_hz: float | None,
    name: str,
    lines: Sequence[int],
) -> CounterColumn | None:
    """Interpret a column as times or row numbers, or return None if it is a channel.

    Any column is recognised by its heading, and a `leading` one also by rising in even steps.
    `lines` has the line number of each row.
    """
    key = re.sub(r"[\W_]", "", label).lower()
    scale = SECONDS_PER_UNIT.get(unit.lower() or key)
    timed = scale is not None or bool(_TIME.fullmatch(key))
    if not timed and _ROW_NUMBER.fullmatch(key):
        if not np.all(np.diff(values) >= 0):
            return CounterColumn(contiguous=False)  # a packet counter, which wraps round
    elif not timed and not (leading and _is_rising(values)):
        return None
    if (row := _first_uneven_row(values)) is not None:
        is_long = len(values) >= _MIN_UNEVEN_ROWS
        if timed and stated_hz and is_long and _are_arrival_times(values, stated_hz):
            return CounterColumn(contiguous=False)
        raise EegopsError(
            f"{name}, line {lines[row]}: the times or row numbers do not rise in even "
            "steps. Restore the missing rows, or split the file there."
        )
    # Least squares average out the rounding of the times.
    rows = np.arange(len(values)) - (len(values) - 1) / 2
    step = float(np.sum(rows * (values - values[0])) / np.sum(rows**2))
    if scale is None and (abs(step - 1) < 1e-9 or _ROW_NUMBER.fullmatch(key)):
        return CounterColumn()
    warning = None
    if scale is None and step > _MAX_STEP_S:
        scale = 1e-3
        warning = (
            f"The time column rises by {step:g} a row, and is taken as milliseconds. "
            "If that is wrong, put the unit in its heading, as in 'time (s)'."
        )
    return CounterColumn(_simplest_rate_hz(values, step, scale or 1.0), warning)


def _are_arrival_times(values: NDArray[np.float64], rate_hz: float) -> bool:
    """Check whether times keep up with the rate, but in bursts, as a radio delivers samples."""
    for scale in (1.0, 1e-3, 1e-6):
        lag_s = (values - values[0]) * scale - np.arange(len(values)) / rate_hz
        early = np.mean(np.diff(lag_s) < -0.3 / rate_hz)
        first, last = (part.min() for part in np.array_split(lag_s, 4)[::3])
        # Lost rows would leave all later ones late. Clocks differ by a part in a thousand at most.
        kept_up = abs(last - first) <= 2 / rate_hz + 1e-3 * len(values) / rate_hz
        if early > 0.05 and kept_up and np.ptp(lag_s) <= _MAX_DELAY_S + abs(last - first):
            return True
    return False


def _is_rising(values: NDArray[np.float64]) -> bool:
    if len(values) < _MIN_EVEN_ROWS or np.any(np.diff(values) < 0):
        return False
    if np.count_nonzero(np.diff(values)) >= _MIN_UNEVEN_ROWS:
        return True
    return len(np.unique(values)) >= _MIN_EVEN_ROWS and _first_uneven_row(values) is None


def _first_uneven_row(values: NDArray[np.float64]) -> int | None:
    steps, mean = np.diff(values), (values[-1] - values[0]) / (len(values) - 1)
    if mean <= 0:
        return int(np.argmax(steps <= 0)) + 1
    # Times with few decimals step by two amounts in turn, such as 0.00 and 0.01.
    low, high = np.quantile(steps, (0.05, 0.95), method="nearest")
    margin = 0.4 * mean if len(values) < _MIN_UNEVEN_ROWS else 0.55 * mean
    outliers = np.abs(steps - mean) > margin
    if len(values) >= _MIN_UNEVEN_ROWS:
        outliers &= (steps < max(low, 0) - 0.01 * mean) | (steps > high + 0.01 * mean)
    if outliers.any():
        return int(np.argmax(np.abs(steps - mean) * outliers)) + 1
    drift = np.abs(values - np.linspace(values[0], values[-1], len(values)))
    return int(drift.argmax()) if drift.max() > 3 * max(mean, high) else None


def _simplest_rate_hz(values: NDArray[np.float64], step: float, scale: float) -> float:
    """Return the rate with the fewest decimals that the times allow."""
    if step * scale < 1e-12:
        return float("inf")
    rate_hz = 1 / (step * scale)
    scatter = np.std(values - values[0] - step * np.arange(len(values)))
    tolerance_hz = rate_hz * max(scatter / (step * len(values)), 1e-9)
    roundings = (round(rate_hz, decimals) for decimals in range(7))
    return next((hz for hz in roundings if abs(hz - rate_hz) <= tolerance_hz), rate_hz)
