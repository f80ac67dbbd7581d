"""One way in for every kind of signal file."""

from dataclasses import replace
from pathlib import Path

from eegops.errors import EegopsError
from eegops.recordings.arrays import checked_rate, from_array, named_channels
from eegops.recordings.channels import eeg_channels, make_channel
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.formats.edf import read_edf
from eegops.recordings.formats.edf_header import BLOCK_BYTES, looks_like_edf
from eegops.recordings.formats.signal_tables import (
    NPY_MAGIC,
    SignalTable,
    read_npy,
    read_signal_table,
)
from eegops.recordings.limits import RATE_TOLERANCE
from eegops.recordings.recording import Recording

__all__ = [
    "RECORDING_SUFFIXES",
    "UnknownRateError",
    "find_recordings",
    "from_array",
    "named_channels",
    "read",
]

RECORDING_SUFFIXES = (".edf", ".bdf", ".rec", ".edf.gz", ".bdf.gz")


class UnknownRateError(EegopsError):
    """Neither the file nor the caller gives a sampling rate."""


def read(
    path: str | Path,
    rate_hz: float | None = None,
    default_rate_hz: float | None = None,
    *,
    name: str | None = None,
) -> Recording:
    """Open an EDF, EDF+ or BDF file (perhaps gzipped), a text file of samples, or a `.npy` file.

    The file's own rate wins, and `rate_hz` must not contradict it. A file that has none takes
    `rate_hz`, or else `default_rate_hz` with a warning. Messages call the file `name`, which
    defaults to its own.
    """
    path = Path(path)
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise EegopsError(f"{name or path} {cause}. Give the path of an EDF, BDF or text file.")
    name = name or path.name
    if rate_hz is not None:
        rate_hz = checked_rate(rate_hz, name)
    try:
        with path.open("rb") as file:
            head = file.read(BLOCK_BYTES)
    except OSError as error:
        raise EegopsError(f"{name} cannot be opened: {error.strerror}. Check it.") from error
    if not head:
        raise EegopsError(f"{name} is empty. Export or copy the file again.")
    gzipped = head.startswith(GZIP_MAGIC)
    if head.startswith(NPY_MAGIC):
        recording = _from_table(read_npy(path, name), name, rate_hz, default_rate_hz)
    elif gzipped or looks_like_edf(head) or name.lower().endswith(RECORDING_SUFFIXES):
        recording = read_edf(path, name, gzipped)
    else:
        recording = _from_table(read_signal_table(path, name), name, rate_hz, default_rate_hz)
    if rate_hz is not None:
        _check_agreement(recording, rate_hz)
    return recording


def find_recordings(folder: str | Path) -> list[Path]:
    """The EDF-like files in a folder and below it, sorted, without hidden ones."""
    return sorted(
        path
        for path in Path(folder).rglob("*")
        if path.name.lower().endswith(RECORDING_SUFFIXES)
        and not path.is_dir()
        and not any(p.startswith(".") or p == "__MACOSX" for p in path.relative_to(folder).parts)
    )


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
    channels = tuple(
        make_channel(index, label, float(rate_hz), unit)
        for index, (label, unit) in enumerate(table.columns)
    )
    return replace(recording, channels=channels or recording.channels, warnings=warnings)


def _check_agreement(recording: Recording, rate_hz: float) -> None:
    channels = [recording.channels[index] for index in eeg_channels(recording.channels)]
    rates = sorted({channel.rate_hz for channel in channels or recording.channels})
    if rates and not any(abs(own - rate_hz) <= RATE_TOLERANCE * own for own in rates):
        raise EegopsError(
            f"{recording.name} states its own sampling rate, "
            f"{' and '.join(f'{own:g}' for own in rates)} Hz, but {rate_hz:g} Hz was given. "
            "Leave out --rate."
        )
