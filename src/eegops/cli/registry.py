"""Commands that bring models in: `import`, `promote`, `rollback`, `registry` and `card`."""

import html
import re
import textwrap
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.console import Console

from eegops.cli import options
from eegops.cli.options import REF_HELP, dataset_reference, flag, load_settings, option, positional
from eegops.cli.output import Line, Reply, Table, simulated_note
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.gate.promotion import Promotion
    from eegops.workflows.registry import VersionSummary

ModelName = Annotated[
    str | None,
    positional("NAME", "A registered model, by its name or by the id of one of its runs."),
]
Reason = Annotated[str | None, option("TEXT", "Why. It is recorded.")]

_HEADLINES = {
    "promoted": "Promoted",
    "forced": "Promoted by force",
    "unchanged": "Nothing to do",
    "refused": "Refused",
    "held back": "Held back",
    "skipped": "Not promoted",
}


def import_(
    network: Annotated[Path, positional("MODEL", "The network, as an .onnx file.")],
    spec: Annotated[
        Path, option("FILE", "A YAML file with its rate_hz, channels and window_s, at least.")
    ],
    out: Annotated[Path | None, option("DIR", "Also write the model to this folder.")] = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Make a model of an ONNX network that was trained elsewhere.

    The spec says how to prepare EEG for the network, and is checked against it. The result can be
    run, scored, promoted and served like any other model.

    Examples:
        # A colleague's network
        eegops import unet.onnx --spec unet.yaml
    """
    from eegops.tracking.runs import short_id
    from eegops.workflows.import_model import import_model

    result = import_model(network, spec, load_settings(overrides), out)
    run = short_id(result.run_id)
    lines = [f"Imported {result.name}, with {result.parameters:,} parameters.", *result.notes]
    lines += [f"Run: {run}", f"Model: {result.model_uri}"]
    if result.folder:
        lines.append(f"Folder: {result.folder}")
    return Reply(result, [*lines, f"To score it: eegops evaluate --model {run} --dataset FOLDER"])


def promote(
    run_id: Annotated[
        str | None,
        positional(
            "RUN",
            "A run's id or the start of one, or a registered name for its best run.",
            default="the best on validation",
        ),
    ] = None,
    bundle: Annotated[Path | None, option("DIR", "Promote this bundle folder, not a run.")] = None,
    dataset: Annotated[
        list[str] | None,
        option(
            "DATA",
            "The data set to pick a run of, where the model's data lies now, or the data that "
            "judges an imported model.",
        ),
    ] = None,
    task: options.Task = None,
    seizure_free: Annotated[
        list[str] | None,
        option(
            "FOLDER",
            "Also count false alarms here, in EEG that no model trained on. May be repeated.",
        ),
    ] = None,
    force: Annotated[bool, flag("--force", "Overrule failed checks. Needs --reason.")] = False,
    reason: Reason = None,
    pipeline: Annotated[
        bool, flag("--pipeline", "For DVC: a refusal is no failure while there is a champion.")
    ] = False,
    report: Annotated[Path | None, option("FILE", "Also write the result here, as JSON.")] = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Register a model, and make it the champion if it passes every check.

    The champion is the version that other commands and the service use by default. The checks, or
    gate, score the model on the test set and compare it with the present champion.

    Examples:
        # The best run on validation
        eegops promote
        # One run, by the start of its id
        eegops promote 3f2a9c1b
        # An imported model, on the test patients of a folder
        eegops promote 3f2a9c1b --dataset ../recordings
        # In spite of a failed check
        eegops promote 3f2a9c1b --force --reason 'pilot study'
    """
    if force != (reason is not None):
        raise EegopsError("--force and --reason TEXT go together: the reason is recorded.")
    settings = load_settings(overrides)
    from eegops.parallel import Workers
    from eegops.workflows import promote as workflow

    with Workers(jobs, ray) as workers:
        result = workflow.promote(
            run_id,
            settings=settings,
            bundle=bundle,
            dataset=dataset_reference(dataset),
            task=task,
            seizure_free=seizure_free or (),
            force_reason=reason,
            pipeline=pipeline,
            report=report,
            workers=workers,
        )
    fine = result.promoted or result.outcome == "skipped" or (pipeline and result.champion)
    return Reply(result, promotion_lines(result), 0 if fine else 1)


def promotion_lines(result: "Promotion") -> list[Line]:
    """Tabulate the gate's checks, and end with its verdict."""
    model = result.name + (f" version {result.version}" if result.version else "")
    model += simulated_note(result.simulated)
    rows = [[c.name, c.result, c.figure, c.requirement, c.detail] for c in result.checks]
    columns = ["check", "result", "figure", "limit", "detail"]
    lines: list[Line] = [Table(columns, rows, model)] if rows else []
    if result.judged_times:
        lines.append(f"The gate has used this test set {_times_used(result.judged_times)}.")
    if result.promoted:
        lines.append(f"Champion: models:/{result.name}@champion")
    elif result.champion:
        lines.append(f"The champion is still version {result.champion}.")
    return [*lines, f"{_HEADLINES[result.outcome]}: {model}. {result.message}"]


def rollback(name: ModelName = None, reason: Reason = None) -> Reply:
    """Restore the previous champion.

    Repeat it to go further back. For scalp EEG, the last step is to 'pretrained'.

    Examples:
        # Undo the last promotion
        eegops rollback recordings-seizure --reason 'false alarms'
    """
    from eegops.gate.rollback import rollback as roll_back

    result = roll_back(name, settings=load_settings(), reason=reason)
    instead = f", in place of version {result.previous}" if result.previous else ""
    if result.version is None:
        return Reply(result, [f"For {result.name}, the model in use is 'pretrained'{instead}."])
    return Reply(result, [f"The champion of {result.name} is version {result.version}{instead}."])


def registry(name: ModelName = None) -> Reply:
    """Show the registered models, and who promoted what, when and why.

    Examples:
        # Every registered model
        eegops registry
        # One of them
        eegops registry recordings-seizure
    """
    from eegops.workflows.registry import describe_registry

    settings = load_settings()
    models = describe_registry(name, settings=settings)
    lines: list[Line] = []
    for model in models:
        columns = ["version", "status", "model", "failed checks", "not judged", "run"]
        lines.append(Table(columns, map(_version_row, model.versions), model.name))
        lines.append(Table(["when (UTC)", "who", "what", "why"], map(_history_row, model.history)))
        lines += [f"Version {v.version}: {v.problem}" for v in model.versions if v.problem]
        for use in model.held_out:
            test_set = f"the test set {use.held_out[:8]} of {use.groups} group(s)"
            lines.append(f"The gate has used {test_set} {_times_used(use.judged_times)}.")
        lines.append("")
    remedy = settings.workspace.absence() or "'eegops status' gives the next step."
    return Reply(models, lines or [f"No model is registered yet. {remedy}"])


def _version_row(version: "VersionSummary") -> list[Any]:
    from eegops.tracking.runs import short_id

    family = (version.model or "n/a") + simulated_note(version.simulated)
    if version.leaky:
        family += " (leaky)"
    failed = ", ".join(check.name for check in version.checks if check.judged and not check.passed)
    not_judged = ", ".join(check.name for check in version.checks if not check.judged)
    run = version.run_id and short_id(version.run_id)
    status = version.status + (" (files changed)" if version.problem else "")
    return [version.version, status, family, failed, not_judged, run]


def _history_row(record: dict[str, Any]) -> list[str]:
    action = f"{record['action']} version {record['version']}"
    if record["action"] == "rolled back":
        action = f"rolled back version {record['previous']} to {record['version'] or 'pretrained'}"
    if record["state"] == "interrupted":
        action += " (interrupted)"
    return [record["time"][:19].replace("T", " "), record["user"], action, record["reason"]]


def _times_used(count: int) -> str:
    return "once" if count == 1 else f"{count} times; each use makes its scores more optimistic"


def card(
    reference: Annotated[str | None, positional("REF", REF_HELP, default="the champion")] = None,
) -> Reply:
    """Print a model's card: its data, scores and limits, and how to rebuild it.

    Examples:
        # Of the detector that comes with eegops
        eegops card pretrained
        # Of version 2 of a registered model
        eegops card recordings-seizure/2
    """
    from eegops.workflows.card import load_card

    result = load_card(reference)
    return Reply(result.content, card_lines(result.markdown), piped=result.markdown)


def card_lines(markdown: str) -> list[Line]:
    """Convert a card for a terminal. Rich's own Markdown would crop the cells of wide tables."""
    lines: list[Line] = []
    for is_table, block in groupby(markdown.split("\n"), lambda line: line.startswith("| ")):
        if is_table:
            columns, _, *rows = (list(map(_unescape, row[2:-2].split(" | "))) for row in block)
            lines.append(Table(columns, rows))
        elif text := "\n".join(map(_card_paragraph, block)).strip("\n"):
            lines.append(text)
    return lines


def _card_paragraph(line: str) -> str:
    """Wrap prose between words. An indented line is a command, and is left whole to be copied."""
    if line.startswith(" "):
        return line
    return textwrap.fill(
        _unescape(line),
        Console().width,
        subsequent_indent="  " if line.startswith("- ") else "",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _unescape(markdown: str) -> str:
    pattern = r"\\([\\`*\[\]<>|&~_@])|&(?:lt|gt|amp|#58);"
    return re.sub(pattern, lambda match: match[1] or html.unescape(match[0]), markdown)
