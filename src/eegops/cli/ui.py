"""`ui`."""

from eegops.cli.command import Reply
from eegops.cli.serving import Host, Port


def ui(host: Host = "127.0.0.1", port: Port = 5000) -> Reply:
    """Open the MLflow UI on this workspace's runs and models."""
    from eegops.workflows.mlflow_ui import mlflow_ui

    return Reply({"url": mlflow_ui(host, port)}, ["The MLflow UI has stopped."])


COMMANDS = (ui,)
