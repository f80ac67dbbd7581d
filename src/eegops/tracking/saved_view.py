"""The saved view of an experiment's scores, in the format of the MLflow UI's "Views" menu."""

import json
from typing import Any

from mlflow import MlflowClient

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
from eegops.tracking.store import DESCRIPTION_TAG, EXPERIMENT_KIND, NOT_A_TRIAL
from eegops.tracking.ui_links import VIEW_KEY, scores_route

VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"

# The UI leaves out a column or a chart that no run has, so one view serves clips and long EEG.
_SCORES = [
    *(
        f"{side} {name}"
        for side in (HELD_OUT, VALIDATION, LEAKY)
        for name in (FOUND, FALSE_ALARMS, ACCURACY)
    ),
    f"{HELD_OUT} {SENSITIVITY}",
    f"{HELD_OUT} {SPECIFICITY}",
    f"{VALIDATION} {F1}",
]
_SECTION = "eegops-scores"


def backfill_experiment(client: MlflowClient, experiment: Any) -> None:
    """Add what it lacks of the view, and of a description that links to it."""
    number = experiment.experiment_id
    view = {"name": "Scores", "createdAt": experiment.creation_time, "state": json.dumps(_state())}
    wanted = {
        **EXPERIMENT_KIND,
        VIEW_TAG: json.dumps(view),
        DESCRIPTION_TAG: f"[Show the scores of these runs]({scores_route(number)})",
    }
    for key, value in wanted.items():
        if key not in experiment.tags:
            client.set_experiment_tag(number, key, value)


def _state() -> dict[str, Any]:
    widths = {f"tags.`{MARKS_TAG}`": 118}
    widths |= {f"metrics.`{name}`": 36 + 6 * len(name) for name in _SCORES}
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
    bars: list[dict[str, Any]] = [{"type": "BAR", "metricKey": name} for name in _SCORES]
    # Bars go first: a scatter plot is empty where there was too little EEG for a rate.
    common = {"deleted": False, "isGenerated": False, "runsCountToCompare": 20}
    return [{**chart, **common} for chart in (*bars, *scatters)]
