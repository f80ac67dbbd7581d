"""Commands for training: `models`, `train`, `evaluate`, `ensemble`, `compare` and `ui`."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from eegops.cli import options
from eegops.cli.options import REF_HELP, dataset_reference, load_settings, option
from eegops.cli.output import Line, Reply, Table, simulated_note
from eegops.cli.scores import headline_scores, ranking_metric, score_lines
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.settings import Settings
    from eegops.training.publishing import Outputs, Run
    from eegops.workflows.compare import RankedRun

Seed = Annotated[int | None, option("N", "The seed of the search and the weights.")]
Patient = Annotated[
    str | None, option("NAME", "Model this patient alone, holding out their later recordings.")
]
BundleOut = Annotated[Path | None, option("DIR", "Also write the model's bundle here.")]
ReportOut = Annotated[Path | None, option("DIR", "Write metrics and plots for DVC to this folder.")]


def models() -> Reply:
    """List the model families.

    Examples:
        # With each family's hyperparameters
        eegops models --json
    """
    from eegops.workflows.models import list_families

    families = list_families()
    rows = [[f.name, ", ".join(f.takes), f.summary, f.source] for f in families]
    return Reply(families, [Table(["name", "recordings", "what it is", "source"], rows)])


def train(
    model: Annotated[
        str | None, option("FAMILY", "A family from 'eegops models'.", default="that of --from")
    ] = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: Patient = None,
    trials: Annotated[
        int | None,
        option(
            "N", "Tuning trials in all, counting those of earlier runs.", default="train.trials"
        ),
    ] = None,
    seed: Seed = None,
    start: Annotated[
        str | None, option("--from REF", f"The trained model to adapt. {REF_HELP}")
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Tune, fit, export and score a model, and log it to MLflow.

    Examples:
        # Adapt the scalp detector to your labelled recordings
        eegops train --from pretrained --dataset ../recordings
        # Tune a new network on Bonn
        eegops train --model ictalnet --dataset bonn --trials 8
    """
    from eegops.parallel import Workers
    from eegops.training.worker import TRAINING_MODULE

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
        workers.preload(TRAINING_MODULE)
        settings, outputs = early or checked()
        from eegops.workflows import train as training

        run = training.train(
            model,
            dataset_reference(dataset),
            _task(task, patient),
            settings,
            workers,
            outputs,
            start,
        )
    return _run_reply(run)


