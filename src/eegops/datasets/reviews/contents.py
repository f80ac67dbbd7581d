"""Recognising a recording by its contents, after it has been renamed or has grown."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from pydantic import NonNegativeInt

from eegops.recordings.read import companions

_PROBES, _PROBE_BYTES = 64, 4096
# An EDF file's count of records lies in these, and changes as it grows.
_HEAD_BYTES = 256


@dataclass(frozen=True)
class Contents:
    """Hashes of evenly spaced probes of a file of `size` bytes. `body` leaves out its head."""

    digest: str
    size: NonNegativeInt
    body: str

    @staticmethod
    def of(path: Path, size: int | None = None) -> "Contents":
        """Probe the file that holds a recording's samples, or only its first `size` bytes."""
        path = samples_file(path)
        size = path.stat().st_size if size is None else size
        digest, body = hashlib.sha256(str(size).encode()), hashlib.sha256()
        with path.open("rb", buffering=0) as file:
            for probe in range(_PROBES):
                start = file.seek(max(size - _PROBE_BYTES, 0) * probe // (_PROBES - 1))
                digest.update(data := file.read(min(_PROBE_BYTES, size)))
                body.update(data[max(_HEAD_BYTES - start, 0) :])
        return Contents(digest.hexdigest()[:16], size, body.hexdigest()[:16])

    def is_start_of(self, path: Path) -> bool:
        fits = _HEAD_BYTES < self.size <= samples_file(path).stat().st_size
        return fits and Contents.of(path, self.size).body == self.body


def samples_file(path: Path) -> Path:
    return max((path, *filter(Path.is_file, companions(path))), key=lambda p: p.stat().st_size)
