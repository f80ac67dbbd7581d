"""Where electrodes lie, and maps of the scalp interpolated between them.

The head is seen from above, nose up. The unit circle passes through the nasion and the ears.
"""

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch, Layout
from eegops.errors import EegopsError

# Each row's distance in front of the vertex, in tenths of the way from nasion to inion.
_ROWS = {
    **{"N": 5, "Fp": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0},
    **{"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5},
}
_NEAREST = {"T1": "FT9", "T2": "FT10", "A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_TENTH = 0.2
_RING = 4 * _TENTH


def position(name: str) -> tuple[float, float] | None:
    """Locate a 10-10 electrode, or a pair's midpoint, as (right, forward) of Cz, or None."""
    ends = [_electrode_position(end) for end in name.removesuffix("-Avg").split("-")]
    if None in ends:
        return None
    right, forward = np.mean(np.array(ends), axis=0)
    return float(right), float(forward)


def electrode_positions(channels: Sequence[str]) -> NDArray[np.float64]:
    """Locate channels as (n_channels, 2), refusing any name that is not of the 10-10 system."""
    if unknown := [name for name in channels if position(name) is None]:
        raise EegopsError(f"A scalp map has no place for {', '.join(unknown)}. Use 10-20 names.")
    return np.array([position(name) for name in channels])


def scalp_maps(batch: Batch, layout: Layout, size: int) -> Batch:
    """Interpolate (n_windows, n_channels) to (n_windows, size, size), zero outside the head."""
    return (batch @ _interpolation_matrix(layout.channels, size)).reshape(len(batch), size, size)


def _electrode_position(name: str) -> tuple[float, float] | None:
    parts = re.fullmatch(r"(\D+?)(z|\d+)", _NEAREST.get(name, name))
    if not parts or parts[1] not in _ROWS:
        return None
    row, number = _ROWS[parts[1]], 0 if parts[2] == "z" else int(parts[2])
    if not number:
        return 0.0, row * _TENTH
    # A row runs in four steps from the midline to the ring through Fp1, F7, T7, P7 and O1.
    steps = (number + 1) // 2 if abs(row) < 4 else abs(row)
    side, azimuth = -1 if number % 2 else 1, math.radians(18 * max(5 - abs(row), 1))
    ring = np.array([side * math.sin(azimuth), math.copysign(math.cos(azimuth), row)])
    midline = np.array([0.0, row * _TENTH])
    right, forward = ring if steps > 4 else midline + (_RING * ring - midline) * steps / 4
    return float(right), float(forward)


@cache
def _interpolation_matrix(channels: tuple[str, ...], size: int) -> Batch:
    """Fit a linear radial spline (n_channels, n_pixels) through each channel's value."""
    electrodes = electrode_positions(channels)
    axis = (np.arange(size) + 0.5) * 2 / size - 1
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)

    def basis(points: NDArray[np.float64]) -> NDArray[np.float64]:
        distances = np.linalg.norm(points[:, None] - electrodes, axis=-1)
        return np.column_stack([distances, np.ones(len(points))])

    system = np.vstack([basis(electrodes), [*np.ones(len(electrodes)), 0]])
    weights = basis(pixels) @ np.linalg.pinv(system)[:, :-1]
    weights[np.linalg.norm(pixels, axis=1) > 1] = 0
    return np.ascontiguousarray(weights.T, np.float32)
