"""Front ends: chains of named steps, which a bundle's manifest can store as JSON.

A step is a function `(batch, layout, **params) -> batch`. The first step of a chain gets
windows of shape (n_windows, n_channels, n_samples) in µV. Each window is treated alone, so a
result never depends on what else is in the batch.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.errors import unknown

Batch = NDArray[np.float32]
RowFunction = Callable[[bytes], Batch]

# Enough for every row of UCI, in about 100 MB.
_CACHED_ROWS = 16_000
_caching = ContextVar("caching", default=False)

# The module of each step, imported on first use: a bundle pays only for the steps that it names.
_MODULES = {
    **dict.fromkeys(("centre", "zscore", "scale", "compress", "take"), "scaling"),
    **dict.fromkeys(("lowpass", "emd", "wavelet", "fourier"), "features.transforms"),
    "all_transforms": "features.transforms",
    "features": "features.handcrafted",
    "descriptors": "features.descriptors",
    "disturbed_copies": "features.descriptors",
    "band_powers": "features.spectral",
    "scalp_maps": "features.scalp_maps",
    "second_frames": "features.second_frames",
}


@dataclass(frozen=True)
class Layout:
    """The rate and the channel names of the windows that a front end is given."""

    rate_hz: float
    channels: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """One step of a front end, as a bundle's manifest stores it.

    Attributes
    ----------
    name : str
        The name of a built-in step, such as `"centre"`, `"scale"` or `"band_powers"`.
    params : dict
        The step's keyword arguments, fitted statistics included, as plain JSON values.
    """

    name: str
    params: dict[str, Any] = field(default_factory=dict)


def apply_steps(steps: Iterable[Step], batch: Batch, layout: Layout) -> Batch:
    """Run a front end on a batch. The result is contiguous float32."""
    for step in steps:
        batch = step_function(step.name)(batch, layout, **step.params)
    return np.ascontiguousarray(batch, np.float32)


@cache
def step_function(name: str) -> Callable[..., Batch]:
    if name not in _MODULES:
        raise unknown("front-end step", name, _MODULES)
    return getattr(import_module(f"eegops.dsp.{_MODULES[name]}"), name)


@contextmanager
def caching_steps() -> Iterator[None]:
    """Cache the results of costly steps, for work that meets the same windows again and again.

    Caching is off elsewhere, since it would falsify a measured latency.
    """
    token = _caching.set(True)
    try:
        yield
    finally:
        _caching.reset(token)


def cacheable(max_bytes: int) -> Callable[[RowFunction], RowFunction]:
    """Decorate a costly function of one row's bytes, to be cached within `caching_steps`."""

    def decorate(function: RowFunction) -> RowFunction:
        cached = lru_cache(_CACHED_ROWS)(function)

        def call(row: bytes) -> Batch:
            return cached(row) if _caching.get() and len(row) <= max_bytes else function(row)

        return call

    return decorate
