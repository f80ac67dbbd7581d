"""Front-end steps that shift, scale and select."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from eegops.dsp.steps import Batch, Bound, Layout, Step

# Below this deviation an input counts as constant, and is not blown up by scaling.
_TINY = 1e-6
_ROUNDING = 3e-8
_LARGEST_TO_SQUARE = 1e18
_SIGN_BIT = np.uint32(1 << 31)


def centre(batch: Batch, layout: Layout | None = None) -> Batch:
    """Remove the mean along the last axis, which keeps amplitude."""
    length = batch.shape[-1]
    # Repeating the means costs no more than broadcasting them, and far less for a few windows.
    means: Batch = batch.dot(_even_weights(length)).repeat(length, -1)
    return np.subtract(batch, means, means)


@cache
def _even_weights(length: int) -> Batch:
    return np.full((length, 1), 1 / length, np.float32)


def zscore(batch: Batch, layout: Layout) -> Batch:
    """Zero mean and unit deviation along the last axis. A flat row stays zero."""
    rows = centre(batch)
    return rows / np.maximum(rows.std(axis=-1, keepdims=True), _TINY)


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


def bound_scale(mean: Any, deviation: Any, repeats: Any = None) -> Bound:
    """`scale` with these numbers. A mean fitted after `centre` is too small to subtract."""
    if repeats or np.any(np.abs(mean) >= _ROUNDING * np.asarray(deviation)):
        return partial(scale, mean=mean, deviation=deviation, repeats=repeats)
    divisor = np.asarray(deviation, np.float32)
    return lambda batch, _: batch / divisor


def compress(batch: Batch, layout: Layout, knee: Any) -> Batch:
    """Linear below `knee` and logarithmic above it, so that artefacts cannot swamp the rest."""
    # The inverse hyperbolic sine, by operations that NumPy vectorises. Its own is far slower.
    size = np.abs(batch, dtype=np.float32)
    size /= np.asarray(knee, np.float32)
    size.clip(0, _LARGEST_TO_SQUARE, out=size)
    result: Batch = size * size
    result += 1
    np.sqrt(result, out=result)
    result += size
    np.log(result, out=result)
    signs = np.bitwise_and(np.asarray(batch, np.float32).view(np.uint32), _SIGN_BIT)
    result.view(np.uint32)[...] |= signs
    return result


def take(batch: Batch, layout: Layout, indices: int | Sequence[int], axis: int) -> Batch:
    return np.take(batch, indices, axis=axis)


def fit_scale(batch: Batch, axis: int | tuple[int, ...] | None = None) -> Step:
    """The `scale` step that standardises `batch` over `axis`, which must include axis 0."""
    mean = batch.mean(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = batch.std(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = np.where(deviation < _TINY, 1.0, deviation)
    return Step("scale", {"mean": mean.tolist(), "deviation": deviation.tolist()})