def evaluate(
    model: Annotated[
        str,
        option(
            "FAMILY|REF",
            "A family to cross-validate; 'ensemble' to cross-validate the ensemble of "
            "the families in the setting 'families'; or a trained model to score, such as "
            "'pretrained', a registered name or a run's id.",
        ),
    ],
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: Patient = None,
    protocol: Annotated[
        str,
        option(
            "grouped|paper",
            "'grouped' holds out whole patients or recordings. 'paper' splits as the "
            "family's paper did, which may leak.",
        ),
    ] = "grouped",
    hold_out: Annotated[str, option("patient|site", "What each fold has never seen.")] = "patient",
    folds: Annotated[
        int | None, option("N", "The number of folds.", default="5, or one a site")
    ] = None,
    trials: Annotated[
        int | None, option("N", "Tuning trials inside each fold.", default="no tuning")
    ] = None,
    seed: Seed = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Cross-validate a model family, or score a trained model on new recordings.

    Examples:
        # Cross-validate a family by patient
        eegops evaluate --model ictalnet --dataset ../recordings
        # Cross-validate the ensemble of two families
        eegops evaluate --model ensemble --set 'families=[p1dcnn, ictalnet]'
        # Score a trained model on new recordings
        eegops evaluate --model pretrained --dataset ../new
    """
    settings = _settings(overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.tracking.runs import title
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow

    model, plan = family_or_reference(model, settings), FoldPlan(hold_out, folds, bool(trials))
    with Workers(jobs, ray) as workers:
        result = workflow.evaluate(
            model,
            dataset_reference(dataset),
            _task(task, patient),
            protocol,
            plan,
            settings,
            workers,
        )
    what = f"{result.model}, scored"
    if result.folds:
        what = workflow.folds_title(model, len(result.folds), result.hold_out)
    heading = title(what, result.dataset, result.task, result.simulated, result.leaky)
    lines = [*score_lines(heading, result.metrics, result.intervals, result.events), *result.notes]
    if result.leaky:
        lines.append(
            "Leaky: pieces of one recording are in both the training and the test set, so these "
            "scores are inflated."
        )
    return Reply(result, lines)


def ensemble(
    name: options.TaskName = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: Patient = None,
    bundles: Annotated[
        Path | None,
        option("DIR", "Choose among this folder's bundles of the 'families', not among runs."),
    ] = None,
    out: BundleOut = None,
    report: ReportOut = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Pick the best runs of a task on validation groups, and join them.

    Examples:
        # Join the best runs on one data set
        eegops ensemble bonn-AB-CD-E
    """
    from eegops.parallel import Workers
    from eegops.training.publishing import Outputs
    from eegops.workflows.ensemble import build_ensemble, ensemble_data

    _refuse_name_with_flags(name, dataset, task, patient)
    data, task = dataset_reference(dataset), _task(task, patient)
    if bundles and not name:
        settings = load_settings(overrides)
    else:
        data, task, settings = ensemble_data(name, data, task, overrides or ())
    folders = [bundles / family for family in settings.families] if bundles else []
    with Workers(jobs, ray) as workers:
        run = build_ensemble(data, task, settings, Outputs(out, report), folders, workers)
    return _run_reply(run)


def compare(
    name: options.TaskName = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: Patient = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Rank the runs of a task on validation, beside their held-out scores.

    Examples:
        # The runs of this workspace
        eegops compare
        # Those of one data set and task
        eegops compare recordings-seizure
    """
    from eegops.workflows.compare import compare_runs

    _refuse_name_with_flags(name, dataset, task, patient)
    settings = load_settings(overrides)
    runs = compare_runs(dataset_reference(dataset), _task(task, patient), settings, name)
    lines: list[Line] = []
    for _, peers in groupby(runs, lambda run: (run.data_sha256, run.split_sha256)):
        if lines:
            lines.append("These runs were scored on other data, so they are not ranked with those.")
        lines.append(_ranking_table(list(peers)))
    lines.append("In brackets: 95% intervals. Size is in parameters; ms is for one decision.")
    if any(run.validation_curve_score is not None for run in runs):
        lines.append(
            "The curve score is the share of seizures found, averaged over rates of false alarms "
            "from a fifth of train.false_alarms_per_day to five times it."
        )
    return Reply(runs, lines)


def _ranking_table(runs: list["RankedRun"]) -> Table:
    from eegops.tracking.runs import short_id

    best = runs[0]
    attribute, ranked_by = ranking_metric(best)
    columns = ["run", "", "model", ranked_by, *headline_scores(best), "seed", "size", "ms"]
    rows = []
    for run in runs:
        scores = [getattr(run, attribute), *headline_scores(run, like=best).values()]
        costs = [f"{run.parameters:,}", f"{run.latency_ms:.1f}"]
        rows.append([short_id(run.run_id), run.rank, run.model, *scores, run.seed, *costs])
    heading = f"{best.registered_name}: data {best.data_sha256[:8]}, split {best.split_sha256[:8]}"
    return Table(columns, rows, heading + simulated_note(best.simulated))


def ui(host: options.Host = "127.0.0.1", port: options.Port = 5000) -> Reply:
    """Open the MLflow UI on the scores of the experiment that you last ran.

    Examples:
        # When port 5000 is taken
        eegops ui --port 5001
    """
    from eegops.workflows.ui import mlflow_ui

    result = mlflow_ui(host, port)
    line = "The MLflow UI has stopped." if result.served else f"Open {result.url}"
    return Reply({"url": result.url}, [line])


def _settings(overrides: list[str] | None, flags: dict[str, int | None]) -> "Settings":
    """Load the settings and check those of the models, before the slow imports."""
    from eegops.models.families import check_model_settings

    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    settings = load_settings([*(overrides or ()), *given])
    check_model_settings(settings)
    return settings


def _task(task: str | None, patient: str | None) -> str | None:
    from eegops.datasets.task import PATIENT_PREFIX

    if task and patient:
        raise EegopsError("--patient chooses the task. Leave out --task.")
    return f"{PATIENT_PREFIX}{patient}" if patient else task


def _refuse_name_with_flags(name: str | None, *flags: object) -> None:
    if name and any(flags):
        raise EegopsError(
            f"'{name}' already names the data and task. Leave out --dataset, --task and --patient."
        )


def _run_reply(run: "Run") -> Reply:
    from eegops.tracking.runs import short_id, title
    from eegops.tracking.ui import link_line

    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out groups"
    lines = score_lines(heading, run.metrics, run.intervals, run.events)
    if run.members:
        rows = [
            [m["name"], m["weight"], m["run_id"] and short_id(m["run_id"])] for m in run.members
        ]
        lines.append(Table(["member", "weight", "run"], rows))
    lines += [*run.notes, link_line(str(run.url)), f"Model: {run.model_uri}"]
    return Reply(run, [*lines, f"Next:  eegops promote {short_id(run.run_id)}"])
