"""Persyst: a `.lay` header with the comments, and the samples in a file beside it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from eegops.recordings.formats.header_files import Column, HeaderFile, file_beside, read_samples
from eegops.recordings.recording import Event, Recording

_KIND, _INFO = "Persyst", "FileInfo"
_SAMPLE_TYPES = {"0": "INT_16", "7": "INT_32"}
_DATES = ("%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d")
# The amplifier's clock and the computer's drift apart, which is no break.
_SHORTEST_BREAK_S, _DRIFT = 1.0, 1e-3
_DAY_S = 86_400


def persyst_parts(path: Path, name: str) -> list[Path]:
    data = _data_file(HeaderFile(path, name, _KIND))
    return [data] if data else []


def read_persyst(path: Path, name: str) -> Recording:
    header = HeaderFile(path, name, _KIND)
    for key, usual in (("FileType", "Interleaved"), ("HeaderLength", "0")):
        if (value := header.text(_INFO, key, usual)).lower() != usual.lower():
            raise header.error(f"it has {key}={value}, and only {usual} is read")
    if (data := _data_file(header)) is None:
        raise header.error(f"its samples, {header.text(_INFO, 'File')!r}, are not beside it")
    rate_hz, calibration, count = (
        header.number(header.text(_INFO, key), key)
        for key in ("SamplingRate", "Calibration", "WaveformCount")
    )
    mapped = header.items("ChannelMap")
    labels = {header.number(at, f"the place of {label}"): label for label, at in mapped}
    if count != len(labels) or sorted(labels) != list(range(1, len(mapped) + 1)):
        raise header.error(f"its [ChannelMap] is not that of its {count:g} channels")
    sample_type = header.text(_INFO, "DataType", "0")
    storage = {
        "DataFormat": "BINARY",
        "DataOrientation": "MULTIPLEXED",
        "BinaryFormat": _SAMPLE_TYPES.get(sample_type, f"DataType={sample_type}"),
    }
    columns = [Column(labels[at], calibration, "uV") for at in sorted(labels)]
    recording = read_samples(header, data, columns, rate_hz, storage, _joins(header, rate_hz or 1))
    return replace(recording, start=_start(header), annotations=_comments(header))


def _data_file(header: HeaderFile) -> Path | None:
    return file_beside(header.path, header.text(_INFO, "File"), ".dat", header.name)


def _joins(header: HeaderFile, rate_hz: float) -> list[int]:
    """The samples at which the time of day jumps."""
    stamps = [
        (header.number(sample, "a sample time"), header.number(time_s, "a sample time"))
        for sample, time_s in header.items("SampleTimes")
    ]
    joins = []
    for (before, before_s), (sample, time_s) in pairwise(stamps):
        recorded_s = (sample - before) / rate_hz
        jump_s = (time_s - before_s - recorded_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        if abs(jump_s) > _SHORTEST_BREAK_S + _DRIFT * recorded_s:
            joins.append(int(sample))
    return joins


def _comments(header: HeaderFile) -> tuple[Event, ...]:
    notes = []
    for line in header.lines("Comments"):
        if len(fields := line.split(",", 4)) < 5:
            raise header.error("a line of its [Comments] has fewer than five fields")
        onset_s, duration_s = (header.number(text, "the time of a comment") for text in fields[:2])
        notes.append(Event(onset_s, duration_s, fields[4].strip()))
    return tuple(sorted(notes, key=lambda note: note.onset_s))


def _start(header: HeaderFile) -> datetime | None:
    date, time = header.text("Patient", "TestDate"), header.text("Patient", "TestTime")
    for form in _DATES:
        with suppress(ValueError):
            return datetime.strptime(f"{date} {time.replace('.', ':')[:8]}", f"{form} %H:%M:%S")
    return None
