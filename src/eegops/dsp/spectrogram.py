"""The spectrogram of each hemisphere over a whole recording, read in blocks."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.signal import periodogram

from eegops.dsp.display_signal import UNFILTERED, RowSamples, read_page
from eegops.recordings.display_rows import DisplayRow
from eegops.recordings.recording import Recording, block_duration_s

HIGHEST_HZ = 24
WINDOW_S = 2
N_BINS = HIGHEST_HZ * WINDOW_S

_MAX_COLUMNS = 1440
_MIN_COLUMN_S = 0.5
_MAX_BLOCK_S = 120
_MAX_ROWS = 24


def hemisphere_power(
    recording: Recording, rows: Sequence[DisplayRow]
) -> dict[str, NDArray[np.float64]]:
    """Compute each side's spectrogram (n_columns, `N_BINS`) in dB of µV²/Hz, from 0.5 Hz up.

    A column is the mean over its time and the side's rows, and NaN where nothing was recorded.
    If no row has a side, all make one spectrogram, under the key `all`.
    """
    eeg = [row for row in rows if row.terms and not row.fitted]
    sides = {side: [row for row in eeg if row.side == side] for side in ("left", "right")}
    sides = {side: members for side, members in sides.items() if members} or {"all": eeg}
    chosen = [(side, row) for side, members in sides.items() for row in members[:_MAX_ROWS]]
    columns = min(max(int(recording.end_s / _MIN_COLUMN_S), 1), _MAX_COLUMNS)
    column_s = recording.end_s / columns
    hop_s = _MIN_COLUMN_S if column_s < 2 * WINDOW_S else WINDOW_S
    sums = {side: np.zeros((columns, N_BINS)) for side in sides}
    counts = {side: np.zeros(columns) for side in sides}
    sources = {index for _, row in chosen for index, _ in row.terms}
    fits_s = min(block_duration_s([recording.channels[index] for index in sources]), _MAX_BLOCK_S)
    # Whole windows, so that they fall at the same times for any size of block.
    block_s = max(fits_s // WINDOW_S, 1) * WINDOW_S
    for segment in recording.segments:
        end_s = segment.onset_s + segment.duration_s
        for from_s in np.arange(segment.onset_s, end_s, block_s).tolist():
            to_s = min(from_s + block_s + WINDOW_S - hop_s, end_s)
            page = read_page(recording, [row for _, row in chosen], from_s, to_s, UNFILTERED)
            for (side, _), pieces in zip(chosen, page, strict=True):
                for piece in pieces:
                    time_s, power = _spectra(piece, hop_s)
                    indices = np.minimum(time_s / column_s + 1e-6, columns - 1).astype(int)
                    np.add.at(sums[side], indices, power)
                    np.add.at(counts[side], indices, 1)
    with np.errstate(invalid="ignore"):
        return {s: 10 * np.log10(sums[s] / counts[s][:, None] + 1e-6) for s in sides if chosen}


def peak_frequency_hz(piece: RowSamples) -> float | None:
    """Find the peak of the spectrum from 0.5 Hz up. None if the piece is flat or under a second."""
    if len(piece.values) < max(piece.rate_hz - 1, 4) or np.ptp(piece.values) < 1e-6:
        return None
    padded = max(len(piece.values), round(20 * piece.rate_hz))
    hz, power = periodogram(piece.values, piece.rate_hz, "hann", padded, "linear")
    return float(hz[np.argmax(power * (hz >= 0.5))])


def _spectra(piece: RowSamples, hop_s: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Compute the centre of each window, and its power (n_windows, `N_BINS`)."""
    length = round(WINDOW_S * piece.rate_hz)
    if not 4 <= length <= len(piece.values):
        return np.empty(0), np.empty((0, N_BINS))
    hop = max(math.floor(hop_s * piece.rate_hz), 1)
    windows = sliding_window_view(piece.values, length)[::hop]
    taper = np.hanning(length).astype(np.float32)
    centred = (windows - windows.mean(axis=1, keepdims=True)).astype(np.float32)
    spectra = rfft(centred * taper)[:, 1 : N_BINS + 1]
    power = np.zeros((len(windows), N_BINS))
    power[:, : spectra.shape[1]] = 2 * np.abs(spectra) ** 2 / (piece.rate_hz * (taper**2).sum())
    return piece.start_s + (np.arange(len(windows)) * hop + length / 2) / piece.rate_hz, power
