"""Scores as tables and lines, for the commands that print them."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegops.cli.tables import table

_RATE = "pooled_false_alarms_per_day"


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 3) -> str:
    if value is None:
        return "n/a"
    bounds = f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{bounds}"


def validation_measure(row: Mapping[str, Any]) -> tuple[str, str]:
    """The key and the name of what a row of `compare` was ranked by."""
    if row["validation_curve_score"] is None:
        return "validation_f1", "validation F1"
    return "validation_curve_score", "validation curve score"


def headline_measures(
    row: Mapping[str, Any], like: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """The two test scores of a row of `compare`, or those of the row that it is listed under."""
    shown = {"event_sensitivity": "test seizures found", _RATE: "test false alarms a day"}
    if (like or row)["validation_curve_score"] is None:
        shown = {"f1": "test F1", "auroc": "test AUROC"}
    metrics, intervals = row["metrics"], row["intervals"]
    return {
        words: with_interval(metrics.get(key), intervals.get(key), 1 if key == _RATE else 3)
        for key, words in shown.items()
    }


def score_lines(
    heading: str,
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    events: Mapping[str, Any] | None,
) -> list[Any]:
    rows = [[name, with_interval(value, intervals.get(name))] for name, value in metrics.items()]
    if events:
        if not events["note"]:
            name = "false_alarms_per_day"
            rows.append([name, with_interval(events["event"][name], events["intervals"][name], 1)])
        rows.append(["detection_delay_s", with_interval(events["detection_delay_s"], None, 1)])
    lines = [heading, table(["measure", "score (95% interval)"], rows)]
    if not intervals:
        lines.append("No interval is given: one patient cannot show how patients differ.")
    if not events:
        return lines
    remark = "false_alarms_per_day, in the first table, is the mean over patients, as in SzCORE."
    if events["note"]:
        remark = events["note"]
        if events["totals"]["false_alarms_per_day"] is not None:
            remark += " The pooled rate above is as unsure as its interval shows."
    return [*lines, *site_lines(events), remark]


def site_lines(events: Mapping[str, Any]) -> list[Any]:
    """Seizures found and false alarms for each site, from `score_events`."""
    from eegops.evaluation.tables import COLUMNS, LEGEND, site_rows

    return [table(COLUMNS, site_rows(events)), LEGEND, *filter(None, [events.get("review_note")])]
