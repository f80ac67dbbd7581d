"""Loading families, ours and those of the entry point `eegops.models`, and their settings."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.models.family import Family, NoEffect, TrainingParams
from eegops.reporting import warn
from eegops.settings import Settings, validated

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


def get_family(name: str) -> Family:
    if name not in families():
        raise unknown("model", name, families())
    return families()[name]


def check_model_settings(settings: Settings) -> None:
    """Refuse an unknown family or hyperparameter anywhere in the settings."""
    for name in (*settings.families, *settings.models):
        hyperparameters(get_family(name), settings)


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
