"""Resolve a model reference, such as a folder, a name or a run's id, to its bundle.

A bundle folder and `pretrained` need neither MLflow nor `eegops.datasets`, which take seconds to
import. So the rest of this package is imported only inside the functions that use the store.
"""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import eegops
from eegops.errors import EegopsError
from eegops.inference.bundle import MANIFEST_FILE, Bundle, open_bundle
from eegops.reporting import argument, logger, warn
from eegops.settings import Settings, load_settings
from eegops.tracking.check_results import Check, load_checks

if TYPE_CHECKING:
    from eegops.tracking.store import Store

PRETRAINED = "pretrained"

_URI_SCHEMES = ("models:", "runs:")
_MODEL_URI = re.compile(
    r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[\w-]+)|/(?P<version>\d{1,9}|(?i:latest)))?/?"
)
_RUN_URI = re.compile(r"runs:/(?P<run_id>\w+)(?:/model)?/?")
_SHORT_NAME = re.compile(r"\w[\w.-]*(?:[@/][\w-]+)?")


@dataclass(frozen=True)
class ResolvedModel:
    """A bundle, with its name, version and the gate's checks if it came from the registry.

    `created_ms` tells a version from the same number of a model that was deleted and made again.
    `uri` is what MLflow was asked for, which is an alias wherever a champion was meant.
    """

    bundle: Bundle
    name: str
    version: int | None = None
    checks: tuple[Check, ...] = ()
    created_ms: int | None = None
    uri: str | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """The fields that identify the model in `detect --json` and in the service's replies."""
        manifest = self.bundle.manifest
        return {
            "name": self.name,
            "version": self.version,
            "digest": manifest.digest,
            "family": manifest.family,
            "simulated": manifest.provenance.simulated,
        }


def choose_model(
    reference: str | None,
    settings: Settings | None = None,
    *,
    or_pretrained: bool = False,
    review_of: str | None = None,
) -> ResolvedModel:
    """Choose the model that a command runs, and say which it is if none was named.

    The first of these applies:

    1. The `reference`.
    2. For a review, the champion of the registered name `review_of`.
    3. The workspace's champion (see `defaults.default_champion`). A review skips one that is for
       short recordings or will not load.
    4. With `or_pretrained`, and for a review, the pretrained detector.
    """
    if reference is not None:
        return resolve(reference, settings)
    settings = settings or load_settings()
    if review_of:
        return _review_champion(review_of, settings) or resolve(PRETRAINED)
    champion = _champion_if_any(settings) if or_pretrained else _resolve_champion(settings)
    if champion is None:
        missing = "champion" if settings.workspace.exists else "workspace, and no champion"
        logger.warning(
            f"There is no {missing} here, so this is the pretrained scalp detector. "
            "'eegops card pretrained' gives its scores and limits."
        )
        return resolve(PRETRAINED)
    if not champion.version:
        logger.info("Model: the pretrained scalp detector, to which the champion was rolled back.")
        return champion
    logger.info(f"Model: {champion.name} version {champion.version}, the champion.")
    if or_pretrained and not champion.bundle.manifest.continuous:
        remedy = f"For scalp EEG, add {argument('model', 'pretrained')}."
        warn(f"The champion was trained on short recordings. {remedy}")
    if or_pretrained:
        _warn_if_for_one_patient(champion.bundle.manifest.task)
    return champion


def _warn_if_for_one_patient(task: str) -> None:
    from eegops.datasets.task import PATIENT_PREFIX

    if task.startswith(PATIENT_PREFIX):
        patient, remedy = task.removeprefix(PATIENT_PREFIX), argument("model", "pretrained")
        warn(f"The champion is for the patient {patient} alone. For anyone else, add {remedy}.")


def _review_champion(name: str, settings: Settings) -> ResolvedModel | None:
    """Return the champion of `name`, else the workspace's if it suits a review, else None."""
    with suppress(EegopsError):
        return resolve(f"models:/{name}@champion", settings)
    try:
        champion = _champion_if_any(settings)
    except EegopsError as error:
        warn(f"No champion is used. {error}")
        return None
    if champion and not champion.bundle.manifest.continuous:
        logger.warning(f"The champion, {champion.name}, is for short recordings, and is not used.")
        return None
    return champion


