"""Front ends: chains of named steps, which a bundle's manifest can store as JSON.

A step is a function `(batch, layout, **params) -> batch`. The first step of a chain gets
windows of shape (windows, channels, samples) in µV. Each window is treated alone, so a result
never depends on what else is in the batch.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.errors import unknown

Batch = NDArray[np.float32]
RowFunction = Callable[[bytes], Batch]

# Enough for every row of UCI, in about 100 MB.
_REMEMBERED_ROWS = 16_000
_remembering = ContextVar("remembering", default=False)

# The module of each step, imported on first use: a bundle pays only for the steps that it names.
_MODULES = {
    "centre": "scaling",
    "zscore": "scaling",
    "scale": "scaling",
    "compress": "scaling",
    "take": "scaling",
    "lowpass": "features.transforms",
    "emd": "features.transforms",
    "wavelet": "features.transforms",
    "fourier": "features.transforms",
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
    """A step's name and its arguments, fitted statistics included, as plain JSON values."""

    name: str
    params: dict[str, Any] = field(default_factory=dict)


Bound = Callable[[Batch, Layout], Batch]


def bound(steps: Iterable[Step]) -> list[Bound]:
    """For steps that run many times: each with its arguments, and fitted numbers as arrays."""
    functions: list[Bound] = []
    for step in steps:
        fitted = {
            name: array.astype(np.float32).reshape(array.shape if array.size > 1 else ())
            for name, value in step.params.items()
            if isinstance(value, list) and (array := np.array(value)).dtype.kind == "f"
        }
        params = step.params | fitted
        if step.name == "scale":
            from eegops.dsp.scaling import bound_scale

            functions.append(bound_scale(**params))
        else:
            function = step_function(step.name)
            functions.append(partial(function, **params) if params else function)
    return functions


def apply_bound(steps: Iterable[Bound], batch: Batch, layout: Layout) -> Batch:
    for step in steps:
        batch = step(batch, layout)
    return np.ascontiguousarray(batch, np.float32)


def apply_steps(steps: Iterable[Step], batch: Batch, layout: Layout) -> Batch:
    return apply_bound((partial(step_function(s.name), **s.params) for s in steps), batch, layout)


def treats_samples_alone(step: Step) -> bool:
    """Whether it gives the same if it is applied before the windows are cut."""
    return step.name == "compress" and np.ndim(step.params["knee"]) == 0


@cache
def step_function(name: str) -> Callable[..., Batch]:
    if name not in _MODULES:
        raise unknown("front-end step", name, _MODULES)
    function: Callable[..., Batch] = getattr(import_module(f"eegops.dsp.{_MODULES[name]}"), name)
    return function


@contextmanager
def remembering_steps() -> Iterator[None]:
    """Let costly steps keep their results, for work that meets the same windows again and again.

    It is off elsewhere, since it would falsify a measured latency.
    """
    token = _remembering.set(True)
    try:
        yield
    finally:
        _remembering.reset(token)


def remembered(longest_bytes: int) -> Callable[[RowFunction], RowFunction]:
    """Mark a costly function of one row's bytes, whose results `remembering_steps` may keep."""

    def mark(function: RowFunction) -> RowFunction:
        kept = lru_cache(_REMEMBERED_ROWS)(function)
        return lambda row: (kept if _remembering.get() and len(row) <= longest_bytes else function)(
            row
        )

    return mark
