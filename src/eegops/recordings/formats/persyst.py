"""Read Persyst: a `.lay` header that holds the comments, with the sample file beside it.

A `.lay` may also only add comments to a recording in another format, such as an EDF.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path, PureWindowsPath

from eegops.errors import EegopsError
from eegops.recordings.formats.header_files import HeaderFile, read_samples
from eegops.recordings.formats.mne_raw import Breaks
from eegops.recordings.limits import MAX_CHANNELS, MAX_DURATION_S
from eegops.recordings.recording import Event, Recording

_FORMAT, _INFO = "Persyst", "FileInfo"
_SAMPLE_TYPES = {"0": "INT_16", "7": "INT_32"}
_DATE_FORMATS = ("%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d")
# The amplifier's clock and the computer's drift apart, which is not a break.
_MIN_BREAK_S = 1.0
_MAX_DRIFT = 1e-3
# A clock that goes back by up to this was set back, as at the end of summer time.
_MAX_SETBACK_S = 7200
_DAY_S = 86_400


def persyst_companions(path: Path, name: str) -> list[Path]:
    data_file = _data_file(HeaderFile(path, name, _FORMAT))
    return [data_file] if data_file else []


def commented_file(layout: Path) -> Path | None:
    """Return the recording in another format that a `.lay` adds comments to, or None."""
    if layout.suffix.lower() == ".lay":
        with suppress(EegopsError):  # reading the .lay reports it
            header = HeaderFile(layout, layout.name, _FORMAT)
            file = None if _is_interleaved(header) else _data_file(header)
            if file and file.suffix.lower() not in (".lay", ".dat"):
                return file
    return None


def find_layout(recording: Path) -> Path | None:
    """Find the `.lay` of the same name that adds comments to a recording, or return None."""
    layouts = (recording.with_suffix(suffix) for suffix in (".lay", ".LAY"))
    return next((lay for lay in layouts if commented_file(lay) == recording), None)


def add_comments(recording: Recording, layout: Path) -> Recording:
    """Add the comments of a `.lay` to the annotations of the recording that it describes."""

    def true_s(recorded_s: float, is_end: bool = False) -> float:
        # Persyst's times count samples. At a gap, a start is after it and an end before it.
        limit_s = recorded_s - 1e-6 if is_end else recorded_s
        gaps_s = (s.onset_s - s.recorded_s for s in recording.segments if s.recorded_s <= limit_s)
        return recorded_s + max(gaps_s, default=0.0)

    def key(note: Event) -> tuple[float, float, str]:
        return round(note.onset_s, 2), round(note.duration_s, 2), note.label

    notes = list(recording.annotations)
    # Persyst copies the file's own annotations into its comments.
    known = set(map(key, notes))
    for comment in _parse_comments(HeaderFile(layout, layout.name, _FORMAT)):
        onset_s, offset_s = (
            true_s(comment.onset_s),
            true_s(comment.offset_s, comment.duration_s > 0),
        )
        if key(note := Event(onset_s, round(offset_s - onset_s, 7), comment.label)) not in known:
            notes.append(note)
    return replace(recording, annotations=tuple(sorted(notes, key=lambda note: note.onset_s)))


def read_persyst(path: Path, name: str) -> Recording:
    header = HeaderFile(path, name, _FORMAT)
    if (data_file := _data_file(header)) is None:
        raise header.error(f"its samples, {header.text(_INFO, 'File')!r}, are not beside it")
    for key, supported in (("FileType", "Interleaved"), ("HeaderLength", "0")):
        if (value := header.text(_INFO, key, supported)).lower() != supported.lower():
            raise header.error(f"it has {key}={value}, and only {supported} is read")
    rate_hz, calibration, count = (
        header.number(header.text(_INFO, key), key)
        for key in ("SamplingRate", "Calibration", "WaveformCount")
    )
    labels = _parse_labels(header, count)
    sample_type = header.text(_INFO, "DataType", "0")
    binary = _SAMPLE_TYPES.get(sample_type, f"DataType={sample_type}")
    storage = {"DataFormat": "BINARY", "DataOrientation": "MULTIPLEXED", "BinaryFormat": binary}
    columns = [(label, calibration, "uV") for label in labels]
    breaks = _find_breaks(header, rate_hz or 1)
    recording = read_samples(header, data_file, columns, rate_hz, storage, breaks)
    if not any(labels):
        warning = "There is no [ChannelMap], so the channels have no names. Set data.channels."
        recording = replace(recording, warnings=(*recording.warnings, warning))
    return replace(recording, start=_parse_start(header), annotations=_parse_comments(header))


def _is_interleaved(header: HeaderFile) -> bool:
    return header.text(_INFO, "FileType", "Interleaved").lower() == "interleaved"


def _data_file(header: HeaderFile) -> Path | None:
    suffix = PureWindowsPath(header.text(_INFO, "File")).suffix
    return header.linked_file(_INFO, "File", ".dat" if _is_interleaved(header) else suffix)


def _parse_labels(header: HeaderFile, count: float) -> list[str]:
    mapped = header.items("ChannelMap")
    if not mapped and count.is_integer() and 0 < count <= MAX_CHANNELS:
        return [""] * int(count)
    labels = {header.number(position, f"the place of {label}"): label for label, position in mapped}
    if count != len(labels) or sorted(labels) != list(range(1, len(mapped) + 1)):
        raise header.error(f"its [ChannelMap] is not that of its {count:g} channels")
    return [labels[position] for position in sorted(labels)]


def _find_breaks(header: HeaderFile, rate_hz: float) -> Breaks:
    """Find the samples at which the time of day jumps, and their seconds from the first sample."""
    stamps = [
        (header.number(sample, "a sample time"), header.number(time_s, "a sample time"))
        for sample, time_s in header.items("SampleTimes")
    ]
    breaks: dict[int, float | None] = {}
    elapsed_s = stamps[0][0] / rate_hz if stamps else 0.0
    for (before, before_s), (sample, time_s) in pairwise(stamps):
        recorded_s = (sample - before) / rate_hz
        jump_s = time_s - before_s - recorded_s
        if jump_s < -_MAX_SETBACK_S:
            # The times of day have passed midnight.
            jump_s = (jump_s + _MAX_SETBACK_S) % _DAY_S - _MAX_SETBACK_S
        elapsed_s += recorded_s + jump_s
        if abs(jump_s) > _MIN_BREAK_S + _MAX_DRIFT * recorded_s:
            breaks[int(sample)] = elapsed_s if jump_s > 0 and elapsed_s <= MAX_DURATION_S else None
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
