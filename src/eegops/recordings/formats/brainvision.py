"""Read BrainVision: a `.vhdr` header, with its sample and marker files beside it."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from eegops.recordings.channels import with_channels, with_references
from eegops.recordings.formats.header_files import Column, HeaderFile, read_samples
from eegops.recordings.formats.mne_raw import Breaks
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.recording import Event, Recording

_FORMAT, _COMMON = "BrainVision", "Common Infos"
# Marker types that add nothing to the description, and are left out of the label.
_PLAIN_TYPES = ("", "Comment", "Stimulus", "Response")
_MAX_CLOCK_ERROR_S = 1.0


def brainvision_companions(path: Path, name: str) -> list[Path]:
    return [file for file in _linked_files(HeaderFile(path, name, _FORMAT)) if file]


def read_brainvision(path: Path, name: str) -> Recording:
    header = HeaderFile(path, name, _FORMAT)
    data_file, marker_file = _linked_files(header)
    if data_file is None:
        raise header.error(f"its samples, {header.text(_COMMON, 'DataFile')!r}, are not beside it")
    interval_us = header.number(header.text(_COMMON, "SamplingInterval"), "SamplingInterval")
    rate_hz = float(f"{1e6 / interval_us:.12g}") if interval_us else 0.0
    markers = _parse_markers(marker_file) if marker_file else []
    stamps = {
        sample: _parse_stamp(stamp)
        for kind, _, sample, _, stamp in markers
        if kind == "New Segment"
    }
    (columns, references), storage = _parse_columns(header), _parse_storage(header)
    breaks = _time_breaks(stamps, rate_hz or 1)
    recording = read_samples(header, data_file, columns, rate_hz, storage, breaks)
    recording = with_channels(recording, with_references(recording.channels, references))
    warnings, start = list(recording.warnings), stamps.get(0)
    if (stated := header.text(_COMMON, "MarkerFile")) and marker_file is None:
        warnings.append(f"The marker file {stated!r} is missing, so there are no annotations.")
    annotations = (
        Event(
            sample / rate_hz,
            points / rate_hz if points > 1 else 0.0,
            text if kind in _PLAIN_TYPES and text else f"{kind} {text}".strip(),
        )
        for kind, text, sample, points, _ in sorted(markers, key=lambda marker: marker[2])
        if kind != "New Segment"
    )
    return replace(recording, start=start, annotations=tuple(annotations), warnings=tuple(warnings))


def _parse_stamp(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text, "%Y%m%d%H%M%S%f")
    return None


def _time_breaks(stamps: dict[int, datetime | None], rate_hz: float) -> Breaks:
    """Time each new segment by its stamp, unless that is before the end of the one before."""
    start, lost_s = stamps.get(0), 0.0
    breaks: dict[int, float | None] = dict.fromkeys(stamps)
    for sample in sorted(stamps):
        if start and (stamp := stamps[sample]):
            elapsed_s = (stamp - start).total_seconds()
            if sample / rate_hz + lost_s - _MAX_CLOCK_ERROR_S < elapsed_s <= MAX_DURATION_S:
                breaks[sample], lost_s = elapsed_s, elapsed_s - sample / rate_hz
    return breaks


def _linked_files(header: HeaderFile) -> tuple[Path | None, Path | None]:
    data_file = header.linked_file(_COMMON, "DataFile", ".eeg")
    return data_file, header.linked_file(_COMMON, "MarkerFile", ".vmrk")


def _parse_storage(header: HeaderFile) -> dict[str, str]:
    for section, key, supported in (
        (_COMMON, "DataType", "TIMEDOMAIN"),
        ("Binary Infos", "UseBigEndianOrder", "NO"),
        ("Binary Infos", "DataOffset", "0"),
        ("ASCII Infos", "SkipColumns", "0"),
    ):
        if (value := header.text(section, key, supported)).upper() != supported:
            raise header.error(f"it has {key}={value}, and only {supported} is read")
    return {
        "DataFormat": header.text(_COMMON, "DataFormat", "BINARY").upper(),
        "DataOrientation": header.text(_COMMON, "DataOrientation", "MULTIPLEXED").upper(),
        "DataPoints": header.text(_COMMON, "DataPoints", "0"),
        "BinaryFormat": header.text("Binary Infos", "BinaryFormat").upper(),
        "DecimalSymbol": header.text("ASCII Infos", "DecimalSymbol", "."),
        "SkipLines": header.text("ASCII Infos", "SkipLines", "0"),
    }


def _parse_columns(header: HeaderFile) -> tuple[list[Column], list[str]]:
    """Parse each channel's column, and its reference."""
    count = header.number(header.text(_COMMON, "NumberOfChannels"), "NumberOfChannels")
    described = {key.lower(): value for key, value in header.items("Channel Infos")}
    keys = [f"ch{number + 1}" for number in range(len(described))]
    if count != len(keys) or set(keys) != described.keys():
        raise header.error(f"its [Channel Infos] are not those of its {count:g} channels")
    columns, references = [], []
    for key in keys:
        label, reference, resolution, unit = _split_fields(described[key], 4)
        columns.append((label, header.number(resolution or "1", key), unit or "µV"))
        references.append(reference)
    return columns, references


def _parse_markers(path: Path) -> list[tuple[str, str, int, int, str]]:
    """Parse each marker's type, description, sample from 0, length in samples, and time stamp."""
    file = HeaderFile(path, path.name, _FORMAT)
    markers = []
    for key, value in file.items("Marker Infos"):
        kind, text, place, size, _, stamp = _split_fields(file.note(value), 6)
        sample, length = (int(file.number(n, f"the place of {key}")) for n in (place, size or "0"))
        markers.append((kind, text, max(sample - 1, 0), length, stamp))
    return markers


def _split_fields(line: str, count: int) -> list[str]:
    fields = [re.sub(r"\\1", ",", field).strip() for field in line.split(",")]
    return (fields + [""] * count)[:count]
