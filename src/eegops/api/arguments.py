"""Checking the arguments of the Python functions, and turning them into those of the workflows."""

import inspect
import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cache, wraps
from numbers import Real
from os import PathLike, fspath
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

import eegops
from eegops.errors import EegopsError, unknown
from eegops.reporting import warn
from eegops.settings import Settings, load_settings
from eegops.workflows.dataset import LabelledDataset, warn_of_lost_settings

Location = str | PathLike[str]
Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_MODEL_ARGUMENTS = ("model", "reference", "start_from")
_IN_WORDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    PathLike: "a path",
    Sequence: "a list (each item {0})",
    Mapping: "a dict with {0} as keys",
    type: "a subclass of {0}",
}


def checked(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Hold a public function's arguments to its annotations, or raise `EegopsError`.

    NumPy's scalars become Python's, and any iterable will do for a sequence. The settings of a
    `LabelledDataset` among the arguments join those of the argument `settings`. Unlike pydantic's
    `validate_call`, this does not need the classes that are imported only for type checking.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            if wrong := [name for name in kwargs if name not in signature.parameters]:
                kind = f"argument of {function.__name__}:"
                raise unknown(kind, wrong[0], signature.parameters) from None
            raise EegopsError(f"{function.__name__}: {error}. See its help.") from None
        for name, value in bound.arguments.items():
            hint = _type_hints(function).get(name, Any)
            if name in _MODEL_ARGUMENTS:
                value = _with_model_uris(value)
            if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                bound.arguments[name] = tuple(_check(name, one, hint) for one in value)
            else:
                bound.arguments[name] = _check(name, value, hint)
        if "settings" in signature.parameters:
            _take_over_settings(bound.arguments)
        return function(*bound.args, **bound.kwargs)

    return call


def location_text(location: Location | None) -> str | None:
    if isinstance(location, LabelledDataset) and location.folder:
        warn_of_lost_settings(location)
        return location.references[0]
    return None if location is None else fspath(location)


def dataset_reference(
    dataset: Location | Sequence[Location] | None,
) -> str | tuple[str, ...] | None:
    if dataset is None:
        return None
    references: list[str] = []
    for part in [dataset] if isinstance(dataset, str | PathLike) else dataset:
        if isinstance(part, LabelledDataset):
            warn_of_lost_settings(part)
            references += part.references
        else:
            references.append(fspath(part))
    if isinstance(dataset, str | PathLike) and len(references) == 1:
        return references[0]
    return tuple(references) or None


def python_settings(
    overrides: Mapping[str, Any] | None, trials: int | None = None, seed: int | None = None
) -> Settings:
    given = {"train.trials": trials, "seed": seed}
    if overrides and "families" in overrides:
        from eegops.models.families import with_families_as_text

        overrides = with_families_as_text(overrides)
    return load_settings({**(overrides or {}), **{k: v for k, v in given.items() if v is not None}})


def bad_argument(name: str, value: object, wanted: str) -> EegopsError:
    shown = reprlib.repr(value)
    if hasattr(value, "shape") or not shown.isprintable():
        shown = f"an object of type {type(value).__name__}"
    return EegopsError(f"`{name}` takes {wanted}, not {shown}.")


@cache
def _type_hints(function: Callable[..., Any]) -> dict[str, Any]:
    """Resolve the annotations. A name that is neither imported nor public allows anything."""
    names: dict[Any, Any] = {}
    while True:
        try:
            return get_type_hints(function, localns=names)
        except NameError as error:
            if error.name in names:
                raise
            names[error.name] = getattr(eegops, str(error.name), Any)


def _with_model_uris(value: Any) -> Any:
    """Let what `train`, `ensemble` or `import_model` returned stand for its model."""
    if isinstance(value, list | tuple):
        return [_with_model_uris(one) for one in value]
    return getattr(value, "model_uri", None) or value


def _check(name: str, value: Any, hint: Any) -> Any:
    try:
        return _convert(value, hint)
    except TypeError:
        wanted = _describe(hint)
        if name == "dataset":
            wanted = "a name, a folder, what eegops.dataset makes of signals, or a list of these"
        raise bad_argument(name, value, wanted) from None


def _convert(value: Any, hint: Any) -> Any:
    """Return the value in the form of the annotation, or raise `TypeError`."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if kind is Any:
        return value
    if kind in (Union, UnionType):
        for choice in inner:
            try:
                return _convert(value, choice)
            except TypeError:
                continue
        raise TypeError
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if (
        kind in (int, float)
        and isinstance(value, str)
        and re.fullmatch(r"[0-9]+(\.[0-9]*)?", value)
    ):
        value = float(value)  # as from `sys.argv`
    if kind is int and isinstance(value, Real):
        if value % 1 == 0:
            return math.floor(value)
    elif kind is float and isinstance(value, Real):
        return value
    elif kind is Sequence:
        # The order of paths is free, but that of names may be the order of channels.
        refused = (str, bytes, Mapping, Set) if inner[0] is str else (str, bytes, Mapping)
        if isinstance(value, Iterable) and not isinstance(value, refused):
            return [_convert(item, inner[0]) for item in value]
    elif kind is Mapping:
        if isinstance(value, Mapping):
            return {_convert(k, inner[0]): _convert(v, inner[1]) for k, v in value.items()}
    elif kind is Literal:
        if isinstance(value, str | int) and value in inner:
            return value
    elif kind is type:
        if isinstance(value, type) and (inner[0] is Any or issubclass(value, inner[0])):
            return value
    elif isinstance(value, kind):
        return value
    raise TypeError


def _describe(hint: Any) -> str:
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(_describe(choice) for choice in inner if choice is not NoneType)
    if kind is Literal:
        return " or ".join(map(repr, inner))
    return _IN_WORDS.get(kind, kind.__name__).format(*map(_describe, inner))


def _take_over_settings(arguments: dict[str, Any]) -> None:
    """Move the settings of each `LabelledDataset` among the arguments into `settings`."""
    settings = dict(arguments.get("settings") or {})

    def take(part: Any) -> Any:
        if not isinstance(part, LabelledDataset):
            return part
        _refuse_contradictions(part, settings)
        settings.update(part.settings)
        return replace(part, settings={})

    for name, value in arguments.items():
        if isinstance(value, list | tuple) and any(isinstance(v, LabelledDataset) for v in value):
            keys = [set(v.settings if isinstance(v, LabelledDataset) else ()) for v in value]
            if unshared := sorted(set.union(*keys) - set.intersection(*keys)):
                warn(f"One data set's settings apply to the others too: {', '.join(unshared)}.")
            arguments[name] = [take(part) for part in value]
        else:
            arguments[name] = take(value)
    if settings:
        arguments["settings"] = settings


def _refuse_contradictions(dataset: LabelledDataset, settings: Mapping[str, Any]) -> None:
    own = dataset.settings
    for other, value in settings.items():
        if other in own and np.array_equal(value, own[other]):
            continue
        # `data` is the whole section, so it would replace `data.notes`.
        for key in own:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                raise EegopsError(
                    f"'{dataset.name}' was made with {key}={own[key]!r}, and cannot be used with "
                    f"{other}={value!r}. Make it again with the settings to use."
                )
