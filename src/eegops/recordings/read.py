"""Open a signal file of any supported format, or an MNE `Raw`, as a `Recording`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.arrays import validate_rate
from eegops.recordings.bids import apply_channel_table, find_inherited_table
from eegops.recordings.channels import eeg_channels, rename_channels
from eegops.recordings.formats import persyst, signal_tables
from eegops.recordings.formats.byte_stores import GZIP_MAGIC, read_gzip
from eegops.recordings.formats.edf import read_edf
from eegops.recordings.formats.edf_header import BLOCK_BYTES, looks_like_edf
from eegops.recordings.formats.headsets import is_headset_export, read_headset
from eegops.recordings.formats.known_formats import (
    EDF_SUFFIXES,
    find_header_file,
    identify_format,
    not_signal_reason,
    unsupported_reason,
)
from eegops.recordings.formats.mne_raw import from_raw
from eegops.recordings.formats.parquet import PARQUET_MAGIC, parquet_as_text
from eegops.recordings.limits import RATE_TOLERANCE
from eegops.recordings.recording import Recording
from eegops.recordings.text import (
    decode_note,
    encoding_warning,
    guess_encoding,
    legacy_fields,
    read_bytes,
)
from eegops.reporting import argument

_HEAD_BYTES = 2**14


def read(
    path: str | Path,
    rate_hz: float | None = None,
    default_rate_hz: float | None = None,
    *,
    name: str | None = None,
    encoding: str | None = None,
    channel_names: Mapping[str, str] | None = None,
) -> Recording:
    """Open a file in any format of `docs/files.md`, with its BIDS `channels.tsv` if it has one.

    A sampling rate that the file states is used, and `rate_hz` must agree with it. A file that
    states none takes `rate_hz`, or else `default_rate_hz` with a warning. Messages call the file
    `name`, which defaults to its file name. Notes that are not UTF-8 are in `encoding`, or else
    in the one that they suggest, with a warning. `channel_names` is the setting `data.channels`.
    """
    recording = read_undecoded(
        path, rate_hz, default_rate_hz, name=name, channel_names=channel_names
    )
    fields = legacy_fields(note.label for note in recording.annotations)
    if fields and not encoding:
        encoding = guess_encoding(fields)
        warning = encoding_warning(fields, encoding)
        recording = replace(recording, warnings=(*recording.warnings, warning))
    return decode_annotations(recording, encoding)


def decode_annotations(recording: Recording, encoding: str | None) -> Recording:
    notes = (replace(n, label=decode_note(n.label, encoding)) for n in recording.annotations)
    return replace(recording, annotations=tuple(note for note in notes if note.label))


def read_undecoded(
    path: str | Path,
    rate_hz: float | None = None,
    default_rate_hz: float | None = None,
    *,
    name: str | None = None,
    channel_names: Mapping[str, str] | None = None,
) -> Recording:
    """As `read`, but leave the notes escaped, so that those of a folder are decoded together."""
    path = Path(path)
    if not path.is_file():
        if path.exists() and (reason := unsupported_reason(path)):
            raise EegopsError(f"{name or path} is {reason}")
        cause = "is not a file" if path.exists() else "does not exist"
        raise EegopsError(f"{name or path} {cause}. Give the path of a recording, such as an EDF.")
    name = name or path.name
    if rate_hz is not None:
        rate_hz = validate_rate(rate_hz, name)
    layout = persyst.find_layout(path)
    if commented := persyst.commented_file(path):
        path, layout = commented, path
    recording = _open(path, name, rate_hz)
    if not isinstance(recording, Recording):
        recording = recording.to_recording(name, rate_hz, default_rate_hz)
    if layout:
        recording = persyst.add_comments(recording, layout)
    if table := find_inherited_table(path, "channels"):
        recording = apply_channel_table(recording, table)
    recording = rename_channels(recording, channel_names or {})
    if rate_hz:
        check_rate_agrees(recording, rate_hz)
    return recording


def read_raw(raw: object, rate_hz: float | None = None) -> Recording:
    """Wrap an MNE `Raw` as a recording. `rate_hz`, if given, must agree with its sampling rate."""
    recording = from_raw(raw)
    if rate_hz:
        check_rate_agrees(recording, validate_rate(rate_hz, recording.name))
    return recording


def companions(path: Path) -> list[Path]:
    """List the other files that `read` takes samples, annotations or channels from."""
    layout = persyst.find_layout(path)
    files = [layout] if layout else []
    with suppress(EegopsError):  # reading the recording reports it
        if file_format := identify_format(path):
            files += file_format.parts(path, path.name)
        if table := find_inherited_table(path, "channels"):
            files.append(table)
    return files


def _open(path: Path, name: str, rate_hz: float | None) -> Recording | signal_tables.SignalTable:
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
    if head.startswith(signal_tables.NPY_MAGIC):
        return signal_tables.read_npy(read_bytes(path, name), name)
    if head.startswith(PARQUET_MAGIC):
        return signal_tables.read_signal_table(parquet_as_text(path, name), name)
    if not identify_format(path) and (header := find_header_file(path)):
        path = header
    if reason := unsupported_reason(path) or not_signal_reason(path):
        raise EegopsError(f"{name} is {reason}")
    if file_format := identify_format(path):
        return file_format.read(path, name)
    if gzipped and looks_like_edf(read_gzip(path, name, BLOCK_BYTES)):
        return read_edf(path, name, gzipped)
    data = read_gzip(path, name) if gzipped else read_bytes(path, name)
    if data.startswith(signal_tables.NPY_MAGIC):
        return signal_tables.read_npy(data, name)
    if is_headset_export(data[:_HEAD_BYTES]) and (export := read_headset(data, name, rate_hz)):
        return export
    return signal_tables.read_signal_table(data, name)


def check_rate_agrees(recording: Recording, rate_hz: float) -> None:
    channels = [recording.channels[index] for index in eeg_channels(recording.channels)]
    rates = sorted({channel.rate_hz for channel in channels or recording.channels})
    if rates and not any(abs(rate - rate_hz) <= RATE_TOLERANCE * rate for rate in rates):
        raise EegopsError(
            f"{recording.name} states its own sampling rate, "
            f"{' and '.join(f'{rate:g}' for rate in rates)} Hz, but {rate_hz:g} Hz was given. "
            f"Leave out {argument('rate_hz')}."
        )
