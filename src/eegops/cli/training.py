"""Commands that train and score models."""

from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.command import (
    REF_HELP,
    DatasetsOption,
    Jobs,
    Overrides,
    RayAddress,
    Reply,
    TaskName,
    TaskOption,
    joined,
)
from eegops.cli.scores import headline_measures, score_lines, validation_measure
from eegops.cli.tables import table
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.settings import Settings
    from eegops.training.publishing import Outputs, Run

Seed = Annotated[
    int | None, typer.Option(metavar="N", help="The seed of the search and the weights.")
]
Patient = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Model this patient alone, holding out their later recordings."
    ),
]
BundleOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write the model's bundle here.")
]
ReportOut = Annotated[
    Path | None,
    typer.Option("--report", metavar="DIR", help="Write metrics and plots for DVC to this folder."),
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
        typer.Option(
            metavar="FAMILY", help="A family from 'eegops models'.", show_default="that of --from"
        ),
    ] = None,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Tuning trials in all, counting those of earlier runs.",
            show_default="train.trials",
        ),
    ] = None,
    seed: Seed = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="REF", help=f"The trained model to adapt. {REF_HELP}"),
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Tune, fit, export and score a model, and log it to MLflow."""
    from eegops.parallel import Workers
    from eegops.training.worker import ENGINE

    def checked() -> tuple["Settings", "Outputs"]:
        from eegops.models.families import get_family

        settings = _settings(overrides, {"train.trials": trials, "seed": seed})
        if model:
            get_family(model)
        from eegops.training.publishing import Outputs

        return settings, Outputs(out, report)

    # A typing error should not wait for a cluster, and local workers should not wait for the check.
    early = checked() if ray else None
    with Workers(jobs, ray) as workers:
        workers.preload(ENGINE)
        settings, outputs = early or checked()
        from eegops.workflows import train as training

        run = training.train(
            model, joined(dataset), _task(task, patient), settings, workers, outputs, start
        )
    return _run_reply(run)


def evaluate(
    model: Annotated[
        str,
        typer.Option(
            metavar="FAMILY|REF",
            help="A family to cross-validate; 'ensemble' to cross-validate the ensemble of "
            "the families in the setting 'families'; or a trained model to score, such as "
            "'pretrained', a registered name or a run's id.",
        ),
    ],
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    protocol: Annotated[
        str,
        typer.Option(
            metavar="grouped|paper",
            help="'grouped' holds out whole patients or recordings. 'paper' splits as the "
            "family's paper did, which may leak.",
        ),
    ] = "grouped",
    hold_out: Annotated[
        str, typer.Option(metavar="patient|site", help="What each fold has never seen.")
    ] = "patient",
    folds: Annotated[
        int | None,
        typer.Option(metavar="N", help="The number of folds.", show_default="5, or one a site"),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Tuning trials inside each fold.", show_default="no tuning"),
    ] = None,
    seed: Seed = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Cross-validate a model family, or score a trained model on new recordings."""
    settings = _settings(overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.tracking.runs import title
    from eegops.training.cross_validation import folds_title
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow

    model, plan = family_or_reference(model, settings), FoldPlan(hold_out, folds, bool(trials))
    with Workers(jobs, ray) as workers:
        result = workflow.evaluate(
            model, joined(dataset), _task(task, patient), protocol, plan, settings, workers
        )
    what = f"{result.model}, scored"
    if result.folds:
        what = folds_title(model, len(result.folds), result.hold_out)
    heading = title(what, result.dataset, result.task, result.simulated, result.leaky)
    lines = [*score_lines(heading, result.metrics, result.intervals, result.events), *result.notes]
    if result.leaky:
        lines.append(
            "Leaky: pieces of one recording are in both the training and the test set, so these "
            "scores are inflated."
        )
    return Reply(asdict(result), lines)


def ensemble(
    name: TaskName = None,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    bundles: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Choose among this folder's bundles of the 'families', not among runs.",
        ),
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
    from eegops.training.publishing import Outputs
    from eegops.workflows.ensemble import build_ensemble, ensemble_data

    _refuse_both(name, dataset, task, patient)
    data, task = joined(dataset), _task(task, patient)
    if bundles and not name:
        settings = load_settings(overrides or ())
    else:
        data, task, settings = ensemble_data(name, data, task, overrides or ())
    folders = [bundles / family for family in settings.families] if bundles else []
    with Workers(jobs, ray) as workers:
        run = build_ensemble(data, task, settings, Outputs(out, report), folders, workers)
    return _run_reply(run)


def compare(
    name: TaskName = None,
    dataset: DatasetsOption = None,
    task: TaskOption = None,
    patient: Patient = None,
    overrides: Overrides = None,
) -> Reply:
    """Rank the runs of a task on validation, beside their held-out scores."""
    from eegops.settings import load_settings
    from eegops.tracking.runs import short_id
    from eegops.workflows import compare as workflow

    _refuse_both(name, dataset, task, patient)
    settings = load_settings(overrides or ())
    rows = workflow.compare(joined(dataset), _task(task, patient), settings, name)
    lines: list[Any] = []
    for (data, split), peers in groupby(rows, lambda r: (r["data_sha256"], r["split_sha256"])):
        group = list(peers)
        if lines:
            lines.append("These runs were scored on other data, so they are not ranked with those.")
        mark = " (simulated EEG)" * group[0]["simulated"]
        key, ranked_by = validation_measure(group[0])
        cells = [
            [
                short_id(row["run_id"]),
                row["rank"],
                row["model"],
                row[key],
                *headline_measures(row, group[0]).values(),
                *(row["seed"], f"{row['parameters']:,}", f"{row['latency_ms']:.1f}"),
            ]
            for row in group
        ]
        columns = [
            "run",
            "",
            "model",
            ranked_by,
            *headline_measures(group[0]),
            "seed",
            "size",
            "ms",
        ]
        heading = f"{group[0]['registered_name']}: data {data[:8]}, split {split[:8]}{mark}"
        lines.append(table(columns, cells, heading))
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


def _refuse_both(name: str | None, *flags: object) -> None:
    if name and any(flags):
        raise EegopsError(
            f"'{name}' already names the data and task. Leave out --dataset, --task and --patient."
        )


def _run_reply(run: "Run") -> Reply:
    from eegops.tracking.runs import short_id, title
    from eegops.tracking.ui_links import link_line

    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out groups"
    lines = score_lines(heading, run.metrics, run.intervals, run.events)
    if run.members:
        members = [
            [member["name"], member["weight"], member["run_id"] and short_id(member["run_id"])]
            for member in run.members
        ]
        lines.append(table(["member", "weight", "run"], members))
    lines += [
        *run.notes,
        link_line(str(run.url)),
        f"Model: {run.model_uri}",
        f"Next:  eegops promote {short_id(run.run_id)}",
    ]
    return Reply(asdict(run), lines)


COMMANDS = [models, train, evaluate, ensemble, compare]
