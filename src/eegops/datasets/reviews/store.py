"""The review store: the workspace's `reviews/` folder, with a log for each recording.

A log is an append-only file of JSON lines. It is matched to its recording by content, so it
survives a rename, and the recording's growth.
"""

import json
import os
import re
import threading
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from pydantic import ValidationError

from eegops.datasets.reviews.contents import Contents
from eegops.datasets.reviews.rebasing import rebase
from eegops.datasets.reviews.records import (
    EventVerdict,
    LoggedChange,
    Review,
    ReviewChange,
    Seconds,
    StrictModel,
)
from eegops.errors import EegopsError, some
from eegops.recordings.limits import MAX_DURATION_S
from eegops.recordings.read import read
from eegops.recordings.spans import Spans, merge_spans, to_spans, total_s
from eegops.reporting import warn
from eegops.workspace import Workspace

FORMAT_VERSION = 2

_LOG_NAME = re.compile(r"(?P<name>.*)\.(?P<hash>[0-9a-f]{16})\.jsonl")
_LINE_BREAK = re.compile(rb"\r\n?|\n")


class NotSavedError(EegopsError):
    """A valid change could not be written, and can be tried again."""


class _DamagedError(EegopsError):
    """A log cannot be read."""


class LogHeader(StrictModel):
    """A log's first line. `file` is the recording's path in its folder when the review began.

    A log of an earlier format gets another before its first line of this one.
    """

    format_version: int
    file: str
    recorded: tuple[tuple[Seconds, Seconds], ...]
    contents: Contents | None = None


@dataclass
class _Replay:
    """What some logs add up to, their idempotency keys, and the logs in today's format."""

    review: Review
    logged: set[str] = field(default_factory=set)
    current: set[Path] = field(default_factory=set)


