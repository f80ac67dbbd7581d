"""Commands that make and judge models."""

from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.command import (
    DatasetsOption,
    Jobs,
    Overrides,
    RayAddress,
    Reply,
    TaskOption,
    joined,
    table,
)
from eegops.cli.scores import score_lines, with_interval
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.settings import Settings
    from eegops.training.publishing import Run

FamilyName = Annotated[str, typer.Option("--model", help="A family from 'eegops models'.")]
Seed = Annotated[int | None, typer.Option(help="The seed of the search and the weights.")]
Patient = Annotated[
    str | None,
    typer.Option(help="Model this patient alone, holding out their later recordings."),
]
BundleOut = Annotated[Path | None, typer.Option("--out", help="Also write the bundle here.")]
ReportOut = Annotated[
    Path | None, typer.Option("--report", help="Write metrics and plots for DVC to this folder.")
]


def models() -> Reply:
    """List the model families."""
    from eegops.models.families import families

    rows = [
        {
            "name": family.name,
            "summary": family.summary,
            "source": family.source,
            "takes": list(family.takes),
            "default_dataset": family.default_dataset,
            "defaults": family.Params().model_dump(mode="json"),
            "searched": list(family.space),
        }
        for family in families().values()
    ]
    cells = [[f.name, ", ".join(f.takes), f.summary, f.source] for f in families().values()]
    return Reply(rows, [table(["name", "recordings", "what it is", "source"], cells)])


def train(
    model: FamilyName,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    trials: Annotated[int | None, typer.Option(help="The study's total of trials.")] = None,
    seed: Seed = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="REF", help="Fine-tune this trained model.")
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Tune, fit, export and score a model, and log it to MLflow."""
    settings = _settings(model, overrides, {"train.trials": trials, "seed": seed})
    from eegops.parallel import Workers
    from eegops.training import train as training
    from eegops.training.publishing import Outputs

    outputs = Outputs(out, report)
    with Workers(jobs, ray) as workers:
        run = training.train(
            model, joined(dataset), _task(task, patient), settings, workers, outputs, start
        )
    return _run_reply(run)


def evaluate(
    model: FamilyName,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    protocol: Annotated[
        str, typer.Option(help="'grouped' holds out whole groups; 'paper' may leak.")
    ] = "grouped",
    folds: Annotated[int, typer.Option(help="The number of folds.")] = 5,
    trials: Annotated[
        int | None, typer.Option(help="Trials inside each fold.", show_default="no tuning")
    ] = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Cross-validate a model family."""
    settings = _settings(model, overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.parallel import Workers
    from eegops.registry.runs import title
    from eegops.training import cross_validation

    with Workers(jobs, ray) as workers:
        result = cross_validation.evaluate(
            model,
            joined(dataset),
            _task(task, patient),
            protocol,
            folds,
            bool(trials),
            settings,
            workers,
        )
    heading = title(
        f"{model}, {folds} folds", result.dataset, result.task, result.simulated, result.leaky
    )
    lines = score_lines(heading, result.metrics, result.intervals, result.events)
    if result.leaky:
        lines.append(
            "Leaky: pieces of one recording lie on both sides, so these scores are inflated."
        )
    return Reply(asdict(result), lines)


def ensemble(
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    bundles: Annotated[
        Path | None,
        typer.Option(help="Choose among this folder's bundles of the 'families', not among runs."),
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    overrides: Overrides = None,
) -> Reply:
    """Pick the best runs of a task on validation groups, and join them."""
    from eegops.settings import load_settings
    from eegops.training.ensemble import build_ensemble
    from eegops.training.publishing import Outputs

    settings = load_settings(overrides or ())
    folders = [bundles / family for family in settings.families] if bundles else []
    return _run_reply(
        build_ensemble(
            joined(dataset), _task(task, patient), settings, Outputs(out, report), folders
        )
    )


def compare(
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    overrides: Overrides = None,
) -> Reply:
    """Rank the runs of a task on validation, beside their held-out scores."""
    from eegops.settings import load_settings
    from eegops.training import comparison

    rows = comparison.compare(joined(dataset), _task(task, patient), load_settings(overrides or ()))
    columns = ["", "model", "seed", "validation F1", "test F1", "test AUROC", "size", "ms", "run"]
    lines: list[Any] = []
    for (data, split), peers in groupby(rows, lambda r: (r["data_sha256"], r["split_sha256"])):
        group = list(peers)
        if lines:
            lines.append("These runs were scored on other data, so they are not ranked with those.")
        mark = " (simulated EEG)" * group[0]["simulated"]
        cells = [
            [row["rank"], row["model"], row["seed"], row["validation_f1"]]
            + [
                with_interval(row["metrics"].get(m), row["intervals"].get(m))
                for m in ("f1", "auroc")
            ]
            + [f"{row['parameters']:,}", f"{row['latency_ms']:.1f}", row["run_id"]]
            for row in group
        ]
        lines.append(table(columns, cells, f"Data {data[:8]}, split {split[:8]}{mark}"))
    lines.append("In brackets: 95% intervals. Size is in parameters; ms is for one decision.")
    return Reply(rows, lines)


def _settings(model: str, overrides: list[str] | None, flags: dict[str, int | None]) -> "Settings":
    """The settings, checked before the slow imports."""
    from eegops.models.families import check_model_settings, get_family
    from eegops.settings import load_settings

    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    settings = load_settings([*(overrides or ()), *given])
    get_family(model)
    check_model_settings(settings)
    return settings


def _task(task: str | None, patient: str | None) -> str | None:
    from eegops.datasets.task import PATIENT_PREFIX

    if task and patient:
        raise EegopsError("--patient chooses the task. Leave out --task.")
    return f"{PATIENT_PREFIX}{patient}" if patient else task


def _run_reply(run: "Run") -> Reply:
    from eegops.registry.runs import title

    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out groups"
    lines = score_lines(heading, run.metrics, run.intervals, run.events)
    if run.members:
        members = [[member["name"], member["weight"], member["run_id"]] for member in run.members]
        lines.append(table(["member", "weight", "run"], members))
    lines += [*run.notes, f"Model: {run.model_uri}", f"Next:  eegops promote {run.run_id}"]
    return Reply(asdict(run), lines)


COMMANDS = [models, train, evaluate, ensemble, compare]
