"""Writing a comparison's report: one page that stands alone, and the files for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib

from eegops.errors import EegopsError
from eegops.evaluation.error_list import DetectionError, ErrorKind, worst_errors
from eegops.evaluation.figures import data_url, figure_bytes
from eegops.evaluation.paired.summary import TextTable, difference_table, rater_tables, score_tables
from eegops.evaluation.paired.tables import Row, latex_table
from eegops.evaluation.tables import write_csv
from eegops.files import atomic_file, printable_name

if TYPE_CHECKING:
    from eegops.evaluation.paired.comparison import Comparison

PAGE = "index.html"

_GENERATOR = b'<meta name="generator" content="eegops compare">'
_PICTURES = 4
_COUNTS = ("missed", "false_alarms", "wrong_class")
_KINDS: tuple[ErrorKind, ...] = ("missed seizure", "false alarm", "wrong class")


def require_report_folder(folder: Path) -> None:
    """Refuse a destination in which a report would replace something else."""
    if folder.exists() and not folder.is_dir():
        raise EegopsError(f"{folder} is a file. Name a folder for the report.")
    page = folder / PAGE
    if page.is_file() and _GENERATOR in page.read_bytes():
        return
    stems = (
        "index",
        "models",
        "differences",
        "patients",
        "errors",
        "breakdown",
        "raters",
        "curves",
    )
    if taken := [path.name for path in sorted(folder.glob("*.*")) if path.stem in stems]:
        raise EegopsError(f"{folder} holds {taken[0]}, which is of no report. Name another folder.")


def write_report(
    folder: Path,
    comparison: "Comparison",
    tables: Mapping[str, tuple[list[str], list[Row]]],
    errors: Sequence[DetectionError],
) -> Path:
    require_report_folder(folder)
    figures = {kind: comparison.plot(kind) for kind in ("curves", "patients")}
    scores = score_tables(comparison.models, comparison.continuous) + rater_tables(
        comparison.raters
    )
    source = Path(__file__).with_suffix(".j2").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        comparison=comparison,
        scores=scores,
        differences=difference_table(comparison.differences, comparison.continuous),
        figures={kind: data_url(figure, "svg") for kind, figure in figures.items()},
        breakdowns=list(_breakdowns(tables["breakdown"][1], comparison.continuous)),
        pictures=list(_pictures(comparison, errors)),
        errors=len(errors),
    )
    # The page goes first, since it marks the folder as a report's.
    _write(folder / PAGE, printable_name(page).encode())
    for name, (columns, rows) in tables.items():
        write_csv(folder / f"{name}.csv", rows, columns)
    caption = f"{comparison.description}. In brackets: 95% intervals."
    latex = (
        latex_table([one.columns, *one.rows], f"{one.title}. {caption}", comparison.notes)
        for one in scores
    )
    _write(folder / "models.tex", printable_name("\n".join(latex)).encode())
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        for kind, figure in figures.items():
            for suffix in ("svg", "pdf"):
                _write(folder / f"{kind}.{suffix}", figure_bytes(figure, suffix))
    return folder / PAGE


def _breakdowns(rows: Sequence[Row], continuous: bool) -> Iterator[TextTable]:
    """Turn `breakdown_rows` into a table for each key, with a column for each model."""
    for by, of_key in groupby(rows, lambda row: row["by"]):
        by_value = [list(own) for _, own in groupby(of_key, lambda row: row["value"])]
        names = [row["model"] for row in by_value[0]]
        kinds = [kind for kind in _COUNTS if by_value[0][0].get(kind) is not None]
        title = f"By {by}: {' / '.join(kinds).replace('_', ' ')}"
        if by == "patient":
            by_value = [own for own in by_value if any(r[kind] for r in own for kind in kinds)]
            title += ", of those with any error"
        cells = [
            [own[0]["value"], own[0]["cases"], *(" / ".join(str(r[k]) for k in kinds) for r in own)]
            for own in by_value
        ]
        yield TextTable(title, [by, "seizures" if continuous else "windows", *names], cells)


def _pictures(
    comparison: "Comparison", errors: Sequence[DetectionError]
) -> Iterator[dict[str, Any]]:
    rows = {id(error): row for row, error in enumerate(errors)}
    for error in (error for kind in _KINDS for error in worst_errors(errors, kind, _PICTURES)):
        try:
            yield {"error": error, "image": data_url(comparison.plot_error(rows[id(error)]))}
        except EegopsError as fault:
            yield {"error": error, "fault": fault}


def _write(path: Path, content: bytes) -> None:
    with atomic_file(path) as draft:
        draft.write_bytes(content)
