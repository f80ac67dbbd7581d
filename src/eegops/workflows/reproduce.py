"""`eegops reproduce`: run a paper's experiments, write its report, and log it to MLflow."""

from dataclasses import dataclass, replace
from pathlib import Path

from eegops.errors import EegopsError, unknown
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.tracking.run_log import start_run
from eegops.tracking.store import open_store
from eegops.workflows.papers import boonyakitanont, san_segundo, topomap, ullah
from eegops.workflows.papers.lab import Budget, Lab
from eegops.workflows.papers.report import PAGE, TABLE, write_report
from eegops.workflows.papers.results import PaperResults

PAPERS = {
    "ullah": ullah,
    "san-segundo": san_segundo,
    "boonyakitanont": boonyakitanont,
    "topomap": topomap,
}
QUICK = Budget(folds=2, steps=100)


@dataclass(frozen=True)
class Reproduction:
    run_id: str
    title: str
    budget: Budget
    found: PaperResults
    page: Path
    table: Path


def choose_budget(paper: str, quick: bool, **changes: int | None) -> Budget:
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    given = {name: value for name, value in changes.items() if value}
    return replace(QUICK if quick else PAPERS[paper].BUDGET, **given)


def reproduce(
    paper: str,
    budget: Budget,
    datasets: tuple[str, ...],
    only: str,
    folder: Path,
    settings: Settings,
    workers: Workers,
) -> Reproduction:
    module = PAPERS[paper]
    if len(datasets) > 1 and module is not topomap:
        raise EegopsError(f"'{paper}' takes one --dataset, not {len(datasets)}.")
    found: PaperResults = module.reproduce(Lab(settings, workers, budget, datasets, only))
    if not (found.rows or found.tables):
        raise EegopsError(
            f"No table or case of '{paper}' is named '{only}'. Leave out --only, and add --quick "
            "for a short run that shows their names."
        )
    write_report(folder, module.TITLE, str(budget), found)

    marks = {
        mark: str(any(getattr(row, mark) for row in found.rows)).lower()
        for mark in ("leaky", "simulated")
    }
    store, name = open_store(settings.workspace), f"{paper}, {budget}"
    with start_run(store, f"paper-{paper}", name, "reproduce", marks) as log:
        metrics = {
            f"{row.table}/{row.case}/{row.measure}/{column}": ours.value
            for row in found.rows
            for column, ours in (
                ("leaky" if row.leaky else "paper protocol", row.paper_protocol),
                ("held out", row.held_out),
            )
            if ours
        }
        log.log({"paper": paper, "datasets": datasets, **vars(budget)}, metrics)
        for file in (PAGE, TABLE):
            store.client.log_artifact(log.run_id, str(folder / file))
    return Reproduction(log.run_id, module.TITLE, budget, found, folder / PAGE, folder / TABLE)
