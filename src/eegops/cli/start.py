"""Commands for getting started: `status`, `demo`, `init`, `doctor` and `cache`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from eegops.cli import options
from eegops.cli.options import flag, load_settings, option, positional
from eegops.cli.output import Line, Reply, Table, simulated_note
from eegops.cli.registry import promotion_lines
from eegops.cli.scores import headline_scores, ranking_metric, score_lines, with_interval
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.workflows.status import DatasetStatus


def status(name: options.TaskName = None, overrides: options.Overrides = None) -> Reply:
    """Show the workspace's data, best run and champion, and the next step.

    It is about the data set and task that were trained last. The best run is chosen on validation
    scores, never on test scores.

    Examples:
        # Of what was trained last
        eegops status
        # Of another data set and task
        eegops status bonn-AB-CD-E
    """
    from eegops.tracking.runs import short_id
    from eegops.workflows.status import workspace_status

    result = workspace_status(name, load_settings(overrides))
    lines = [f"Workspace: {result.workspace}", *_dataset_lines(result.data)]
    if best := result.best_run:
        attribute, ranked_by = ranking_metric(best)
        lines += [
            f"Best run: {short_id(best.run_id)} ({best.model}), of {result.runs}, "
            "chosen on validation",
            f"  {ranked_by}: {with_interval(getattr(best, attribute), None)}",
            *(f"  {heading}: {text}" for heading, text in headline_scores(best).items()),
        ]
    else:
        lines.append("Best run: none yet")
    if champion := result.champion:
        model = champion.model or "a model"
        run = f", run {short_id(champion.run_id)}" if champion.run_id else ""
        lines.append(f"Champion: {champion.name} version {champion.version} ({model}{run})")
    else:
        lines.append("Champion: none yet")
    if imported := [f"{model} ({short_id(run)})" for run, model in result.imported.items()]:
        lines.append(f"Imported: {', '.join(imported)}")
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


def demo(overrides: options.Overrides = None) -> Reply:
    """Run the whole loop, small: fetch, train, promote, serve.

    Examples:
        # Train, promote and serve a small model
        eegops demo
    """
    from eegops.tracking.runs import title
    from eegops.workflows.demo import SETTINGS, run_demo

    result = run_demo(load_settings([*SETTINGS, *(overrides or ())]))
    run, prediction = result.run, result.prediction
    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out recordings"
    scores = score_lines(heading, run.metrics, run.intervals, None)
    lines = [*promotion_lines(result.promotion), "", *scores]
    if prediction:
        probability = prediction["probabilities"][prediction["label"]]
        dataset = " --dataset simulated" if run.simulated else ""
        seizure, *events = (
            f"{event['onset_s']:.0f}-{event['onset_s'] + event['duration_s']:.0f} s"
            for event in (result.pretrained["seizure"], *result.pretrained["events"])
        )
        lines += [
            f"Asked about {prediction['recording']}, a seizure (class {prediction['truth']}), "
            f"the service said {prediction['label']}, with a probability of {probability:.3f}.",
            f"In simulated scalp EEG with a seizure at {seizure}, the pretrained detector found: "
            f"{', '.join(events) or 'nothing'}.",
            "",
            "Next, with the environment active (in a checkout: source .venv/bin/activate):",
            "  eegops detect FILE.edf --model pretrained --plot",
            "  eegops ui        the runs, plots and registry, in MLflow",
            "  eegops serve     this model, on http://127.0.0.1:3000",
            f"  eegops train --model ictalnet{dataset}",
            "  dvc repro        every family, their ensemble, the gate and a Bento",
        ]
    return Reply(result.to_json(), lines, 0 if prediction else 1)


def init(folder: Annotated[Path, positional("DIR", "A folder.")]) -> Reply:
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
    return Reply({"folder": folder.resolve()}, lines)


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
        bool, flag("--prune", "Delete it. What is needed again is made again.")
    ] = False,
    older_than: Annotated[
        float | None, option("DAYS", "With --prune: spare what is newer than this.", min=0)
    ] = None,
) -> Reply:
    """Show or prune the workspace's cache of windows, trial weights and folds.

    Examples:
        # See what takes up space
        eegops cache
        # Delete what is older than a month
        eegops cache --prune --older-than 30
    """
    from eegops.datasets.sources.download import format_size
    from eegops.workflows.cache import survey_cache

    if older_than is not None and not prune:
        raise EegopsError("--older-than chooses what --prune deletes. Add --prune.")
    workspace = load_settings().workspace
    report = survey_cache(workspace, (older_than or 0) if prune else None)
    rows = [
        [u.kind, u.entries, format_size(u.size_bytes), format_size(u.shared_bytes), u.holds]
        for u in report.kinds
        if u.entries
    ]
    columns = ["kind", "entries", "size", "shared with data/", "holds"]
    lines: list[Line] = [Table(columns, rows)] if rows else []
    lines.append(workspace.absence() or f"{report.folder} holds {format_size(report.size_bytes)}.")
    if prune:
        count = sum(usage.pruned for usage in report.kinds)
        lines.append(f"Entries deleted: {count}, which freed {format_size(report.freed_bytes)}.")
    return Reply(report, lines)
