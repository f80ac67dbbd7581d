"""Commands for getting started."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from eegops.cli.command import Overrides, Reply
from eegops.cli.registry import promotion_lines
from eegops.cli.scores import score_lines
from eegops.cli.tables import table
from eegops.errors import EegopsError


def demo(overrides: Overrides = None) -> Reply:
    """Run the whole loop, small: fetch, train, promote, serve."""
    from eegops.settings import load_settings
    from eegops.tracking.runs import title
    from eegops.workflows.demo import SETTINGS, run_demo

    done = run_demo(load_settings([*SETTINGS, *(overrides or ())]))
    run, promotion, answer = done.run, done.promotion, done.answer
    heading = f"{title(run.model, run.dataset, run.task, run.simulated)}, on held-out recordings"
    lines = [
        *promotion_lines(promotion),
        "",
        *score_lines(heading, run.metrics, run.intervals, None),
    ]
    if answer:
        chance = answer["probabilities"][answer["label"]]
        dataset = " --dataset simulated" * run.simulated
        lines += [
            f"Asked about {answer['recording']}, a seizure (class {answer['truth']}), the service "
            f"said {answer['label']}, with a probability of {chance:.3f}.",
            _pretrained_line(done.pretrained),
            "",
            "Next, with the environment active (in a checkout: source .venv/bin/activate):",
            "  eegops detect FILE.edf --model pretrained --plot",
            "  eegops ui        the runs, plots and registry, in MLflow",
            "  eegops serve     this model, on http://127.0.0.1:3000",
            f"  eegops train --model ictalnet{dataset}",
            "  dvc repro        every family, their ensemble, the gate and a Bento",
        ]
    value = {
        **{key: getattr(run, key) for key in ("dataset", "simulated", "run_id", "metrics")},
        **{key: getattr(promotion, key) for key in ("name", "version", "promoted")},
        "answer": answer,
        "pretrained": done.pretrained,
    }
    return Reply(value, lines, 0 if answer else 1)


def _pretrained_line(found: dict[str, Any]) -> str:
    true, *events = (
        f"{one['onset_s']:.0f}-{one['onset_s'] + one['duration_s']:.0f} s"
        for one in (found["seizure"], *found["events"])
    )
    return (
        f"In simulated scalp EEG with a seizure at {true}, the pretrained detector found: "
        f"{', '.join(events) or 'nothing'}."
    )


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder.")]) -> Reply:
    """Make a new DVC workspace, with the pipelines."""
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
    """Check the install and the workspace, and say what to do."""
    from eegops.workflows.doctor import diagnose

    found = diagnose()
    healthy = all(one.result != "problem" for one in found)
    rows = [[one.name, one.result, one.detail] for one in found]
    value = {"healthy": healthy, "checks": [asdict(one) for one in found]}
    return Reply(value, [table(["check", "result", "detail"], rows)], 0 if healthy else 1)


def cache(
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete it. What is needed again is made again.")
    ] = False,
    older_than: Annotated[
        float | None,
        typer.Option(metavar="DAYS", min=0, help="With --prune: spare what is newer than this."),
    ] = None,
) -> Reply:
    """Show or prune the workspace's cache of windows, trial weights and folds."""
    from eegops.datasets.sources.download import readable_size
    from eegops.settings import load_settings
    from eegops.workflows.cache import survey_cache

    if older_than is not None and not prune:
        raise EegopsError("--older-than chooses what --prune deletes. Add --prune.")
    workspace = load_settings().workspace
    found = survey_cache(workspace, (older_than or 0) if prune else None)
    size, freed = sum(one.size_bytes for one in found), sum(one.freed_bytes for one in found)
    rows = [
        [one.kind, one.entries, *map(readable_size, (one.size_bytes, one.shared_bytes)), one.holds]
        for one in found
        if one.entries
    ]
    columns = ["kind", "entries", "size", "shared with data/", "holds"]
    lines: list[Any] = [table(columns, rows)] if rows else []
    lines.append(workspace.absence() or f"{workspace.cache} holds {readable_size(size)}.")
    if prune:
        count = sum(one.pruned for one in found)
        lines.append(f"Entries deleted: {count}, which freed {readable_size(freed)}.")
    value = {"folder": str(workspace.cache), "size_bytes": size, "freed_bytes": freed}
    return Reply({**value, "kinds": [asdict(one) for one in found]}, lines)


COMMANDS = [demo, init, doctor, cache]
