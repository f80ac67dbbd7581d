"""The MLflow store of a workspace: `MLFLOW_TRACKING_URI`, else its own SQLite file."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import mlflow
from mlflow.exceptions import MlflowException
from sqlalchemy import URL
from sqlalchemy.exc import SQLAlchemyError

from eegops.errors import EegopsError
from eegops.reporting import logger, warn
from eegops.workspace import Workspace

CHAMPION = "champion"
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
    """`local` is true of the workspace's own store, whose artifacts lie in `mlruns/`."""

    client: mlflow.MlflowClient
    uri: str
    workspace: Workspace
    local: bool

    def experiment_id(self, name: str) -> str:
        """The experiment of this name, made if need be.

        A deleted one keeps its name, and restoring it would revive its runs: NAME~2 follows it.
        """
        with self.workspace.lock("the MLflow store"):
            for own in (f"{name}~{n}" if n > 1 else name for n in count(1)):
                found = self.client.get_experiment_by_name(own)
                if found is None:
                    break
                if found.lifecycle_stage != "deleted":
                    return str(found.experiment_id)
            if own != name:
                logger.warning(f"The experiment {name} was deleted, so its new runs go to {own}.")
            location = (self.workspace.root / "mlruns" / own).as_uri() if self.local else None
            return str(self.client.create_experiment(own, location, EXPERIMENT_KIND))

    def experiment_ids(self, name: str | None = None) -> list[str]:
        """Those that are not deleted: all, or those that `experiment_id` gave for a name."""
        found = every(self.client.search_experiments)
        return [one.experiment_id for one in found if name in (None, one.name.partition("~")[0])]


def store_exists(workspace: Workspace) -> bool:
    """Whether there is anything to open, so that a command that only reads need create nothing."""
    return bool(os.environ.get("MLFLOW_TRACKING_URI")) or _database(workspace).is_file()


def tracking_uri(workspace: Workspace) -> str:
    local = URL.create("sqlite", database=str(_database(workspace))).render_as_string()
    return os.environ.get("MLFLOW_TRACKING_URI") or local


def open_store(workspace: Workspace) -> Store:
    uri, local = tracking_uri(workspace), not os.environ.get("MLFLOW_TRACKING_URI")
    # By default MLflow retries an unreachable server for four minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    # The lock keeps two first commands from both creating the tables.
    with store_errors(), workspace.lock("the MLflow store"):
        client = mlflow.MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI") or uri)
        client.search_experiments(max_results=1)
        if local:
            _follow_move(workspace)
    return Store(client, uri, workspace, local)


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn a failure of MLflow or of its database into one message."""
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
def warning_only(consequence: str) -> Iterator[None]:
    """For what is only for show, and must not cost the user a model or a verdict."""
    try:
        with store_errors():
            yield
    except EegopsError as error:
        warn(f"{consequence} {error}")


def every(search: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """All the results of one of the client's `search_*` methods, page after page."""
    token = None
    while True:
        page = search(*arguments, page_token=token, **options)
        yield from page
        if not (token := page.token):
            return


def _database(workspace: Workspace) -> Path:
    return workspace.root / "mlflow.db"


def _follow_move(workspace: Workspace) -> None:
    """Point MLflow's absolute artifact paths at where the workspace is now."""
    here = f"{(workspace.root / 'mlruns').as_uri()}/"
    with closing(sqlite3.connect(_database(workspace), timeout=60)) as database, database:
        places = {
            location.removesuffix(name)
            for name, location in database.execute(
                "SELECT name, artifact_location FROM experiments"
            )
            if location.startswith("file:") and location.endswith(f"/mlruns/{name}")
        }
        for old in places - {here}:
            for table, columns in _PATH_COLUMNS.items():
                for column in columns:
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": old, "new": here},
                    )


KIND_TAG = "eegops.kind"
BUNDLE_TAG = "eegops.bundle"
MODEL_TAG = "eegops.model_id"
CURVE_TAG = "eegops.validation_curve"
PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"

# A search for runs by it finds ours alone, and leaves out the many trials of their searches.
NOT_A_TRIAL = f"tags.`{KIND_TAG}` != 'trial'"
