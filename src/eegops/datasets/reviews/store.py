"""The review store: the workspace's `reviews/` folder, with a log for each recording.

A log is an append-only file of JSON lines. It is matched to its recording by content, so it
survives a rename.
"""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePosixPath

from pydantic import ValidationError

from eegops.datasets.reviews.records import LoggedChange, Review, ReviewChange, Seconds, StrictModel
from eegops.errors import EegopsError, some
from eegops.recordings.read import companions
from eegops.recordings.spans import Spans
from eegops.reporting import warn
from eegops.workspace import Workspace

FORMAT_VERSION = 1

_LOG_NAME = re.compile(r"(?P<name>.*)\.(?P<hash>[0-9a-f]{16})\.jsonl")
_LINE_BREAK = re.compile(rb"\r\n?|\n")
_PROBES, _PROBE_BYTES = 64, 4096


class NotSavedError(EegopsError):
    """A valid change could not be written, and can be tried again."""


class LogHeader(StrictModel):
    """A log's first line. `file` is the recording's path in its folder when the review began."""

    format_version: int
    file: str
    recorded: tuple[tuple[Seconds, Seconds], ...]


class ReviewLog:
    """The log of the recording whose `content_hash` is `digest`. Safe for concurrent writers."""

    def __init__(
        self, workspace: Workspace, folder: Path, file: str, digest: str, logs: Sequence[Path] = ()
    ) -> None:
        stem = _log_stem(workspace, folder, file)
        self._paths = list(logs) or [stem.with_name(f"{stem.name}.{digest}.jsonl")]
        self.path = self._paths[0]
        self._workspace, self._file = workspace, file
        self._cached: tuple[object, Review] = (None, Review())

    def load(self) -> Review:
        present = [path for path in self._paths if path.is_file()]
        stamp = [(s.st_size, s.st_mtime_ns, s.st_ino) for s in map(Path.stat, present)]
        cached = self._cached
        if stamp != cached[0]:
            cached = self._cached = stamp, read_logs(present)
        return cached[1]

    def add(
        self, change: ReviewChange, by: str, recorded: Spans, fields: Iterable[str] = ()
    ) -> Review:
        """Append a change, and return the new state.

        Of an event that is already logged, only `fields` change, since another tab may have set the
        others.
        """
        with self._workspace.lock(f"the review {self.path.name}"):
            review, event = self.load(), change.event
            if event and (earlier := review.verdicts.get(event.id)) and earlier.event:
                changed = event.model_dump(include=set(fields))
                event = type(event).model_validate(earlier.event.model_dump() | changed)
            at = datetime.now(UTC)
            if review.last and at <= review.last.at:  # the clock was set back, or is another's
                at = review.last.at + timedelta(microseconds=1)
            logged = LoggedChange.model_validate(dict(change, event=event, at=at, by=by))
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                if not (attributes := self._workspace.reviews / ".gitattributes").exists():
                    attributes.write_text("*.jsonl merge=union\n")
                _append_to_log(self.path, self._file, recorded, logged)
            except OSError as error:
                raise NotSavedError(
                    f"{self.path} cannot be written: {error.strerror}. Check its permissions and "
                    "the free space."
                ) from error
            return self.load()


def load_reviews(folder: Path, files: Iterable[str], workspace: Workspace) -> dict[str, Review]:
    """Load the review of each of these files that has one."""
    logs, reviewed, changed = find_logs(workspace), {}, []
    stems = {log.with_name(log.name.rsplit(".", 2)[0]) for paths in logs.values() for log in paths}
    for file in files if logs else ():
        with suppress(OSError):  # reading the recording reports it
            digest = content_hash(folder / file)
            if digest in logs:
                reviewed[file] = logs[digest]
            elif _log_stem(workspace, folder, file) in stems:
                changed.append(file)
    if changed:
        warn(
            f"In {folder}, these files differ from those that were reviewed under their names, so "
            f"the reviews are not used: {some(changed)}. Restore the files, or review them again."
        )
    return {file: read_logs(paths) for file, paths in reviewed.items()}


