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
)
from eegops.cli.tables import table
from eegops.cli.scores import score_lines, with_interval
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.settings import Settings
    from eegops.training.publishing import Run

_RATE = "pooled_false_alarms_per_day"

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
    model: Annotated[
        str | None,
        typer.Option(help="A family from 'eegops models'.", show_default="that of --from"),
    ] = None,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    trials: Annotated[int | None, typer.Option(help="The study's total of trials.")] = None,
    seed: Seed = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="REF", help="Adapt this model, such as pretrained."),
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Tune, fit, export and score a model, and log it to MLflow."""
    from eegops.models.families import get_family

    settings = _settings(overrides, {"train.trials": trials, "seed": seed})
    if model:
        get_family(model)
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
    model: Annotated[
        str, typer.Option(help="A family to cross-validate, or a trained model (REF) to score.")
    ],
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    protocol: Annotated[
        str, typer.Option(help="'grouped' holds out whole groups; 'paper' may leak.")
    ] = "grouped",
    hold_out: Annotated[
        str, typer.Option(metavar="patient|site", help="What each fold has never seen.")
    ] = "patient",
    folds: Annotated[
        int | None, typer.Option(help="The number of folds.", show_default="5, or one a site")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help="Trials inside each fold.", show_default="no tuning")
    ] = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Cross-validate a model family, or score a trained model on new recordings."""
    settings = _settings(overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.parallel import Workers
    from eegops.registry.runs import title
    from eegops.training.cross_validation import folds_title
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluating

    plan = FoldPlan(hold_out, folds, bool(trials))
    with Workers(jobs, ray) as workers:
        result = evaluating.evaluate(
            model, joined(dataset), _task(task, patient), protocol, plan, settings, workers
        )
    what = f"{result.model}, scored"
    if result.folds:
        what = folds_title(model, len(result.folds), result.hold_out)
    heading = title(what, result.dataset, result.task, result.simulated, result.leaky)
    lines = [*score_lines(heading, result.metrics, result.intervals, result.events), *result.notes]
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
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Pick the best runs of a task on validation groups, and join them."""
    from eegops.parallel import Workers
    from eegops.settings import load_settings
    from eegops.training.ensemble import build_ensemble
    from eegops.training.publishing import Outputs

    settings = load_settings(overrides or ())
    folders = [bundles / family for family in settings.families] if bundles else []
    with Workers(jobs, ray) as workers:
        run = build_ensemble(
            joined(dataset), _task(task, patient), settings, Outputs(out, report), folders, workers
        )
    return _run_reply(run)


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
    lines: list[Any] = []
    for (data, split), peers in groupby(rows, lambda r: (r["data_sha256"], r["split_sha256"])):
        group = list(peers)
        if lines:
            lines.append("These runs were scored on other data, so they are not ranked with those.")
        mark = " (simulated EEG)" * group[0]["simulated"]
        ranked_by, shown = "validation_f1", {"f1": "test F1", "auroc": "test AUROC"}
        if group[0]["validation_curve_score"] is not None:
            ranked_by = "validation_curve_score"
            shown = {"event_sensitivity": "test seizures found", _RATE: "test false alarms a day"}
        cells = [
            [row["rank"], row["model"], row["seed"], row[ranked_by]]
            + [
                with_interval(
                    row["metrics"].get(m), row["intervals"].get(m), 1 if m == _RATE else 3
                )
                for m in shown
            ]
            + [f"{row['parameters']:,}", f"{row['latency_ms']:.1f}", row["run_id"]]
            for row in group
        ]
        heading = ranked_by.replace("_", " ").replace("f1", "F1")
        columns = ["", "model", "seed", heading, *shown.values(), "size", "ms", "run"]
        lines.append(table(columns, cells, f"Data {data[:8]}, split {split[:8]}{mark}"))
    lines.append("In brackets: 95% intervals. Size is in parameters; ms is for one decision.")
    if any(row["validation_curve_score"] is not None for row in rows):
        lines.append(
            "The curve score is the share of seizures found, averaged over rates of false alarms "
            "from a fifth of train.false_alarms_per_day to five times it."
        )
    return Reply(rows, lines)


def _settings(overrides: list[str] | None, flags: dict[str, int | None]) -> "Settings":
    """The settings, checked before the slow imports."""
    from eegops.models.families import check_model_settings
    from eegops.settings import load_settings

    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    settings = load_settings([*(overrides or ()), *given])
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
