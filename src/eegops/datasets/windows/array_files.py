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
_LARGEST_IN_MEMORY = 1 << 20


def allocate(path: Path, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Create a mapped array. Check for room first, since a full disk would kill the process."""
    require_room(path.parents[1], 4 * math.prod(shape), WINDOWED_DATA)
    return np.lib.format.open_memmap(path, "w+", np.float32, shape)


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


def _remedy(folder: Path) -> str:
    return f"Delete {folder}, and it will be built again."
