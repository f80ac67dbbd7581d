"""Render one open recording for the review page: its montages, signal and spectrogram."""

import json
import struct
import threading
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from eegops.datasets.reviews.records import Seconds, ShortText, StrictModel
from eegops.dsp.display_signal import DisplayFilters, RowSamples, read_page, typical_amplitude_uv
from eegops.dsp.spectrogram import HIGHEST_HZ, N_BINS, hemisphere_power, peak_frequency_hz
from eegops.errors import EegopsError, unknown
from eegops.files import read_versioned, write_json
from eegops.recordings.display_rows import DisplayRow, custom_montage, standard_montages
from eegops.recordings.recording import Recording
from eegops.recordings.spans import to_spans

_FORMAT_VERSION = 1
# Under this many samples to a pixel, all are sent, so that the cursor reads true values.
_MIN_SAMPLES_TO_DECIMATE = 8

Text = Annotated[str, Field(max_length=20_000)]
Hertz = Annotated[float, Field(ge=0, le=100_000)]


class PageView(StrictModel):
    """A span of signal to show, in the standard `montage` of that title or the custom `text`."""

    montage: ShortText
    text: Text | None = None
    start_s: Seconds
    span_s: Annotated[float, Field(gt=0, le=600)]
    high_pass_hz: Hertz = 0
    low_pass_hz: Hertz = 0
    notch_hz: Hertz = 0

    @property
    def end_s(self) -> float:
        return self.start_s + self.span_s


