"""From a `REF` to a bundle. A bundle folder needs no MLflow, which is then never imported."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import eegops
from eegops.errors import EegopsError
from eegops.inference.bundle import MANIFEST, Bundle, open_bundle
from eegops.registry.check import Check, stored_checks
from eegops.settings import Settings, load_settings

if TYPE_CHECKING:
    from eegops.registry.store import Store

_MODEL_URI = re.compile(
    r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[\w-]+)|/(?P<version>\d{1,9}|(?i:latest)))?/?"
)
_MODEL_ID = re.compile(r"\bm-[0-9a-f]{32}\b")
_RUN_URI = re.compile(r"runs:/(?P<run_id>\w+)(?:/model)?/?")

PRETRAINED = "pretrained"


class NoChampionError(EegopsError):
    def __init__(self, where: str = "") -> None:
        super().__init__(
            f"{where}There is no champion yet. Run 'eegops train --model p1dcnn' and then 'eegops "
            "promote' (or 'dvc repro', which does both). For scalp EEG, --model pretrained "
            "needs no training."
        )


@dataclass(frozen=True)
class Resolved:
    """A bundle, with its name, version and the gate's checks if it came from the registry.

    `created_ms` tells a version from the same number of a model that was deleted and made again.
    """

    bundle: Bundle
    name: str
    version: int | None = None
    checks: tuple[Check, ...] = ()
    created_ms: int | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """Which model it is, as `detect --json` and the service say it."""
        manifest = self.bundle.manifest
        return {
            "name": self.name,
            "version": self.version,
            "digest": manifest.digest,
            "family": manifest.family,
            "simulated": manifest.provenance.simulated,
        }


def resolve(reference: str | Path | None = None, settings: Settings | None = None) -> Resolved:
    """A bundle folder, an MLflow URI or `pretrained`. Left out, it is the workspace's champion.

    A bundle that the user keeps in a folder called `pretrained` wins over ours.
    """
    if reference == PRETRAINED and not Path(PRETRAINED, MANIFEST).is_file():
        return Resolved(open_bundle(Path(eegops.__file__).with_name(PRETRAINED)), PRETRAINED)
    if reference is not None and not str(reference).startswith(("models:", "runs:")):
        if not Path(reference).is_dir():
            raise EegopsError(
                f"The model '{reference}' is neither a bundle folder, 'pretrained', nor an MLflow "
                "URI such as models:/bonn-AB-CD-E@champion. 'eegops registry' lists the "
                "registered models."
            )
        bundle = open_bundle(Path(reference))
        return Resolved(bundle, bundle.manifest.registered_name)

    from eegops.registry.store import CHAMPION, open_store, store_errors, store_exists

    settings = settings or load_settings()
    if not store_exists(settings.workspace):
        where = f"{reference}: {settings.workspace.root} has no MLflow store. " if reference else ""
        raise NoChampionError(where)
    store = open_store(settings.workspace)
    with store_errors():
        uri = str(reference or f"models:/{default_champion(store, settings)}@{CHAMPION}")
        return resolve_uri(store, uri)


def default_champion(store: "Store", settings: Settings) -> str:
    """The model of the default data set and task if it has a champion, else the only such."""
    from eegops.registry.store import CHAMPION, every

    names = [m.name for m in every(store.client.search_registered_models) if CHAMPION in m.aliases]
    if not names:
        raise NoChampionError()
    if len(names) == 1:
        return str(names[0])
    if (default := experiment_name(settings)) in names:
        return default
    choices = ", ".join(f"models:/{name}@{CHAMPION}" for name in sorted(names))
    raise EegopsError(
        f"There are several champions. Name one, by --model or EEGOPS_MODEL: {choices}."
    )


def experiment_name(
    settings: Settings, dataset: str | tuple[str, ...] | None = None, task: str | None = None
) -> str:
    """The registered name for a data set and task, by default the workspace's. Fetches nothing."""
    from eegops.datasets.naming import task_names
    from eegops.inference.manifest import registered_name

    return registered_name(*task_names(settings, dataset, task))


def resolve_uri(store: "Store", uri: str) -> Resolved:
    from mlflow.exceptions import MlflowException

    from eegops.registry.logged_model import logged_bundle
    from eegops.registry.runs import model_run
    from eegops.registry.versions import versions_of

    try:
        if run := _RUN_URI.fullmatch(uri):
            bundle = model_run(store, run["run_id"]).bundle(store)
        elif not (model := _MODEL_URI.fullmatch(uri)):
            raise EegopsError(
                f"'{uri}' is not a model URI. Use models:/NAME@ALIAS, models:/NAME/VERSION, "
                "models:/NAME/latest, or the model_uri that 'eegops train' printed."
            )
        elif model["alias"]:
            version = store.client.get_model_version_by_alias(model["name"], model["alias"])
            return resolve_version(store, version)
        elif model["version"]:
            name, number = model["name"], model["version"]
            number = number if number.isdigit() else str(max(versions_of(store, name), default=1))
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
    return Resolved(bundle, bundle.manifest.registered_name)


def resolve_version(store: "Store", version: Any) -> Resolved:
    """The bundle of an MLflow `ModelVersion`."""
    from eegops.registry.logged_model import ModelGoneError, logged_bundle

    name, number = version.name, int(version.version)
    # The source of a copy is another version, which may be gone. Its files' place holds the id.
    ids = _MODEL_ID.findall(version.model_id or version.source) or _MODEL_ID.findall(
        store.client.get_model_version_download_uri(name, str(number))
    )
    if not ids:
        raise EegopsError(
            f"Version {number} of {name} comes from {version.source}, which eegops did not log. "
            "Register a bundle with 'eegops promote --bundle'."
        )
    try:
        bundle = logged_bundle(store, ids[-1])
    except ModelGoneError as error:
        raise EegopsError(
            f"Version {number} of {name} is still registered, but its files are gone. {error}"
        ) from error
    return Resolved(bundle, name, number, stored_checks(version), version.creation_timestamp)