class ReviewLog:
    """The review of the recording with these `contents`. Safe for concurrent writers.

    All `paths` are read, and the first is written to. The `orphans` are logs of other contents
    under its name.
    """

    def __init__(
        self,
        workspace: Workspace,
        file: str,
        contents: Contents,
        paths: Sequence[Path],
        orphans: Sequence[Path] = (),
    ) -> None:
        self.contents, self.path, self.orphans = contents, paths[0], orphans
        self._workspace, self._file, self._paths = workspace, file, paths
        self._lock = threading.RLock()
        self._stamp, self._replay = "", _Replay(Review())

    def stamp(self) -> str:
        """Give a text that changes whenever the log does."""
        stats = map(Path.stat, filter(Path.is_file, self._paths))
        return str([(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats])

    def load(self) -> Review:
        with self._lock:
            if (stamp := self.stamp()) != self._stamp:
                self._stamp, self._replay = stamp, _replay([p for p in self._paths if p.is_file()])
            return self._replay.review

    def add(
        self,
        change: ReviewChange,
        by: str,
        recorded: Spans,
        once: str,
        before: Sequence[EventVerdict] = (),
    ) -> None:
        """Append a reader's change, unless its idempotency key, `once`, is logged already.

        `before` holds its events as the reader saw them, for `rebase`.
        """
        with self._lock, self._workspace.lock(f"the review {self.path.name}"):
            review, replay = self.load(), self._replay
            if review.damage:
                raise NotSavedError(review.damage)
            if once in replay.logged:
                return
            events = rebase(change.events, before, review.reading(by))
            at = datetime.now(UTC)
            if review.last and at <= review.last.at:  # the clock was set back, or is another's
                at = review.last.at + timedelta(microseconds=1)
            logged = LoggedChange.model_validate(
                dict(change, events=events, at=at, by=by, once=once)
            )
            header = [] if self.path in replay.current else [self._header(recorded)]
            size = self._append([*header, logged])
            stamp = self.stamp()  # before the size is checked, so that it hides no later write
            # Replaying a long log at each save would be slow. Only another writer makes it needed.
            if self.path.stat().st_size == size:
                replay.review = replace(
                    review.after([logged]), recorded=max(review.recorded, recorded, key=total_s)
                )
                replay.logged.add(once)
                replay.current.add(self.path)
                self._stamp = stamp

    def _header(self, recorded: Spans) -> LogHeader:
        name = os.fsencode(self._file).decode(errors="replace")
        return LogHeader(
            format_version=FORMAT_VERSION, file=name, recorded=recorded, contents=self.contents
        )

    def _append(self, records: Sequence[StrictModel]) -> int:
        """Write records through to the disk, and return the log's size."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not (attributes := self._workspace.reviews / ".gitattributes").exists():
                attributes.write_text("*.jsonl merge=union\n")
            with self.path.open("a+b") as log:
                _end_last_line(log)
                log.write("".join(f"{_to_line(record)}\n" for record in records).encode())
                log.flush()
                os.fsync(log.fileno())
                return log.tell()
        except OSError as error:
            raise NotSavedError(
                f"{self.path} cannot be written: {error.strerror}. Check its permissions and "
                "the free space."
            ) from error


class ReviewStore:
    """The logs that a workspace holds, as they were found when this was made."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, stray = workspace, []
        self._by_digest: dict[str, list[Path]] = defaultdict(list)
        self._by_stem: dict[Path, list[Path]] = defaultdict(list)
        for path in sorted(workspace.reviews.rglob("*.jsonl")):
            if match := _LOG_NAME.fullmatch(path.name):
                self._by_digest[match["hash"]].append(path)
                self._by_stem[_stem(path)].append(path)
            else:
                stray.append(path.name)
        if stray:
            warn(f"In {workspace.reviews}, these were renamed and are not read: {some(stray)}.")

    @property
    def is_empty(self) -> bool:
        return not self._by_digest

    def log_of(self, folder: Path, file: str) -> ReviewLog:
        """Find a recording's logs: one for each name, and each length, that it was reviewed at."""
        contents = Contents.of(folder / file)
        *folders, name = (part for part in PurePosixPath(file).parts if part not in ("..", "/"))
        stem = self._workspace.reviews.joinpath(folder.name, *folders, name[-60:])
        own = self._by_digest.get(contents.digest, [])
        stems = dict.fromkeys([stem, *map(_stem, own)])
        others = [log for one in stems for log in self._by_stem.get(one, ()) if log not in own]
        shorter = [log for log in others if _began(log, folder / file)]
        paths = [*(own or [stem.with_name(f"{stem.name}.{contents.digest}.jsonl")]), *shorter]
        orphans = () if own or shorter else others
        return ReviewLog(self._workspace, file, contents, paths, orphans)


def load_reviews(folder: Path, files: Iterable[str], workspace: Workspace) -> dict[str, Review]:
    """Load the review of each of these files that has one."""
    store, reviews, changed = ReviewStore(workspace), {}, []
    for file in () if store.is_empty else files:
        with suppress(OSError):  # reading the recording reports it
            log = store.log_of(folder, file)
            if log.path.is_file():
                reviews[file] = log.load()
            elif log.orphans:
                changed.append(file)
            elif (review := log.load()) != Review():
                # The file has grown since, and nobody has read the new part.
                reviews[file] = replace(review, recorded=_recorded_now(folder / file, review))
    if changed:
        warn(
            f"In {folder}, these files differ from those that were reviewed under their names, so "
            f"the reviews are not used: {some(changed)}. Restore the files, or review them again."
        )
    return reviews


def _recorded_now(path: Path, review: Review) -> Spans:
    try:
        return to_spans(read(path, encoding="latin_1").segments)
    except EegopsError:  # such as text whose rate is in a manifest
        return merge_spans([*review.recorded, (total_s(review.recorded), MAX_DURATION_S)])


def _stem(log: Path) -> Path:
    return log.with_name(log.name.rsplit(".", 2)[0])


def _began(log: Path, recording: Path) -> bool:
    """Check whether a log is of the start of a recording, which has grown since."""
    for line in log.read_bytes().splitlines():
        if b'"format_version"' in line:
            with suppress(ValidationError):
                header = LogHeader.model_validate_json(line.removeprefix(BOM_UTF8))
                if header.contents:
                    return header.contents.is_start_of(recording)
    return False


def _replay(paths: Sequence[Path]) -> _Replay:
    """Replay logs in time order, so that lines which git has merged need no sorting."""
    try:
        lines = [(path, line) for path in paths for line in _read_log(path)]
    except _DamagedError as error:
        return _Replay(Review(damage=str(error)))
    except OSError as error:
        damage = f"{error.filename} cannot be read: {error.strerror}. Check its permissions."
        return _Replay(Review(damage=damage))
    headers = [(path, line) for path, line in lines if isinstance(line, LogHeader)]
    in_order = sorted(
        (line for _, line in lines if isinstance(line, LoggedChange)), key=lambda c: c.at
    )
    changes: dict[str | int, LoggedChange] = {}
    for number, change in enumerate(in_order):
        changes.setdefault(change.once or number, change)
    return _Replay(
        Review(max((header.recorded for _, header in headers), key=total_s, default=())).after(
            list(changes.values())
        ),
        {change.once for change in in_order if change.once},
        {path for path, header in headers if header.format_version == FORMAT_VERSION},
    )


def _read_log(path: Path) -> list[LogHeader | LoggedChange]:
    *lines, tail = _LINE_BREAK.split(path.read_bytes().removeprefix(BOM_UTF8))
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
        raise _DamagedError(f"{path} has lost its first line. Restore the file from git or DVC.")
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
        if line.startswith((b"<<<<<<<", b"=======", b">>>>>>>")):
            cause += ", but a conflict marker of git: delete the markers, and keep both sides"
    raise _DamagedError(f"{where} is damaged ({cause}). Correct the line, or restore the file.")


def _end_last_line(log: BinaryIO) -> None:
    """Drop a last line that was cut off, or end one that lacks only its line break."""
    log.seek(max(log.seek(0, os.SEEK_END) - 1, 0))
    if log.read() in (b"", b"\n"):
        return
    log.seek(0)
    tail = _LINE_BREAK.split(log.read())[-1]
    if _is_truncated(tail):
        log.truncate(log.tell() - len(tail))
    elif tail:
        log.write(b"\n")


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
