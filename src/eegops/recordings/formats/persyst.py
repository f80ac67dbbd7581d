"""Read Persyst: a `.lay` header that holds the comments, with the sample file beside it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from eegops.recordings.formats.header_files import HeaderFile, read_samples
from eegops.recordings.recording import Event, Recording

_FORMAT, _INFO = "Persyst", "FileInfo"
_SAMPLE_TYPES = {"0": "INT_16", "7": "INT_32"}
_DATE_FORMATS = ("%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d")
# The amplifier's clock and the computer's drift apart, which is not a break.
_MIN_BREAK_S = 1.0
_MAX_DRIFT = 1e-3
_DAY_S = 86_400


def persyst_companions(path: Path, name: str) -> list[Path]:
    data_file = HeaderFile(path, name, _FORMAT).linked_file(_INFO, "File", ".dat")
    return [data_file] if data_file else []


def read_persyst(path: Path, name: str) -> Recording:
    header = HeaderFile(path, name, _FORMAT)
    for key, supported in (("FileType", "Interleaved"), ("HeaderLength", "0")):
        if (value := header.text(_INFO, key, supported)).lower() != supported.lower():
            raise header.error(f"it has {key}={value}, and only {supported} is read")
    if (data_file := header.linked_file(_INFO, "File", ".dat")) is None:
        raise header.error(f"its samples, {header.text(_INFO, 'File')!r}, are not beside it")
    rate_hz, calibration, count = (
        header.number(header.text(_INFO, key), key)
        for key in ("SamplingRate", "Calibration", "WaveformCount")
    )
    mapped = header.items("ChannelMap")
    labels = {header.number(position, f"the place of {label}"): label for label, position in mapped}
    if count != len(labels) or sorted(labels) != list(range(1, len(mapped) + 1)):
        raise header.error(f"its [ChannelMap] is not that of its {count:g} channels")
    sample_type = header.text(_INFO, "DataType", "0")
    binary = _SAMPLE_TYPES.get(sample_type, f"DataType={sample_type}")
    storage = {"DataFormat": "BINARY", "DataOrientation": "MULTIPLEXED", "BinaryFormat": binary}
    columns = [(labels[position], calibration, "uV") for position in sorted(labels)]
    breaks = _find_breaks(header, rate_hz or 1)
    recording = read_samples(header, data_file, columns, rate_hz, storage, breaks)
    return replace(recording, start=_parse_start(header), annotations=_parse_comments(header))


def _find_breaks(header: HeaderFile, rate_hz: float) -> list[int]:
    """Find the samples at which the time of day jumps."""
    stamps = [
        (header.number(sample, "a sample time"), header.number(time_s, "a sample time"))
        for sample, time_s in header.items("SampleTimes")
    ]
    breaks = []
    for (before, before_s), (sample, time_s) in pairwise(stamps):
        recorded_s = (sample - before) / rate_hz
        jump_s = (time_s - before_s - recorded_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        if abs(jump_s) > _MIN_BREAK_S + _MAX_DRIFT * recorded_s:
            breaks.append(int(sample))
    return breaks


def _parse_comments(header: HeaderFile) -> tuple[Event, ...]:
    comments = []
    for line in header.lines("Comments"):
        if len(fields := line.split(",", 4)) < 5:
            raise header.error("a line of its [Comments] has fewer than five fields")
        onset_s, duration_s = (header.number(text, "the time of a comment") for text in fields[:2])
        comments.append(Event(onset_s, duration_s, header.note(fields[4])))
    return tuple(sorted(comments, key=lambda comment: comment.onset_s))


def _parse_start(header: HeaderFile) -> datetime | None:
    date, time = header.text("Patient", "TestDate"), header.text("Patient", "TestTime")
    for pattern in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(f"{date} {time.replace('.', ':')[:8]}", f"{pattern} %H:%M:%S")
    return None
