"""One open recording, as the page is told of it."""

import json
import struct
import threading
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegops.dsp.display_signal import DisplayFilters, Piece, read_page, typical_uv
from eegops.dsp.spectrogram import BANDS, HIGHEST_HZ, hemisphere_power, strongest_hz
from eegops.errors import EegopsError, unknown
from eegops.files import read_versioned, write_json
from eegops.recordings.display_rows import DisplayRow, custom_montage, standard_montages
from eegops.recordings.labels.code_pages import in_own_script
from eegops.recordings.recording import Recording
from eegops.recordings.spans import spans_of

_FORMAT_VERSION = 1
# Under this many samples to a pixel, all are sent, so that the cursor reads true values.
_SAMPLES_A_PIXEL = 8


@dataclass(frozen=True)
class MontageChoice:
    """A standard `montage` by its title or, with a `text`, a custom one."""

    montage: str
    text: str | None
    from_s: float
    to_s: float
    filters: DisplayFilters


class Viewer:
    """Threads may share one. The spectrogram is kept at `kept`, if that is given."""

    def __init__(self, recording: Recording, kept: Path | None = None) -> None:
        if not recording.channels or not recording.duration_s:
            raise EegopsError(f"{recording.name} holds no signal. Give a recording of EEG.")
        self.recording, self._kept = recording, kept
        self._montages = standard_montages(recording.channels)
        self._usual = next(iter(self._montages.values()))
        self._custom: tuple[str, list[DisplayRow]] = "", []
        self._spectrogram: dict[str, Any] | None = None
        self._computing = threading.Lock()

    def facts(self, seizure_words: Sequence[str] = ()) -> dict[str, Any]:
        recording = self.recording
        texts = in_own_script([note.label for note in recording.annotations], seizure_words)
        return {
            "start": recording.start and recording.start.isoformat(timespec="milliseconds"),
            "stretches": spans_of(recording.segments),
            "channels": len(recording.channels),
            "annotations": [
                {"onset_s": note.onset_s, "duration_s": note.duration_s, "text": text}
                for note, text in zip(recording.annotations, texts, strict=True)
            ],
            "warnings": recording.warnings,
            "montages": [
                {"title": title, "rows": _described(rows)} for title, rows in self._montages.items()
            ],
            "typical_uv": typical_uv(recording, self._usual),
        }

    def custom(self, text: str) -> dict[str, Any]:
        rows, missing = custom_montage(text, self.recording.channels)
        return {"rows": _described(rows), "missing": missing}

    def page(self, view: MontageChoice, pixels: int) -> bytes:
        """The length of some JSON, that JSON (each row's pieces), and their float32 samples."""
        pixel_s = (view.to_s - view.from_s) / pixels
        rows = self._rows(view.montage, view.text)
        page = [
            [_for_pixels(piece, pixel_s) for piece in pieces]
            for pieces in read_page(self.recording, rows, view.from_s, view.to_s, view.filters)
        ]
        layout = [[[p.start_s, p.rate_hz, len(p.values)] for p in pieces] for pieces in page]
        head = json.dumps(layout).encode()
        head += b" " * (-len(head) % 4)
        samples = (piece.values.astype("<f4").tobytes() for pieces in page for piece in pieces)
        return b"".join([struct.pack("<I", len(head)), head, *samples])

    def measure(self, view: MontageChoice, row: int) -> dict[str, float | None]:
        """One row's height from peak to peak, and its strongest frequency."""
        rows = self._rows(view.montage, view.text)[row : row + 1]
        page = read_page(self.recording, rows, view.from_s, view.to_s, view.filters)
        pieces = [piece for own in page for piece in own if len(piece.values)]
        if not pieces:
            return {"height": None, "strongest_hz": None}
        return {
            "height": float(np.ptp(np.concatenate([piece.values for piece in pieces]))),
            "strongest_hz": strongest_hz(max(pieces, key=lambda piece: len(piece.values))),
        }

    def spectrogram(self) -> dict[str, Any]:
        """Each side's levels, column by column: 1 to 255 over `range_db`, and 0 for no signal."""
        with self._computing:
            if self._spectrogram is None and self._kept:
                with suppress(OSError, EegopsError):
                    self._spectrogram = read_versioned(self._kept, _FORMAT_VERSION, "")
            if self._spectrogram is None:
                self._spectrogram = self._levels()
                if self._kept:
                    with suppress(OSError):  # a read-only workspace only costs time
                        write_json(self._kept, self._spectrogram)
            return self._spectrogram

    def _levels(self) -> dict[str, Any]:
        sides = hemisphere_power(self.recording, self._usual)
        every = np.concatenate([np.empty(0), *(power.ravel() for power in sides.values())])
        # One scale for both sides, so that they compare. A dead stretch must not stretch it.
        live = every[every > -50]
        low, high = np.percentile(live, [3, 99.7]).round().tolist() if len(live) else (0, 1)
        high = max(high, low + 20)
        levels = {
            side: np.nan_to_num(1 + 254 * ((power - low) / (high - low)).clip(0, 1))
            for side, power in sides.items()
        }
        return {
            "format_version": _FORMAT_VERSION,
            "bands": BANDS,
            "highest_hz": HIGHEST_HZ,
            "range_db": [low, high],
            "sides": {
                s: b64encode(own.astype(np.uint8).tobytes()).decode() for s, own in levels.items()
            },
        }

    def _rows(self, montage: str, text: str | None) -> list[DisplayRow]:
        if text is None:
            if montage not in self._montages:
                raise unknown("montage", montage, self._montages)
            return self._montages[montage]
        custom = self._custom
        if text != custom[0]:
            custom = self._custom = text, custom_montage(text, self.recording.channels)[0]
        return custom[1]


def _for_pixels(piece: Piece, pixel_s: float) -> Piece:
    together = int(piece.rate_hz * pixel_s)
    return piece.thinned(together) if together >= _SAMPLES_A_PIXEL else piece


def _described(rows: Sequence[DisplayRow]) -> list[dict[str, Any]]:
    return [{key: value for key, value in vars(row).items() if key != "terms"} for row in rows]
