"""Front-end steps that shift, scale and select."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from eegops.dsp.steps import Batch, Layout, Step

# Below this deviation an input counts as constant, and is not blown up by scaling.
_TINY = 1e-6
_LARGEST_TO_SQUARE = 1e18


def centre(batch: Batch, layout: Layout) -> Batch:
    """Remove the mean along the last axis, which keeps amplitude."""
    return batch - np.vecdot(batch, _even_weights(batch.shape[-1]))[..., None]


@cache
def _even_weights(length: int) -> Batch:
    return np.full(length, 1 / length, np.float32)


def zscore(batch: Batch, layout: Layout) -> Batch:
    """Zero mean and unit deviation along the last axis. A flat row stays zero."""
    centred = centre(batch, layout)
    return centred / np.maximum(centred.std(axis=-1, keepdims=True), _TINY)


def scale(
    batch: Batch, layout: Layout, mean: Any, deviation: Any, repeats: Sequence[int] | None = None
) -> Batch:
    """Subtract and divide by fitted numbers, or by nested lists that broadcast over a window.

    With `repeats`, each number serves that many consecutive values of the last axis.
    """
    if repeats:
        mean, deviation = np.repeat(mean, repeats), np.repeat(deviation, repeats)
    centred: Batch = batch - np.asarray(mean, np.float32)
    centred /= np.asarray(deviation, np.float32)
    return centred


def compress(batch: Batch, layout: Layout, knee: Any) -> Batch:
    """Linear below `knee` and logarithmic above it, so that artefacts cannot swamp the rest."""
    # The inverse hyperbolic sine, by operations that NumPy vectorises. Its own is far slower.
    size = np.abs(batch)
    size /= np.asarray(knee, np.float32)
    np.minimum(size, _LARGEST_TO_SQUARE, out=size)
    result: Batch = size * size
    result += 1
    np.sqrt(result, out=result)
    result += size
    return np.copysign(np.log(result, out=result), batch, out=result)


def take(batch: Batch, layout: Layout, indices: int | Sequence[int], axis: int) -> Batch:
    return np.take(batch, indices, axis=axis)


def fit_scale(batch: Batch, axis: int | tuple[int, ...] | None = None) -> Step:
    """The `scale` step that standardises `batch` over `axis`, which must include axis 0."""
    mean = batch.mean(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = batch.std(axis=axis, keepdims=True, dtype=np.float64)[0]
    deviation = np.where(deviation < _TINY, 1.0, deviation)
    return Step("scale", {"mean": mean.tolist(), "deviation": deviation.tolist()})
