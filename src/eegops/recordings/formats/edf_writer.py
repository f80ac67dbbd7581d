"""Write EDF+ files with pyedflib. The same input always gives the same bytes."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyedflib
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.files import atomic_file
from eegops.recordings.arrays import validate_rate
from eegops.recordings.recording import Event

# The date that EDF+ gives to a recording whose start is unknown.
_UNKNOWN_START = datetime(1985, 1, 1)
_DIGITAL_MAX = 32767
_MAX_ANNOTATION_SIGNALS = 64
_Digital = NDArray[np.int16]


def write_edf(
    path: str | Path,
    blocks: Iterable[NDArray[np.floating]],
    labels: Sequence[str],
    rate_hz: float,
    annotations: Sequence[Event] = (),
    physical_max_uv: float = 3276.7,
    start: datetime | None = None,
) -> None:
    """Write consecutive blocks of shape (n_channels, n_samples) in µV as an EDF+ file.

    Values are clipped to ±`physical_max_uv`. EDF holds whole records, here of about 1 s, so the
    last one is padded with its final sample.
    """
    rate_hz = validate_rate(rate_hz, str(path))
    per_record = math.ceil(rate_hz)
    record_s = round(per_record / rate_hz, 5)
    batches = _batch_records(_digitise(blocks, len(labels), physical_max_uv, path), per_record)
    if (first := next(batches, None)) is None:
        raise EegopsError(f"{path} would be empty. Give at least one sample.")
    # A record has room for one annotation in each annotation signal, and the rest are dropped.
    n_note_signals = min(max(math.ceil(len(annotations) / len(first)), 1), _MAX_ANNOTATION_SIGNALS)
    header = {
        "dimension": "uV",
        "sample_frequency": per_record / record_s,
        "physical_min": -physical_max_uv,
        "physical_max": physical_max_uv,
        "digital_min": -_DIGITAL_MAX,
        "digital_max": _DIGITAL_MAX,
        "transducer": "",
        "prefilter": "",
    }
    with _open_writer(Path(path), len(labels), start) as writer:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Forcing a specific record_duration")
            writer.setSignalHeaders([{**header, "label": label} for label in labels])
            writer.setDatarecordDuration(record_s)
        writer.set_number_of_annotation_signals(n_note_signals)
        room = 0
        for record in chain.from_iterable(chain([first], batches)):
            _check_status(writer.blockWriteDigitalShortSamples(record), path)
            room += n_note_signals
        if len(annotations) > room:
            raise EegopsError(f"{path} has room for {room} annotations. Give fewer.")
        _write_events(writer, annotations, path)


def write_annotations(path: str | Path, events: Sequence[Event], start: datetime | None) -> None:
    """Write an EDF+ file of annotations only, which a viewer overlays on the recording."""
    # The file starts on a whole second, and viewers align two files by their start times.
    fraction_s = start.microsecond / 1e6 if start else 0.0
    # A file with no annotation would have no data record, and viewers refuse that.
    shown = events or [Event(0.0, 0.0, "bckg")]
    with _open_writer(Path(path), 0, start) as writer:
        _write_events(writer, [replace(e, onset_s=e.onset_s + fraction_s) for e in shown], path)


@contextmanager
def _open_writer(path: Path, n_channels: int, start: datetime | None) -> Iterator[Any]:
    with atomic_file(path) as draft:
        draft.touch()  # pyedflib's own error would not say why a folder cannot be written to
        writer = pyedflib.EdfWriter(str(draft), n_channels, pyedflib.FILETYPE_EDFPLUS)
        try:
            writer.setStartdatetime((start or _UNKNOWN_START).replace(microsecond=0))
            yield writer
        finally:
            writer.close()


def _write_events(writer: Any, events: Sequence[Event], path: str | Path) -> None:
    for event in events:
        status = writer.writeAnnotation(event.onset_s, event.duration_s or -1, event.label)
        _check_status(status, path)


def _check_status(status: int, path: str | Path) -> None:
    if status < 0:
        raise EegopsError(f"{path} could not be written. Check the free space and event times.")


def _digitise(
    blocks: Iterable[NDArray[np.floating]], n_channels: int, max_uv: float, path: str | Path
) -> Iterator[_Digital]:
    for block in blocks:
        if block.ndim != 2 or len(block) != n_channels or not np.isfinite(block).all():
            raise EegopsError(
                f"A block for {path} has shape {block.shape}, or is not finite. Give finite "
                f"samples of shape ({n_channels}, samples)."
            )
        scaled = block * (_DIGITAL_MAX / max_uv)
        np.clip(scaled, -_DIGITAL_MAX, _DIGITAL_MAX, out=scaled)
        yield np.rint(scaled, out=scaled).astype(np.int16)


def _batch_records(blocks: Iterable[_Digital], per_record: int) -> Iterator[_Digital]:
    """Regroup blocks into batches of records, of shape (n_records, n_channels * per_record)."""
    rest = None
    for block in blocks:
        pending = block if rest is None else np.concatenate([rest, block], axis=1)
        count = pending.shape[1] // per_record
        whole, rest = np.split(pending, [count * per_record], axis=1)
        if count:
            by_record = whole.reshape(len(whole), count, per_record).swapaxes(0, 1)
            yield np.ascontiguousarray(by_record).reshape(count, -1)
    if rest is not None and rest.size:
        yield np.pad(rest, ((0, 0), (0, per_record - rest.shape[1])), mode="edge").reshape(1, -1)
