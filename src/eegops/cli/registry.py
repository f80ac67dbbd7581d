"""Commands for the gate and the model registry."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.command import REF_HELP, Jobs, Overrides, RayAddress, Reply, TaskOption, joined
from eegops.cli.tables import table, with_tables
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.gate.promotion import Promotion

ModelName = Annotated[
    str | None,
    typer.Argument(help="A registered model, by its name or by the id of one of its runs."),
]
Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why. It is recorded.")]

_REPORT_FORMAT_VERSION = 1
_HEADLINES = {
    "promoted": "Promoted",
    "forced": "Promoted by force",
    "unchanged": "Nothing to do",
    "refused": "Refused",
    "held back": "Held back",
    "skipped": "Not promoted",
}


def promote(
    run_id: Annotated[
        str | None,
        typer.Argument(
            metavar="RUN",
            help="A run's id or the start of one, or a registered name for its best run.",
            show_default="the best on validation",
        ),
    ] = None,
    bundle: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Promote this bundle folder, not a run.")
    ] = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATA",
            help="The data set to pick a run of, or where the model's data lies now.",
        ),
    ] = None,
    task: TaskOption = None,
    seizure_free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FOLDER",
            help="Also count false alarms here, in EEG that no model trained on. May be repeated.",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Overrule failed checks. Needs --reason.")
    ] = False,
    reason: Reason = None,
    pipeline: Annotated[
        bool,
        typer.Option(
            "--pipeline", help="For DVC: a refusal is no failure while there is a champion."
        ),
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the result here, as JSON.")
    ] = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Register a model, and make it the champion if it passes every check.

    The champion is the version that other commands and the service use by default. The checks, or
    gate, score the model on the test set and compare it with the present champion.
    """
    from eegops.files import write_json
    from eegops.settings import load_settings

    if force != (reason is not None):
        raise EegopsError("--force and --reason TEXT go together: the reason is recorded.")
    settings = load_settings(overrides or ())
    folders = (*settings.gate.seizure_free, *(seizure_free or ()))
    gate = settings.gate.model_copy(update={"seizure_free": folders})
    from eegops.gate import promotion
    from eegops.gate.candidate import full_run_id
    from eegops.parallel import Workers

    run_id = run_id if bundle else full_run_id(run_id, settings)
    with Workers(jobs, ray) as workers:
        result = promotion.promote(
            run_id,
            settings=settings.model_copy(update={"gate": gate}),
            bundle=bundle,
            dataset=joined(dataset),
            task=task,
            force_reason=reason,
            pipeline=pipeline,
            workers=workers,
        )
    if report:
        write_json(report, {"format_version": _REPORT_FORMAT_VERSION, **asdict(result)})
    fine = result.promoted or result.outcome == "skipped" or (pipeline and result.champion)
    return Reply(asdict(result), promotion_lines(result), 0 if fine else 1)


def promotion_lines(result: "Promotion") -> list[Any]:
    what = result.name + (f" version {result.version}" if result.version else "")
    what += " (simulated EEG)" * result.simulated
    rows = [
        [check.name, check.result, check.figure, check.demand, check.detail]
        for check in result.checks
    ]
    columns = ["check", "result", "figure", "limit", "detail"]
    lines: list[Any] = [table(columns, rows, what)] if rows else []
    if result.judged_times:
        lines.append(f"The gate has used this test set {_times(result.judged_times)}.")
    if result.promoted:
        lines.append(f"Champion: models:/{result.name}@champion")
    elif result.champion:
        lines.append(f"The champion is still version {result.champion}.")
    # The verdict comes last, where it is read.
    return [*lines, f"{_HEADLINES[result.outcome]}: {what}. {result.message}"]


def rollback(name: ModelName = None, reason: Reason = None) -> Reply:
    """Restore the previous champion.

    Repeat it to go further back.
    """
    from eegops.gate import rollback as rolling
    from eegops.settings import load_settings

    result = rolling.rollback(name, settings=load_settings(), reason=reason)
    instead = f", in place of version {result.previous}" if result.previous else ""
    return Reply(
        asdict(result), [f"The champion of {result.name} is version {result.version}{instead}."]
    )


def registry(name: ModelName = None) -> Reply:
    """Show the registered models, and who promoted what, when and why."""
    from eegops.settings import load_settings
    from eegops.workflows.registry import describe_registry

    settings = load_settings()
    models = describe_registry(name, settings=settings)
    lines = [line for model in models for line in _model_lines(model)]
    remedy = settings.workspace.absence() or "'eegops status' gives the next step."
    return Reply(models, lines or [f"No model is registered yet. {remedy}"])


def card(
    reference: Annotated[
        str | None,
        typer.Argument(
            metavar="REF",
            help=REF_HELP,
            show_default="the champion",
        ),
    ] = None,
) -> Reply:
    """Print a model's card: its data, scores and limits, and how to rebuild it."""
    from eegops.tracking.card import card_markdown, model_card
    from eegops.tracking.references import resolve

    found = resolve(reference)
    content = {
        **model_card(found.bundle, found.checks),
        "name": found.name,
        "version": found.version,
    }
    markdown = card_markdown(content).rstrip()
    return Reply(content, [markdown], on_terminal=with_tables(markdown))


def _model_lines(model: dict[str, Any]) -> list[Any]:
    from eegops.tracking.runs import short_id

    versions = [
        [
            version["version"],
            version["status"],
            (version["model"] or "n/a")
            + " (simulated EEG)" * version["simulated"]
            + " (leaky)" * version["leaky"],
            ", ".join(c["name"] for c in version["checks"] if c["judged"] and not c["passed"]),
            ", ".join(c["name"] for c in version["checks"] if not c["judged"]),
            version["run_id"] and short_id(version["run_id"]),
        ]
        for version in model["versions"]
    ]
    history = [
        [record["time"][:19].replace("T", " "), record["user"], _deed(record), record["reason"]]
        for record in model["history"]
    ]
    return [
        table(
            ["version", "status", "model", "failed checks", "not judged", "run"],
            versions,
            model["name"],
        ),
        table(["when (UTC)", "who", "what", "why"], history),
        *(
            f"The gate has used the test set {one['held_out'][:8]} of {one['groups']} group(s) "
            f"{_times(one['judged_times'])}."
            for one in model["held_out"]
        ),
        "",
    ]


def _deed(record: dict[str, Any]) -> str:
    deed = f"{record['action']} version {record['version']}"
    if record["action"] == "rolled back":
        deed = f"rolled back version {record['previous']} to {record['version']}"
    return deed + " (interrupted)" * (record["state"] == "interrupted")


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times; each use makes its scores more optimistic"


COMMANDS = [promote, rollback, registry, card]
