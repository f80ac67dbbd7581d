"""A reproduction as one HTML page that needs no other file, and as CSV."""

import base64
import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2

from eegops.evaluation.tables import write_csv
from eegops.files import atomic_file
from eegops.workflows.papers.results import PaperResults, ResultRow

PAGE, TABLE = "report.html", "results.csv"


def write_report(folder: Path, title: str, budget: str, found: PaperResults) -> None:
    tables = defaultdict(list)
    for row in found.rows:
        tables[row.table].append(row)
    pictures = {name: _encoded(plot) for name, plot in found.plots.items()}
    source = Path(__file__).with_suffix(".j2").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        title=title, budget=budget, found=found, tables=tables, pictures=pictures
    )
    with atomic_file(folder / PAGE) as draft:
        draft.write_text(page, encoding="utf-8")
    write_csv(folder / TABLE, [flat(row) | {"budget": budget} for row in found.rows])


def flat(row: ResultRow) -> dict[str, Any]:
    """The row with three columns for each of our figures: itself, `_low` and `_high`."""
    columns: dict[str, Any] = {}
    for name, cell in vars(row).items():
        if name not in ("paper_protocol", "held_out", "gap"):
            columns[name] = cell
            continue
        for suffix, field in (("", "value"), ("_low", "low"), ("_high", "high")):
            number = getattr(cell, field, None)
            columns[name + suffix] = number and round(number, 2)
    return columns


def _encoded(plot: Any) -> str:
    with io.BytesIO() as png:
        plot.savefig(png, format="png")
        return base64.b64encode(png.getvalue()).decode()
