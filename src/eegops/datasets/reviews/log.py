"""A review on disk: lines of JSON that are only ever added to, one file for each recording."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from eegops.datasets.reviews.records import LoggedChange, Review, Strict, Time
from eegops.errors import EegopsError
from eegops.recordings.spans import Spans
from eegops.reporting import warn

FORMAT_VERSION = 1


class Heading(Strict):
    """The first line. `file` is the recording's path in its folder when the review began."""

    format_version: int
    file: str
    recorded: tuple[tuple[Time, Time], ...]


def read_logs(paths: Sequence[Path]) -> Review:
    """Steps count in the order of their times, so logs that git has merged need no sorting."""
    lines = [line for path in paths for line in _read(path)]
    steps = sorted((line for line in lines if isinstance(line, LoggedChange)), key=lambda s: s.at)
    headings = [line for line in lines if isinstance(line, Heading)]
    return Review(headings[0].recorded if headings else ()).after(steps)


def append(path: Path, file: str, recorded: Spans, steps: Sequence[LoggedChange]) -> None:
    """The steps are on the disk when this returns. The caller holds the log's lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as log:
        log.seek(0)
        held = log.read()
        tail = _lines(held)[-1]
        lines = [""] * bool(tail)
        if _is_torn(tail):
            held, lines = held.removesuffix(tail), []
            log.truncate(len(held))
        if not held.strip():
            shown = os.fsencode(file).decode(errors="replace")
            lines.append(
                _line(Heading(format_version=FORMAT_VERSION, file=shown, recorded=recorded))
            )
        log.write("".join(f"{line}\n" for line in (*lines, *map(_line, steps))).encode())
        log.flush()
        os.fsync(log.fileno())


def _line(record: Strict) -> str:
    fields = record.model_dump(mode="json", exclude_defaults=True)
    first = {key: fields[key] for key in ("at", "by") if key in fields}
    return json.dumps(first | fields, ensure_ascii=False)


def _lines(held: bytes) -> list[bytes]:
    return re.split(rb"\r\n?|\n", held)


def _is_torn(tail: bytes) -> bool:
    """Whether what follows the last line's end is a write that was cut off."""
    try:
        json.loads(tail)
    except ValueError:
        return tail.startswith((b"{", b"\0"))
    return False


def _read(path: Path) -> list[Heading | LoggedChange]:
    *lines, tail = _lines(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    if _is_torn(tail):
        warn(f"The last line of {path} was cut off as it was saved, and is left out.")
        tail = b""
    records = [
        _parse(line, f"{path}, line {number}")
        for number, line in enumerate((*lines, tail), 1)
        if line.strip()
    ]
    if not records:
        warn(f"{path} is empty. If it held a review, restore it from git or DVC.")
    elif not any(isinstance(record, Heading) for record in records):
        raise EegopsError(f"{path} has lost its first line. Restore the file from git or DVC.")
    return records


def _parse(line: bytes, where: str) -> Heading | LoggedChange:
    try:
        fields: Any = json.loads(line.decode())
        if not isinstance(fields, dict) or "format_version" not in fields:
            return LoggedChange.model_validate(fields)
        if isinstance(version := fields["format_version"], int) and version > FORMAT_VERSION:
            raise EegopsError(
                f"{where}: the review has format version {version}, and this eegops reads up to "
                f"version {FORMAT_VERSION}. Upgrade eegops."
            )
        return Heading.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc'])) or 'the step'}: {fault['msg']}"
    except (ValueError, RecursionError):
        cause = "it is not a line of JSON in UTF-8"
    raise EegopsError(f"{where} is damaged ({cause}). Correct the line, or restore the file.")
