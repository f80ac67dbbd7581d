"""Random access to a plain or gzipped file. No file handle stays open between reads."""

import gzip
import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.recordings.limits import MAX_TEXT_BYTES

GZIP_MAGIC = b"\x1f\x8b"
CHUNK_BYTES = 4 * 2**20
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_COMPRESSED_STEP_BYTES = 2**15
_DECOMPRESSED_STEP_BYTES = 2**17
_MAX_CHECKPOINTS = 256
_WINDOW_BYTES = 2**20
_MAX_PADDING_BYTES = 4096
MIN_EXPLAINED_SHARE = 0.25


class PlainStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.size = path.stat().st_size

    def read(self, offset: int, size: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def read_each(self, offsets: range, size: int) -> Iterator[bytes]:
        """Yield `size` bytes from each offset."""
        with self._path.open("rb", buffering=0) as file:
            for offset in offsets:
                file.seek(offset)
                yield file.read(size)


@dataclass(frozen=True)
class _Checkpoint:
    """The decompressor's state at `position` in the content. It is copied before each use."""

    position: int
    file_position: int
    decompressor: Any


class GzipStore:
    """Random access to gzip: one pass finds the size, and saves checkpoints for later reads."""

    def __init__(self, path: Path, name: str, max_bytes: int) -> None:
        self._path, self._name = path, name
        self._latest = _Checkpoint(0, 0, zlib.decompressobj(_GZIP_FORMAT))
        self._checkpoints = [self._latest]
        self.size, spacing = 0, 2**20
        for checkpoint, data in self._decompress(self._latest):
            self.size += len(data)
            if checkpoint.position - self._checkpoints[-1].position >= spacing:
                self._checkpoints.append(checkpoint)
            if len(self._checkpoints) > _MAX_CHECKPOINTS:
                self._checkpoints, spacing = self._checkpoints[::2], spacing * 2
            if self.size > max_bytes:
                break

    def read(self, offset: int, size: int) -> bytes:
        index = bisect_right(self._checkpoints, offset, key=lambda c: c.position) - 1
        start, latest = self._checkpoints[index], self._latest
        if start.position < latest.position <= offset:
            start = latest
        parts = []
        for checkpoint, data in self._decompress(start):
            skip = offset - checkpoint.position
            parts.append(data[max(skip, 0) : skip + size])
            if len(data) >= skip + size:
                self._latest = checkpoint
                break
        return b"".join(parts)

    def read_each(self, offsets: range, size: int) -> Iterator[bytes]:
        batch_size = max(CHUNK_BYTES // offsets.step, 1)
        for first in range(0, len(offsets), batch_size):
            batch = offsets[first : first + batch_size]
            data = self.read(batch[0], batch[-1] - batch[0] + size)
            yield from (data[offset - batch[0] : offset - batch[0] + size] for offset in batch)

    def _decompress(self, start: _Checkpoint) -> Iterator[tuple[_Checkpoint, bytes]]:
        """Yield consecutive decompressed chunks, each with the checkpoint at its start."""
        position, file_position = start.position, start.file_position
        decompressor = start.decompressor.copy()
        with self._path.open("rb") as file:
            while True:
                file.seek(file_position)
                chunk = file.read(_COMPRESSED_STEP_BYTES)
                if decompressor.eof:
                    if not chunk.startswith(GZIP_MAGIC):
                        return
                    decompressor = zlib.decompressobj(_GZIP_FORMAT)
                checkpoint = _Checkpoint(position, file_position, decompressor.copy())
                try:
                    data = decompressor.decompress(chunk, _DECOMPRESSED_STEP_BYTES)
                except zlib.error as error:
                    raise gzip_error(self._name) from error
                if not chunk and not data:
                    return
                yield checkpoint, data
                rest = decompressor.unused_data or decompressor.unconsumed_tail
                position += len(data)
                file_position += len(chunk) - len(rest)


class StoreFile(threading.local):
    """A store with the `seek` and `read` of a file. Each thread has its own position and buffer."""

    def __init__(self, store: PlainStore | GzipStore) -> None:
        self._store = store
        self._position, self._window_start, self._window = 0, 0, b""

    def seek(self, offset: int, whence: int = 0) -> None:
        self._position = offset + (0, self._position, self._store.size)[whence]

    def read(self, size: int) -> bytes:
        size = max(min(size, self._store.size - self._position), 0)
        if size and not 0 <= self._position - self._window_start <= len(self._window) - size:
            self._window_start = self._position
            self._window = self._store.read(self._position, max(size, _WINDOW_BYTES))
        start = self._position - self._window_start
        self._position += size
        return self._window[start : start + size]


def read_gzip(path: Path, name: str, size: int | None = None) -> bytes:
    """Decompress the first `size` bytes of a file, or all of it, up to the limit for text."""
    try:
        with gzip.open(path) as file:
            data = file.read(size or MAX_TEXT_BYTES + 1)
    except (OSError, zlib.error, EOFError) as error:
        raise gzip_error(name) from error
    if len(data) > MAX_TEXT_BYTES:
        raise too_large_error(name)
    return data


def too_large_error(name: str) -> EegopsError:
    return EegopsError(
        f"{name} unpacks to over {MAX_TEXT_BYTES >> 20} MiB, the limit for a table. Save long "
        "recordings as EDF."
    )


def check_explained(name: str, sample_bytes: int, data_bytes: int) -> list[str]:
    """Compare the bytes of the samples that are read with those that the file has for samples.

    Raise if they are a small part, and return a warning if much is left over.
    """
    if data_bytes - sample_bytes <= max(_MAX_PADDING_BYTES, data_bytes / 10):
        return []
    share = f"only {sample_bytes:,} of its {data_bytes:,} bytes of data"
    if sample_bytes < MIN_EXPLAINED_SHARE * data_bytes:
        raise EegopsError(
            f"{name} cannot be read: its header explains {share}. It is damaged, or of a version "
            "that eegops does not read. Export it as EDF+ from the program that recorded it."
        )
    return [f"The header explains {share}. If the recording should be longer, export it as EDF+."]


def gzip_error(name: str) -> EegopsError:
    return EegopsError(f"{name} is a damaged gzip file. Copy or compress it again.")
