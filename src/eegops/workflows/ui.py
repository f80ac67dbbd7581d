"""`eegops ui`: the MLflow UI, opened on the scores of the last experiment."""

import os
import subprocess
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from dataclasses import dataclass

import httpx

from eegops.environment import has_display
from eegops.gate import history
from eegops.reporting import logger
from eegops.settings import load_settings
from eegops.tracking.defaults import open_existing_store
from eegops.tracking.model_description import backfill_version
from eegops.tracking.registry import model_versions, models_by_name
from eegops.tracking.run_summary import backfill_run
from eegops.tracking.store import NOT_A_TRIAL, Store, errors_as_warnings, search_all, store_errors
from eegops.tracking.ui import backfill_experiment, remember_address, scores_route, server_address
from eegops.workflows.serve import (
    base_url,
    free_port,
    ip_address,
    running_module,
    until_stopped,
    wait_for_exit,
)

_NO_LANGUAGE_MODELS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    # Or the server may fetch a list of their prices from GitHub.
    "MLFLOW_MODEL_CATALOG_URI": "",
}
# MLflow's server warns of its own imports, which the user can do nothing about.
_IGNORE_DEPRECATION = "ignore:starlette.middleware.wsgi is deprecated"


@dataclass(frozen=True)
class UiAddress:
    """Where the UI is. `served` is false for a tracking server, since eegops then starts none."""

    url: str
    served: bool


def mlflow_ui(host: str, port: int) -> UiAddress:
    """Serve MLflow's UI until stopped, and open the scores in a browser."""
    settings, host = load_settings(), ip_address(host)
    # Opening it mends the artifact paths of a workspace that has moved.
    store = open_existing_store(settings, "There are no runs to show.")
    with store_errors():
        route = scores_route(last_experiment(store))
    if server := server_address(store.uri):
        backfill_store(store)
        _open_browser(f"{server}/{route}", wait=True)
        return UiAddress(f"{server}/{route}", served=False)
    port = free_port(host, port)
    url = base_url(host, port)
    # The address may hold a password, so it goes in the environment and not on the command line.
    variables = {"MLFLOW_BACKEND_STORE_URI": store.uri} | _NO_LANGUAGE_MODELS
    variables["PYTHONWARNINGS"] = os.environ.get("PYTHONWARNINGS", _IGNORE_DEPRECATION)
    command = ["mlflow", "ui", "--host", host, "--port", str(port), "--workers", "1"]
    # A line for each request would push our link off the screen.
    command += ["--uvicorn-opts", "--log-level warning"]
    with until_stopped(), running_module(command, variables) as process:
        logger.info("The MLflow UI is starting.")
        backfill_store(store)
        if _wait_until_up(url, process):
            remember_address(settings.workspace, url)
            logger.info(f"Ctrl-C stops it. Open {url}/{route}")
            _open_browser(f"{url}/{route}", wait=False)
        wait_for_exit(process, "The MLflow UI")
    return UiAddress(url, served=True)


@store_errors()
def backfill_store(store: Store) -> None:
    """Add the missing views, columns and descriptions to what earlier releases of eegops logged."""
    client = store.client
    for experiment in search_all(client.search_experiments):
        consequence = f"The experiment {experiment.name} may lack its view of the scores."
        with errors_as_warnings(consequence):
            runs = list(search_all(client.search_runs, [experiment.experiment_id], NOT_A_TRIAL))
            if runs:
                backfill_experiment(client, experiment)
            for run in runs:
                # A running run is backfilled when it ends.
                if run.info.status != "RUNNING":
                    backfill_run(client, run)
    for name in models_by_name(store):
        consequence = f"The versions of {name} may lack their scores."
        with errors_as_warnings(consequence), store.workspace.lock(history.REGISTRY_LOCK):
            for version in model_versions(store, name).values():
                backfill_version(store, version)
            history.update_description(store, name)


def last_experiment(store: Store) -> str | None:
    """Return the id of the experiment in which eegops last started a run."""
    run = store.newest_run(NOT_A_TRIAL)
    return str(run.info.experiment_id) if run else None


def _wait_until_up(url: str, process: subprocess.Popen[bytes]) -> bool:
    """Wait until the server responds. Return False if its process ends first."""
    with httpx.Client(trust_env=False, timeout=2) as client:
        while process.poll() is None:
            with suppress(httpx.TransportError):
                client.get(f"{url}/health")
                return True
            time.sleep(0.1)
    return False


def _open_browser(url: str, wait: bool) -> None:
    if has_display() and sys.stdin.isatty():
        # Some browsers hold their caller until they are closed.
        threading.Thread(target=webbrowser.open, args=[url], daemon=not wait).start()
