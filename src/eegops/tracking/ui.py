"""Links to pages of the MLflow UI, and the saved view "Scores" of an experiment's runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit, urlunsplit

from mlflow import MlflowClient

from eegops.files import atomic_file
from eegops.tracking.run_summary import MARKS_TAG, SCORED_ON_PARAM
from eegops.tracking.store import DESCRIPTION_TAG, EXPERIMENT_KIND, NOT_A_TRIAL, Store
from eegops.workspace import Workspace

_VIEW_KEY = "eegops-scores"
VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_KEY}"

# Without it, the UI shows its menus for language models.
_TRAINING_MENUS = "workflowType=machine_learning"

# These are the names of `RunSummary.columns`. The UI leaves out a column or a chart that no run
# has, so one view serves clips and long EEG.
_SCORE_COLUMNS = [
    f"{set_name} {name}"
    for set_name in ("Held-out", "Validation", "Leaky")
    for name in ("share found", "false alarms a day", "accuracy")
] + ["Held-out sensitivity", "Held-out specificity", "Validation F1"]
_SCATTER_AXES = [
    ("Held-out false alarms a day", "Held-out share found"),
    ("Validation false alarms a day", "Validation share found"),
    ("Held-out specificity", "Held-out sensitivity"),
    ("Validation accuracy", "Held-out accuracy"),
]
_SECTION = "eegops-scores"


def scores_route(experiment_id: str | None) -> str:
    """Return the route to an experiment's scores, or without one to the list of experiments."""
    if not experiment_id:
        return f"#/experiments?{_TRAINING_MENUS}"
    return f"#/experiments/{experiment_id}/runs?{_TRAINING_MENUS}&viewStateShareKey={_VIEW_KEY}"


def server_address(uri: str) -> str | None:
    """Return a tracking server's address without its credentials, or None for a database."""
    if not uri.lower().startswith(("http:", "https:")):
        return None
    parts = urlsplit(uri)
    host = parts.netloc.rpartition("@")[2]
    return urlunsplit((parts.scheme, host, parts.path.rstrip("/"), "", ""))


def run_url(store: Store, experiment_id: str, run_id: str) -> str:
    """Return a run's page on the tracking server, else where `eegops ui` last listened."""
    route = f"#/experiments/{experiment_id}/runs/{run_id}?{_TRAINING_MENUS}"
    if server := server_address(store.uri):
        return f"{server}/{route}"
    address = "http://127.0.0.1:5000"
    with suppress(OSError, ValueError):
        address = _address_file(store.workspace).read_text(encoding="ascii")
    return f"{address}/{route}"


def link_line(url: str) -> str:
    """Return a line that ends in the URL, so that a terminal makes a link of all of it."""
    return f"In MLflow ('eegops ui'): {url}"


def remember_address(workspace: Workspace, address: str) -> None:
    """Save the address for the links of later commands: a port that is taken often stays so."""
    with suppress(OSError), atomic_file(_address_file(workspace)) as draft:
        draft.write_text(address, encoding="ascii")


def _address_file(workspace: Workspace) -> Path:
    return workspace.root / ".eegops" / "ui-address"


def backfill_experiment(client: MlflowClient, experiment: Any) -> None:
    """Add the saved view, and a description that links to it, to an experiment that lacks them."""
    experiment_id = experiment.experiment_id
    state = json.dumps(_view_state())
    view = {"name": "Scores", "createdAt": experiment.creation_time, "state": state}
    tags = {
        **EXPERIMENT_KIND,
        VIEW_TAG: json.dumps(view),
        DESCRIPTION_TAG: f"[Show the scores of these runs]({scores_route(experiment_id)})",
    }
    for key, value in tags.items():
        if key not in experiment.tags:
            client.set_experiment_tag(experiment_id, key, value)


def _view_state() -> dict[str, Any]:
    """Return the view in the format of the UI's "Views" menu."""
    widths = {f"tags.`{MARKS_TAG}`": 118}
    widths |= {f"metrics.`{name}`": 36 + 6 * len(name) for name in _SCORE_COLUMNS}
    widths |= {f"params.`{SCORED_ON_PARAM}`": 140}
    name = "attributes.`Run Name`"
    # Bars go first: a scatter plot is empty where there was too little EEG for a rate.
    charts: list[dict[str, Any]] = [{"type": "BAR", "metricKey": key} for key in _SCORE_COLUMNS]
    for keys in _SCATTER_AXES:
        x, y = ({"key": key, "type": "METRIC"} for key in keys)
        charts.append({"type": "SCATTER", "xaxis": x, "yaxis": y})
    common = {"deleted": False, "isGenerated": False, "runsCountToCompare": 20}
    return {
        # Trials would fill the pages of the table. Each run's own page lists them.
        # One run with no scores, if ticked, takes the score off the plot of a comparison.
        "searchFilter": f"{NOT_A_TRIAL} and status != 'KILLED' and status != 'FAILED'",
        "orderByKey": "attributes.start_time",
        "orderByAsc": False,
        "selectedColumns": list(widths),
        "columnOrder": [name, *widths],
        "columnWidths": {name: 220, **widths},
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunSections": [
            {"uuid": _SECTION, "name": "Scores", "display": True, "isReordered": True, "columns": 2}
        ],
        # Or the UI would sort this section in among those that it makes for each patient.
        "isAccordionReordered": True,
        "compareRunCharts": [
            {"uuid": f"{_SECTION}-{number}", "metricSectionId": _SECTION, **chart, **common}
            for number, chart in enumerate(charts)
        ],
    }
