"""What the MLflow UI shows first of a run: its description, its columns and its axes.

The UI's "Compare" page plots the first three params that differ, in the order of ASCII. Those
added here begin with a capital, so they come before hyperparameters that few of the runs share.
"""

import time
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.utils.validation import MAX_TAG_VAL_LENGTH

from eegops.registry.headline import Headline
from eegops.registry.run_tags import DESCRIPTION_TAG, KIND_TAG

MARKS_TAG = "Marks"
SCORED_ON_PARAM = "Scored on"

_COSTS = (("latency_ms", "Latency ms", ".1f"), ("parameters", "Size", ".0f"))
_PAPER = "The paper's figures stand beside ours in report.html, under Artifacts."


def headline_of(run: Any) -> Headline:
    return Headline(run.data.metrics, run.data.params, run.data.tags)


def furnish_run(client: MlflowClient, run: Any) -> None:
    """Add to an MLflow `Run` of ours what it lacks of these."""
    data, headline, now = run.data, headline_of(run), int(time.time() * 1000)
    columns, params, tags = headline.columns(), {}, {}
    if columns:
        params = {"Family": data.params.get("model", ""), SCORED_ON_PARAM: headline.scored_on}
        params |= {new: f"{data.metrics[k]:{form}}" for k, new, form in _COSTS if k in data.metrics}
    if headline.marks and MARKS_TAG not in data.tags:
        tags[MARKS_TAG] = ", ".join(headline.marks)
    if description := _description(run, headline):
        tags[DESCRIPTION_TAG] = description
    batch = (
        [Metric(key, value, now, 0) for key, value in columns.items() if key not in data.metrics],
        [Param(key, value) for key, value in params.items() if key not in data.params],
        [RunTag(key, value) for key, value in tags.items()],
    )
    if any(batch):
        client.log_batch(run.info.run_id, *batch)


def _description(run: Any, headline: Headline) -> str | None:
    """None to leave it as it is. An ensemble has its verdict there, and any other the user's."""
    kind, written = run.data.tags[KIND_TAG], run.data.tags.get(DESCRIPTION_TAG)
    if written is None:
        return _PAPER if kind == "reproduce" else "\n\n".join(headline.paragraphs())
    if kind != "ensemble" or SCORED_ON_PARAM in run.data.params or not headline.columns():
        return None
    joined = "\n\n".join([*headline.paragraphs(), written])
    return joined if len(joined) <= MAX_TAG_VAL_LENGTH else None