def find_logs(workspace: Workspace) -> dict[str, list[Path]]:
    """Find the logs, keyed by `content_hash`. A recording reviewed under two names has two."""
    logs, stray = defaultdict(list), []
    for path in sorted(workspace.reviews.rglob("*.jsonl")):
        if match := _LOG_NAME.fullmatch(path.name):
            logs[match["hash"]].append(path)
        else:
            stray.append(path.name)
    if stray:
        warn(f"In {workspace.reviews}, these were renamed and are not read: {some(stray)}.")
    return dict(logs)


def content_hash(path: Path) -> str:
    """Hash evenly spaced probes of the file that holds a recording's samples, to identify it."""
    largest = max((path, *filter(Path.is_file, companions(path))), key=lambda p: p.stat().st_size)
    size = largest.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with largest.open("rb", buffering=0) as file:
        for probe in range(_PROBES):
            file.seek(max(size - _PROBE_BYTES, 0) * probe // (_PROBES - 1))
            digest.update(file.read(_PROBE_BYTES))
    return digest.hexdigest()[:16]


def read_logs(paths: Sequence[Path]) -> Review:
    """Replay logs in time order, so that lines which git has merged need no sorting."""
    lines = [line for path in paths for line in _read_log(path)]
    changes = sorted((line for line in lines if isinstance(line, LoggedChange)), key=lambda s: s.at)
    headers = [line for line in lines if isinstance(line, LogHeader)]
    return Review(headers[0].recorded if headers else ()).after(changes)


def _read_log(path: Path) -> list[LogHeader | LoggedChange]:
    *lines, tail = _LINE_BREAK.split(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    if _is_truncated(tail):
        warn(f"The last line of {path} was cut off as it was saved, and is left out.")
        tail = b""
    records = [
        _parse_line(line, f"{path}, line {number}")
        for number, line in enumerate((*lines, tail), 1)
        if line.strip()
    ]
    if not records:
        warn(f"{path} is empty. If it held a review, restore it from git or DVC.")
    elif not any(isinstance(record, LogHeader) for record in records):
        raise EegopsError(f"{path} has lost its first line. Restore the file from git or DVC.")
    return records


def _parse_line(line: bytes, where: str) -> LogHeader | LoggedChange:
    try:
        fields = json.loads(line.decode())
        if not isinstance(fields, dict) or "format_version" not in fields:
            return LoggedChange.model_validate(fields)
        if isinstance(version := fields["format_version"], int) and version > FORMAT_VERSION:
            raise EegopsError(
                f"{where}: the review has format version {version}, and this eegops reads up to "
                f"version {FORMAT_VERSION}. Upgrade eegops."
            )
        return LogHeader.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc'])) or 'the step'}: {fault['msg']}"
    except (ValueError, RecursionError):
        cause = "it is not a line of JSON in UTF-8"
    raise EegopsError(f"{where} is damaged ({cause}). Correct the line, or restore the file.")


def _append_to_log(path: Path, file: str, recorded: Spans, change: LoggedChange) -> None:
    """Append a change, and flush it to the disk. The caller holds the log's lock."""
    with path.open("a+b") as log:
        log.seek(0)
        content = log.read()
        tail = _LINE_BREAK.split(content)[-1]
        lines = []
        if _is_truncated(tail):
            content = content.removesuffix(tail)
            log.truncate(len(content))
        elif tail:
            lines.append("")  # ends the last line, which has no line break
        if not content.strip():
            printable = os.fsencode(file).decode(errors="replace")
            header = LogHeader(format_version=FORMAT_VERSION, file=printable, recorded=recorded)
            lines.append(_to_line(header))
        log.write("".join(f"{line}\n" for line in (*lines, _to_line(change))).encode())
        log.flush()
        os.fsync(log.fileno())


def _to_line(record: StrictModel) -> str:
    fields = record.model_dump(mode="json", exclude_defaults=True)
    first = {key: fields[key] for key in ("at", "by") if key in fields}
    return json.dumps(first | fields, ensure_ascii=False)


def _is_truncated(tail: bytes) -> bool:
    """Return whether what follows the last line break is a write that was cut off."""
    try:
        json.loads(tail)
    except ValueError:
        return tail.startswith((b"{", b"\0"))
    return False


def _log_stem(workspace: Workspace, folder: Path, file: str) -> Path:
    *folders, name = (part for part in PurePosixPath(file).parts if part not in ("..", "/"))
    return workspace.reviews.joinpath(folder.name, *folders, name[-60:])