class Viewer:
    """One open recording, which threads may share. `cache_path` is the spectrogram's cache."""

    def __init__(self, recording: Recording, cache_path: Path | None = None) -> None:
        if not recording.channels or not recording.duration_s:
            raise EegopsError(f"{recording.name} holds no signal. Give a recording of EEG.")
        self.recording, self._cache_path = recording, cache_path
        self._montages = standard_montages(recording.channels)
        self._default_rows = next(iter(self._montages.values()))
        self._last_custom: tuple[str, list[DisplayRow]] = "", []
        self._spectrogram: dict[str, Any] | None = None
        self._spectrogram_lock = threading.Lock()

    def info(self) -> dict[str, Any]:
        """Describe the recording. `stretches` is the page's key for its segments."""
        recording, start = self.recording, self.recording.start
        return {
            "start": start.isoformat(timespec="milliseconds") if start else None,
            "stretches": to_spans(recording.segments),
            "channels": len(recording.channels),
            "annotations": [
                {"onset_s": note.onset_s, "duration_s": note.duration_s, "text": note.label}
                for note in recording.annotations
            ],
            "warnings": recording.warnings,
            "montages": [
                {"title": title, "rows": _rows_json(rows)} for title, rows in self._montages.items()
            ],
            "typical_uv": typical_amplitude_uv(recording, self._default_rows),
        }

    def parse_montage(self, text: str) -> dict[str, Any]:
        """Return the rows of a custom montage that this recording has, and those it lacks."""
        rows, missing = custom_montage(text, self.recording.channels)
        return {"rows": _rows_json(rows), "missing": missing}

    def page(self, view: PageView, pixels: int) -> bytes:
        """Encode the filtered signal of a view, decimated for a screen that is `pixels` wide.

        The bytes are a header's length (uint32), that header, and all samples (float32), in
        little-endian order. The header is JSON: for each row, the `[start_s, rate_hz, n_samples]`
        of each segment in view, and its rate before decimation.
        """
        pixel_s = (view.end_s - view.start_s) / pixels
        page = [[(_decimate(p, pixel_s), p.rate_hz) for p in row] for row in self._read(view)]
        layout = [[[p.start_s, p.rate_hz, len(p.values), hz] for p, hz in row] for row in page]
        header = json.dumps(layout).encode()
        header += b" " * (-len(header) % 4)  # a Float32Array must be aligned
        samples = (piece.values.astype("<f4").tobytes() for row in page for piece, _ in row)
        return b"".join([struct.pack("<I", len(header)), header, *samples])

    def sample(self, view: PageView, row: int, time_s: float) -> dict[str, float | None]:
        """Give the value that one row of a view has nearest to a time, if it has any there."""
        for piece in self._read_row(view, row):
            if 0 <= (at := round((time_s - piece.start_s) * piece.rate_hz)) < len(piece.values):
                return {"value": float(piece.values[at])}
        return {"value": None}

    def measure_row(self, view: PageView, row: int) -> dict[str, float | None]:
        """Measure one row's peak-to-peak amplitude (µV for EEG) and its strongest frequency."""
        pieces = [piece for piece in self._read_row(view, row) if len(piece.values)]
        if not pieces:
            return {"height": None, "strongest_hz": None}
        return {
            "height": float(np.ptp(np.concatenate([piece.values for piece in pieces]))),
            "strongest_hz": peak_frequency_hz(max(pieces, key=lambda piece: len(piece.values))),
        }

    def spectrogram(self) -> dict[str, Any]:
        """Return each hemisphere's spectrogram, as base64 of uint8 of shape (n_columns, bands).

        Levels 1 to 255 cover `range_db`, and 0 means no signal.
        """
        with self._spectrogram_lock:
            if self._spectrogram is None and self._cache_path:
                with suppress(OSError, EegopsError):
                    self._spectrogram = read_versioned(self._cache_path, _FORMAT_VERSION, "")
            if self._spectrogram is None:
                self._spectrogram = self._compute_spectrogram()
                if self._cache_path:
                    with suppress(OSError):  # a read-only workspace only costs time
                        write_json(self._cache_path, self._spectrogram)
            return self._spectrogram

    def _compute_spectrogram(self) -> dict[str, Any]:
        power_db = hemisphere_power(self.recording, self._default_rows)
        all_db = np.concatenate([np.empty(0), *(power.ravel() for power in power_db.values())])
        # One scale for both hemispheres, so that they compare. A flat span must not widen it.
        live_db = all_db[all_db > -50]
        low, high = np.percentile(live_db, [3, 99.7]).round().tolist() if len(live_db) else (0, 1)
        high = max(high, low + 20)
        sides = {}
        for side, power in power_db.items():
            levels = np.nan_to_num(1 + 254 * ((power - low) / (high - low)).clip(0, 1))
            sides[side] = b64encode(levels.astype(np.uint8).tobytes()).decode()
        return {
            "format_version": _FORMAT_VERSION,
            "bands": N_BINS,
            "highest_hz": HIGHEST_HZ,
            "range_db": [low, high],
            "sides": sides,
        }

    def _read_row(self, view: PageView, row: int) -> list[RowSamples]:
        return [piece for pieces in self._read(view, slice(row, row + 1)) for piece in pieces]

    def _read(self, view: PageView, selection: slice = slice(None)) -> list[list[RowSamples]]:
        rows = self._rows(view.montage, view.text)[selection]
        filters = DisplayFilters(view.high_pass_hz, view.low_pass_hz, view.notch_hz)
        return read_page(self.recording, rows, view.start_s, view.end_s, filters)

    def _rows(self, montage: str, text: str | None) -> list[DisplayRow]:
        if text is None:
            if montage not in self._montages:
                raise unknown("montage", montage, self._montages)
            return self._montages[montage]
        custom = self._last_custom  # read once, since another thread may replace it
        if text != custom[0]:
            custom = self._last_custom = text, custom_montage(text, self.recording.channels)[0]
        return custom[1]


def _decimate(piece: RowSamples, pixel_s: float) -> RowSamples:
    per_pixel = int(piece.rate_hz * pixel_s)
    return piece.min_max_decimated(per_pixel) if per_pixel >= _MIN_SAMPLES_TO_DECIMATE else piece


def _rows_json(rows: Sequence[DisplayRow]) -> list[dict[str, Any]]:
    return [{key: value for key, value in vars(row).items() if key != "terms"} for row in rows]
