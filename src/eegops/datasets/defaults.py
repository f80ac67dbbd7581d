"""The data that a workspace last opened, so that hints speak of the user's own recordings."""

import os
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE, MIRROR_PREFIX, Reference
from eegops.datasets.dataset import Dataset, kind_of
from eegops.datasets.sources.folders import safe_name
from eegops.datasets.sources.physionet import DATABASES
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError
from eegops.files import read_versioned, write_json
from eegops.reporting import argument, logger, on_command_line
from eegops.settings import Settings
from eegops.workspace import Workspace, in_dvc_stage

FORMAT_VERSION = 1


@dataclass(frozen=True)
class UsedDataset:
    """`references` are names of the catalogue, or folders' full paths."""

    name: str
    references: tuple[str, ...]
    continuous: bool

    @staticmethod
    def of(dataset: Dataset) -> "UsedDataset":
        references = (dataset.reference, *dataset.further_references)
        return UsedDataset(dataset.name, references, dataset.continuous)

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


def remember(use: UsedDataset, workspace: Workspace) -> None:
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
    reference: str, folder: Path, listed: Sequence[ListedRecording], workspace: Workspace
) -> None:
    """For a user's folder that was only listed, which is no reason to start a workspace."""
    if workspace.exists and reference not in CATALOGUE:
        continuous = all(item.label is None for item in listed)
        remember(
            UsedDataset(safe_name(folder.name, CATALOGUE), (str(folder),), continuous), workspace
        )


def last_use(workspace: Workspace) -> UsedDataset | None:
    """None if there was none, if its record cannot be read, or if its folders are gone."""
    try:
        stored = read_versioned(workspace.last_use, FORMAT_VERSION, "")
        references = tuple(located(one, workspace) for one in stored["references"])
        use = UsedDataset(stored["name"], references, stored["continuous"])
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


def choose_dataset(
    named: Reference | None,
    settings: Settings,
    *,
    prefer_own: bool = False,
    takes: Collection[str] = ("short", "continuous"),
    family: str | None = None,
    family_default: str | None = None,
) -> Reference:
    """Choose the data that a command works on, and say so wherever that is not plain.

    The first of these applies:

    1. The data that was `named`.
    2. With `prefer_own`, the user's own folders that were used last, unless the settings name a
       data set or the default one has been fetched. Nobody wants it downloaded unasked.
    3. The data set of the settings, if the model `takes` its kind of recordings.
    4. The data used last if the model takes that, else the default of the `family` to be trained.
    """
    if named:
        return named
    default, workspace = settings.dataset, settings.workspace
    last = None if settings.names_data else last_use(workspace)
    usable = last if last and kind_of(last.continuous) in takes else None
    source = CATALOGUE.get(default) if isinstance(default, str) else None
    unsuited = source is not None and kind_of(source.continuous) not in takes
    own = prefer_own and usable and usable.own and not workspace.raw(str(default)).exists()
    if usable and (own or (unsuited and not family)):
        logger.warning(f"Using '{usable.name}', which this workspace used last.")
        return usable.reference
    if unsuited and family and family_default:
        what = f"its own default, '{family_default}'"
        if usable:
            what = f"'{usable.name}', which this workspace used last"
        logger.warning(
            f"{family} cannot use '{default}', so it takes {what}. Choose another with "
            f"{argument('dataset')}."
        )
        return usable.reference if usable else family_default
    if unsuited and not settings.names_data:
        raise EegopsError(
            f"Name the labelled recordings to score it on, with {argument('dataset', 'FOLDER')}."
        )
    if last and last.references != (default,):
        naming = last.flags if on_command_line() else f"dataset={last.reference!r}"
        logger.warning(
            f"Using '{default}', the default data set. For '{last.name}', which this workspace "
            f"used last, add {naming}"
        )
    return default
