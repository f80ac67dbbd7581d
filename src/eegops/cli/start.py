"""Commands for getting started: `status`, `demo`, `init`, `doctor` and `cache`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.options import Overrides, TaskName
from eegops.cli.output import Line, Reply, Table, simulated_note
from eegops.cli.registry import promotion_lines
from eegops.cli.scores import headline_scores, ranking_metric, score_lines, with_interval
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.workflows.compare import RankedRun
    from eegops.workflows.status import Champion, DatasetStatus


def status(name: TaskName = None, overrides: Overrides = None) -> Reply:
    """Show the workspace's data, best run and champion, and the next step.

    It is about the data set and task that were trained last. The best run is chosen on validation
    scores, never on test scores.

    Examples:
        # Of what was trained last
        eegops status
        # Of another data set and task
        eegops status bonn-AB-CD-E
    """
    from eegops.settings import load_settings
    from eegops.workflows.status import workspace_status

    result = workspace_status(name, load_settings(overrides or ()))
    lines = [
        f"Workspace: {result.workspace}",
        *_dataset_lines(result.data),
        *_best_run_lines(result.best_run, result.runs),
        _champion_line(result.champion),
    ]
    if result.others:
        lines.append(f"Also trained here: {', '.join(result.others)}")
    return Reply(result, [*lines, "", f"Next: {result.next.why}", f"  {result.next.command}"])


def _dataset_lines(data: "DatasetStatus | None") -> list[str]:
    from eegops.datasets.catalogue import CATALOGUE

    if not data:
        return ["Data: none used yet"]
    task = f", task {data.task}" if data.task else ""
    lines = [f"Data: {data.name}{task}{simulated_note(data.simulated)}"]
    lines += [f"  {CATALOGUE[r].description if r in CATALOGUE else r}" for r in data.references]
    if data.recordings is not None:
        groups = "patient(s)" if data.continuous else "group(s)"
        seizures = "" if data.seizures is None else f", with {data.seizures} seizure(s)"
        lines.append(f"  {data.recordings} recording(s) of {data.groups} {groups}{seizures}")
    if data.problem:
        lines.append(f"  Problem: {data.problem}")
    return lines


def _best_run_lines(run: "RankedRun | None", run_count: int) -> list[str]:
    from eegops.tracking.runs import short_id

    if not run:
        return ["Best run: none yet"]
    attribute, ranked_by = ranking_metric(run)
    return [
        f"Best run: {short_id(run.run_id)} ({run.model}), of {run_count}, chosen on validation",
        f"  {ranked_by}: {with_interval(getattr(run, attribute), None)}",
        *(f"  {heading}: {score}" for heading, score in headline_scores(run).items()),
    ]


def _champion_line(champion: "Champion | None") -> str:
    from eegops.tracking.runs import short_id

    if not champion:
        return "Champion: none yet"
    model = champion.model or "a model"
    run = f", run {short_id(champion.run_id)}" if champion.run_id else ""
    return f"Champion: {champion.name} version {champion.version} ({model}{run})"


def demo(overrides: Overrides = None) -> Reply:
    """Run the whole loop, small: fetch, train, promote, serve.

    Examples:
        # Train, promote and serve a small model
        eegops demo
    """
    from eegops.settings import load_settings
    from eegops.tracking.runs import title
    from eegops.workflows.demo import SETTINGS, run_demo

    result = run_demo(load_settings([*SETTINGS, *(overrides or ())]))
    run, prediction = result.run, result.prediction
    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out recordings"
    lines = [
        *promotion_lines(result.promotion),
        "",
        *score_lines(heading, run.metrics, run.intervals, None),
    ]
    if prediction:
        probability = prediction["probabilities"][prediction["label"]]
        dataset = " --dataset simulated" if run.simulated else ""
        lines += [
            f"Asked about {prediction['recording']}, a seizure (class {prediction['truth']}), "
            f"the service said {prediction['label']}, with a probability of {probability:.3f}.",
            _pretrained_line(result.pretrained),
            "",
            "Next, with the environment active (in a checkout: source .venv/bin/activate):",
            "  eegops detect FILE.edf --model pretrained --plot",
            "  eegops ui        the runs, plots and registry, in MLflow",
            "  eegops serve     this model, on http://127.0.0.1:3000",
            f"  eegops train --model ictalnet{dataset}",
            "  dvc repro        every family, their ensemble, the gate and a Bento",
        ]
    return Reply(result.to_json(), lines, 0 if prediction else 1)


def _pretrained_line(detection: dict[str, Any]) -> str:
    seizure, *events = (
        f"{event['onset_s']:.0f}-{event['onset_s'] + event['duration_s']:.0f} s"
        for event in (detection["seizure"], *detection["events"])
    )
    return (
        f"In simulated scalp EEG with a seizure at {seizure}, the pretrained detector found: "
        f"{', '.join(events) or 'nothing'}."
    )


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder.")]) -> Reply:
    """Make a new DVC workspace, with the pipelines.

    Examples:
        # Make a workspace in the folder lab
        eegops init lab
    """
    from eegops.workflows.init import create_workspace

    create_workspace(folder)
    lines = [
        f"Made a workspace in {folder}. Go there, and run one of these:",
        "  eegops review FOLDER         label your own scalp EEG, to train on it",
        "  eegops data labels FOLDER    read the labels that it already has",
        "  dvc repro                    train on the data set of params.yaml",
        "  eegops status                at any time, for the next step",
    ]
    return Reply({"folder": str(folder.resolve())}, lines)


def doctor() -> Reply:
    """Check the install and the workspace, and say what to do.

    Examples:
        # After installing, or when a command fails
        eegops doctor
    """
    from eegops.workflows.doctor import diagnose

    diagnosis = diagnose()
    rows = [[check.name, check.result, check.detail] for check in diagnosis.checks]
    table = Table(["check", "result", "detail"], rows)
    return Reply(diagnosis, [table], 0 if diagnosis.healthy else 1)


def cache(
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete it. What is needed again is made again.")
    ] = False,
    older_than: Annotated[
        float | None,
        typer.Option(metavar="DAYS", min=0, help="With --prune: spare what is newer than this."),
    ] = None,
) -> Reply:
    """Show or prune the workspace's cache of windows, trial weights and folds.

    Examples:
        # See what takes up space
        eegops cache
        # Delete what is older than a month
        eegops cache --prune --older-than 30
    """
    from eegops.datasets.sources.download import readable_size
    from eegops.settings import load_settings
    from eegops.workflows.cache import survey_cache

    if older_than is not None and not prune:
        raise EegopsError("--older-than chooses what --prune deletes. Add --prune.")
    workspace = load_settings().workspace
    report = survey_cache(workspace, (older_than or 0) if prune else None)
    rows = [
        [
            usage.kind,
            usage.entries,
            readable_size(usage.size_bytes),
            readable_size(usage.shared_bytes),
            usage.holds,
        ]
        for usage in report.kinds
        if usage.entries
    ]
    columns = ["kind", "entries", "size", "shared with data/", "holds"]
    lines: list[Line] = [Table(columns, rows)] if rows else []
    size, freed = readable_size(report.size_bytes), readable_size(report.freed_bytes)
    lines.append(workspace.absence() or f"{report.folder} holds {size}.")
    if prune:
        count = sum(usage.pruned for usage in report.kinds)
        lines.append(f"Entries deleted: {count}, which freed {freed}.")
    return Reply(report, lines)
