"""The signal of one page, as the review page, its report and `detect --plot` all draw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, iirnotch, sosfilt, sosfilt_zi

from eegops.errors import EegopsError
from eegops.recordings.display_rows import DisplayRow
from eegops.recordings.recording import Recording, Segment

Samples = NDArray[np.float64]

_NOTCH_Q = 8
_MAX_SAMPLES = 60_000_000
_SAMPLED_PAGES, _SAMPLED_S = 12, 5


@dataclass(frozen=True)
class DisplayFilters:
    """Causal filters for display, like an EEG machine's. 0 is off. They never reach a model."""

    high_pass_hz: float = 1.0
    low_pass_hz: float = 70.0
    notch_hz: float = 0.0

    @property
    def settling_s(self) -> float:
        """How many seconds of signal they need before a page, to have settled when it begins."""
        if self == UNFILTERED:
            return 0.0
        return min(max(1.0, 5 / (2 * math.pi * (self.high_pass_hz or 1))), 60.0)


UNFILTERED = DisplayFilters(0, 0, 0)


@dataclass(frozen=True)
class RowSamples:
    """The samples of one display row within one segment, in µV, from `start_s` in true time."""

    start_s: float
    rate_hz: float
    values: Samples

    @property
    def time_s(self) -> Samples:
        return self.start_s + np.arange(len(self.values)) / self.rate_hz

    def min_max_decimated(self, group_size: int) -> "RowSamples":
        """Keep the two extremes of each `group_size` samples, in order, to lose no spike."""
        if group_size <= 2 or len(self.values) < group_size:
            return self
        groups = np.pad(self.values, (0, -len(self.values) % group_size), "edge")
        groups = groups.reshape(-1, group_size)
        extremes = np.sort(np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)]))
        kept = np.take_along_axis(groups, extremes, axis=1).ravel()
        return RowSamples(self.start_s, 2 * self.rate_hz / group_size, kept)


def read_page(
    recording: Recording,
    rows: Sequence[DisplayRow],
    from_s: float,
    to_s: float,
    filters: DisplayFilters,
) -> list[list[RowSamples]]:
    """Read and filter the rows between two true times. Each row gets a piece for each segment."""
    sources = sorted({index for row in rows for index, _ in row.terms})
    total_hz = sum(recording.channels[index].rate_hz for index in sources)
    if total_hz * (min(to_s, recording.end_s) - from_s) > _MAX_SAMPLES:
        raise EegopsError("The page holds too many samples. Choose a shorter one, or fewer rows.")
    page: list[list[RowSamples]] = [[] for _ in rows]
    for segment in recording.segments if sources else ():
        end_s = min(to_s, segment.onset_s + segment.duration_s)
        if end_s <= max(from_s, segment.onset_s):
            continue
        channels = _read_channels(recording, sources, segment, from_s - filters.settling_s, end_s)
        for row, pieces in zip(rows, page, strict=True):
            terms = [(channels[index], weight) for index, weight in row.terms]
            if not terms or not all(len(piece.values) for piece, _ in terms):
                continue
            derived = _weighted_sum(terms)
            values = derived.values if row.fitted else _apply_filters(derived, filters)
            lead = max(math.floor((from_s - derived.start_s) * derived.rate_hz + 1e-6), 0)
            start_s = derived.start_s + lead / derived.rate_hz
            pieces.append(RowSamples(start_s, derived.rate_hz, values[lead:]))
    return page


def typical_amplitude_uv(recording: Recording, rows: Sequence[DisplayRow]) -> float:
    """Estimate the peak-to-peak amplitude of a typical row and page, or 0 if all is flat."""
    rows, heights = [row for row in rows if not row.fitted][:32], []
    for recorded_s in (np.arange(_SAMPLED_PAGES) + 0.5) / _SAMPLED_PAGES * recording.duration_s:
        segment = next(s for s in reversed(recording.segments) if s.recorded_s <= recorded_s)
        from_s = segment.onset_s + recorded_s - segment.recorded_s
        page = read_page(recording, rows, from_s, from_s + _SAMPLED_S, DisplayFilters())
        values = (piece.values for pieces in page for piece in pieces if len(piece.values))
        heights += [float(np.ptp(np.percentile(samples, [1, 99]))) for samples in values]
    live = [height for height in heights if height > 1e-6]
    return float(np.median(live)) if live else 0.0


def _read_channels(
    recording: Recording, sources: Sequence[int], segment: Segment, from_s: float, to_s: float
) -> dict[int, RowSamples]:
    shift_s = segment.recorded_s - segment.onset_s
    first_s = max(from_s, segment.onset_s) + shift_s
    rows, channels = recording.read(sources, first_s, to_s + shift_s), {}
    for index, values in zip(sources, rows, strict=True):
        rate_hz = recording.channels[index].rate_hz
        channels[index] = RowSamples(round(first_s * rate_hz) / rate_hz - shift_s, rate_hz, values)
    return channels


def _weighted_sum(terms: Sequence[tuple[RowSamples, float]]) -> RowSamples:
    """Sum at the highest of the rates, interpolating the slower channels."""
    fastest = max((piece for piece, _ in terms), key=lambda piece: piece.rate_hz)
    total = np.zeros(len(fastest.values))
    for piece, weight in terms:
        values = piece.values
        if (piece.rate_hz, len(values)) != (fastest.rate_hz, len(total)):
            values = np.interp(fastest.time_s, piece.time_s, values)
        total += weight * values
    return RowSamples(fastest.start_s, fastest.rate_hz, total)


def _apply_filters(piece: RowSamples, filters: DisplayFilters) -> Samples:
    if (design := _design_filters(filters, piece.rate_hz)) is None:
        return piece.values
    # As if the first value had always been there, so that an offset leaves no transient.
    sections, state = design
    return np.asarray(sosfilt(sections, piece.values, zi=state * piece.values[0])[0])


@lru_cache(maxsize=64)
def _design_filters(filters: DisplayFilters, rate_hz: float) -> tuple[Samples, Samples] | None:
    """Design the sections and their steady state, without any at or above the Nyquist frequency."""
    sections = []
    if 0 < filters.high_pass_hz < rate_hz / 2:
        sections.append(butter(1, filters.high_pass_hz, "high", fs=rate_hz, output="sos"))
    if 0 < filters.low_pass_hz < rate_hz / 2:
        sections.append(butter(2, filters.low_pass_hz, fs=rate_hz, output="sos"))
    if 0 < filters.notch_hz < rate_hz / 2:
        sections.append(np.concatenate(iirnotch(filters.notch_hz, _NOTCH_Q, fs=rate_hz))[None])
    return (np.vstack(sections), sosfilt_zi(np.vstack(sections))) if sections else None
