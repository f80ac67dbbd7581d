"""Read the formats that MNE opens directly: EEGLAB, FIF, GDF and Nihon Kohden."""

import re
import struct
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from eegops.errors import EegopsError
from eegops.recordings.channels import (
    make_channels,
    warning_about,
    with_references,
    with_types,
)
from eegops.recordings.formats import mne_raw
from eegops.recordings.formats.byte_stores import GzipStore, PlainStore, StoreFile, check_explained
from eegops.recordings.formats.edf_header import BLOCK_BYTES, decode_field, decode_unit
from eegops.recordings.formats.header_files import find_linked_file
from eegops.recordings.formats.mne_raw import build_recording, catch_mne_errors, format_error
from eegops.recordings.recording import Recording
from eegops.recordings.signal_types import kind_of_type
from eegops.recordings.text import escape_bytes

NIHON_KOHDEN_MAGIC = re.compile(rb"(EEG-\d{4}|QI-403|DAE-2100)[A-Z ]* V\d\d\.\d\d")
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_GDF_UNITS |= {544: "%", 2496: "Hz", 3872: "mmHg", 4288: "Ohm", 4291: "kOhm", 6048: "degC"}
_GDF_EVENT_BYTES = 20
_NIHON_KOHDEN_HEAD_BYTES = 0x17FE
_FIF_DATA_BUFFER = 300
# FIF's offsets have 32 bits.
_MAX_FIF_BYTES = 2**32


def eeglab_companions(path: Path, name: str) -> list[Path]:
    return _siblings_with_suffixes(path, (".FDT",))


def read_eeglab(path: Path, name: str) -> Recording:
    if _crashes_scipy(path.resolve(), path.stat().st_mtime_ns):
        raise format_error(name, "EEGLAB", "its MATLAB structure is damaged, or too large to load")
    raw, warnings = _open_raw("eeglab", path, name, "EEGLAB")
    with catch_mne_errors(name, "EEGLAB"):
        types, references, n_values = _eeglab_fields(path, len(raw.ch_names))
        if not n_values:
            n_values = Path(raw.filenames[0]).stat().st_size // 4
    warnings += check_explained(name, 4 * len(raw.ch_names) * int(raw.n_times), 4 * n_values)
    # Beside channels of type EEG, one of an unknown type is meant to be something else.
    unknown = [i for i, text in enumerate(types) if text and not kind_of_type(text)]
    if "eeg" in map(kind_of_type, types):
        warnings += warning_about(
            "These channels are of an unknown type, and are no EEG unless data.channels says so",
            (f"{raw.ch_names[i]} ({types[i]})" for i in unknown),
        )
        types = ["OTHER" if i in unknown else text for i, text in enumerate(types)]
    channels = with_types(mne_raw.raw_channels(raw), types)
    # EEGLAB holds µV, which MNE scales to volts whatever the channel's type.
    scales = [mne_raw.UV_PER_VOLT] * len(channels)
    recording = build_recording(raw, name, with_references(channels, references), scales)
    return _with_warnings(recording, warnings)


def fif_companions(path: Path, name: str) -> list[Path]:
    """List the later files of a recording that is split over several."""
    parts: list[Path] = []
    while True:
        number = len(parts) + 1
        later = path.name.replace("_split-01_", f"_split-{number + 1:02}_")
        if later == path.name:
            later = re.sub(r"(?i)(?=\.fif(\.gz)?$)", f"-{number}", later)
        if later == path.name or not path.with_name(later).is_file():
            return parts
        parts.append(path.with_name(later))


