"""Read EDF, EDF+ and BDF files as recordings whose samples stay on disk."""

import gzip
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegops.recordings import limits
from eegops.recordings.channels import (
    channel_warnings,
    make_channels,
    possible_eeg_channels,
    with_types,
)
from eegops.recordings.formats import edf_header
from eegops.recordings.formats.byte_stores import (
    CHUNK_BYTES,
    MIN_EXPLAINED_SHARE,
    GzipStore,
    PlainStore,
    check_explained,
    gzip_error,
)
from eegops.recordings.formats.edf_header import Header, Signal, edf_error
from eegops.recordings.recording import Event, Recording, Rows, Segment
from eegops.recordings.text import escape_bytes

_SECONDS = rb"(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)"
# A time-stamped annotation list (TAL): an onset, perhaps a duration, then texts.
_TAL = re.compile(rb"([+-]?%b)(?:\x15(%b)?)?\x14(.*)" % (_SECONDS, _SECONDS), re.DOTALL)
# Some writers leave out the zero byte between two lists. A time followed by a text begins one.
_UNSEPARATED_TAL = re.compile(rb"\x14(?=[+-]%b(?:\x15(?:%b)?)?\x14[^\0])" % (_SECONDS, _SECONDS))
_TIME_STAMP_ONLY = re.compile(rb"(\+\d{1,12}(?:\.\d*)?)\x14\x14\0*")


@dataclass(frozen=True)
class _Records:
    """The data records of a file: `count` of them, from `first_byte` on."""

    name: str
    header: Header
    store: PlainStore | GzipStore
    first_byte: int
    count: int


