"""The results of a reproduction, in per cent, and their report as one HTML page and as CSV."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from eegops.evaluation.figures import data_url
from eegops.evaluation.intervals import intervals, paired_difference
from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.predictions import Predictions
from eegops.evaluation.tables import write_csv
from eegops.files import atomic_file


@dataclass(frozen=True)
class Estimate:
    """A score and its 95% interval, which is missing if there is one group."""

    value: float
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        bounds = "" if self.low is None else f" ({self.low:.1f} to {self.high:.1f})"
        return f"{self.value:.1f}{bounds}"


@dataclass(frozen=True)
class ResultRow:
    """One metric of one case. The fields are the columns of the CSV and the keys of the JSON.

    `measure` names the metric, and `paper` is its published value. `paper_protocol` and `held_out`
    are our scores, and `gap` is the first minus the second, paired.
    """

    table: str
    case: str
    measure: str
    paper: float | None
    paper_protocol: Estimate | None
    held_out: Estimate | None
    gap: Estimate | None
    leaky: bool
    simulated: bool = False
    note: str = ""


@dataclass
class PaperResults:
    """What a report shows. `plots` holds Matplotlib figures, and `tables` more rows, by title."""

    rows: list[ResultRow] = field(default_factory=list)
    plots: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def result_row(
    table: str,
    case: str,
    metric: str,
    paper: float | None,
    paper_protocol: Predictions,
    held_out: Predictions,
    *,
    leaky: bool,
    simulated: bool = False,
    note: str = "",
) -> ResultRow:
    """Score one metric under both protocols. `leaky` says whether the paper's protocol is."""
    gap = None if paper_protocol is held_out else paired_gain(paper_protocol, held_out, metric)
    first, second = _estimate(paper_protocol, metric), _estimate(held_out, metric)
    return ResultRow(table, case, metric, paper, first, second, gap, leaky, simulated, note)


def mark_simulated(title: str, simulated: bool) -> str:
    return f"{title} (simulated EEG)" if simulated else title


def paired_gain(first: Predictions, second: Predictions, metric: str) -> Estimate:
    """Score `first` minus `second`, in percentage points."""
    difference = paired_difference(first, second, metric)
    return Estimate(100 * difference.value, 100 * difference.low, 100 * difference.high)


def _estimate(predictions: Predictions, metric: str) -> Estimate:
    bounds = intervals(predictions).get(metric, ())
    return Estimate(100 * compute_metrics(predictions)[metric], *(100 * bound for bound in bounds))


def write_report(folder: Path, title: str, budget: str, results: PaperResults) -> tuple[Path, Path]:
    html, csv = folder / "report.html", folder / "results.csv"
    tables = defaultdict(list)
    for row in results.rows:
        tables[row.table].append(row)
    images = {name: data_url(plot) for name, plot in results.plots.items()}
    source = Path(__file__).with_suffix(".j2").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        title=title, budget=budget, results=results, tables=tables, images=images
    )
    with atomic_file(html) as draft:
        draft.write_text(page, encoding="utf-8")
    write_csv(csv, [flatten_row(row) | {"budget": budget} for row in results.rows])
    return html, csv


def flatten_row(row: ResultRow) -> dict[str, Any]:
    """Flatten a row, with three columns for each estimate: its value, `_low` and `_high`."""
    columns: dict[str, Any] = {}
    for name, cell in vars(row).items():
        if name not in ("paper_protocol", "held_out", "gap"):
            columns[name] = cell
            continue
        for suffix, attribute in (("", "value"), ("_low", "low"), ("_high", "high")):
            number = getattr(cell, attribute, None)
            columns[name + suffix] = None if number is None else round(number, 2)
    return columns
