"""Write EDF+ files: signals with pyedflib, or annotations alone. Equal input gives equal bytes."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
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
from eegops.recordings.formats.edf_header import BLOCK_BYTES, read_header
from eegops.recordings.recording import Event

# The date that EDF+ gives to a recording whose start is unknown.
_UNKNOWN_START = datetime(1985, 1, 1)
_DIGITAL_MAX = 32767
_MAX_ANNOTATION_SIGNALS = 64
# Not by `strftime`, whose names follow the locale.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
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
    with atomic_file(Path(path)) as draft:
        with _open_writer(draft, len(labels), start) as writer:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Forcing a specific record_duration")
                writer.setSignalHeaders([{**header, "label": label} for label in labels])
                writer.setDatarecordDuration(record_s)
            writer.set_number_of_annotation_signals(n_note_signals)
            n_records = 0
            for record in chain.from_iterable(chain([first], batches)):
                _check_status(writer.blockWriteDigitalShortSamples(record), path)
                n_records += 1
            if len(annotations) > (room := n_records * n_note_signals):
                raise EegopsError(f"{path} has room for {room} annotations. Give fewer.")
            for event in annotations:
                status = writer.writeAnnotation(event.onset_s, event.duration_s or -1, event.label)
                _check_status(status, path)
        _check_complete(draft, n_records, path)


def format_annotations(events: Sequence[Event], start: datetime | None) -> bytes:
    """Make an EDF+ file of one or more annotations only, which a viewer overlays on the recording.

    pyedflib would cut each text at 40 bytes, which is too few to name a model and its decision.
    """
    start = start or _UNKNOWN_START
    # The file starts on a whole second, and viewers align two files by their start times.
    fraction_s = start.microsecond / 1e6
    # Each record holds its own time stamp, then one annotation.
    records = [
        f"+{number}\x14\x14\0{_annotation_list(event, fraction_s)}".encode()
        for number, event in enumerate(events)
    ]
    n_samples = math.ceil(max(map(len, records)) / 2)
    fields = (
        *(("0", 8), ("X X X X", 80)),
        (f"Startdate {start:%d}-{_MONTHS[start.month - 1]}-{start.year:04} X X X", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        *((2 * BLOCK_BYTES, 8), ("EDF+C", 44), (len(records), 8), (1, 8), (1, 4)),
        *(("EDF Annotations", 16), ("", 88), (-1, 8), (1, 8), (-32768, 8), (_DIGITAL_MAX, 8)),
        *(("", 80), (n_samples, 8), ("", 32)),
    )
    header = "".join(str(value).ljust(width) for value, width in fields).encode()
    return header + b"".join(record.ljust(2 * n_samples, b"\0") for record in records)


def _annotation_list(event: Event, shift_s: float) -> str:
    """Format an event as EDF+'s time-stamped annotation list."""
    onset = np.format_float_positional(event.onset_s + shift_s, 4, trim="-", sign=True)
    duration = np.format_float_positional(float(event.duration_s), 4, trim="-")
    times = f"{onset}\x15{duration}" if event.duration_s else onset
    return f"{times}\x14{event.label}\x14\0"


@contextmanager
def _open_writer(draft: Path, n_channels: int, start: datetime | None) -> Iterator[Any]:
    draft.touch()  # pyedflib's own error would not say why a folder cannot be written to
    writer = pyedflib.EdfWriter(str(draft), n_channels, pyedflib.FILETYPE_EDFPLUS)
    try:
        writer.setStartdatetime((start or _UNKNOWN_START).replace(microsecond=0))
        yield writer
    finally:
        writer.close()


def _check_complete(draft: Path, n_records: int, path: str | Path) -> None:
    """Check the size of a closed file, since pyedflib does not report every write that fails."""
    with draft.open("rb") as file:
        try:
            header = read_header(file, str(path))
        except EegopsError:
            raise _write_error(path) from None
        expected = file.tell() + n_records * header.record_bytes
    if draft.stat().st_size != expected:
        raise _write_error(path)


def _write_error(path: str | Path) -> EegopsError:
    return EegopsError(f"{path} could not be written. Check the free space and event times.")


def _check_status(status: int, path: str | Path) -> None:
    if status < 0:
        raise _write_error(path)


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