@dataclass(frozen=True)
class _EdfSource:
    records: _Records
    signals: tuple[Signal, ...]
    unreadable: frozenset[int]

    def read(self, channels: Sequence[int], start_s: float, stop_s: float) -> Rows:
        records, header = self.records, self.records.header
        spans = [self._sample_range(channel, start_s, stop_s) for channel in channels]
        rows = [np.empty(len(span)) for span in spans]
        targets = [
            (self.signals[channel], span, row)
            for channel, span, row in zip(channels, spans, rows, strict=True)
            if span
        ]
        first = min((span[0] // signal.samples for signal, span, _ in targets), default=0)
        stop = max((span[-1] // signal.samples + 1 for signal, span, _ in targets), default=0)
        records_per_chunk = max(CHUNK_BYTES // header.record_bytes, 1)
        for record in range(first, stop, records_per_chunk):
            size = min(records_per_chunk, stop - record) * header.record_bytes
            data = records.store.read(records.first_byte + record * header.record_bytes, size)
            if len(data) < size:
                raise edf_error(records.name, "it became shorter while it was being read")
            for signal, span, row in targets:
                digital = _digital_values(data, signal, header)
                shift = record * signal.samples - span.start
                part = row[max(shift, 0) : max(shift + len(digital), 0)]
                gain, offset = signal.scale or (1.0, 0.0)
                np.multiply(digital[max(-shift, 0) :][: len(part)], gain, out=part)
                part += offset
        return rows

    def _sample_range(self, channel: int, start_s: float, stop_s: float) -> range:
        signal = self.signals[channel]
        if channel in self.unreadable:
            raise edf_error(self.records.name, f"the header of channel '{signal.label}' is broken")
        rate_hz = _rate_hz(signal, self.records.header)
        total = signal.samples * self.records.count
        return range(max(round(start_s * rate_hz), 0), min(round(stop_s * rate_hz), total))


def read_edf(path: Path, name: str, gzipped: bool = False) -> Recording:
    warnings: list[str] = []
    records = _open_records(path, name, gzipped, warnings)
    header = records.header
    signals = tuple(signal for signal in header.signals if not signal.is_annotations)
    channels = make_channels((s.label, _rate_hz(s, header), s.unit) for s in signals)
    channels = with_types(channels, (signal.transducer for signal in signals))
    broken = [i for i, signal in enumerate(signals) if signal.scale is None or not signal.samples]
    unreadable = frozenset(broken).intersection(possible_eeg_channels(channels))
    channels = tuple(replace(c, readable=i not in unreadable) for i, c in enumerate(channels))
    warnings += channel_warnings(channels)
    if broken:
        warnings.append(
            "The range or sample count in the header is broken, so there are no true values, in: "
            f"{', '.join(dict.fromkeys(channels[i].name for i in broken))}."
        )
    stamps_s, notes = _read_annotations(records, warnings)
    # The first stamp holds the fraction of a second that the header's start time cannot.
    origin_s = float(np.nan_to_num(stamps_s[0])) if len(stamps_s) else 0.0
    if abs(origin_s) > limits.MAX_DURATION_S:
        raise edf_error(name, f"its first record starts over {limits.MAX_DAYS} days from its start")
    if header.start is None:
        warnings.append("The start date or time in the header is invalid, and is left out.")
    events = (Event(round(onset - origin_s, 7), length, text) for onset, length, text in notes)
    return Recording(
        name=name,
        channels=channels,
        stretches=_find_segments(records, stamps_s - origin_s, warnings) if signals else (),
        source=_EdfSource(records, signals, unreadable),
        start=header.start + timedelta(seconds=origin_s) if header.start else None,
        annotations=tuple(sorted(events, key=lambda event: event.onset_s)),
        warnings=tuple(warnings),
    )


def _open_records(path: Path, name: str, gzipped: bool, warnings: list[str]) -> _Records:
    try:
        with gzip.open(path) if gzipped else path.open("rb") as file:
            header = edf_header.read_header(file, name)  # type: ignore[arg-type]
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise gzip_error(name) from error
    first_byte = edf_header.BLOCK_BYTES * (len(header.signals) + 1)
    # Enough to see whether the stated records are only a small part of the file.
    max_records = (
        int(header.records / MIN_EXPLAINED_SHARE) if header.records else limits.MAX_RECORDS
    )
    max_bytes = first_byte + (max_records + 1) * header.record_bytes
    path = path.absolute()
    store = GzipStore(path, name, max_bytes) if gzipped else PlainStore(path)
    if header.stated_bytes != first_byte:
        padded = store.size - (header.records or 0) * header.record_bytes
        if header.stated_bytes == padded > first_byte:
            first_byte = padded
        else:
            warnings.append("The header misstates its own size. The standard size is used.")
    count, spare_bytes = divmod(store.size - first_byte, header.record_bytes)
    if header.records and header.records <= count:
        if header.records < count or spare_bytes:
            check_explained(name, header.records * header.record_bytes, store.size - first_byte)
            warnings.append(
                f"The file goes on after the {header.records} data records that its header "
                "states. The rest is ignored."
            )
        count = header.records
    elif header.records != count or spare_bytes:
        stated = "no count of" if header.records is None else header.records
        warnings.append(
            f"The header states {stated} data records, so the file may be cut off. "
            f"Its {count} whole records are kept."
        )
    edf_header.check_sizes(header, count, name)
    return _Records(name, header, store, first_byte, count)


def _rate_hz(signal: Signal, header: Header) -> float:
    # Rounded, since 7 samples in 0.035 s are 200 Hz and not 199.99999999999997.
    return float(f"{signal.samples / header.record_s:.14g}") if signal.samples else 0.0


def _digital_values(data: bytes, signal: Signal, header: Header) -> NDArray[np.integer]:
    """Extract one signal's stored integers from whole records, with shape (n_samples,)."""
    shape = (len(data) // header.record_bytes, signal.samples)
    strides = (header.record_bytes, header.sample_bytes)
    if header.sample_bytes == 2:
        return np.ndarray(shape, "<i2", data, signal.first_byte, strides).ravel()
    low = np.ndarray(shape, "<u2", data, signal.first_byte, strides)
    high = np.ndarray(shape, "i1", data, signal.first_byte + 2, strides)
    return ((high.astype(np.int32) << 16) | low).ravel()


def _read_annotations(
    records: _Records, warnings: list[str]
) -> tuple[NDArray[np.float64], list[tuple[float, float, str]]]:
    """Read each record's time stamp (NaN if absent), and the (onset_s, duration_s, text) notes."""
    header = records.header
    signals = [signal for signal in header.signals if signal.is_annotations and signal.samples]
    stamps_s = np.full(records.count if signals else 0, np.nan)
    notes, malformed = [], 0
    for signal in signals:
        keeps_time, size = signal is signals[0], header.record_bytes
        start = records.first_byte + signal.first_byte
        offsets = range(start, start + records.count * size, size)
        chunks = records.store.read_each(offsets, signal.samples * header.sample_bytes)
        for record, chunk in enumerate(chunks):
            if keeps_time and (stamp := _TIME_STAMP_ONLY.fullmatch(chunk)):
                stamps_s[record] = float(stamp[1])
                continue
            tals = re.findall(rb"[^\0]+", _UNSEPARATED_TAL.sub(b"\x14\0", chunk))
            for position, raw in enumerate(tals):
                if not (parts := _TAL.match(raw)):
                    malformed += bool(raw.strip())
                    continue
                onset_s, length_s = (float((parts[i] or b"0").replace(b",", b".")) for i in (1, 2))
                texts = [escape_bytes(text.strip()) for text in parts[3].split(b"\x14")]
                if keeps_time and position == 0 and not texts[0]:
                    stamps_s[record] = onset_s
                notes += [(onset_s, length_s, text) for text in texts if text]
    if malformed:
        warnings.append(f"{malformed} annotation(s) are malformed, and are left out.")
    return stamps_s, notes


def _find_segments(
    records: _Records, onsets_s: NDArray[np.float64], warnings: list[str]
) -> tuple[Segment, ...]:
    """Split the records into contiguous segments, by their time stamps."""
    header = records.header
    if records.count == 0:
        return ()
    continuous = (Segment(0.0, 0.0, round(records.count * header.record_s, 9)),)
    if len(onsets_s) == 0:
        if header.discontinuous:
            warnings.append("The file is marked as having gaps, but has no time stamps for them.")
        return continuous
    # Writers round their stamps, often to a millisecond.
    tolerance_s = min(1.5e-3, header.record_s / 2)
    jumps_s = np.diff(onsets_s) - header.record_s
    if not (np.all(jumps_s >= -tolerance_s) and onsets_s[-1] <= limits.MAX_DURATION_S):
        cause = f"missing, out of order or over {limits.MAX_DAYS} days apart"
        if header.discontinuous and records.count > 1:
            raise edf_error(records.name, f"it has gaps, and its time stamps are {cause}")
        warnings.append(f"The time stamps are {cause}. The records are taken as continuous.")
        return continuous
    edges = [0, *(np.flatnonzero(jumps_s > tolerance_s) + 1).tolist(), records.count]
    if len(edges) > 2:
        gaps_s = jumps_s[jumps_s > tolerance_s]
        warnings.append(f"The recording has {len(gaps_s)} gap(s), of {gaps_s.sum():g} s in all.")
    return tuple(
        Segment(
            round(float(onsets_s[first]), 7),
            round(first * header.record_s, 9),
            round((stop - first) * header.record_s, 9),
        )
        for first, stop in pairwise(edges)
    )
