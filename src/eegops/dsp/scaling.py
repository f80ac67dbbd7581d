"""Front-end steps that shift, scale and select."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from eegops.dsp.steps import Batch, Layout, Step

# Below this deviation an input counts as constant, and is not blown up by scaling.
_MIN_DEVIATION = 1e-6
_LARGEST_TO_SQUARE = 1e18
_SIGN_BIT = np.uint32(1 << 31)


def centre(batch: Batch, layout: Layout | None = None) -> Batch:
    """Remove the mean along the last axis, which keeps amplitude."""
    return batch - batch.dot(_mean_weights(batch.shape[-1]))


@cache
def _mean_weights(length: int) -> Batch:
    return np.full((length, 1), 1 / length, np.float32)


def zscore(batch: Batch, layout: Layout) -> Batch:
    """Scale to zero mean and unit deviation along the last axis. A flat row stays zero."""
    rows = centre(batch)
    deviation = rows.std(axis=-1, keepdims=True)
    # Of a flat row with an offset, only the rounding error of its mean is left.
    return np.divide(rows, deviation, out=np.zeros_like(rows), where=~(deviation < _MIN_DEVIATION))


def scale(
    batch: Batch, layout: Layout, mean: Any, deviation: Any, repeats: Sequence[int] | None = None
) -> Batch:
    """Subtract and divide by fitted numbers, or by nested lists that broadcast over a window.

    With `repeats`, each number serves that many consecutive values of the last axis.
    """
    if repeats:
        mean, deviation = np.repeat(mean, repeats), np.repeat(deviation, repeats)
    scaled: Batch = batch - np.asarray(mean, np.float32)
    scaled /= np.asarray(deviation, np.float32)
    return scaled


def compress(batch: Batch, layout: Layout, knee: Any) -> Batch:
    """Apply arcsinh(x / knee): linear below `knee`, logarithmic above, which tames artefacts."""
    # By operations that NumPy vectorises. `np.arcsinh` is far slower.
    magnitude = np.abs(batch, dtype=np.float32)
    magnitude /= np.asarray(knee, np.float32)
    magnitude.clip(0, _LARGEST_TO_SQUARE, out=magnitude)
    result: Batch = magnitude * magnitude
    result += 1
    np.sqrt(result, out=result)
    result += magnitude
    np.log(result, out=result)
    signs = np.bitwise_and(np.asarray(batch, np.float32).view(np.uint32), _SIGN_BIT)
    result.view(np.uint32)[...] |= signs
    return result


def take(batch: Batch, layout: Layout, indices: int | Sequence[int], axis: int) -> Batch:
    return np.take(batch, indices, axis=axis)


def fit_scale(batch: Batch, axis: int | tuple[int, ...] | None = None) -> Step:
    """Fit the `scale` step that standardises `batch` over `axis`, which must include axis 0."""
    mean = batch.mean(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = batch.std(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = np.where(deviation < _MIN_DEVIATION, 1.0, deviation)
    return Step("scale", {"mean": mean.tolist(), "deviation": deviation.tolist()})
