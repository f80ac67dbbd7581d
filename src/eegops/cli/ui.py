"""`ui`."""

from eegops.cli.command import Reply
from eegops.cli.serving import Host, Port


def ui(host: Host = "127.0.0.1", port: Port = 5000) -> Reply:
    """Open the MLflow UI on the scores of the experiment that you last ran."""
    from eegops.workflows.ui import mlflow_ui

    shown = mlflow_ui(host, port)
    line = "The MLflow UI has stopped." if shown.served else f"Open {shown.url}"
    return Reply({"url": shown.url}, [line])


COMMANDS = (ui,)
