"""Signals as text or as NumPy files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

NPY_MAGIC = b"\x93NUMPY"


@dataclass(frozen=True)
class SignalTable:
    samples: NDArray[np.float64]
    columns: tuple[tuple[str, str], ...] = ()
    rate_hz: float | None = None
    warnings: tuple[str, ...] = ()


def read_npy(path: Path, name: str) -> SignalTable:
    return SignalTable(np.load(path, allow_pickle=False))


def read_signal_table(path: Path, name: str) -> SignalTable:
    return SignalTable(np.loadtxt(path, delimiter=",").T)
