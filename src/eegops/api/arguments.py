"""Turning the arguments of the Python functions into those of the workflows."""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from typing import Any

from eegops.settings import Settings, load_settings

Location = str | PathLike[str]


def location_text(location: Location | None) -> str | None:
    return None if location is None else fspath(location)


def dataset_reference(
    dataset: Location | Sequence[Location] | None,
) -> str | tuple[str, ...] | None:
    if dataset is None or isinstance(dataset, str | PathLike):
        return location_text(dataset)
    return tuple(fspath(part) for part in dataset) or None


def python_settings(
    overrides: Mapping[str, Any] | None, trials: int | None = None, seed: int | None = None
) -> Settings:
    given = {"train.trials": trials, "seed": seed}
    return load_settings({**(overrides or {}), **{k: v for k, v in given.items() if v is not None}})
