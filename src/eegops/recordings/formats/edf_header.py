"""The header of an EDF, EDF+ or BDF file, read with tolerance for what real files hold.

The patient field is never decoded, and no message quotes the header's bytes.
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import IO

from eegops.errors import EegopsError
from eegops.recordings import limits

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
_MOST_VOLTS = 20


@dataclass(frozen=True)
class Signal:
    """`samples` in each record, from `first_byte` on. A value is `digital * gain + offset`.

    `scale` is (gain, offset), or None if the header's ranges are broken.
    """

    label: str
    unit: str
    samples: int
    first_byte: int
    scale: tuple[float, float] | None

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    """`records` and `stated_bytes` (the header's own size) are None where it does not say."""

    signals: tuple[Signal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    records: int | None
    stated_bytes: int | None
    discontinuous: bool
    start: datetime | None


def looks_like_edf(head: bytes) -> bool:
    """Whether the first 256 bytes of a file are those of an EDF or BDF header."""
    signals = _count(head[252:256])
    consistent = signals is not None and _count(head[184:192]) == BLOCK_BYTES * (signals + 1)
    dated = head.startswith(b"0       ") and re.match(rb"(\d\d\.\d\d\.\d\d){2}", head[168:184])
    return head.startswith(b"\xffBIOSEMI") or consistent or bool(dated)


def read_header(file: IO[bytes], name: str) -> Header:
    head = file.read(BLOCK_BYTES)
    count = _count(head[252:256])
    if len(head) < BLOCK_BYTES or not count:
        raise damaged(name, "it does not begin with an EDF or BDF header")
    if count > limits.MAX_CHANNELS:
        raise damaged(name, f"it claims {count} signals, and the limit is {limits.MAX_CHANNELS}")
    body = file.read(BLOCK_BYTES * count)
    if len(body) < BLOCK_BYTES * count:
        raise damaged(name, f"it ends inside the header of its {count} signals")
    sample_bytes = 3 if head[0] == 0xFF or head[1:8] == b"BIOSEMI" else 2
    signals = _signals(body, count, sample_bytes, name)
    record_s = _number(head[244:252])
    if record_s is None or record_s < 0:
        raise damaged(name, "the duration of its data records is not a number of seconds")
    header = Header(
        signals=signals,
        sample_bytes=sample_bytes,
        record_bytes=sample_bytes * sum(signal.samples for signal in signals),
        record_s=record_s,
        records=_count(head[236:244]),
        stated_bytes=_count(head[184:192]),
        discontinuous=head[192:197].upper() in (b"EDF+D", b"BDF+D"),
        start=_start(head),
    )
    check_sizes(header, header.records or 1, name)
    return header


def check_sizes(header: Header, records: int, name: str) -> None:
    fastest = max((s.samples for s in header.signals if not s.is_annotations), default=0)
    if header.record_bytes == 0:
        cause = "its data records hold no samples"
    elif header.record_bytes > limits.MAX_RECORD_BYTES:
        cause = (
            f"it claims data records of {header.record_bytes:,} bytes, and the limit is "
            f"{limits.MAX_RECORD_BYTES >> 20} MiB"
        )
    elif fastest > limits.MAX_RATE_HZ * header.record_s:
        cause = (
            f"it claims {fastest} samples in {header.record_s:g} s, and the limit is "
            f"{limits.MAX_RATE_HZ:,} Hz"
        )
    elif records > limits.MAX_RECORDS or records * header.record_s > limits.MAX_DURATION_S:
        cause = (
            f"it claims {records:,} data records of {header.record_s:g} s, and the limits are "
            f"{limits.MAX_RECORDS:,} records and {limits.MAX_DAYS} days"
        )
    else:
        return
    raise damaged(name, cause)


def damaged(name: str, cause: str) -> EegopsError:
    return EegopsError(f"{name} cannot be read as EDF: {cause}. Export or copy the file again.")


def decode_field(raw: bytes) -> str:
    """Text in UTF-8 or else Latin-1, with control characters as spaces."""
    try:
        text = raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).strip()


def decode_unit(raw: bytes, physical_max: float = 0) -> str:
    if raw.strip(b" \0") in _MICROVOLTS:
        return "µV"
    # A micro sign that became a space or a control character must not leave plain volts.
    lost = re.fullmatch(rb"[\x00-\x20\x7f-\xa0]V[ \0]*", raw)
    return "?V" if lost and abs(physical_max) > _MOST_VOLTS else decode_field(raw)


def _signals(body: bytes, count: int, sample_bytes: int, name: str) -> tuple[Signal, ...]:
    fields, at = {}, 0
    for field, width in _FIELD_BYTES.items():
        fields[field] = [body[at + i * width : at + (i + 1) * width] for i in range(count)]
        at += count * width
    signals, first_byte = [], 0
    for i in range(count):
        samples = _count(fields["samples"][i])
        if samples is None:
            raise damaged(name, f"the number of samples of signal {i + 1} is not a count")
        ranges = ("physical_min", "physical_max", "digital_min", "digital_max")
        scale = _scale([_number(fields[field][i]) for field in ranges])
        unit = decode_unit(fields["unit"][i], _number(fields["physical_max"][i]) or 0)
        signals.append(Signal(decode_field(fields["label"][i]), unit, samples, first_byte, scale))
        first_byte += samples * sample_bytes
    return tuple(signals)


def _scale(ranges: list[float | None]) -> tuple[float, float] | None:
    numbers = [value for value in ranges if value is not None and abs(value) <= limits.MAX_SAMPLE]
    if len(numbers) < len(ranges):
        return None
    physical_min, physical_max, digital_min, digital_max = numbers
    if abs(digital_max - digital_min) < 1 or physical_min == physical_max:
        return None
    gain = (physical_max - physical_min) / (digital_max - digital_min)
    return gain, physical_min - gain * digital_min


def _number(raw: bytes) -> float | None:
    try:
        value = float(raw.replace(b"\0", b" ").replace(b",", b"."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _count(raw: bytes) -> int | None:
    value = _number(raw)
    return int(value) if value is not None and value >= 0 and value.is_integer() else None


def _start(head: bytes) -> datetime | None:
    try:
        day, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        year += 1900 if year >= 85 else 2000
        # EDF+ gives the century in the recording field.
        full = re.match(rb"Startdate \d\d-[A-Za-z]{3}-((?:19|20|21)\d\d)", head[88:168])
        if full and int(full[1]) % 100 == year % 100:
            year = int(full[1])
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
