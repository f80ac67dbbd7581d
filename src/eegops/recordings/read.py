"""One way in for every kind of signal file."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from eegops.errors import EegopsError, UnknownRateError
from eegops.recordings.arrays import checked_rate, from_array, named_channels
from eegops.recordings.bids import inherited_table, with_channel_table
from eegops.recordings.channels import eeg_channels, make_channels
from eegops.recordings.discovery import find_recordings
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.formats.edf import read_edf
from eegops.recordings.formats.edf_header import BLOCK_BYTES, looks_like_edf
from eegops.recordings.formats.headsets import is_headset_export, read_headset
from eegops.recordings.formats.known_formats import (
    EDF_SUFFIXES,
    format_of,
    header_of,
    why_not_read,
)
from eegops.recordings.formats.mne_raw import from_raw, is_raw
from eegops.recordings.formats.signal_tables import (
    NPY_MAGIC,
    SignalTable,
    read_npy,
    read_signal_table,
)
from eegops.recordings.limits import RATE_TOLERANCE
from eegops.recordings.recording import Event, Recording
from eegops.recordings.text import read_bytes

__all__ = [
    "UnknownRateError",
    "companions",
    "find_recordings",
    "from_array",
    "is_raw",
    "named_channels",
    "read",
    "read_raw",
]

_HEAD_BYTES = 2**14


def read(
    path: str | Path,
    rate_hz: float | None = None,
    default_rate_hz: float | None = None,
    *,
    name: str | None = None,
) -> Recording:
    """Open a file in any format of `docs/files.md`, with its BIDS `channels.tsv` if it has one.

    The file's own rate wins, and `rate_hz` must not contradict it. A file that has none takes
    `rate_hz`, or else `default_rate_hz` with a warning. Messages call the file `name`, which
    defaults to its own.
    """
    path = Path(path)
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        if path.exists() and (reason := why_not_read(path)):
            raise EegopsError(f"{name or path} is {reason}")
        raise EegopsError(f"{name or path} {cause}. Give the path of a recording, such as an EDF.")
    name = name or path.name
    if rate_hz is not None:
        rate_hz = checked_rate(rate_hz, name)
    recording = _open(path, name, rate_hz, default_rate_hz)
    if table := inherited_table(path, "channels"):
        recording = with_channel_table(recording, table)
    return _at_rate(recording, rate_hz)


def read_raw(raw: object, rate_hz: float | None = None) -> Recording:
    """The recording of an MNE `Raw`, whose rate `rate_hz` must not contradict."""
    recording = from_raw(raw)
    return _at_rate(recording, rate_hz and checked_rate(rate_hz, recording.name))


def companions(path: Path) -> list[Path]:
    """The other files that `read` takes samples, notes or channels from."""
    found = []
    with suppress(EegopsError):  # reading the recording reports it
        if known := format_of(path):
            found += known.parts(path, path.name)
        if table := inherited_table(path, "channels"):
            found.append(table)
    return found


def _open(path: Path, name: str, rate_hz: float | None, default_hz: float | None) -> Recording:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise EegopsError(f"{name} cannot be opened: {error.strerror}. Check it.") from error
    if not head:
        raise EegopsError(f"{name} is empty. Export or copy the file again.")
    gzipped = head.startswith(GZIP_MAGIC)
    if looks_like_edf(head[:BLOCK_BYTES]) or name.lower().endswith(EDF_SUFFIXES):
        return read_edf(path, name, gzipped)
    if head.startswith(NPY_MAGIC):
        return _from_table(read_npy(path, name), name, rate_hz, default_hz)
    if not format_of(path) and (header := header_of(path)):
        path = header
    if reason := why_not_read(path):
        raise EegopsError(f"{name} is {reason}")
    if known := format_of(path):
        return known.read(path, name)
    if gzipped:
        return read_edf(path, name, gzipped)
    if is_headset_export(head) and (export := read_headset(read_bytes(path, name), name, rate_hz)):
        return export
    return _from_table(read_signal_table(path, name), name, rate_hz, default_hz)


def _from_table(
    table: SignalTable, name: str, rate_hz: float | None, default_rate_hz: float | None
) -> Recording:
    warnings, rate_hz = table.warnings, rate_hz if table.rate_hz is None else table.rate_hz
    if rate_hz is None:
        if default_rate_hz is None:
            raise UnknownRateError(f"{name} does not state its sampling rate. Give it with --rate.")
        rate_hz = default_rate_hz
        warnings += (
            f"The file states no sampling rate, so the model's {rate_hz:g} Hz is assumed. "
            "Give --rate if that is wrong.",
        )
    recording = from_array(table.samples, rate_hz, name=name)
    channels = make_channels((label, float(rate_hz), unit) for label, unit in table.columns)
    notes = (
        Event(remark.row / rate_hz, remark.rows / rate_hz * (remark.rows > 1), remark.text)
        for remark in table.remarks
    )
    return replace(
        recording,
        channels=channels or recording.channels,
        annotations=tuple(notes),
        warnings=warnings,
    )


def _at_rate(recording: Recording, rate_hz: float | None) -> Recording:
    channels = [recording.channels[index] for index in eeg_channels(recording.channels)]
    rates = sorted({channel.rate_hz for channel in channels or recording.channels})
    if rate_hz and rates and not any(abs(own - rate_hz) <= RATE_TOLERANCE * own for own in rates):
        raise EegopsError(
            f"{recording.name} states its own sampling rate, "
            f"{' and '.join(f'{own:g}' for own in rates)} Hz, but {rate_hz:g} Hz was given. "
            "Leave out --rate."
        )
    return recording
