"""Commands for training: `models`, `train`, `calibrate`, `ensemble` and `ui`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from eegops.cli import options
from eegops.cli.options import (
    REF_HELP,
    dataset_reference,
    load_settings,
    option,
    positional,
    refuse_name_with_flags,
    task_name,
    training_settings,
)
from eegops.cli.output import Reply, Table
from eegops.cli.scores import score_lines

if TYPE_CHECKING:
    from eegops.models.family import Family
    from eegops.settings import Settings
    from eegops.training.publishing import Outputs, Run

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
        str | None,
        option(
            "FAMILY",
            "A family from 'eegops models', or FILE.py:CLASS for one of your own.",
            default="that of --from",
        ),
    ] = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: options.Patient = None,
    trials: Annotated[
        int | None,
        option(
            "N", "Tuning trials in all, counting those of earlier runs.", default="train.trials"
        ),
    ] = None,
    seed: options.Seed = None,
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
        # Train a network of your own
        eegops train --model small_cnn.py:SmallCnn --dataset bonn
    """
    from eegops.parallel import Workers
    from eegops.training.worker import TRAINING_MODULE

    def checked() -> tuple["Family | None", "Settings", "Outputs"]:
        from eegops.models.families import check_model_settings, get_family

        settings = training_settings(overrides, {"train.trials": trials, "seed": seed})
        if family := get_family(model) if model else None:
            check_model_settings(settings, family)
        from eegops.training.publishing import Outputs

        return family, settings, Outputs(out, report)

    # A typing error should not wait for a cluster, and local workers should not wait for the check.
    early = checked() if ray else None
    with Workers(jobs, ray) as workers:
        workers.preload(TRAINING_MODULE)
        family, settings, outputs = early or checked()
        from eegops.workflows import train as training

        run = training.train(
            family,
            dataset_reference(dataset),
            task_name(task, patient),
            settings,
            workers,
            outputs,
            start,
        )
    return _run_reply(run)


def ensemble(
    name: options.TaskName = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: options.Patient = None,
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

    refuse_name_with_flags(name, dataset, task, patient)
    data, task = dataset_reference(dataset), task_name(task, patient)
    if bundles and not name:
        settings = load_settings(overrides)
    else:
        data, task, settings = ensemble_data(name, data, task, overrides or ())
    folders = [_bundle_of(family, bundles) for family in settings.families] if bundles else []
    with Workers(jobs, ray) as workers:
        run = build_ensemble(data, task, settings, Outputs(out, report), folders, workers)
    return _run_reply(run)


def calibrate(
    reference: Annotated[str, positional("REF", REF_HELP)],
    dataset: options.Datasets = None,
    patient: Annotated[
        str | None, option("NAME", "Fit it to this patient, for 'eegops detect --patient'.")
    ] = None,
    false_alarms_per_day: Annotated[
        float | None, option("N", "The budget to meet.", default="train.false_alarms_per_day")
    ] = None,
    out: BundleOut = None,
    jobs: options.Jobs = 1,
    overrides: options.Overrides = None,
) -> Reply:
    """Fit a model's threshold to a site or a patient, with its networks untouched.

    Examples:
        # From a ward's reviewed background
        eegops calibrate pretrained --dataset ../ward --false-alarms-per-day 2
        # From one of a patient's seizures
        eegops calibrate pretrained --dataset ../ward --patient p07
    """
    from eegops.parallel import Workers
    from eegops.training.publishing import Outputs
    from eegops.workflows import calibrate as workflow

    settings = training_settings(overrides, {"train.false_alarms_per_day": false_alarms_per_day})
    with Workers(jobs) as workers:
        how = dataset_reference(dataset), patient, settings, workers, Outputs(out)
        run = workflow.calibrate(reference, *how)
    use = None
    if patient:
        use = shlex.join(["eegops", "detect", "FILE", "--model", reference, "--patient", patient])
    elif not run.metrics:
        use = f"eegops detect FILE --model {run.run_id[:8]}"
    return _run_reply(run, "on EEG that it was not fitted on", use)


def _bundle_of(family: str, bundles: Path) -> Path:
    """Give the folder that is named as the family is in the settings, or else by its `name`."""
    from eegops.models.families import get_family

    return bundles / (family if (bundles / family).is_dir() else get_family(family).name)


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


def _run_reply(run: "Run", held_out: str = "on held-out groups", use: str | None = None) -> Reply:
    from eegops.tracking.runs import short_id, title
    from eegops.tracking.ui import link_line

    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, {held_out}"
    lines = score_lines(heading, run.metrics, run.intervals, run.events) if run.metrics else []
    if run.members:
        rows = [
            [m["name"], m["weight"], m["run_id"] and short_id(m["run_id"])] for m in run.members
        ]
        lines.append(Table(["member", "weight", "run"], rows))
    lines += [*run.notes, link_line(str(run.url)), f"Model: {run.model_uri}"]
    return Reply(run, [*lines, f"Next:  {use or f'eegops promote {short_id(run.run_id)}'}"])
