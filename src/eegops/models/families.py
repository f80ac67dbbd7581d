"""Resolving a family, from a name, a file or a class, and its settings."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.models.family import Family, NoEffect, Range, TrainingParams
from eegops.models.user_code.code import PIN_DIGITS, code_of, from_file, from_object, from_plugin
from eegops.reporting import argument, warn
from eegops.settings import Settings, validated
from eegops.workspace import find_root

FamilyReference = str | os.PathLike[str] | type[Family] | Family

# In place of a hash, it marks the source of a class that could not be written out in full.
INCOMPLETE = "incomplete"
ENTRY_POINT_GROUP = "eegops.models"

_BUILT_IN = {
    "ictalnet": "eegops.models.ictalnet:IctalNet",
    "scalpnet": "eegops.models.scalpnet.family:ScalpNet",
    "p1dcnn": "eegops.models.p1dcnn:P1dCnn",
    "transform-cnn": "eegops.models.transform_cnn:TransformCnn",
    "feature-ann": "eegops.models.feature_ann:FeatureAnn",
    "multichannel-cnn": "eegops.models.multichannel_cnn:MultichannelCnn",
    "topomap-ensemble": "eegops.models.topomap_ensemble:TopomapEnsemble",
}
_RESERVED_NAMES = (*_BUILT_IN, "ensemble", "pretrained")
# A name goes into folder names, MLflow queries and the dotted keys of the settings.
_SAFE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")
_PINNED = re.compile(rf"(.+)@([0-9a-f]{{{PIN_DIGITS}}}|{INCOMPLETE})", re.DOTALL)
_FILE = re.compile(r"(.+\.py)(?::([^/\\]*))?", re.DOTALL)

# The names of the files' and classes' families that this process has been given.
_given_names: set[str] = set()
# The classes that were given in the setting `families`, by the texts that stand for them there.
_in_settings: dict[str, Family] = {}


@cache
def families() -> dict[str, Family]:
    """Load every family, by name. One that fails to load is left out, with a warning."""
    loaded: dict[str, Family] = {}
    built_in = [EntryPoint(name, value, ENTRY_POINT_GROUP) for name, value in _BUILT_IN.items()]
    for point in (*built_in, *entry_points(group=ENTRY_POINT_GROUP)):
        try:
            family = point.load()()
            if not isinstance(family, Family) or family.name != point.name:
                raise TypeError(f"it must be a subclass of eegops.Family named '{point.name}'")
            if point.name in loaded:
                raise ValueError("another family has that name")
        except Exception as error:
            warn(f"The model family '{point.name}' ({point.value}) is left out: {error}")
        else:
            loaded[point.name] = family
    return loaded


def names_family(model: object) -> bool:
    """Whether `model` is for `get_family`, and so not a trained model. No file is read."""
    if not isinstance(model, str | os.PathLike):
        return isinstance(model, type | Family)
    text = os.fspath(model)
    reference, _ = split_pin(text)
    return bool(_FILE.fullmatch(reference)) or reference in families() or text in _in_settings


def get_family(model: FamilyReference) -> Family:
    """Resolve a name, `FILE.py:CLASS`, a class or an instance. What this gave passes unchanged.

    A name or file may end in `@HASH`, as in a rebuild command. Its source must then have that hash.
    """
    if not isinstance(model, str | os.PathLike):
        if isinstance(model, Family) and code_of(model):
            return model
        for name in _BUILT_IN:
            if model is families().get(name) or model is type(families().get(name)):
                return families()[name]
        return _accepted(from_object(model))
    if (text := os.fspath(model)) in _in_settings:
        return _in_settings[text]
    reference, pin = split_pin(text)
    if pin == INCOMPLETE:
        raise EegopsError(
            f"{reference} is only what could be recovered of a class in a Python session, and is "
            "not enough to rebuild its model. Train it from that session again, or complete the "
            f"file and leave out '@{INCOMPLETE}'."
        )
    if file := _FILE.fullmatch(reference):
        family = _accepted(from_file(_find_file(file[1], pin), file[2] or ""))
    elif reference in families():
        family = families()[reference]
        family = family if reference in _BUILT_IN else from_plugin(family)
    else:
        error = unknown("model", reference, families())
        raise EegopsError(f"{error} For a family of your own, give FILE.py:CLASS.")
    if pin and pin != getattr(code_of(family), "pin", None):
        raise EegopsError(
            f"The source of {reference} has changed since this command was recorded, so it would "
            f"build another model. {_where_kept(pin)} To use the source as it is now, leave out "
            f"'@{pin}'."
        )
    return family


def split_pin(text: str) -> tuple[str, str | None]:
    """Split `REFERENCE@HASH`. The hash is None if there is none."""
    pinned = _PINNED.fullmatch(text)
    return (pinned[1], pinned[2]) if pinned else (text, None)


def kept_sources(root: Path) -> Path:
    """Give the folder in which a workspace keeps each family's source, as `NAME@HASH/`."""
    return root / ".eegops" / "families"


def _where_kept(pin: str) -> str:
    kept = next(kept_sources(find_root()).glob(f"*@{pin}"), None)
    where = f"in {kept}, and in" if kept else "in"
    return f"The source as it was is {where} the artifact 'source' of its run: name the file there."


