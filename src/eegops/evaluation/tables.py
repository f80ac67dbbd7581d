"""Tables of scores: event scores by site as text, and CSV files."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegops.files import atomic_file

SITE_COLUMNS = ("site", "people", "seizures", "share found", "false alarms", "a day")
SITE_LEGEND = (
    "The share found is the mean over patients. False alarms are pooled over the recorded hours "
    "away from seizures. In brackets: 95% intervals, which take two people or more."
)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows as a CSV file that is safe to open in a spreadsheet."""
    columns = columns or list(dict.fromkeys(column for row in rows for column in row))
    with atomic_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_escape_formula, columns))
        writer.writerows([_escape_formula(row.get(column)) for column in columns] for row in rows)


def _escape_formula(cell: Any) -> Any:
    # A spreadsheet would run text that begins like a formula.
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def site_rows(events: Mapping[str, Any]) -> list[list[str]]:
    """Format `score_events` by site. A last row totals the sites, unless there is just one."""
    sites = list(events["by_site"].items())
    if len(sites) != 1:
        sites.append(("all", events["totals"]))
    return [
        [
            site,
            str(totals["patients"]),
            f"{totals['detected']} of {totals['seizures']}" if totals["seizures"] else "none",
            _with_interval(totals, "sensitivity", 100, "%"),
            f"{totals['false_alarms']} in {format_hours(totals['hours'])}",
            _with_interval(totals, "false_alarms_per_day", 1, ""),
        ]
        for site, totals in sites
    ]


def format_hours(hours: float) -> str:
    return f"{hours:.1f} h" if hours >= 1 else f"{60 * hours:.0f} min"


def _with_interval(totals: Mapping[str, Any], name: str, scale: int, unit: str) -> str:
    if totals[name] is None:
        return "n/a"
    value, bounds = scale * totals[name], totals["intervals"][name]
    text = f"{value:.{int(0 < value < 10)}f}{unit}"
    return text + (f" ({scale * bounds[0]:.0f}-{scale * bounds[1]:.0f})" if bounds else "")
