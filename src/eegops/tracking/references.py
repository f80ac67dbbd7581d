"""From a `REF` to a bundle. A bundle folder needs no MLflow, which is then never imported."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import eegops
from eegops.errors import EegopsError
from eegops.inference.bundle import MANIFEST, Bundle, open_bundle
from eegops.reporting import logger, warn
from eegops.settings import Settings, load_settings
from eegops.tracking.check_results import Check, stored_checks

if TYPE_CHECKING:
    from eegops.tracking.store import Store

_MODEL_URI = re.compile(
    r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[\w-]+)|/(?P<version>\d{1,9}|(?i:latest)))?/?"
)
_MODEL_ID = re.compile(r"\bm-[0-9a-f]{32}\b")
_RUN_URI = re.compile(r"runs:/(?P<run_id>\w+)(?:/model)?/?")
_SHORT_NAME = re.compile(r"\w[\w.-]*(?:[@/][\w-]+)?")

PRETRAINED = "pretrained"


class NoChampionError(EegopsError):
    """`trained` says that there is a run, which only has to be promoted."""

    def __init__(self, settings: Settings, trained: bool = False) -> None:
        from eegops.datasets.defaults import training_advice

        remedy = settings.workspace.absence() or (
            "'eegops promote' makes one of the best run."
            if trained
            else f"Train a model, then run 'eegops promote'. {training_advice(settings)}"
        )
        super().__init__(
            f"There is no champion yet. For scalp EEG, the model 'pretrained' needs none. {remedy}"
        )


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
        """Which model it is, as `detect --json` and the service say it."""
        manifest = self.bundle.manifest
        return {
            "name": self.name,
            "version": self.version,
            "digest": manifest.digest,
            "family": manifest.family,
            "simulated": manifest.provenance.simulated,
        }


def resolve(reference: str | Path | None = None, settings: Settings | None = None) -> ResolvedModel:
    """A bundle folder, `pretrained`, a registered name, a run's id or an MLflow URI.

    Left out, it is the workspace's champion. A folder of the user's wins over a name.
    """
    if reference == PRETRAINED and not Path(PRETRAINED, MANIFEST).is_file():
        return ResolvedModel(open_bundle(Path(eegops.__file__).with_name(PRETRAINED)), PRETRAINED)
    if reference is not None and not _is_uri(str(reference)) and Path(reference).is_dir():
        bundle = open_bundle(Path(reference))
        return ResolvedModel(bundle, bundle.manifest.registered_name)

    settings = settings or load_settings()
    uri = None if reference is None else as_uri(str(reference), settings)
    if reference is not None and not uri:
        where = settings.workspace.absence() or "'eegops registry' and 'eegops compare' list them."
        raise EegopsError(
            f"The model '{reference}' is neither a bundle folder, 'pretrained', a registered "
            f"name nor a run's id. {where}"
        )

    from eegops.tracking.defaults import existing_store
    from eegops.tracking.store import CHAMPION, store_errors, store_exists

    if not uri and not store_exists(settings.workspace):
        raise NoChampionError(settings)
    store = existing_store(settings, f"There is no model {uri}.")
    with store_errors():
        uri = uri or f"models:/{default_champion(store, settings)}@{CHAMPION}"
        return replace(resolve_uri(store, uri), uri=uri)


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
    3. The workspace's champion. A review passes over one that is unfit for it or will not load.
    4. With `or_pretrained`, and for a review, the pretrained detector.
    """
    if reference is not None:
        return resolve(reference, settings)
    settings = settings or load_settings()
    if review_of:
        with suppress(EegopsError):
            return resolve(f"models:/{review_of}@champion", settings)
    try:
        champion = resolve(None, settings)
    except NoChampionError:
        if not (or_pretrained or review_of):
            raise
        if not review_of:
            lacking = "champion" if settings.workspace.exists else "workspace, and no champion"
            logger.warning(
                f"There is no {lacking} here, so this is the pretrained scalp detector. "
                "'eegops card pretrained' gives its scores and limits."
            )
    except EegopsError as error:
        if not review_of:
            raise
        warn(f"No champion is used. {error}")
    else:
        if not review_of:
            logger.info(f"Model: {champion.name} version {champion.version}, the champion.")
            return champion
        if champion.bundle.manifest.continuous:
            return champion
        logger.warning(f"The champion, {champion.name}, is for short recordings, and is not used.")
    return resolve(PRETRAINED, settings)


def as_uri(text: str, settings: Settings) -> str | None:
    """The MLflow URI that `text` is, or is short for."""
    if not _SHORT_NAME.fullmatch(text):
        return text if _is_uri(text) else None

    from eegops.tracking.short_names import uri_named
    from eegops.tracking.store import open_store, store_errors, store_exists

    if not store_exists(settings.workspace):
        return None
    with store_errors():
        return uri_named(open_store(settings.workspace), text)


def family_or_reference(text: str, settings: Settings) -> str:
    """For `evaluate`, which takes both: a short name as its URI, unless a family has that name."""
    from eegops.models.families import families

    if text in (*families(), "ensemble", PRETRAINED) or Path(text).is_dir():
        return text
    return as_uri(text, settings) or text


def default_champion(store: "Store", settings: Settings, ask: str | None = None) -> str:
    """The only model with a champion, else that of the default data, else of that trained last.

    A command that would change it does not go by the last. It gives `ask`, how to name one.
    """
    from eegops.tracking.defaults import experiment_name, followed_champion, note_other_task
    from eegops.tracking.runs import newest_run
    from eegops.tracking.store import CHAMPION, every

    models = every(store.client.search_registered_models)
    names = sorted(str(model.name) for model in models if CHAMPION in model.aliases)
    if not names:
        raise NoChampionError(settings, trained=bool(newest_run(store)))
    if (default := names[0] if len(names) == 1 else experiment_name(settings)) in names:
        note_other_task(store, settings, default)
        return default
    if not ask and (followed := followed_champion(store, settings, names)):
        return followed
    ask = ask or "Name the model"
    raise EegopsError(f"There are several champions. {ask}, as one of: {', '.join(names)}.")


def _is_uri(text: str) -> bool:
    return text.startswith(("models:", "runs:"))


def resolve_uri(store: "Store", uri: str) -> ResolvedModel:
    from mlflow.exceptions import MlflowException

    from eegops.tracking.logged_model import logged_bundle
    from eegops.tracking.registry import versions_of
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
    return ResolvedModel(bundle, bundle.manifest.registered_name)


def resolve_version(store: "Store", version: Any) -> ResolvedModel:
    """The bundle of an MLflow `ModelVersion`."""
    from eegops.tracking.logged_model import ModelGoneError, logged_bundle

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
    return ResolvedModel(bundle, name, number, stored_checks(version), version.creation_timestamp)
