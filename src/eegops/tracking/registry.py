"""The MLflow model registry: find, register and load model versions."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import mlflow

from eegops.errors import EegopsError, unknown
from eegops.inference.bundle import Bundle
from eegops.inference.detector import Detector
from eegops.tracking.artifact_stores import upload_errors
from eegops.tracking.card import card_markdown, model_card
from eegops.tracking.check_results import CHECK_TAG_PREFIX, Check, check_tags, load_checks
from eegops.tracking.logged_model import ModelGoneError, logged_bundle, require_digest, tampering
from eegops.tracking.model_description import CARD_FILE, CHAMPION_TAG, NO_CHAMPION, describe_version
from eegops.tracking.runs import ModelRun, model_run, runs_with_prefix
from eegops.tracking.store import BUNDLE_TAG, CHAMPION, FALLBACK_TAG, Store, get_or_none, search_all

MODEL_ID = re.compile(r"\bm-[0-9a-f]{32}\b")


def find_model(store: Store, name: str) -> Any:
    """Return the MLflow `RegisteredModel` of this name, or None."""
    return get_or_none(store.client.get_registered_model, name)


def has_champion(model: Any) -> bool:
    """Whether a `RegisteredModel` has one, counting `pretrained` after a rollback to it."""
    return CHAMPION in model.aliases or FALLBACK_TAG in model.tags


def models_by_name(store: Store) -> dict[str, Any]:
    return {model.name: model for model in search_all(store.client.search_registered_models)}


def registered_models(store: Store, name: str | None = None) -> list[Any]:
    """Return every MLflow `RegisteredModel`, or the one with this name or a run of this id."""
    models = models_by_name(store)
    if name is None:
        return list(models.values())
    if name not in models and runs_with_prefix(store, name):
        run = model_run(store, name)
        # An imported model is registered under the name of the data that it was judged on.
        versions = search_all(store.client.search_model_versions, f"run_id = '{run.run_id}'")
        name = run.registered_name
        if name not in models:
            name = next((version.name for version in versions), name)
    if name not in models:
        raise unknown("registered model", name, models) if models else empty_registry_error(name)
    return [models[name]]


def empty_registry_error(name: str, remedy: str | None = None) -> EegopsError:
    remedy = remedy or "'eegops promote' registers one."
    return EegopsError(f"There is no model '{name}', nor any other. {remedy}")


def model_versions(store: Store, name: str) -> dict[int, Any]:
    """Return each MLflow `ModelVersion` of a model by its number, oldest first."""
    quote = '"' if "'" in name else "'"
    versions = search_all(store.client.search_model_versions, f"name = {quote}{name}{quote}")
    return dict(sorted((int(version.version), version) for version in versions))


def version_bundle(store: Store, version: Any) -> Bundle:
    """Open the bundle of an MLflow `ModelVersion`."""
    name, number = version.name, str(version.version)
    ids = MODEL_ID.findall(version.model_id or version.source)
    if not ids:
        # The source of a copy is another version, which may be gone. Its files' path holds the id.
        ids = MODEL_ID.findall(store.client.get_model_version_download_uri(name, number))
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
    require_digest(bundle, version.tags.get(BUNDLE_TAG))
    return bundle


def version_problem(store: Store, version: Any) -> str | None:
    """Say how a version's files differ from those that the gate checked, if they do."""
    ids = MODEL_ID.findall(version.model_id or version.source)
    error = tampering(store, ids[-1], version.tags.get(BUNDLE_TAG)) if ids else None
    return str(error) if error else None


def load_version(store: Store, version: Any) -> Detector:
    """Load and verify an MLflow `ModelVersion`. Raise `EegopsError` if it is damaged or gone."""
    bundle = version_bundle(store, version)
    load_checks(version)  # A damaged tag of checks makes the version unusable too.
    return load_verified(bundle)


def load_run(store: Store, run: ModelRun) -> Detector:
    """Load and verify a run's model. Raise `EegopsError` if it is damaged or gone."""
    return load_verified(run.bundle(store))


def load_verified(bundle: Bundle) -> Detector:
    """Load a bundle, after checking that its scores make a card."""
    try:
        model_card(bundle)
    except (KeyError, TypeError, AttributeError) as error:
        raise EegopsError(f"The scores in {bundle.folder} are damaged. Restore them.") from error
    return Detector(bundle)


def register(store: Store, name: str, run: ModelRun) -> Any:
    """Register a run's model as a new version of `name`, and return the MLflow `ModelVersion`."""
    client = store.client
    if find_model(store, name) is None:
        client.create_registered_model(name, {CHAMPION_TAG: NO_CHAMPION})
    tags = {key: run.tags[key] for key in (BUNDLE_TAG, "simulated", "leaky")}
    default_uri = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    with ExitStack() as restore:
        # MLflow's SQL registry seeks the logged model in the process's default store.
        if default_uri != store.uri:
            mlflow.set_tracking_uri(store.uri)
            restore.callback(mlflow.set_tracking_uri, default_uri)  # type: ignore[arg-type]
        return client.create_model_version(
            name,
            run.model_uri,
            run.run_id,
            {**tags, "model": run.params["model"]},
            description="It has no model card, since the gate has not loaded and checked it.",
            model_id=run.model_id,
        )


def save_card(store: Store, version: Any, bundle: Bundle, checks: Sequence[Check]) -> None:
    """Save the model card as the version's description, and in full as artifacts of its run."""
    client, card = store.client, model_card(bundle, checks)
    text = card_markdown(card)
    with upload_errors():
        client.log_text(version.run_id, text, CARD_FILE)
        client.log_dict(version.run_id, card, "model_card.json")
    describe_version(store, version, text)


def save_checks(store: Store, version: Any, checks: Sequence[Check]) -> None:
    """Replace the tags that hold a version's checks."""
    tags = check_tags(checks)
    for key in version.tags:
        if key.startswith(CHECK_TAG_PREFIX) and key not in tags:
            store.client.delete_model_version_tag(version.name, version.version, key)
    for key, value in tags.items():
        store.client.set_model_version_tag(version.name, version.version, key, value)
