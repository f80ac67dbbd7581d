"""Commands about leakage: `reproduce` and `audit`."""

import re
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from eegops.cli.command import (
    DatasetsOption,
    Jobs,
    Overrides,
    RayAddress,
    Reply,
    TaskOption,
    joined,
)
from eegops.cli.tables import table


def reproduce(
    paper: Annotated[str, typer.Argument(help="ullah, san-segundo, boonyakitanont or topomap.")],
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
    """Run a paper's experiments, under its protocol and with groups held out."""
    from eegops.parallel import Workers
    from eegops.reporting import warn
    from eegops.settings import load_settings
    from eegops.workflows import reproduce as papers
    from eegops.workflows.papers.report import flat

    settings = load_settings(overrides or ())
    for setting in [one for one in overrides or () if re.match(r"\s*models\b", one)]:
        warn(f"A paper fixes its own hyperparameters, so {setting} is not used.")
    budget = papers.choose_budget(paper, quick, folds=folds, steps=steps, repeats=repeats)
    folder = out or settings.workspace.root / "reports" / paper
    with Workers(jobs, ray) as workers:
        done = papers.reproduce(
            paper, budget, tuple(dataset or ()), only, folder, settings, workers
        )
    columns = ["case", "measure", "the paper's", "ours, its protocol", "ours, held out"]
    lines: list[Any] = [done.title, f"Budget: {budget}. In per cent, with 95% intervals."]
    for name, group in groupby(done.found.rows, lambda row: row.table):
        rows = list(group)
        cells = [
            [r.case, r.measure, r.paper and f"{r.paper:g}", theirs, r.held_out]
            for r in rows
            for theirs in [r.paper_protocol and f"{r.paper_protocol}{' leaky' * r.leaky}"]
        ]
        mark = " (simulated EEG)" * (rows[0].simulated and "simulated" not in name)
        lines.append(table(columns, cells, name + mark, keys=2))
    value = {
        "paper": paper,
        "run_id": done.run_id,
        "budget": asdict(budget),
        "rows": [flat(row) for row in done.found.rows],
        "notes": done.found.notes,
        "report": str(done.page),
        "csv": str(done.table),
    }
    return Reply(value, [*lines, *done.found.notes, f"Report: {done.page}"])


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
    """Check a data set and its split for leaks and shortcuts."""
    from eegops.settings import load_settings
    from eegops.tracking.runs import title
    from eegops.workflows import audit as auditing

    found, findings = auditing.audit(
        joined(dataset), task, protocol, load_settings(overrides or ())
    )
    name, simulated = found.dataset.name, found.dataset.simulated
    leaks = any(finding.result == "leak" for finding in findings)
    value = {
        "dataset": name,
        "task": found.name,
        "simulated": simulated,
        "leaks": leaks,
        "checks": [asdict(finding) for finding in findings],
    }
    rows = [[f.name, f.result, f.figure, f.detail] for f in findings]
    lines = [
        table(
            ["check", "result", "figure", "what"], rows, title("Audit", name, found.name, simulated)
        ),
        "A leak inflates the score: give such recordings one patient, or remove one of each pair."
        if leaks
        else "No leak was found.",
    ]
    if any(finding.result == "shortcut" for finding in findings):
        lines.append("A model must beat each shortcut before its score means much.")
    return Reply(value, lines, 1 if leaks else 0)


COMMANDS = [reproduce, audit]
