"""Hashes, atomic writes, and versioned JSON files."""

import errno
import hashlib
import json
import os
import platform
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError

_UNDECODED_BYTE = re.compile("[\\udc80-\\udcff]")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def sha256_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256_json(value: Any) -> str:
    """Hash a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def has_content(path: Path, content: bytes) -> bool:
    """Check whether a file can be read, and holds exactly these bytes."""
    try:
        return path.read_bytes() == content
    except OSError:
        return False


def printable_name(text: str) -> str:
    r"""Write the bytes of a file name that are not UTF-8, which no text can hold, as `\xe9`."""
    return _UNDECODED_BYTE.sub(lambda byte: f"\\x{ord(byte[0]) & 0xFF:02x}", text)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and move it onto `path` if the block succeeds.

    An error in writing names `path`, not the temporary one.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    _clear_drafts(path)
    draft = _draft(path)
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        if error.filename == str(draft) or (error.errno in _NO_ROOM and not error.filename):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty temporary folder, which replaces `path` if the block succeeds."""
    _clear_drafts(path)
    draft, old = _draft(path), _draft(path)
    draft.mkdir(parents=True)
    try:
        yield draft
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def require_room(folder: Path, needed_bytes: float, what: str) -> None:
    """Refuse to start on `what` if the disk has too little free space for it."""
    folder.mkdir(parents=True, exist_ok=True)
    if needed_bytes > (free := shutil.disk_usage(folder).free):
        raise EegopsError(
            f"{what} needs {needed_bytes / 1e6:,.0f} MB in {folder}, and {free / 1e6:,.0f} MB are "
            "free. Make room ('eegops cache' shows what can go), or choose fewer with "
            "data.patients."
        )


def write_json(path: Path, value: Any) -> None:
    with atomic_file(path) as draft:
        draft.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_versioned(path: Path, version: int, remedy: str) -> dict[str, Any]:
    """Read a JSON object of ours, and refuse one that is damaged or of a newer format."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        newer = stored["format_version"] > version
    except (ValueError, KeyError, TypeError) as error:
        raise EegopsError(f"{path} is damaged ({error}). {remedy}") from error
    if newer:
        raise EegopsError(
            f"{path} has format version {stored['format_version']}, and this eegops reads up to "
            f"version {version}. Upgrade eegops."
        )
    return dict(stored)


def _draft(path: Path) -> Path:
    # The suffix is kept because some writers choose their format by it.
    return path.with_name(f"{_prefix(path)}{os.getpid()}-{uuid.uuid4().hex[:8]}{path.suffix}")


def _prefix(path: Path) -> str:
    return f".draft-{sha256_json([platform.node(), path.name])[:8]}-"


def _clear_drafts(path: Path) -> None:
    """Remove what killed processes of this machine had begun to write to `path`."""
    for draft in _drafts_in(path.parent.absolute()):
        if not draft.name.startswith(_prefix(path)):
            continue
        import psutil

        if not psutil.pid_exists(int(draft.name.split("-")[2])):
            shutil.rmtree(draft, ignore_errors=True)
            draft.unlink(missing_ok=True)


@lru_cache(maxsize=1024)
def _drafts_in(folder: Path) -> tuple[Path, ...]:
    """List them once in a process, or writing thousands of files would take quadratic time."""
    return tuple(folder.glob(".draft-*"))
