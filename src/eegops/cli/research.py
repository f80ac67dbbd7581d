"""Commands about leakage: `reproduce` and `audit`."""

import re
from itertools import groupby
from pathlib import Path
from typing import Annotated

from eegops.cli import options
from eegops.cli.options import dataset_reference, flag, load_settings, option, positional
from eegops.cli.output import Line, Reply, Table, simulated_note


def reproduce(
    paper: Annotated[str, positional("PAPER", "ullah, san-segundo, boonyakitanont or topomap.")],
    quick: Annotated[bool, flag("--quick", "2 folds of 100 steps, to see that it runs.")] = False,
    folds: Annotated[int | None, option("N", "Folds, if not the paper's.", min=2)] = None,
    steps: Annotated[int | None, option("N", "Training steps of each fit.", min=1)] = None,
    repeats: Annotated[
        int | None, option("N", "Repeat with this many seeds, and pool the results.", min=1)
    ] = None,
    dataset: Annotated[
        list[str] | None, option("DATA", "Data in place of the paper's. topomap takes several.")
    ] = None,
    only: Annotated[str, option("TEXT", "Only the rows whose 'table: case' holds this.")] = "",
    out: Annotated[
        Path | None, option("DIR", "The report's folder.", default="reports/PAPER")
    ] = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Run a paper's experiments, under its protocol and with groups held out.

    Examples:
        # A short trial of one paper
        eegops reproduce ullah --quick
    """
    from eegops.parallel import Workers
    from eegops.reporting import warn
    from eegops.workflows import reproduce as papers
    from eegops.workflows.papers.report import flatten_row

    settings = load_settings(overrides)
    for setting in overrides or ():
        if re.match(r"\s*models\b", setting):
            warn(f"A paper fixes its own hyperparameters, so {setting} is not used.")
    budget = papers.choose_budget(paper, quick, folds=folds, steps=steps, repeats=repeats)
    folder = out or settings.workspace.root / "reports" / paper
    datasets = tuple(dataset or ())
    with Workers(jobs, ray) as workers:
        result = papers.reproduce(paper, budget, datasets, only, folder, settings, workers)
    columns = ["case", "measure", "the paper's", "ours, its protocol", "ours, held out"]
    lines: list[Line] = [result.title, f"Budget: {budget}. In per cent, with 95% intervals."]
    for name, group in groupby(result.results.rows, lambda row: row.table):
        rows = list(group)
        cells = []
        for row in rows:
            published = f"{row.paper:g}" if row.paper else row.paper
            ours = row.paper_protocol
            reproduced = f"{ours} leaky" if ours and row.leaky else ours
            cells.append([row.case, row.measure, published, reproduced, row.held_out])
        heading = name + simulated_note(rows[0].simulated and "simulated" not in name)
        lines.append(Table(columns, cells, heading, keys=2))
    value = {
        "paper": paper,
        "run_id": result.run_id,
        "budget": budget,
        "rows": [flatten_row(row) for row in result.results.rows],
        "notes": result.results.notes,
        "report": result.page,
        "csv": result.table,
    }
    return Reply(value, [*lines, *result.results.notes, f"Report: {result.page}"])


def audit(
    dataset: options.Datasets = None,
    task: options.Task = None,
    protocol: Annotated[
        str,
        option("grouped|paper", "'grouped' is the stored split; 'paper' splits windows at random."),
    ] = "grouped",
    overrides: options.Overrides = None,
) -> Reply:
    """Check a data set and its split for leaks and shortcuts.

    Examples:
        # Before training on a folder
        eegops audit --dataset ../recordings
    """
    from eegops.tracking.runs import title
    from eegops.workflows.audit import audit_dataset

    result = audit_dataset(dataset_reference(dataset), task, protocol, load_settings(overrides))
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
