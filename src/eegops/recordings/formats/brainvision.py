"""BrainVision: a `.vhdr` header, with its samples and markers in files beside it."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from eegops.recordings.formats.header_files import Column, HeaderFile, file_beside, read_samples
from eegops.recordings.recording import Event, Recording

_KIND, _COMMON = "BrainVision", "Common Infos"
# The type of a marker whose description says it all.
_PLAIN_TYPES = ("", "Comment", "Stimulus", "Response")


def brainvision_parts(path: Path, name: str) -> list[Path]:
    return [file for file in _files(HeaderFile(path, name, _KIND)) if file]


def read_brainvision(path: Path, name: str) -> Recording:
    header = HeaderFile(path, name, _KIND)
    data, marker_file = _files(header)
    if data is None:
        raise header.error(f"its samples, {header.text(_COMMON, 'DataFile')!r}, are not beside it")
    interval_us = header.number(header.text(_COMMON, "SamplingInterval"), "SamplingInterval")
    rate_hz = float(f"{1e6 / interval_us:.12g}") if interval_us else 0.0
    markers = _markers(HeaderFile(marker_file, marker_file.name, _KIND)) if marker_file else []
    segments = [(at, stamp) for kind, _, at, _, stamp in markers if kind == "New Segment"]
    recording = read_samples(
        header, data, _columns(header), rate_hz, _storage(header), (at for at, _ in segments)
    )
    warnings, start = list(recording.warnings), None
    if (stated := header.text(_COMMON, "MarkerFile")) and marker_file is None:
        warnings.append(f"The marker file {stated!r} is missing, so there are no annotations.")
    if segments and segments[0][0] == 0:
        with suppress(ValueError):
            start = datetime.strptime(segments[0][1], "%Y%m%d%H%M%S%f")
    notes = (
        Event(
            at / rate_hz,
            points / rate_hz if points > 1 else 0.0,
            text if kind in _PLAIN_TYPES and text else f"{kind} {text}".strip(),
        )
        for kind, text, at, points, _ in sorted(markers, key=lambda marker: marker[2])
        if kind != "New Segment"
    )
    return replace(recording, start=start, annotations=tuple(notes), warnings=tuple(warnings))


def _files(header: HeaderFile) -> tuple[Path | None, Path | None]:
    data, markers = (
        file_beside(header.path, header.text(_COMMON, key), suffix, header.name)
        for key, suffix in (("DataFile", ".eeg"), ("MarkerFile", ".vmrk"))
    )
    return data, markers


def _storage(header: HeaderFile) -> dict[str, str]:
    for section, key, usual in (
        (_COMMON, "DataType", "TIMEDOMAIN"),
        ("Binary Infos", "UseBigEndianOrder", "NO"),
        ("Binary Infos", "DataOffset", "0"),
        ("ASCII Infos", "SkipColumns", "0"),
    ):
        if (value := header.text(section, key, usual)).upper() != usual:
            raise header.error(f"it has {key}={value}, and only {usual} is read")
    return {
        "DataFormat": header.text(_COMMON, "DataFormat", "BINARY").upper(),
        "DataOrientation": header.text(_COMMON, "DataOrientation", "MULTIPLEXED").upper(),
        "DataPoints": header.text(_COMMON, "DataPoints", "0"),
        "BinaryFormat": header.text("Binary Infos", "BinaryFormat").upper(),
        "DecimalSymbol": header.text("ASCII Infos", "DecimalSymbol", "."),
        "SkipLines": header.text("ASCII Infos", "SkipLines", "0"),
    }


def _columns(header: HeaderFile) -> list[Column]:
    count = header.number(header.text(_COMMON, "NumberOfChannels"), "NumberOfChannels")
    described = {key.lower(): value for key, value in header.items("Channel Infos")}
    keys = [f"ch{number + 1}" for number in range(len(described))]
    if count != len(keys) or set(keys) != described.keys():
        raise header.error(f"its [Channel Infos] are not those of its {count:g} channels")
    columns = []
    for key in keys:
        label, _, resolution, unit = _fields(described[key], 4)
        columns.append(Column(label, header.number(resolution or "1", key), unit or "µV"))
    return columns


def _markers(file: HeaderFile) -> list[tuple[str, str, int, int, str]]:
    """Each marker's type, description, sample from 0, length in samples, and time stamp."""
    markers = []
    for key, value in file.items("Marker Infos"):
        kind, text, position, points, _, stamp = _fields(value, 6)
        at, length = (int(file.number(n, f"the place of {key}")) for n in (position, points or "0"))
        markers.append((kind, text, max(at - 1, 0), length, stamp))
    return markers


def _fields(line: str, count: int) -> list[str]:
    fields = [re.sub(r"\\1", ",", field).strip() for field in line.split(",")]
    return (fields + [""] * count)[:count]
