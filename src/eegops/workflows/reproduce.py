"""`eegops reproduce`: run a paper's experiments, write its report, and log it to MLflow."""

from dataclasses import dataclass, replace
from pathlib import Path

from eegops.errors import EegopsError, unknown
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import Settings
from eegops.tracking.artifact_stores import upload_errors
from eegops.tracking.run_log import start_run
from eegops.tracking.store import open_store
from eegops.workflows.papers import boonyakitanont, san_segundo, topomap, ullah
from eegops.workflows.papers.report import PaperResults, write_report
from eegops.workflows.papers.runner import Budget, ExperimentRunner

PAPERS = {
    "ullah": ullah,
    "san-segundo": san_segundo,
    "boonyakitanont": boonyakitanont,
    "topomap": topomap,
}
QUICK = Budget(folds=2, steps=100)


@dataclass(frozen=True)
class Reproduction:
    """A finished reproduction: its MLflow run, its results, and its HTML and CSV files."""

    run_id: str
    title: str
    budget: Budget
    results: PaperResults
    page: Path
    table: Path


def choose_budget(paper: str, quick: bool, **fields: int | None) -> Budget:
    """Return the paper's budget or the quick one, with any fields that are given replaced."""
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    overrides = {name: value for name, value in fields.items() if value}
    return replace(QUICK if quick else PAPERS[paper].BUDGET, **overrides)


def reproduce(
    paper: str,
    budget: Budget,
    datasets: tuple[str, ...],
    only: str,
    folder: Path,
    settings: Settings,
    workers: Workers,
) -> Reproduction:
    """Run the cases of a paper whose name contains `only`, and write the report to `folder`."""
    module = PAPERS[paper]
    if len(datasets) > 1 and module is not topomap:
        raise EegopsError(f"'{paper}' takes one {argument('dataset')}, not {len(datasets)}.")
    runner = ExperimentRunner(settings, workers, budget, datasets, only)
    results: PaperResults = module.reproduce(runner)
    if not (results.rows or results.tables):
        raise EegopsError(
            f"No table or case of '{paper}' is named '{only}'. Leave out {argument('only')}, and "
            f"add {argument('quick')} for a short run that shows their names."
        )
    files = write_report(folder, module.TITLE, str(budget), results)

    tags = {
        tag: str(any(getattr(row, tag) for row in results.rows)).lower()
        for tag in ("leaky", "simulated")
    }
    store, name = open_store(settings.workspace), f"{paper}, {budget}"
    with start_run(store, f"paper-{paper}", name, "reproduce", tags) as log:
        metrics = {
            f"{row.table}/{row.case}/{row.measure}/{column}": estimate.value
            for row in results.rows
            for column, estimate in (
                ("leaky" if row.leaky else "paper protocol", row.paper_protocol),
                ("held out", row.held_out),
            )
            if estimate
        }
        log.log({"paper": paper, "datasets": datasets, **vars(budget)}, metrics)
        with upload_errors():
            for file in files:
                store.client.log_artifact(log.run_id, str(file))
    return Reproduction(log.run_id, module.TITLE, budget, results, *files)
