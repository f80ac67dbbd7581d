"""Scores as tables and lines, for the commands that print them."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegops.cli.command import table


def with_interval(value: float | None, interval: Sequence[float] | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:.3f}" + (f" ({interval[0]:.3f}-{interval[1]:.3f})" if interval else "")


def score_lines(
    heading: str,
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    events: Mapping[str, Any] | None,
) -> list[Any]:
    rows: list[list[str | None]] = [
        [name, with_interval(value, intervals.get(name))] for name, value in metrics.items()
    ]
    if events:
        if not events["note"]:
            rows.append(["false_alarms_per_day", _tenths(events["event"]["false_alarms_per_day"])])
        rows.append(["detection_delay_s", _tenths(events["detection_delay_s"])])
    note = [events["note"]] if events and events["note"] else []
    return [heading, table(["measure", "score (95% interval)"], rows), *note]


def _tenths(value: float | None) -> str | None:
    return None if value is None else f"{value:.1f}"
