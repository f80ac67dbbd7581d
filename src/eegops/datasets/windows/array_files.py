"""The files of windowed data: memory-mapped arrays, and their index."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from eegops.errors import EegopsError
from eegops.files import read_versioned, require_room, write_json

FORMAT_VERSION = 1
WINDOWED_DATA = "The windowed data"

_INDEX = "index.json"
_COPY_BYTES = 1 << 23
_LARGEST_IN_MEMORY = 1 << 20


def allocate(path: Path, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Create a mapped array. Check for room first, since a full disk would kill the process."""
    require_room(path.parents[1], 4 * math.prod(shape), WINDOWED_DATA)
    return np.lib.format.open_memmap(path, "w+", np.float32, shape)


def write_columns(path: Path, block: NDArray[np.float32], first: int) -> None:
    """Write a block into the top rows of an allocated 2-D array, from column `first` on.

    Neither this nor `move_part` goes through a mapping, whose pages would pile up in memory.
    """
    whole = np.load(path, mmap_mode="r")
    with path.open("r+b") as file:
        for row, values in enumerate(block):
            file.seek(_position(whole, (row, first)))
            file.write(values.tobytes())


def move_part(part: Path, path: Path, first: int, axis: int) -> int:
    """Move a float32 array in C order into an allocated one, from index `first` of `axis`.

    Return its length along that axis.
    """
    values, whole = np.load(part, mmap_mode="r"), np.load(path, mmap_mode="r")
    shape, start = values.shape, values.offset
    del values  # a file that is mapped cannot be deleted everywhere
    run_bytes = whole.itemsize * math.prod(shape[axis:])
    with part.open("rb") as source, path.open("r+b") as target:
        source.seek(start)
        for index in np.ndindex(shape[:axis]):
            target.seek(_position(whole, (*index, first)))
            for done in range(0, run_bytes, _COPY_BYTES):
                target.write(source.read(min(_COPY_BYTES, run_bytes - done)))
    part.unlink()
    return int(shape[axis])


def scratch_array(folder: Path | None, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros. A large array is mapped from a temporary file in `folder`, if there is one."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if folder is None or size <= _LARGEST_IN_MEMORY:
        return np.zeros(shape, dtype)
    require_room(folder, size, WINDOWED_DATA)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def load_mapped(path: Path) -> NDArray[np.float32]:
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (OSError, ValueError, EOFError) as error:
        raise EegopsError(f"{path} is damaged ({error}). {_remedy(path.parent)}") from error


def write_index(folder: Path, **fields: Any) -> None:
    write_json(folder / _INDEX, {"format_version": FORMAT_VERSION, **fields})


def read_index(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / _INDEX, FORMAT_VERSION, _remedy(folder))


def _position(array: np.memmap[Any, Any], index: tuple[int, ...]) -> int:
    """Return where the element at these leading indices lies in the array's file."""
    return array.offset + sum(i * stride for i, stride in zip(index, array.strides, strict=False))


def _remedy(folder: Path) -> str:
    return f"Delete {folder}, and it will be built again."
