"""Format scores as tables and lines, for the commands that print them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eegops.cli.output import Line, Table
from eegops.evaluation.measures import (
    EVENT_SENSITIVITY,
    FALSE_ALARMS,
    Score,
    label_of,
    list_scores,
    with_interval,
)

if TYPE_CHECKING:
    from eegops.workflows.compare import RankedRun


def ranking_metric(run: "RankedRun") -> tuple[str, str]:
    """Return the attribute that a run was ranked by, and its heading."""
    if run.validation_curve_score is None:
        return "validation_f1", f"validation {label_of('f1', _is_continuous(run))}"
    return "validation_curve_score", "validation curve score"


def headline_scores(run: "RankedRun", like: "RankedRun | None" = None) -> dict[str, str]:
    """Format a run's two main test scores, by heading. With `like`, use the same two as it does."""
    headings = {EVENT_SENSITIVITY: "test seizures found", FALSE_ALARMS: "test false alarms a day"}
    if not _is_continuous(like or run):
        headings = {"f1": "test F1", "auroc": "test AUROC"}
    digits = {FALSE_ALARMS: 1}
    return {
        heading: with_interval(run.metrics.get(key), run.intervals.get(key), digits.get(key, 3))
        for key, heading in headings.items()
    }


def _is_continuous(run: "RankedRun") -> bool:
    return not {EVENT_SENSITIVITY, "false_alarms_per_day", FALSE_ALARMS}.isdisjoint(run.metrics)


def score_lines(
    heading: str,
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    events: Mapping[str, Any] | None,
) -> list[Line]:
    """Tabulate the scores: for continuous data those of events and sites, then those of windows."""
    scores = list_scores(metrics, intervals, events)

    def table(what: str, keep: Callable[[Score], bool]) -> list[Line]:
        rows = [[score.label, str(score)] for score in scores if keep(score)]
        return [Table([what, "score (95% interval)"], rows)] if rows else []

    lines: list[Line] = [heading]
    if events:
        lines += table(
            "events, at its own threshold", lambda s: s.is_of_events and not s.is_read_off_curve
        )
        lines += table("read off its curve, mean over patients", lambda s: s.is_read_off_curve)
        lines += site_lines(events)
        if events["note"]:
            lines.append(events["note"])
            if events["totals"]["false_alarms_per_day"] is not None and intervals:
                lines.append("So the pooled rate above is as unsure as its interval shows.")
    lines += table("windows, pooled" if events else "measure", lambda s: not s.is_of_events)
    if not intervals:
        lines.append("No interval is given: one patient cannot show how patients differ.")
    return lines


def site_lines(events: Mapping[str, Any]) -> list[Line]:
    """Tabulate the seizures found and the false alarms at each site, from `score_events`."""
    from eegops.evaluation.tables import SITE_COLUMNS, SITE_LEGEND, site_rows

    lines: list[Line] = [Table(SITE_COLUMNS, site_rows(events)), SITE_LEGEND]
    if events.get("review_note"):
        lines.append(events["review_note"])
    return lines