def resolve(reference: str | Path | None = None, settings: Settings | None = None) -> ResolvedModel:
    """Resolve a bundle folder, `pretrained`, a registered name, a run's id or an MLflow URI.

    None means the workspace's champion. A folder of the user's wins over a name.
    """
    if reference is None:
        return _resolve_champion(settings or load_settings())
    if reference == PRETRAINED and not Path(PRETRAINED, MANIFEST_FILE).is_file():
        return pretrained()
    if not str(reference).startswith(_URI_SCHEMES) and Path(reference).is_dir():
        bundle = open_bundle(Path(reference))
        return ResolvedModel(bundle, bundle.manifest.registered_name)

    settings = settings or load_settings()
    if not (uri := _to_uri(str(reference), settings)):
        remedy = settings.workspace.absence() or "'eegops registry' and 'eegops compare' list them."
        raise EegopsError(
            f"The model '{reference}' is neither a bundle folder, 'pretrained', a registered "
            f"name nor a run's id. {remedy}"
        )

    from eegops.tracking.defaults import open_existing_store
    from eegops.tracking.store import store_errors

    store = open_existing_store(settings, f"There is no model {uri}.")
    with store_errors():
        return replace(resolve_uri(store, uri), uri=uri)


def pretrained() -> ResolvedModel:
    return ResolvedModel(open_bundle(Path(eegops.__file__).with_name(PRETRAINED)), PRETRAINED)


def alias_version(store: "Store", name: str, alias: str) -> Any:
    """Return the `ModelVersion` that has an alias, or None for a champion that is `pretrained`."""
    from eegops.tracking.store import CHAMPION, FALLBACK_TAG

    model = store.client.get_registered_model(name)
    if alias == CHAMPION and alias not in model.aliases and FALLBACK_TAG in model.tags:
        return None
    return store.client.get_model_version_by_alias(name, alias)


def _champion_if_any(settings: Settings) -> ResolvedModel | None:
    if settings.workspace.has_store:
        from eegops.tracking.defaults import NoChampionError

        with suppress(NoChampionError):
            return _resolve_champion(settings)
    return None


def _resolve_champion(settings: Settings) -> ResolvedModel:
    from eegops.tracking.defaults import NoChampionError, default_champion
    from eegops.tracking.store import CHAMPION, open_store, store_errors

    if not settings.workspace.has_store:
        raise NoChampionError(settings)
    store = open_store(settings.workspace)
    with store_errors():
        uri = f"models:/{default_champion(store, settings)}@{CHAMPION}"
        return replace(resolve_uri(store, uri), uri=uri)


def resolve_uri(store: "Store", uri: str) -> ResolvedModel:
    from mlflow.exceptions import MlflowException

    from eegops.tracking.logged_model import logged_bundle
    from eegops.tracking.registry import model_versions
    from eegops.tracking.runs import model_run

    try:
        if run := _RUN_URI.fullmatch(uri):
            bundle = model_run(store, run["run_id"]).bundle(store)
        elif not (model := _MODEL_URI.fullmatch(uri)):
            raise EegopsError(
                f"'{uri}' is not a model URI. Use models:/NAME@ALIAS, models:/NAME/VERSION, "
                "models:/NAME/latest, or the model_uri that 'eegops train' printed."
            )
        elif model["alias"]:
            version = alias_version(store, model["name"], model["alias"])
            return resolve_version(store, version) if version else pretrained()
        elif model["version"]:
            name, number = model["name"], model["version"]
            number = (
                number if number.isdigit() else str(max(model_versions(store, name), default=1))
            )
            return resolve_version(store, store.client.get_model_version(name, number))
        else:
            bundle = logged_bundle(store, store.client.get_logged_model(model["name"]).model_id)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        raise EegopsError(
            f"There is no model {uri}. 'eegops registry' lists the registered models, and "
            "'eegops promote' makes a champion."
        ) from error
    return ResolvedModel(bundle, bundle.manifest.registered_name)


def resolve_version(store: "Store", version: Any) -> ResolvedModel:
    """Resolve an MLflow `ModelVersion`."""
    from eegops.tracking.registry import version_bundle

    bundle, checks = version_bundle(store, version), load_checks(version)
    number = int(version.version)
    return ResolvedModel(bundle, version.name, number, checks, version.creation_timestamp)


def family_or_reference(model: Any, settings: Settings) -> Any:
    """Expand a short name to its URI. A family, in any form, passes unchanged. For `evaluate`."""
    from eegops.models.families import names_family

    if names_family(model) or model in ("ensemble", PRETRAINED) or Path(model).is_dir():
        return model
    return _to_uri(str(model), settings) or model


def _refuse_bare_network(text: str) -> None:
    if text.lower().endswith(".onnx") and Path(text).is_file():
        raise EegopsError(
            f"{text} is a network, which does not say what input it takes. Make a model of it "
            f"first: eegops import {shlex.quote(text)} --spec SPEC.yaml"
        )


def _to_uri(text: str, settings: Settings) -> str | None:
    """Return the MLflow URI that `text` is or is short for, or else None."""
    _refuse_bare_network(text)
    if text.startswith(_URI_SCHEMES):
        return text
    if not (_SHORT_NAME.fullmatch(text) and settings.workspace.has_store):
        return None

    from eegops.tracking.short_names import find_uri
    from eegops.tracking.store import open_store, store_errors

    with store_errors():
        return find_uri(open_store(settings.workspace), text)
