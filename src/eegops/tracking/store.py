"""Open a workspace's MLflow store: `MLFLOW_TRACKING_URI`, else its own SQLite file."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import mlflow
from mlflow.exceptions import MlflowException
from sqlalchemy import URL
from sqlalchemy.exc import SQLAlchemyError

from eegops.errors import EegopsError
from eegops.reporting import logger, warn
from eegops.workspace import Workspace

# On a registered model that was rolled back to `pretrained`, and so has no alias `champion`.
FALLBACK_TAG = "eegops.rolled_back_to"
CHAMPION = "champion"

KIND_TAG = "eegops.kind"
# On a run that calibrated a model for one patient.
PATIENT_TAG = "eegops.calibrated_for"
BUNDLE_TAG = "eegops.bundle"
MODEL_TAG = "eegops.model_id"
CURVE_TAG = "eegops.validation_curve"
DESCRIPTION_TAG = "mlflow.note.content"

# This search filter matches only runs that eegops made, and leaves out their tuning trials.
NOT_A_TRIAL = f"tags.`{KIND_TAG}` != 'trial'"
# The tag makes the UI open on runs, and not on its pages for language models.
EXPERIMENT_KIND = {"mlflow.experimentKind": "custom_model_development"}

# Where MLflow's SQLite schema keeps absolute paths.
_PATH_COLUMNS = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "logged_models": ("artifact_location",),
    "model_versions": ("source", "storage_location"),
}


class StoreError(EegopsError):
    """MLflow could not be reached, or refused a request."""


@dataclass(frozen=True)
class Store:
    """An open MLflow store. A `local` one is the workspace's own, with artifacts in `mlruns/`."""

    client: mlflow.MlflowClient
    uri: str
    workspace: Workspace
    local: bool

    def experiment_id(self, name: str) -> str:
        """Return the id of the experiment of this name, creating it if need be.

        A deleted experiment keeps its name, and restoring it would revive its runs. So it is
        succeeded by NAME~2, then NAME~3.
        """
        with self.workspace.lock("the MLflow store"):
            for numbered in (f"{name}~{n}" if n > 1 else name for n in count(1)):
                experiment = self.client.get_experiment_by_name(numbered)
                if experiment is None:
                    break
                if experiment.lifecycle_stage != "deleted":
                    return str(experiment.experiment_id)
            if numbered != name:
                logger.warning(
                    f"The experiment {name} was deleted, so its new runs go to {numbered}."
                )
            location = (self.workspace.root / "mlruns" / numbered).as_uri() if self.local else None
            return str(self.client.create_experiment(numbered, location, EXPERIMENT_KIND))

    def experiment_ids(self, name: str | None = None) -> list[str]:
        """Return the ids of the active experiments: all, or `name` and its successors."""
        return [
            experiment.experiment_id
            for experiment in search_all(self.client.search_experiments)
            if name in (None, experiment.name.partition("~")[0])
        ]

    def search_runs(self, query: str) -> list[Any]:
        """Return the MLflow `Run`s that match a search filter, newest first."""
        ids = self.experiment_ids()
        return list(search_all(self.client.search_runs, ids, query)) if ids else []

    def newest_run(self, query: str, without_tag: str | None = None) -> Any:
        """Return the newest MLflow `Run` that matches a search filter, or None."""
        ids = self.experiment_ids()
        runs = search_all(self.client.search_runs, ids, query, max_results=1) if ids else ()
        return next((run for run in runs if without_tag not in run.data.tags), None)


def open_store(workspace: Workspace) -> Store:
    """Connect to the store, creating the SQLite file if there is none."""
    remote = os.environ.get("MLFLOW_TRACKING_URI")
    uri = remote or URL.create("sqlite", database=str(workspace.mlflow_database)).render_as_string()
    # By default MLflow retries an unreachable server for four minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    # The lock keeps two first commands from both creating the tables.
    with store_errors(), workspace.lock("the MLflow store"):
        client = mlflow.MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI") or uri)
        client.search_experiments(max_results=1)
        if not remote:
            _update_artifact_paths(workspace)
    return Store(client, uri, workspace, local=not remote)


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn a failure of MLflow or of its database into a `StoreError`."""
    try:
        yield
    except (MlflowException, SQLAlchemyError, sqlite3.Error) as error:
        cause = str(error).strip().splitlines()[0][:300]
        remedy = (
            "Check MLFLOW_TRACKING_URI, and that its server is up."
            if os.environ.get("MLFLOW_TRACKING_URI")
            else "Check mlflow.db, its folder's permissions, and the free space."
        )
        raise StoreError(f"MLflow failed: {cause} {remedy}") from error


@contextmanager
def errors_as_warnings(consequence: str) -> Iterator[None]:
    """Turn an error into a warning, for cosmetic updates that must not fail a command."""
    try:
        with store_errors():
            yield
    except EegopsError as error:
        warn(f"{consequence} {error}")


def get_or_none(get: Callable[[str], Any], key: str) -> Any:
    """Call one of the client's `get_*` methods. Return None if there is no such thing."""
    try:
        return get(key)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def search_all(search: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """Yield the results of one of the client's `search_*` methods, from all pages."""
    token = None
    while True:
        page = search(*arguments, page_token=token, **options)
        yield from page
        if not (token := page.token):
            return


def _update_artifact_paths(workspace: Workspace) -> None:
    """Point MLflow's absolute artifact paths at where the workspace is now."""
    here = f"{(workspace.root / 'mlruns').as_uri()}/"
    with closing(sqlite3.connect(workspace.mlflow_database, timeout=60)) as database, database:
        experiments = database.execute("SELECT name, artifact_location FROM experiments")
        old_roots = {
            location.removesuffix(name)
            for name, location in experiments
            if location.startswith("file:") and location.endswith(f"/mlruns/{name}")
        }
        for old in old_roots - {here}:
            for table, columns in _PATH_COLUMNS.items():
                for column in columns:
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": old, "new": here},
                    )
