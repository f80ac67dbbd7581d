"""Registered models and their versions: making them, loading them, and what they carry."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import mlflow
from mlflow.exceptions import MlflowException

from eegops.errors import EegopsError, unknown
from eegops.inference.bundle import Bundle
from eegops.inference.detector import Detector
from eegops.tracking.card import card_markdown, model_card
from eegops.tracking.check_results import CHECKS_TAG, Check
from eegops.tracking.model_description import CARD_FILE, CHAMPION_TAG, NO_CHAMPION, describe_version
from eegops.tracking.references import resolve_version
from eegops.tracking.run_log import BUNDLE_TAG
from eegops.tracking.runs import ModelRun, model_run, runs_beginning
from eegops.tracking.store import Store, every

FORMAT_VERSION = 1

_CHECK_PREFIX = "check."
_RESULTS = {"pass": "passed", "FAIL": "FAILED"}


def find_model(store: Store, name: str) -> Any:
    """The MLflow `RegisteredModel` of this name, or None."""
    try:
        return store.client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def versions_of(store: Store, name: str) -> dict[int, Any]:
    """Each MLflow `ModelVersion` by its number, oldest first."""
    quote = '"' if "'" in name else "'"
    found = every(store.client.search_model_versions, f"name = {quote}{name}{quote}")
    return dict(sorted((int(version.version), version) for version in found))


def load_version(store: Store, version: Any) -> Detector:
    return sound_detector(resolve_version(store, version).bundle, version.tags.get(BUNDLE_TAG))


def sound_detector(bundle: Bundle, digest: str | None) -> Detector:
    """The detector of a bundle that is whole, and is the one that was logged."""
    if digest not in (None, bundle.manifest.digest):
        raise EegopsError(f"{bundle.folder} has changed since it was logged. Restore it.")
    try:
        model_card(bundle)
    except (KeyError, TypeError, AttributeError) as error:
        raise EegopsError(f"The scores in {bundle.folder} are damaged. Restore them.") from error
    return Detector(bundle)


def register(store: Store, name: str, run: ModelRun) -> Any:
    """A new version of the run's model."""
    client = store.client
    if find_model(store, name) is None:
        client.create_registered_model(name, {CHAMPION_TAG: NO_CHAMPION})
    tags = {key: run.tags[key] for key in (BUNDLE_TAG, "simulated", "leaky")}
    with _as_default_store(store):
        return client.create_model_version(
            name,
            run.model_uri,
            run.run_id,
            {**tags, "model": run.params["model"]},
            description="It has no model card, since the gate has not loaded and checked it.",
            model_id=run.model_id,
        )


def store_card(store: Store, version: Any, bundle: Bundle, checks: Sequence[Check]) -> None:
    """As the version's description, and whole among the artifacts of its run."""
    client, card = store.client, model_card(bundle, checks)
    text = card_markdown(card)
    client.log_text(version.run_id, text, CARD_FILE)
    client.log_dict(version.run_id, card, "model_card.json")
    describe_version(store, version, text)


def store_checks(store: Store, version: Any, checks: Sequence[Check]) -> None:
    """Replace the version's checks: a tag of each for the MLflow UI, and one of all as JSON."""
    tags = {
        _CHECK_PREFIX + check.name: f"{_RESULTS.get(check.result, check.result)} {check}"
        for check in checks
    }
    listed = {"format_version": FORMAT_VERSION, "checks": [asdict(check) for check in checks]}
    for key in version.tags:
        if key.startswith(_CHECK_PREFIX) and key not in tags:
            store.client.delete_model_version_tag(version.name, version.version, key)
    for key, value in {**tags, CHECKS_TAG: json.dumps(listed)}.items():
        store.client.set_model_version_tag(version.name, version.version, key, value)


@contextmanager
def _as_default_store(store: Store) -> Iterator[None]:
    """MLflow's SQL registry looks a logged model up in the process's default store."""
    before = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    if before == store.uri:
        yield
        return
    mlflow.set_tracking_uri(store.uri)
    try:
        yield
    finally:
        mlflow.set_tracking_uri(before)  # type: ignore[arg-type]


def registered_models(store: Store, name: str | None = None) -> list[Any]:
    """Every MLflow `RegisteredModel`, or the one named by itself or by one of its runs."""
    models = {model.name: model for model in every(store.client.search_registered_models)}
    if name is None:
        return list(models.values())
    if name not in models and runs_beginning(store, name):
        name = model_run(store, name).registered_name
    if name not in models:
        raise unknown("registered model", name, models) if models else nothing_registered(name)
    return [models[name]]


def nothing_registered(name: str, remedy: str | None = None) -> EegopsError:
    remedy = remedy or "'eegops promote' registers one."
    return EegopsError(f"There is no model '{name}', nor any other. {remedy}")
