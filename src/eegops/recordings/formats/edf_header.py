"""Parse the header of an EDF, EDF+ or BDF file, tolerating the faults of real files.

The patient field is never decoded, and no message quotes the header's bytes.
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import IO

from eegops.errors import EegopsError
from eegops.recordings import limits
from eegops.recordings.text import decode_note, escape_bytes

BLOCK_BYTES = 256
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
# The micro sign in Shift JIS and in code page 437.
_MICROVOLTS = (b"\x83\xcaV", b"\xe6V")
_MAX_PLAUSIBLE_VOLTS = 20


@dataclass(frozen=True)
class Signal:
    """One signal of the file. Each record holds `samples` of its values, from `first_byte` on.

    A value is `digital * gain + offset`. `scale` is (gain, offset), or None for broken ranges.
    """

    label: str
    transducer: str
    unit: str
    samples: int
    first_byte: int
    scale: tuple[float, float] | None

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    """A parsed header. `records` and `stated_bytes` (its size) are None where it states none."""

    signals: tuple[Signal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    records: int | None
    stated_bytes: int | None
    discontinuous: bool
    start: datetime | None


def looks_like_edf(head: bytes) -> bool:
    """Check whether the first 256 bytes of a file are those of an EDF or BDF header."""
    signals = _parse_count(head[252:256])
    consistent = signals is not None and _parse_count(head[184:192]) == BLOCK_BYTES * (signals + 1)
    dated = head.startswith(b"0       ") and re.match(rb"(\d\d\.\d\d\.\d\d){2}", head[168:184])
    return head.startswith(b"\xffBIOSEMI") or consistent or bool(dated)


def read_header(file: IO[bytes], name: str) -> Header:
    head = file.read(BLOCK_BYTES)
    count = _parse_count(head[252:256])
    if len(head) < BLOCK_BYTES or not count:
        raise edf_error(name, "it does not begin with an EDF or BDF header")
    if count > limits.MAX_CHANNELS:
        raise edf_error(name, f"it claims {count} signals, and the limit is {limits.MAX_CHANNELS}")
    body = file.read(BLOCK_BYTES * count)
    if len(body) < BLOCK_BYTES * count:
        raise edf_error(name, f"it ends inside the header of its {count} signals")
    sample_bytes = 3 if head[0] == 0xFF or head[1:8] == b"BIOSEMI" else 2
    signals = _parse_signals(body, count, sample_bytes, name)
    record_s = _parse_float(head[244:252])
    if record_s is None or record_s < 0:
        raise edf_error(name, "the duration of its data records is not a number of seconds")
    header = Header(
        signals=signals,
        sample_bytes=sample_bytes,
        record_bytes=sample_bytes * sum(signal.samples for signal in signals),
        record_s=record_s,
        records=_parse_count(head[236:244]),
        stated_bytes=_parse_count(head[184:192]),
        discontinuous=head[192:197].upper() in (b"EDF+D", b"BDF+D"),
        start=_parse_start(head),
    )
    check_sizes(header, header.records or 1, name)
    return header


def check_sizes(header: Header, records: int, name: str) -> None:
    """Raise if the header claims sizes beyond `limits`."""
    fastest = max((s.samples for s in header.signals if not s.is_annotations), default=0)
    if header.record_bytes == 0:
        raise edf_error(name, "its data records hold no samples")
    if header.record_bytes > limits.MAX_RECORD_BYTES:
        claim = f"it claims data records of {header.record_bytes:,} bytes"
        raise edf_error(name, f"{claim}, and the limit is {limits.MAX_RECORD_BYTES >> 20} MiB")
    if fastest > limits.MAX_RATE_HZ * header.record_s:
        claim = f"it claims {fastest} samples in {header.record_s:g} s"
        raise edf_error(name, f"{claim}, and the limit is {limits.MAX_RATE_HZ:,} Hz")
    if records > limits.MAX_RECORDS or records * header.record_s > limits.MAX_DURATION_S:
        claim = f"it claims {records:,} data records of {header.record_s:g} s"
        allowed = f"{limits.MAX_RECORDS:,} records and {limits.MAX_DAYS} days"
        raise edf_error(name, f"{claim}, and the limits are {allowed}")


def edf_error(name: str, cause: str) -> EegopsError:
    return EegopsError(f"{name} cannot be read as EDF: {cause}. Export or copy the file again.")


def decode_field(raw: bytes) -> str:
    """Decode a label or a unit, replacing control characters with spaces."""
    return decode_note(escape_bytes(raw), "latin_1")


def decode_unit(raw: bytes, physical_max: float = 0) -> str:
    if raw.strip(b" \0") in _MICROVOLTS:
        return "µV"
    # A micro sign that became a space or a control character must not leave plain volts.
    lost = re.fullmatch(rb"[\x00-\x20\x7f-\xa0]V[ \0]*", raw)
    return "?V" if lost and abs(physical_max) > _MAX_PLAUSIBLE_VOLTS else decode_field(raw)


def _parse_signals(body: bytes, count: int, sample_bytes: int, name: str) -> tuple[Signal, ...]:
    fields, offset = {}, 0
    for field, width in _FIELD_BYTES.items():
        fields[field] = [body[offset + i * width : offset + (i + 1) * width] for i in range(count)]
        offset += count * width
    signals, first_byte = [], 0
    for i in range(count):
        if (samples := _parse_count(fields["samples"][i])) is None:
            raise edf_error(name, f"the number of samples of signal {i + 1} is not a count")
        ranges = ("physical_min", "physical_max", "digital_min", "digital_max")
        scale = _gain_and_offset([_parse_float(fields[field][i]) for field in ranges])
        unit = decode_unit(fields["unit"][i], _parse_float(fields["physical_max"][i]) or 0)
        label, transducer = (decode_field(fields[field][i]) for field in ("label", "transducer"))
        signals.append(Signal(label, transducer, unit, samples, first_byte, scale))
        first_byte += samples * sample_bytes
    return tuple(signals)


def _gain_and_offset(ranges: list[float | None]) -> tuple[float, float] | None:
    numbers = [value for value in ranges if value is not None and abs(value) <= limits.MAX_SAMPLE]
    if len(numbers) < len(ranges):
        return None
    physical_min, physical_max, digital_min, digital_max = numbers
    if abs(digital_max - digital_min) < 1 or physical_min == physical_max:
        return None
    gain = (physical_max - physical_min) / (digital_max - digital_min)
    return gain, physical_min - gain * digital_min


def _parse_float(raw: bytes) -> float | None:
    try:
        value = float(raw.replace(b"\0", b" ").replace(b",", b"."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _parse_count(raw: bytes) -> int | None:
    value = _parse_float(raw)
    return int(value) if value is not None and value >= 0 and value.is_integer() else None


def _parse_start(head: bytes) -> datetime | None:
    try:
        day, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        year += 1900 if year >= 85 else 2000
        # EDF+ gives the century in the recording field.
        full_year = re.match(rb"Startdate \d\d-[A-Za-z]{3}-((?:19|20|21)\d\d)", head[88:168])
        if full_year and int(full_year[1]) % 100 == year % 100:
            year = int(full_year[1])
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
