"""Commands about leakage: `reproduce` and `audit`."""

import re
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from eegops.cli.options import DatasetsOption, Jobs, Overrides, RayAddress, TaskOption, joined
from eegops.cli.output import Line, Reply, Table, simulated_note


def reproduce(
    paper: Annotated[
        str, typer.Argument(metavar="PAPER", help="ullah, san-segundo, boonyakitanont or topomap.")
    ],
    quick: Annotated[
        bool, typer.Option("--quick", help="2 folds of 100 steps, to see that it runs.")
    ] = False,
    folds: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Folds, if not the paper's.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Training steps of each fit.")
    ] = None,
    repeats: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Repeat with this many seeds, and pool the results."),
    ] = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(metavar="DATA", help="Data in place of the paper's. topomap takes several."),
    ] = None,
    only: Annotated[
        str, typer.Option(metavar="TEXT", help="Only the rows whose 'table: case' holds this.")
    ] = "",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The report's folder.", show_default="reports/PAPER"),
    ] = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Run a paper's experiments, under its protocol and with groups held out.

    Examples:
        # A short trial of one paper
        eegops reproduce ullah --quick
    """
    from eegops.parallel import Workers
    from eegops.reporting import warn
    from eegops.settings import load_settings
    from eegops.workflows import reproduce as papers
    from eegops.workflows.papers.report import flat

    settings = load_settings(overrides or ())
    for setting in overrides or ():
        if re.match(r"\s*models\b", setting):
            warn(f"A paper fixes its own hyperparameters, so {setting} is not used.")
    budget = papers.choose_budget(paper, quick, folds=folds, steps=steps, repeats=repeats)
    folder = out or settings.workspace.root / "reports" / paper
    with Workers(jobs, ray) as workers:
        result = papers.reproduce(
            paper, budget, tuple(dataset or ()), only, folder, settings, workers
        )
    columns = ["case", "measure", "the paper's", "ours, its protocol", "ours, held out"]
    lines: list[Line] = [result.title, f"Budget: {budget}. In per cent, with 95% intervals."]
    for name, group in groupby(result.found.rows, lambda row: row.table):
        rows = list(group)
        cells = []
        for row in rows:
            published = f"{row.paper:g}" if row.paper else row.paper
            reproduced = None
            if row.paper_protocol:
                reproduced = f"{row.paper_protocol} leaky" if row.leaky else row.paper_protocol
            cells.append([row.case, row.measure, published, reproduced, row.held_out])
        heading = name + simulated_note(rows[0].simulated and "simulated" not in name)
        lines.append(Table(columns, cells, heading, keys=2))
    value = {
        "paper": paper,
        "run_id": result.run_id,
        "budget": asdict(budget),
        "rows": [flat(row) for row in result.found.rows],
        "notes": result.found.notes,
        "report": str(result.page),
        "csv": str(result.table),
    }
    return Reply(value, [*lines, *result.found.notes, f"Report: {result.page}"])


def audit(
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    protocol: Annotated[
        str,
        typer.Option(
            metavar="grouped|paper",
            help="'grouped' is the stored split; 'paper' splits windows at random.",
        ),
    ] = "grouped",
    overrides: Overrides = None,
) -> Reply:
    """Check a data set and its split for leaks and shortcuts.

    Examples:
        # Before training on a folder
        eegops audit --dataset ../recordings
    """
    from eegops.settings import load_settings
    from eegops.tracking.runs import title
    from eegops.workflows.audit import audit_dataset

    result = audit_dataset(joined(dataset), task, protocol, load_settings(overrides or ()))
    rows = [[check.name, check.result, check.figure, check.detail] for check in result.checks]
    heading = title("Audit", result.dataset, result.task, result.simulated)
    lines: list[Line] = [
        Table(["check", "result", "figure", "what"], rows, heading),
        "A leak inflates the score: give such recordings one patient, or remove one of each pair."
        if result.leaks
        else "No leak was found.",
    ]
    if any(check.result == "shortcut" for check in result.checks):
        lines.append("A model must beat each shortcut before its score means much.")
    return Reply(result, lines, 1 if result.leaks else 0)
