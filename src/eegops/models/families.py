"""The families: ours, and those that packages add through the entry point `eegops.models`."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.models.family import Family, TrainingParams
from eegops.reporting import warn
from eegops.settings import Settings, validated

ENTRY_POINT_GROUP = "eegops.models"

_BUILT_IN = {
    "ictalnet": "eegops.models.ictalnet:IctalNet",
    "scalpnet": "eegops.models.scalpnet:ScalpNet",
    "p1dcnn": "eegops.models.p1dcnn:P1dCnn",
    "transform-cnn": "eegops.models.transform_cnn:TransformCnn",
    "feature-ann": "eegops.models.feature_ann:FeatureAnn",
    "multichannel-cnn": "eegops.models.multichannel_cnn:MultichannelCnn",
    "topomap-ensemble": "eegops.models.topomap_ensemble:TopomapEnsemble",
}


@cache
def families() -> dict[str, Family]:
    found: dict[str, Family] = {}
    ours = [EntryPoint(name, value, ENTRY_POINT_GROUP) for name, value in _BUILT_IN.items()]
    for point in (*ours, *entry_points(group=ENTRY_POINT_GROUP)):
        try:
            family = point.load()()
            if not isinstance(family, Family) or family.name != point.name:
                raise TypeError(f"it must be a subclass of eegops.Family named '{point.name}'")
            if point.name in found:
                raise ValueError("another family has that name")
        except Exception as error:
            warn(f"The model family '{point.name}' ({point.value}) is left out: {error}")
        else:
            found[point.name] = family
    return found


def get_family(name: str) -> Family:
    if name not in families():
        raise unknown("model", name, families())
    return families()[name]


def check_model_settings(settings: Settings) -> None:
    """Refuse an unknown family or hyperparameter anywhere in the settings."""
    for name in (*settings.families, *settings.models):
        hyperparameters(get_family(name), settings)


def hyperparameters(family: Family, settings: Settings, **tried: Any) -> TrainingParams:
    """The family's defaults, then a trial's values, then `train.steps`, then `models.<name>`."""
    budget = {"steps": settings.train.steps} if settings.train.steps else {}
    values = tried | budget | settings.models.get(family.name, {})
    return validated(family.Params, values, prefix=f"models.{family.name}.")


def search_space(family: Family, settings: Settings, space: Mapping[str, Any]) -> dict[str, Any]:
    """`space`, less the hyperparameters that the settings fix."""
    fixed = {*settings.models.get(family.name, {}), *(["steps"] if settings.train.steps else [])}
    if stray := set(space) - set(family.Params.model_fields):
        raise EegopsError(f"'{family.name}' searches {min(stray)}. Add it to the family's Params.")
    return {name: values for name, values in space.items() if name not in fixed}
