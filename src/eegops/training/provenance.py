"""The record of what made a model: data, groups, code and the command that rebuilds it."""

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import DEVNULL, CalledProcessError, check_output
from typing import Any

import eegops
from eegops.datasets.catalogue import portable_reference
from eegops.datasets.splits import Split, group_hash, recording_hash
from eegops.datasets.task import Task
from eegops.datasets.validation.checks import require_valid
from eegops.fingerprint import package_hash
from eegops.inference.manifest import Provenance
from eegops.settings import Settings, load_settings
from eegops.workspace import find_root


def make_provenance(
    task: Task,
    split: Split,
    settings: Settings,
    command: Sequence[str],
    sections: Sequence[str],
    names_task: bool = True,
) -> Provenance:
    """Record what makes a model. `command` gains its data, task and changes to these `sections`."""
    dataset, root = task.dataset, find_root()
    references = [
        portable_reference(one, root) for one in (dataset.reference, *dataset.further_references)
    ]
    words = [*command, *(word for one in references for word in ("--dataset", one))]
    if names_task:
        words += ["--task", task.name]
    words += _override_flags(settings, ["data", "split", "data_folder", *sections])
    return Provenance(
        dataset=dataset.name,
        reference=references[0],
        further_references=tuple(references[1:]),
        settings=settings.model_dump(mode="json", include={"data", "split", "data_folder"}),
        data_sha256=dataset.digest,
        split_sha256=split.digest,
        terms=dataset.terms,
        citation=dataset.citation,
        simulated=dataset.simulated,
        validated=require_valid(dataset, settings.workspace).success,  # else it has raised
        leaky=split.leaky,
        trained_groups=tuple(sorted(map(group_hash, split.train))),
        tuned_groups=tuple(sorted(map(group_hash, split.validation))),
        trained_recordings=tuple(sorted(map(recording_hash, task.entries_of(split.train)))),
        tuned_recordings=tuple(sorted(map(recording_hash, task.entries_of(split.validation)))),
        seed=settings.seed,
        command=shlex.join(words),
        eegops_version=eegops.__version__,
        code_sha256=package_hash(),
        git_commit=_git_commit(root),
    )


def training_sections(model: str) -> list[str]:
    """List the settings, other than those of the data, on which a trained model depends."""
    decision = "train.false_alarms_per_day", "train.candidates_per_day", "train.decision_folds"
    fitting = "train.steps", "train.distillation", "train.weight_interpolation"
    return ["prepare", *fitting, *decision, f"models.{model}"]


def _override_flags(settings: Settings, sections: Sequence[str]) -> list[str]:
    """Give a `--set` for each value that differs from the default or from `params.yaml`."""
    used, *others = (
        dict(_flatten(one.model_dump(mode="json")))
        for one in (settings, Settings(), load_settings())
    )
    return [
        word
        for key, value in used.items()
        if any(f"{key}.".startswith(f"{section}.") for section in sections)
        and not key.startswith(("data.credits", "data.limits"))  # words for the card alone
        and any(key not in other or other[key] != value for other in others)
        for word in ("--set", f"{key}={json.dumps(value, ensure_ascii=False)}")
    ]


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        # The keys of these are users' texts, which may hold dots.
        if isinstance(value, dict) and prefix + key not in (
            "data.notes",
            "data.columns",
            "data.channels",
        ):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _git_commit(folder: Path) -> str | None:
    command = ["git", "rev-parse", "HEAD"]
    try:
        return check_output(command, cwd=folder, stderr=DEVNULL, text=True).strip()
    except (OSError, CalledProcessError):
        return None
