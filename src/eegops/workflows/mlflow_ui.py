"""`eegops ui`: the MLflow UI on a workspace's store."""

from eegops import console
from eegops.errors import EegopsError
from eegops.registry.store import open_store, store_exists, tracking_uri
from eegops.settings import load_settings
from eegops.workflows.server import (
    base_url,
    free_port,
    ip_address,
    module_process,
    until_stopped,
    wait_for_end,
)


def mlflow_ui(host: str, port: int) -> str:
    """Show the workspace's store until stopped, and return the URL."""
    workspace = load_settings().workspace
    uri = tracking_uri(workspace)
    if uri.startswith(("http:", "https:")):
        raise EegopsError("MLFLOW_TRACKING_URI names a server. Open that address in a browser.")
    if not store_exists(workspace):
        raise EegopsError(f"{workspace.root} has no runs yet. Run 'eegops train --model p1dcnn'.")
    host = ip_address(host)
    port = free_port(host, port)
    # Opening it mends the artifact paths of a workspace that has moved.
    open_store(workspace)
    # The address may hold a password, so it goes in the environment and not on the command line.
    variables = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = ["mlflow", "ui", "--host", host, "--port", str(port), "--workers", "1"]
    url = base_url(host, port)
    with until_stopped(), module_process(command, variables) as process:
        console.note(f"The MLflow UI is starting on {url}. Ctrl-C stops it.")
        wait_for_end(process, "The MLflow UI")
    return url
