"""Tables that are safe to open in a spreadsheet."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegops.files import atomic_file


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with atomic_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


COLUMNS = ("site", "people", "seizures", "share found", "false alarms", "a day")
LEGEND = (
    "The share found is the mean over patients. False alarms are pooled over the recorded hours "
    "away from seizures. In brackets: 95% intervals, which take two people or more."
)


def site_rows(events: Mapping[str, Any]) -> list[list[str]]:
    """From `score_events`. The last row is of all sites, unless there is just one."""
    sites = list(events["by_site"].items())
    if len(sites) != 1:
        sites.append(("all", events["totals"]))
    return [
        [
            site,
            str(own["patients"]),
            f"{own['detected']} of {own['seizures']}" if own["seizures"] else "none",
            _figure(own, "sensitivity", 100, "%"),
            f"{own['false_alarms']} in {length(own['hours'])}",
            _figure(own, "false_alarms_per_day", 1, ""),
        ]
        for site, own in sites
    ]


def length(hours: float) -> str:
    return f"{hours:.1f} h" if hours >= 1 else f"{60 * hours:.0f} min"


def _figure(own: Mapping[str, Any], name: str, scale: int, unit: str) -> str:
    if own[name] is None:
        return "n/a"
    value, bounds = scale * own[name], own["intervals"][name]
    text = f"{value:.{int(0 < value < 10)}f}{unit}"
    return text + (f" ({scale * bounds[0]:.0f}-{scale * bounds[1]:.0f})" if bounds else "")
