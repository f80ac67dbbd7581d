"""Hashes of files, remembered so that large recordings are not read again by every command."""

import json
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.files import sha256_file, sha256_json, write_json
from eegops.reporting import progress
from eegops.workspace import Workspace

_FORMAT_VERSION = 1
_CHECKSUM = re.compile(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)")
# A file system's clock ticks coarsely, so a file this new could change again and keep its times.
_SETTLED_NS = 2 * 10**9


def file_hashes(folder: Path, files: Sequence[str], workspace: Workspace) -> dict[str, str]:
    """The SHA-256 of each of `files`, which are relative to `folder`."""
    store = workspace.cache / "hashes" / f"{sha256_json(str(folder))[:16]}.json"
    known = _load(store)
    settled_ns, hashes, learnt = time.time_ns() - _SETTLED_NS, {}, {}
    try:
        stamps = {file: _stamp(folder / file) for file in files}
        for file, stamp in stamps.items():
            if known.get(file, [])[:-1] == stamp:
                hashes[file] = known[file][-1]
        new = [file for file in stamps if file not in hashes]
        with progress("Hashing recordings", sum(stamps[f][0] for f in new)) as advance:
            for file in new:
                hashes[file] = sha256_file(folder / file)
                advance(stamps[file][0])
                if stamps[file][2] < settled_ns:
                    learnt[file] = [*stamps[file], hashes[file]]
    except OSError as error:
        raise EegopsError(
            f"{error.filename or folder} cannot be read: {error.strerror}. Check the file."
        ) from error
    if learnt:
        with suppress(OSError):  # a read-only workspace only costs time
            write_json(store, {"format_version": _FORMAT_VERSION, "files": known | learnt})
    return hashes


def read_checksums(path: Path) -> dict[str, str]:
    """The hash of each file in a list such as `sha256sum` writes."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    matches = [_CHECKSUM.fullmatch(line.strip()) for line in lines if line.strip()]
    if not matches or not all(matches):
        raise EegopsError(f"{path} is not a list of SHA-256 hashes and file names. Get it again.")
    return {match[2]: match[1].lower() for match in matches if match}


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _load(store: Path) -> dict[str, list[Any]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(store.read_bytes())
        if stored["format_version"] == _FORMAT_VERSION:
            return {file: list(record) for file, record in dict(stored["files"]).items()}
    return {}
