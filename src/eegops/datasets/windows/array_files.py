"""The files of windowed data: mapped arrays, their index, and the room that they need."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from eegops.errors import EegopsError
from eegops.files import read_versioned, write_json

FORMAT_VERSION = 1

_INDEX = "index.json"
_LARGEST_IN_MEMORY = 1 << 20


def require_room(folder: Path, needed_bytes: float) -> None:
    """Writing to a mapped file on a full disk kills the process, so the room is checked first."""
    folder.mkdir(parents=True, exist_ok=True)
    if needed_bytes > (free := shutil.disk_usage(folder).free):
        raise EegopsError(
            f"The windowed data needs {needed_bytes / 1e6:,.0f} MB in {folder}, and "
            f"{free / 1e6:,.0f} MB are free. Make room ('eegops cache' shows what can go), or "
            "choose fewer with data.patients."
        )


def allocate(path: Path, shape: tuple[int, ...]) -> NDArray[np.float32]:
    require_room(path.parents[1], 4 * math.prod(shape))
    return np.lib.format.open_memmap(path, "w+", np.float32, shape)


def scratch_array(folder: Path, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros. Many lie in a file of this process alone, which vanishes with them."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if size <= _LARGEST_IN_MEMORY:
        return np.zeros(shape, dtype)
    require_room(folder, size)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def mapped(path: Path) -> NDArray[np.float32]:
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
