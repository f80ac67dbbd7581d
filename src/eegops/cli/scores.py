"""Format scores as tables and lines, for the commands that print them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eegops.cli.output import Line, Table

if TYPE_CHECKING:
    from eegops.workflows.compare import RankedRun

_POOLED_RATE = "pooled_false_alarms_per_day"


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 3) -> str:
    if value is None:
        return "n/a"
    bounds = f" ({interval[0]:.{digits}f}-{interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{bounds}"


def ranking_metric(run: "RankedRun") -> tuple[str, str]:
    """Return the attribute that a run was ranked by, and its heading."""
    if run.validation_curve_score is None:
        return "validation_f1", "validation F1"
    return "validation_curve_score", "validation curve score"


def headline_scores(run: "RankedRun", like: "RankedRun | None" = None) -> dict[str, str]:
    """Format a run's two main test scores, by heading. With `like`, use the same two as it does."""
    headings = {"event_sensitivity": "test seizures found", _POOLED_RATE: "test false alarms a day"}
    if (like or run).validation_curve_score is None:
        headings = {"f1": "test F1", "auroc": "test AUROC"}
    digits = {_POOLED_RATE: 1}
    return {
        heading: with_interval(run.metrics.get(key), run.intervals.get(key), digits.get(key, 3))
        for key, heading in headings.items()
    }


def score_lines(
    heading: str,
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    events: Mapping[str, Any] | None,
) -> list[Line]:
    """Tabulate the window metrics and, for continuous data, the event scores of each site."""
    rows = [[name, with_interval(value, intervals.get(name))] for name, value in metrics.items()]
    if events:
        if not events["note"]:
            name = "false_alarms_per_day"
            rows.append([name, with_interval(events["event"][name], events["intervals"][name], 1)])
        rows.append(["detection_delay_s", with_interval(events["detection_delay_s"], None, 1)])
    lines: list[Line] = [heading, Table(["measure", "score (95% interval)"], rows)]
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


def site_lines(events: Mapping[str, Any]) -> list[Line]:
    """Tabulate the seizures found and the false alarms at each site, from `score_events`."""
    from eegops.evaluation.tables import SITE_COLUMNS, SITE_LEGEND, site_rows

    lines: list[Line] = [Table(SITE_COLUMNS, site_rows(events)), SITE_LEGEND]
    if events.get("review_note"):
        lines.append(events["review_note"])
    return lines
