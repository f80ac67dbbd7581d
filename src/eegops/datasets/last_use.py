"""The data that a workspace last opened, so that hints speak of the user's own recordings."""

import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops import console
from eegops.datasets.catalogue import CATALOGUE, MIRROR_PREFIX, Reference
from eegops.datasets.dataset import Dataset
from eegops.datasets.sources.folders import safe_name
from eegops.datasets.sources.physionet import DATABASES
from eegops.datasets.sources.raw_folder import Listed
from eegops.errors import EegopsError
from eegops.files import read_versioned, write_json
from eegops.settings import Settings
from eegops.workspace import Workspace, in_dvc_stage

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Use:
    """`references` are names of the catalogue, or folders' full paths."""

    name: str
    references: tuple[str, ...]
    continuous: bool

    @staticmethod
    def of(dataset: Dataset) -> "Use":
        references = (dataset.reference, *dataset.further_references)
        return Use(dataset.name, references, dataset.continuous)

    @property
    def reference(self) -> Reference:
        return self.references if len(self.references) > 1 else self.references[0]

    @property
    def own(self) -> bool:
        """Whether it is all in the user's folders."""
        return CATALOGUE.keys().isdisjoint(self.references)

    @property
    def flags(self) -> str:
        """What names it to a command that is run in the current folder."""
        return " ".join(f"--dataset {typed(one)}" for one in self.references)

    @property
    def training_command(self) -> str:
        model = "--from pretrained" if self.continuous else "--model ictalnet"
        if not DATABASES.keys().isdisjoint(self.references):
            model = "--model scalpnet"  # the pretrained detector has seen these patients
        return f"eegops train {model} {self.flags}"


def remember(use: Use, workspace: Workspace) -> None:
    """A pipeline's data is in its own settings. A hint is not worth failing a command for."""
    if in_dvc_stage() or use == last_use(workspace):
        return
    references = [
        f"./{Path(one).relative_to(workspace.root).as_posix()}"
        if Path(one).is_relative_to(workspace.root)
        else one
        for one in use.references
    ]
    stored = {"format_version": FORMAT_VERSION, **vars(use), "references": references}
    with suppress(OSError):
        write_json(workspace.last_use, stored)


def remember_listed(
    reference: str, folder: Path, listed: Sequence[Listed], workspace: Workspace
) -> None:
    """For a user's folder that was only listed, which is no reason to start a workspace."""
    if workspace.exists and reference not in CATALOGUE:
        continuous = all(item.label is None for item in listed)
        remember(Use(safe_name(folder.name, CATALOGUE), (str(folder),), continuous), workspace)


def last_use(workspace: Workspace) -> Use | None:
    """None if there was none, if its record cannot be read, or if its folders are gone."""
    try:
        stored = read_versioned(workspace.last_use, FORMAT_VERSION, "")
        references = tuple(located(one, workspace) for one in stored["references"])
        use = Use(stored["name"], references, stored["continuous"])
    except (EegopsError, OSError, KeyError, TypeError, AttributeError):
        return None
    return use if all(one in CATALOGUE or Path(one).is_dir() for one in references) else None


def located(reference: str, workspace: Workspace) -> str:
    """A stored reference, in which `./` is the top of the workspace, as it holds anywhere."""
    return str(workspace.root / reference) if reference.startswith("./") else reference


def typed(reference: str) -> str:
    """As one word for a shell in the current folder."""
    if reference in CATALOGUE or reference.startswith(MIRROR_PREFIX):
        return shlex.quote(reference)
    near = os.path.relpath(reference)
    return shlex.quote(min(near if near.startswith("../") else f"./{near}", reference, key=len))


def training_advice(settings: Settings) -> str:
    """How to get a first model here. It ends in a command, and so has no full stop."""
    if use := last_use(settings.workspace):
        return f"To train on '{use.name}', which this workspace used last: {use.training_command}"
    if settings.names_data:
        return "To train on the data set of the settings: eegops train --model ictalnet"
    return (
        "'eegops demo' trains on public data. To train on your own scalp EEG: "
        "eegops train --from pretrained --dataset FOLDER"
    )


def data_meant(named: Reference | None, settings: Settings) -> Reference | None:
    """What a command is about. None means the settings' data set.

    Nobody who works on their own folders wants the default downloaded unasked, so until it has
    been, those take its place.
    """
    workspace = settings.workspace
    if named or settings.names_data or workspace.raw(str(settings.dataset)).exists():
        return named
    if not ((use := last_use(workspace)) and use.own):
        return None
    console.note(f"Using '{use.name}', which this workspace used last.")
    return use.reference


def data_to_detect_in(settings: Settings) -> Reference | None:
    """What to score a model of continuous EEG on, which the default data set never suits."""
    if settings.names_data:
        return None
    if not ((use := last_use(settings.workspace)) and use.continuous):
        raise EegopsError("Name the labelled recordings to score it on, with --dataset FOLDER.")
    console.note(f"Using '{use.name}', which this workspace used last.")
    return use.reference


def note_default(reference: Reference, named: bool, settings: Settings) -> None:
    """Say so if data that nobody named is not what the workspace used last."""
    use = None if named or settings.names_data else last_use(settings.workspace)
    if use and use.references != (reference,):
        console.note(
            f"Using '{reference}', the default data set. For '{use.name}', which this workspace "
            f"used last, add {use.flags}"
        )