def read_fif(path: Path, name: str) -> Recording:
    with catch_mne_errors(name, "FIF"):
        stores = {part.name: _open_fif(part, name) for part in (path, *fif_companions(path, name))}
        data_bytes = {part: _fif_data_bytes(store, name) for part, store in stores.items()}
    raw, warnings = _open_raw("fif", path, name, "FIF")
    for file, extras in zip(raw.filenames, raw._raw_extras, strict=True):
        if store := stores.get(file.name):
            sample_bytes = sum(tag.size for tag in extras["ent"] if tag is not None)
            warnings += check_explained(name, sample_bytes, data_bytes[file.name])
            if isinstance(store, GzipStore):
                # Given a path, MNE decompresses from the top for each block that it reads.
                extras["filename"] = StoreFile(store)
    return _with_warnings(mne_raw.from_raw(raw, name), warnings)


def read_gdf(path: Path, name: str) -> Recording:
    _check_gdf_count(path, name)
    raw, warnings = _open_raw("gdf", path, name, "GDF", stim_channel=None)
    with catch_mne_errors(name, "GDF"):
        # MNE takes most units that are not µV for volts, so its factors are undone.
        extras = raw._raw_extras[0]
        scales = (1 / extras["units"]).tolist()
        transducers, units = _gdf_fields(path, len(scales))
        columns = zip(raw.ch_names, units, strict=True)
        channels = make_channels((label, raw.info["sfreq"], unit) for label, unit in columns)
        channels = with_types(channels, transducers)
        sample_bytes = int(extras["n_records"]) * int(extras["bytes_tot"])
        other_bytes = int(extras["data_offset"]) + _GDF_EVENT_BYTES * len(raw.annotations)
    warnings += check_explained(name, sample_bytes, path.stat().st_size - other_bytes)
    return _with_warnings(build_recording(raw, name, channels, scales), warnings)


def nihon_kohden_companions(path: Path, name: str) -> list[Path]:
    return _siblings_with_suffixes(path, (".21E", ".LOG", ".PNT"))


def read_nihon_kohden(path: Path, name: str) -> Recording:
    for part in nihon_kohden_companions(path, name):
        if not (wanted := path.with_suffix(part.suffix.upper())).exists():
            raise EegopsError(f"{name} needs {part.name} to be called {wanted.name}. Rename it.")
    # In Latin-1 no note is undecodable, and so none is dropped.
    raw, warnings = _open_raw("nihon", path, name, "Nihon Kohden", encoding="latin-1")
    # Of an EEG-1200A's file, MNE may read only a stub that is there for older programs.
    sample_bytes = 2 * (len(raw.ch_names) + 1) * int(raw.n_times)
    warnings += check_explained(name, sample_bytes, path.stat().st_size - _NIHON_KOHDEN_HEAD_BYTES)
    # MNE's types are guesses from the labels, by which FZ, CZ and PZ are no EEG.
    channels = make_channels((label, raw.info["sfreq"], "uV") for label in raw.ch_names)
    recording = build_recording(raw, name, channels, [mne_raw.UV_PER_VOLT] * len(channels))
    annotations = (
        replace(note, label=escape_bytes(note.label.encode("latin-1")))
        for note in recording.annotations
    )
    return _with_warnings(replace(recording, annotations=tuple(annotations)), warnings)


def _open_raw(
    reader: str, path: Path, name: str, format_name: str, **options: Any
) -> tuple[Any, list[str]]:
    """Open a file with `mne.io.read_raw_READER`, and return the `Raw` and MNE's warnings."""
    import mne

    with catch_mne_errors(name, format_name) as warnings:
        raw = getattr(mne.io, f"read_raw_{reader}")(path, verbose="warning", **options)
        raw.get_channel_types()  # a damaged type shows only when it is asked for
    folder = path.parent.resolve()
    for file in map(Path, raw.filenames):
        if file.resolve() != path.resolve():
            inside = file.parent.resolve() == folder
            find_linked_file(path, file.name if inside else str(file), file.suffix, name)
            if not inside and not (path.parent / file.name).samefile(file):
                cause = f"it names {file}, which is outside its folder"
                raise format_error(name, format_name, cause)
    return raw, warnings


def _with_warnings(recording: Recording, warnings: Iterable[str]) -> Recording:
    return replace(recording, warnings=(*warnings, *recording.warnings))


