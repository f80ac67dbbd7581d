"""Links to pages of the MLflow UI, and the saved view "Scores" of an experiment's runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit, urlunsplit

from mlflow import MlflowClient

from eegops.files import atomic_file
from eegops.tracking.run_summary import (
    ACCURACY,
    F1,
    FALSE_ALARMS,
    FOUND,
    HELD_OUT,
    LEAKY,
    MARKS_TAG,
    SCORED_ON_PARAM,
    SENSITIVITY,
    SPECIFICITY,
    VALIDATION,
)
from eegops.tracking.store import DESCRIPTION_TAG, EXPERIMENT_KIND, NOT_A_TRIAL, Store
from eegops.workspace import Workspace

_VIEW_KEY = "eegops-scores"
VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_KEY}"

# Without it, the UI shows its menus for language models.
_TRAINING_MENUS = "workflowType=machine_learning"
_DEFAULT_ADDRESS = "http://127.0.0.1:5000"

# The UI leaves out a column or a chart that no run has, so one view serves clips and long EEG.
_SCORE_COLUMNS = [
    *(
        f"{set_name} {name}"
        for set_name in (HELD_OUT, VALIDATION, LEAKY)
        for name in (FOUND, FALSE_ALARMS, ACCURACY)
    ),
    f"{HELD_OUT} {SENSITIVITY}",
    f"{HELD_OUT} {SPECIFICITY}",
    f"{VALIDATION} {F1}",
]
_SECTION = "eegops-scores"


def scores_route(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?{_TRAINING_MENUS}&viewStateShareKey={_VIEW_KEY}"


def experiments_route() -> str:
    return f"#/experiments?{_TRAINING_MENUS}"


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
    address = _DEFAULT_ADDRESS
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
    view = {
        "name": "Scores",
        "createdAt": experiment.creation_time,
        "state": json.dumps(_view_state()),
    }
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
            {"uuid": f"{_SECTION}-{number}", "metricSectionId": _SECTION, **chart}
            for number, chart in enumerate(_charts())
        ],
    }


def _charts() -> list[dict[str, Any]]:
    pairs = [
        (f"{HELD_OUT} {FALSE_ALARMS}", f"{HELD_OUT} {FOUND}"),
        (f"{VALIDATION} {FALSE_ALARMS}", f"{VALIDATION} {FOUND}"),
        (f"{HELD_OUT} {SPECIFICITY}", f"{HELD_OUT} {SENSITIVITY}"),
        (f"{VALIDATION} {ACCURACY}", f"{HELD_OUT} {ACCURACY}"),
    ]
    scatters: list[dict[str, Any]] = [
        {
            "type": "SCATTER",
            "xaxis": {"key": x, "type": "METRIC"},
            "yaxis": {"key": y, "type": "METRIC"},
        }
        for x, y in pairs
    ]
    bars: list[dict[str, Any]] = [{"type": "BAR", "metricKey": name} for name in _SCORE_COLUMNS]
    # Bars go first: a scatter plot is empty where there was too little EEG for a rate.
    common = {"deleted": False, "isGenerated": False, "runsCountToCompare": 20}
    return [{**chart, **common} for chart in (*bars, *scatters)]
