"""Addresses of pages in the MLflow UI."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit, urlunsplit

from eegops.files import atomic_file
from eegops.tracking.store import Store
from eegops.workspace import Workspace

VIEW_KEY = "eegops-scores"

# Without it, the UI shows its menus for language models.
_TRAINING = "workflowType=machine_learning"
_DEFAULT_ADDRESS = "http://127.0.0.1:5000"


def scores_route(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?{_TRAINING}&viewStateShareKey={VIEW_KEY}"


def experiments_route() -> str:
    return f"#/experiments?{_TRAINING}"


def run_route(experiment_id: str, run_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs/{run_id}?{_TRAINING}"


def server_address(uri: str) -> str | None:
    """That of a tracking server, without a user, password or token. None for a database."""
    if not uri.lower().startswith(("http:", "https:")):
        return None
    parts = urlsplit(uri)
    host = parts.netloc.rpartition("@")[2]
    return urlunsplit((parts.scheme, host, parts.path.rstrip("/"), "", ""))


def run_url(store: Store, experiment_id: str, run_id: str) -> str:
    """On the tracking server, else where `eegops ui` last listened, or will by default."""
    route = run_route(experiment_id, run_id)
    if server := server_address(store.uri):
        return f"{server}/{route}"
    address = _DEFAULT_ADDRESS
    with suppress(OSError, ValueError):
        address = _address_file(store.workspace).read_text(encoding="ascii")
    return f"{address}/{route}"


def link_line(url: str) -> str:
    """The address ends the line, so that a terminal takes all of it for a link."""
    return f"In MLflow ('eegops ui'): {url}"


def remember_address(workspace: Workspace, address: str) -> None:
    """Make the links of later commands lead there: where port 5000 is taken, it stays taken."""
    with suppress(OSError), atomic_file(_address_file(workspace)) as draft:
        draft.write_text(address, encoding="ascii")


def _address_file(workspace: Workspace) -> Path:
    return workspace.root / ".eegops" / "ui-address"
