"""The workspace's `reviews/` folder. A review follows its recording's contents, not its path."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePosixPath

from eegops.datasets.reviews.log import append, read_logs
from eegops.datasets.reviews.records import Change, LoggedChange, Review
from eegops.errors import EegopsError, some
from eegops.recordings.read import companions
from eegops.recordings.spans import Spans
from eegops.reporting import warn
from eegops.workspace import Workspace

_LOG_NAME = re.compile(r"(?P<name>.*)\.(?P<mark>[0-9a-f]{16})\.jsonl")
_PROBES, _PROBE_BYTES = 64, 4096


def content_hash(path: Path) -> str:
    """Tells recordings apart without reading them whole, by the file that holds the samples."""
    largest = max((path, *filter(Path.is_file, companions(path))), key=lambda p: p.stat().st_size)
    size = largest.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with largest.open("rb", buffering=0) as file:
        for probe in range(_PROBES):
            file.seek(max(size - _PROBE_BYTES, 0) * probe // (_PROBES - 1))
            digest.update(file.read(_PROBE_BYTES))
    return digest.hexdigest()[:16]


def stored_logs(workspace: Workspace) -> dict[str, list[Path]]:
    """The logs by that mark. A recording has several if two people began under other names."""
    logs, stray = defaultdict(list), []
    for path in sorted(workspace.reviews.rglob("*.jsonl")):
        if match := _LOG_NAME.fullmatch(path.name):
            logs[match["mark"]].append(path)
        else:
            stray.append(path.name)
    if stray:
        warn(f"In {workspace.reviews}, these were renamed and are not read: {some(stray)}.")
    return dict(logs)


def reviews_of(folder: Path, files: Iterable[str], workspace: Workspace) -> dict[str, Review]:
    """The review of each of these files that has one."""
    logs, found, changed = stored_logs(workspace), {}, []
    begun = {path.with_name(path.name.rsplit(".", 2)[0]) for own in logs.values() for path in own}
    for file in files if logs else ():
        with suppress(OSError):  # reading the recording reports it
            mark = content_hash(folder / file)
            if mark in logs:
                found[file] = logs[mark]
            elif _log_stem(workspace, folder, file) in begun:
                changed.append(file)
    if changed:
        warn(
            f"In {folder}, these files differ from those that were reviewed under their names, so "
            f"the reviews are not used: {some(changed)}. Restore the files, or review them again."
        )
    return {file: read_logs(paths) for file, paths in found.items()}


class ReviewFile:
    """One recording's review. Threads and processes may write to it at once."""

    def __init__(
        self, workspace: Workspace, folder: Path, file: str, mark: str, logs: Sequence[Path] = ()
    ) -> None:
        stem = _log_stem(workspace, folder, file)
        self._paths = list(logs) or [stem.with_name(f"{stem.name}.{mark}.jsonl")]
        self._workspace, self._file = workspace, file
        self._known: tuple[object, Review] = (None, Review())

    @property
    def path(self) -> Path:
        return self._paths[0]

    def load(self) -> Review:
        present = [path for path in self._paths if path.is_file()]
        stamp = [(one.st_size, one.st_mtime_ns, one.st_ino) for one in map(Path.stat, present)]
        known = self._known
        if stamp != known[0]:
            known = self._known = stamp, read_logs(present)
        return known[1]

    def add(self, change: Change, by: str, recorded: Spans, fields: Iterable[str] = ()) -> Review:
        """Of an event that is known, only `fields` change: another tab may have set the others."""
        with self._workspace.lock(f"the review {self.path.name}"):
            review, event = self.load(), change.event
            if event and (known := review.verdicts.get(event.id)) and known.event:
                changed = event.model_dump(include=set(fields))
                event = type(event).model_validate(known.event.model_dump() | changed)
            at = datetime.now(UTC)
            if review.last and at <= review.last.at:  # the clock was set back, or is another's
                at = review.last.at + timedelta(microseconds=1)
            step = LoggedChange.model_validate(dict(change) | {"event": event, "at": at, "by": by})
            try:
                _let_git_merge(self._workspace.reviews)
                append(self.path, self._file, recorded, [step])
            except OSError as error:
                raise NotSavedError(
                    f"{self.path} cannot be written: {error.strerror}. Check its permissions and "
                    "the free space."
                ) from error
            return self.load()


class NotSavedError(EegopsError):
    """The step was sound, and can be tried again."""


def _log_stem(workspace: Workspace, folder: Path, file: str) -> Path:
    *folders, name = (part for part in PurePosixPath(file).parts if part not in ("..", "/"))
    return workspace.reviews.joinpath(folder.name, *folders, name[-60:])


def _let_git_merge(reviews: Path) -> None:
    if not (attributes := reviews / ".gitattributes").exists():
        reviews.mkdir(parents=True, exist_ok=True)
        attributes.write_text("*.jsonl merge=union\n")
