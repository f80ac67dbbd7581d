"""`eegops ui`: the MLflow UI, opened on the scores of the last experiment."""

import os
import subprocess
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import entry_points

import httpx

from eegops.gate.backfill import backfill_store, last_experiment
from eegops.reporting import logger
from eegops.settings import load_settings
from eegops.tracking.defaults import existing_store
from eegops.tracking.store import store_errors
from eegops.tracking.ui_links import (
    experiments_route,
    remember_address,
    scores_route,
    server_address,
)
from eegops.workflows.serve import (
    base_url,
    free_port,
    ip_address,
    module_process,
    until_stopped,
    wait_for_end,
)
from eegops.workflows.ui_landing import APP_NAME, ROUTE_VARIABLE

_NO_LANGUAGE_MODELS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    # Or the server may fetch a list of their prices from GitHub.
    "MLFLOW_MODEL_CATALOG_URI": "",
}


@dataclass(frozen=True)
class Shown:
    """`served` is false if the UI is that of a tracking server, so that none was started."""

    url: str
    served: bool


def mlflow_ui(host: str, port: int) -> Shown:
    """Show the workspace's store until stopped."""
    settings, host = load_settings(), ip_address(host)
    # Opening it mends the artifact paths of a workspace that has moved.
    store = existing_store(settings, "There are no runs to show.")
    with store_errors():
        last = last_experiment(store)
    route = scores_route(last) if last else experiments_route()
    if server := server_address(store.uri):
        with store_errors():
            backfill_store(store)
        _open_browser(f"{server}/{route}", wait=True)
        return Shown(f"{server}/{route}", served=False)
    port = free_port(host, port)
    url = base_url(host, port)
    # The address may hold a password, so it goes in the environment and not on the command line.
    variables = {"MLFLOW_BACKEND_STORE_URI": store.uri, ROUTE_VARIABLE: route} | _NO_LANGUAGE_MODELS
    command = ["mlflow", "ui", "--host", host, "--port", str(port), "--workers", "1"]
    # A line for each request would push our link off the screen.
    command += ["--uvicorn-opts", "--log-level warning"]
    # A checkout that was updated and not installed again lacks the entry point.
    if entry_points(group="mlflow.app", name=APP_NAME):
        command += ["--app-name", APP_NAME]
    with until_stopped(), module_process(command, variables) as process:
        logger.info("The MLflow UI is starting.")
        with store_errors():
            backfill_store(store)
        if _comes_up(url, process):
            remember_address(settings.workspace, url)
            logger.info(f"Ctrl-C stops it. Open {url}/{route}")
            _open_browser(f"{url}/{route}", wait=False)
        wait_for_end(process, "The MLflow UI")
    return Shown(url, served=True)


def _comes_up(url: str, process: subprocess.Popen[bytes]) -> bool:
    """Wait until the server answers, or its process ends."""
    with httpx.Client(trust_env=False, timeout=2) as client:
        while process.poll() is None:
            with suppress(httpx.TransportError):
                client.get(f"{url}/health")
                return True
            time.sleep(0.1)
    return False


def _open_browser(url: str, wait: bool) -> None:
    """Only for someone at a screen: over SSH, Python would start a text browser in the terminal."""
    screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if screen and sys.stdin.isatty():
        # Some browsers hold their caller until they are closed.
        threading.Thread(target=webbrowser.open, args=[url], daemon=not wait).start()
