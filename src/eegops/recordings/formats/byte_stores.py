"""Positioned reads from a plain or a gzipped file. No handle stays open between reads."""

import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError

GZIP_MAGIC = b"\x1f\x8b"
CHUNK_BYTES = 4 * 2**20
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_PACKED_STEP_BYTES = 2**15
_UNPACKED_STEP_BYTES = 2**17
_MOST_BOOKMARKS = 256


class PlainStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.size = path.stat().st_size

    def read(self, offset: int, size: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def pieces(self, offsets: range, size: int) -> Iterator[bytes]:
        """`size` bytes from each of the offsets."""
        with self._path.open("rb", buffering=0) as file:
            for offset in offsets:
                file.seek(offset)
                yield file.read(size)


@dataclass(frozen=True)
class _Bookmark:
    """The state of the decompressor at a place in the file. It is copied before each use."""

    unpacked: int
    packed: int
    decompressor: Any


class GzipStore:
    """One pass finds the size and leaves bookmarks, from which later reads start."""

    def __init__(self, path: Path, name: str, most_bytes: int) -> None:
        self._path, self._name = path, name
        self._latest = _Bookmark(0, 0, zlib.decompressobj(_GZIP_FORMAT))
        self._bookmarks = [self._latest]
        self.size, spacing = 0, 2**20
        for bookmark, data in self._unpack(self._latest):
            self.size += len(data)
            if bookmark.unpacked - self._bookmarks[-1].unpacked >= spacing:
                self._bookmarks.append(bookmark)
            if len(self._bookmarks) > _MOST_BOOKMARKS:
                self._bookmarks, spacing = self._bookmarks[::2], spacing * 2
            if self.size > most_bytes:
                break

    def read(self, offset: int, size: int) -> bytes:
        start = self._bookmarks[bisect_right(self._bookmarks, offset, key=lambda b: b.unpacked) - 1]
        latest = self._latest
        if start.unpacked < latest.unpacked <= offset:
            start = latest
        parts = []
        for bookmark, data in self._unpack(start):
            parts.append(
                data[max(offset - bookmark.unpacked, 0) : offset + size - bookmark.unpacked]
            )
            if bookmark.unpacked + len(data) >= offset + size:
                self._latest = bookmark
                break
        return b"".join(parts)

    def pieces(self, offsets: range, size: int) -> Iterator[bytes]:
        """`size` bytes from each of the offsets."""
        together = max(CHUNK_BYTES // offsets.step, 1)
        for first in range(0, len(offsets), together):
            batch = offsets[first : first + together]
            data = self.read(batch[0], batch[-1] - batch[0] + size)
            yield from (data[at - batch[0] : at - batch[0] + size] for at in batch)

    def _unpack(self, start: _Bookmark) -> Iterator[tuple[_Bookmark, bytes]]:
        """Consecutive pieces of the content, each with the bookmark of its beginning."""
        unpacked, packed, decompressor = start.unpacked, start.packed, start.decompressor.copy()
        with self._path.open("rb") as file:
            while True:
                file.seek(packed)
                chunk = file.read(_PACKED_STEP_BYTES)
                if decompressor.eof:
                    if not chunk.startswith(GZIP_MAGIC):
                        return
                    decompressor = zlib.decompressobj(_GZIP_FORMAT)
                bookmark = _Bookmark(unpacked, packed, decompressor.copy())
                try:
                    data = decompressor.decompress(chunk, _UNPACKED_STEP_BYTES)
                except zlib.error as error:
                    raise damaged_gzip(self._name) from error
                if not chunk and not data:
                    return
                yield bookmark, data
                rest = decompressor.unused_data or decompressor.unconsumed_tail
                unpacked, packed = unpacked + len(data), packed + len(chunk) - len(rest)


def damaged_gzip(name: str) -> EegopsError:
    return EegopsError(f"{name} is a damaged gzip file. Copy or compress it again.")