def _find_file(text: str, pin: str | None) -> Path:
    """Look in the current folder, and then at the top of the workspace."""
    path = Path(os.path.expanduser(text))  # noqa: PTH111
    for candidate in (path, find_root() / path):
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    remedy = _where_kept(pin) if pin else "Give the path of the file that defines the family."
    raise EegopsError(f"There is no file {text}. {remedy}")


def _accepted(family: Family) -> Family:
    if fault := _fault(family):
        raise EegopsError(f"The family {type(family).__name__} {fault}")
    _given_names.add(family.name)
    return family


def _fault(family: Family) -> str | None:
    name, params, history = getattr(family, "name", None), family.Params, family.history_steps
    if name is None:
        return 'has no name. Give the class one, as in `name = "my-net"`.'
    if not isinstance(name, str) or not _SAFE_NAME.fullmatch(name):
        return f"cannot be named {name!r}. Use up to 60 letters, digits, '-' and '_'."
    if name.lower() in _RESERVED_NAMES:
        return f"is named '{name}', which eegops uses itself. Give the class another `name`."
    if type(family).network is Family.network:
        return "has no network. Write its method `network(self, params, shape, classes)`."
    if not (isinstance(params, type) and issubclass(params, TrainingParams)):
        return "has `Params` that are no subclass of eegops.TrainingParams. Make them one."
    if history is not None and (type(history) is not int or not 0 <= history <= 3600):
        return f"has history_steps = {history!r}. Give a whole number from 0 to 3600, or None."
    if not isinstance(family.space, Mapping):
        return "has a `space` that is no dict. Map each hyperparameter to the values to search."
    for key, values in family.space.items():
        if not isinstance(values, Range | tuple | list):
            return f"searches {key} in {values!r}. Give an eegops.Range, or a tuple of choices."
    return None


def listed_families(settings: Settings) -> dict[str, Family]:
    """Resolve the setting `families`, by name. One that is listed twice counts once."""
    listed: dict[str, Family] = {}
    for family in map(get_family, dict.fromkeys(settings.families)):
        code, earlier = code_of(family), code_of(listed.get(family.name, family))
        if code and earlier and code.key != earlier.key:
            raise EegopsError(
                f"The setting 'families' has two different families named '{family.name}'. Give "
                "each class a `name` of its own."
            )
        listed[family.name] = family
    return listed


def with_families_as_text(overrides: Any) -> Any:
    """Replace the classes in an override of `families` by texts that `get_family` resolves."""
    listed = overrides.get("families") if isinstance(overrides, Mapping) else None
    if isinstance(listed, str) or not isinstance(listed, Sequence):
        return overrides
    texts = []
    for model in listed:
        if isinstance(model, str | os.PathLike):
            texts.append(os.fspath(model))
            continue
        code = code_of(family := get_family(model))
        texts.append(f"{family.name}#{code.key[:PIN_DIGITS]}" if code else family.name)
        _in_settings[texts[-1]] = family
    return {**overrides, "families": texts}


def check_model_settings(settings: Settings, *in_use: Family, known_only: bool = False) -> None:
    """Refuse an unknown family or hyperparameter anywhere in the settings.

    `models` may also name a user's family that is not at hand, if it has been used before. With
    `known_only` it may name any, for a command that has yet to resolve its families.
    """
    at_hand = families() | listed_families(settings) | {one.name: one for one in in_use}
    kept = kept_sources(settings.workspace.root).glob("*@*")
    elsewhere = _given_names | {folder.name.rpartition("@")[0] for folder in kept}
    for name in settings.models:
        if name in at_hand:
            hyperparameters(at_hand[name], settings)
        elif name not in elsewhere and not known_only:
            raise EegopsError(
                f"{unknown('model', name, {*at_hand, *elsewhere})} If 'models.{name}' is for a "
                f"class of your own, give that with {argument('model')} or in 'families'."
            )


def hyperparameters(family: Family, settings: Settings, **tried: Any) -> TrainingParams:
    """Override the defaults by a trial's values, then by `train.steps`, then by `models.<name>`."""
    budget = {"steps": settings.train.steps} if settings.train.steps else {}
    overrides, prefix = settings.models.get(family.name, {}), f"models.{family.name}."
    params = validated(family.Params, tried | budget | overrides, prefix=prefix)
    for name in overrides:
        if reason := _why_ignored(params, name):
            raise EegopsError(
                f"The setting '{prefix}{name}' would have no effect: {reason}. Leave it out."
            )
    return params


def search_space(family: Family, settings: Settings, space: Mapping[str, Any]) -> dict[str, Any]:
    """Remove from `space` the hyperparameters that the settings fix."""
    fixed = set(settings.models.get(family.name, {}))
    if settings.train.steps:
        fixed.add("steps")
    if undeclared := set(space) - set(family.Params.model_fields):
        raise EegopsError(
            f"'{family.name}' searches {min(undeclared)}. Add it to the family's Params."
        )
    return {name: values for name, values in space.items() if name not in fixed}


def _why_ignored(params: TrainingParams, name: str) -> str | None:
    field = type(params).model_fields.get(name)
    if field is None or getattr(params, name) == field.default:
        return None
    notes = [note for note in field.metadata if isinstance(note, NoEffect)]
    return next((note.reason for note in notes if note.when is None or note.when(params)), None)
