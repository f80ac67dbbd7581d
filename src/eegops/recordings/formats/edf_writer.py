"""Write EDF+ files with pyedflib. The same input always gives the same bytes."""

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
from eegops.recordings.arrays import checked_rate
from eegops.recordings.recording import Event

# The date that EDF+ gives to a recording whose own is unknown.
_NO_START = datetime(1985, 1, 1)
_DIGITAL_MAX = 32767
_MOST_ANNOTATION_SIGNALS = 64


def write_edf(
    path: str | Path,
    blocks: Iterable[NDArray[np.floating]],
    labels: Sequence[str],
    rate_hz: float,
    annotations: Sequence[Event] = (),
    physical_max_uv: float = 3276.7,
    start: datetime | None = None,
) -> None:
    """Write consecutive blocks of shape (channels, samples) in µV, clipped to the maximum.

    EDF holds whole records, here of about 1 s: the last is filled up with its final sample.
    """
    rate_hz = checked_rate(rate_hz, str(path))
    per_record = math.ceil(rate_hz)
    record_s = round(per_record / rate_hz, 5)
    batches = _records(_digitised(blocks, len(labels), physical_max_uv, path), per_record)
    first = next(batches, None)
    if first is None:
        raise EegopsError(f"{path} would be empty. Give at least one sample.")
    # A record has room for one annotation in each annotation signal, and the rest are dropped.
    room = min(max(math.ceil(len(annotations) / len(first)), 1), _MOST_ANNOTATION_SIGNALS)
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
    with _writer(Path(path), len(labels), start) as writer:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Forcing a specific record_duration")
            writer.setSignalHeaders([{**header, "label": label} for label in labels])
            writer.setDatarecordDuration(record_s)
        writer.set_number_of_annotation_signals(room)
        written = 0
        for record in chain.from_iterable(chain([first], batches)):
            _check(writer.blockWriteDigitalShortSamples(record), path)
            written += 1
        if len(annotations) > written * room:
            raise EegopsError(f"{path} has room for {written * room} annotations. Give fewer.")
        _annotate(writer, annotations, path)


def write_annotations(path: str | Path, events: Sequence[Event], start: datetime | None) -> None:
    """Write an EDF+ of annotations alone, which a viewer lays over the recording."""
    # The file starts on a whole second, and viewers align two files by their start times.
    fraction_s = start.microsecond / 1e6 if start else 0.0
    # A file with no annotation would have no data record, and viewers refuse that.
    shown = events or [Event(0.0, 0.0, "bckg")]
    with _writer(Path(path), 0, start) as writer:
        _annotate(
            writer, [Event(e.onset_s + fraction_s, e.duration_s, e.label) for e in shown], path
        )


@contextmanager
def _writer(path: Path, channels: int, start: datetime | None) -> Iterator[Any]:
    with atomic_file(path) as draft:
        draft.touch()  # pyedflib's own error would not say why a folder cannot be written to
        writer = pyedflib.EdfWriter(str(draft), channels, pyedflib.FILETYPE_EDFPLUS)
        try:
            writer.setStartdatetime((start or _NO_START).replace(microsecond=0))
            yield writer
        finally:
            writer.close()


def _annotate(writer: Any, events: Sequence[Event], path: str | Path) -> None:
    for event in events:
        _check(writer.writeAnnotation(event.onset_s, event.duration_s or -1, event.label), path)


def _check(status: int, path: str | Path) -> None:
    if status < 0:
        raise EegopsError(f"{path} could not be written. Check the free space and event times.")


def _digitised(
    blocks: Iterable[NDArray[np.floating]], channels: int, physical_max_uv: float, path: str | Path
) -> Iterator[NDArray[np.int16]]:
    for block in blocks:
        if block.ndim != 2 or len(block) != channels or not np.isfinite(block).all():
            raise EegopsError(
                f"A block for {path} has shape {block.shape}, or is not finite. Give finite "
                f"samples of shape ({channels}, samples)."
            )
        scaled = block * (_DIGITAL_MAX / physical_max_uv)
        np.clip(scaled, -_DIGITAL_MAX, _DIGITAL_MAX, out=scaled)
        yield np.rint(scaled, out=scaled).astype(np.int16)


def _records(blocks: Iterable[NDArray[np.int16]], per_record: int) -> Iterator[NDArray[np.int16]]:
    """Batches of whole records, of shape (records, channels * per_record)."""
    rest = None
    for block in blocks:
        joined = block if rest is None else np.concatenate([rest, block], axis=1)
        count = joined.shape[1] // per_record
        whole, rest = np.split(joined, [count * per_record], axis=1)
        if count:
            by_record = whole.reshape(len(whole), count, per_record).swapaxes(0, 1)
            yield np.ascontiguousarray(by_record).reshape(count, -1)
    if rest is not None and rest.size:
        yield np.pad(rest, ((0, 0), (0, per_record - rest.shape[1])), mode="edge").reshape(1, -1)