def _siblings_with_suffixes(path: Path, suffixes: Iterable[str]) -> list[Path]:
    wanted = {f"{path.stem}{suffix}".upper() for suffix in suffixes}
    return sorted(file for file in path.parent.iterdir() if file.name.upper() in wanted)


@cache
def _crashes_scipy(path: Path, changed_ns: int) -> bool:  # `changed_ns` invalidates the cache
    """Load a MATLAB file in a subprocess, since an unknown element type crashes SciPy."""
    code = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"
    trial = subprocess.run([sys.executable, "-Pc", code, path], capture_output=True, check=False)
    return trial.returncode < 0


def _eeglab_fields(path: Path, count: int) -> tuple[list[str], list[str], int]:
    """Read what MNE drops: each channel's type and reference, and the count of embedded values."""
    from pymatreader import read_mat

    eeg = read_mat(path, variable_names=["EEG", "chanlocs", "data"])
    while "EEG" in eeg:
        eeg = eeg["EEG"]
    locations = eeg.get("chanlocs", [])

    def texts(field: str) -> list[str]:
        if isinstance(locations, dict):
            values = [locations.get(field)] if count == 1 else locations.get(field, [None] * count)
        else:
            values = [location.get(field) for location in locations] or [None] * count
        return [text.strip() if isinstance(text := values[i], str) else "" for i in range(count)]

    return texts("type"), texts("ref"), 0 if isinstance(eeg["data"], str) else np.size(eeg["data"])


def _open_fif(path: Path, name: str) -> PlainStore | GzipStore:
    if path.suffix.lower() == ".gz":
        return GzipStore(path.absolute(), name, _MAX_FIF_BYTES)
    return PlainStore(path)


def _fif_data_bytes(store: PlainStore | GzipStore, name: str) -> int:
    """Count the bytes that are not in a tag of metadata.

    Reject a cycle in the chain of tags, which MNE would follow until memory runs out.
    """
    file, offset, seen, data_bytes = StoreFile(store), 0, set(), store.size
    while offset >= 0:
        file.seek(offset)
        if len(head := file.read(16)) < 16:
            break
        if offset in seen:
            raise format_error(name, "FIF", f"its tags run in a circle at byte {offset}")
        seen.add(offset)
        kind, size, following = struct.unpack(">i4xii", head)
        if size < 0:  # in a gzipped file, MNE would start again from the top
            raise format_error(name, "FIF", f"the tag at byte {offset} has a size below zero")
        data_bytes -= 16 if kind == _FIF_DATA_BUFFER else 16 + size
        offset = following or offset + 16 + size
    return data_bytes


def _check_gdf_count(path: Path, name: str) -> None:
    """Reject a channel count too large for the file, for which MNE would allocate memory."""
    with catch_mne_errors(name, "GDF"), path.open("rb") as file:
        head = file.read(BLOCK_BYTES)
        count = int.from_bytes(head[252 : 256 if float(head[4:8]) < 1.9 else 254], "little")
    if BLOCK_BYTES * (count + 1) > path.stat().st_size:
        raise format_error(name, "GDF", f"it is too short for its header of {count:,} channels")


def _gdf_fields(path: Path, count: int) -> tuple[list[str], list[str]]:
    """Read each channel's transducer and unit."""
    with path.open("rb") as file:
        is_version_1 = float(file.read(8)[4:]) < 1.9
        file.seek(BLOCK_BYTES + 16 * count)
        transducers = [decode_field(file.read(80)) for _ in range(count)]
        fields = file.read(8 * count)
    width = 8 if is_version_1 else 6
    texts = [decode_unit(fields[index * width : (index + 1) * width]) for index in range(count)]
    codes = [0] * count if is_version_1 else np.frombuffer(fields, "<u2", count, 6 * count).tolist()
    return transducers, [_GDF_UNITS.get(c, text) for c, text in zip(codes, texts, strict=True)]
