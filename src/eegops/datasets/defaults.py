"""The data that a command uses when none is named, and the record of what was used last."""

import os
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE, MIRROR_PREFIX, DatasetReference
from eegops.datasets.dataset import Dataset, recording_kind
from eegops.datasets.sources.folders import safe_dataset_name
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
    """The data set that a workspace used last, by its catalogue names or absolute folders."""

    name: str
    references: tuple[str, ...]
    continuous: bool

    @staticmethod
    def of(dataset: Dataset) -> "UsedDataset":
        references = (dataset.reference, *dataset.further_references)
        return UsedDataset(dataset.name, references, dataset.continuous)

    @property
    def reference(self) -> DatasetReference:
        return self.references if len(self.references) > 1 else self.references[0]

    @property
    def is_user_data(self) -> bool:
        """Whether all of it is in the user's folders, and none from the catalogue."""
        return CATALOGUE.keys().isdisjoint(self.references)

    @property
    def description(self) -> str:
        return f"'{self.name}', which this workspace used last"

    @property
    def flags(self) -> str:
        """The `--dataset` options that name it, for a command run in the current folder."""
        return " ".join(f"--dataset {shell_reference(reference)}" for reference in self.references)

    @property
    def training_command(self) -> str:
        model = "--from pretrained" if self.continuous else "--model ictalnet"
        if not DATABASES.keys().isdisjoint(self.references):
            model = "--model scalpnet"  # the pretrained detector has seen these patients
        return f"eegops train {model} {self.flags}"


def choose_dataset(
    named: DatasetReference | None,
    settings: Settings,
    *,
    prefer_own: bool = False,
    takes: Collection[str] = ("short", "continuous"),
    family: str | None = None,
    family_default: str | None = None,
) -> DatasetReference:
    """Choose the data that a command works on, and log any choice that is not obvious.

    `takes` lists the kinds of recordings that the model accepts. `family` and `family_default` are
    given for a model that is yet to be trained. The first of these applies:

    1. The data that was `named`.
    2. With `prefer_own`, the user's folders that were used last, unless the default data set has
       been fetched. Nobody wants it downloaded unasked.
    3. The data set of the settings, if the model accepts it.
    4. For a `family`, the data used last, or else `family_default`.
    5. For a trained model, the data set that the settings name, or else the data used last.

    The data used last counts only if the model accepts it and the settings name no data set.
    """
    if named:
        return named
    default, workspace = settings.dataset, settings.workspace
    last = None if settings.names_data else last_use(workspace)
    usable = last if last and recording_kind(last.continuous) in takes else None

    if prefer_own and usable and usable.is_user_data and not workspace.raw(str(default)).exists():
        return _reuse(usable)
    # A folder's kind is unknown until it is opened, so only a catalogue name can be refused here.
    source = CATALOGUE.get(default) if isinstance(default, str) else None
    if source is None or recording_kind(source.continuous) in takes:
        if last and last.references != (default,):
            option = last.flags if on_command_line() else f"dataset={last.reference!r}"
            logger.warning(
                f"Using '{default}', the default data set. For {last.description}, add {option}"
            )
        return default
    if family and family_default:
        instead = usable.description if usable else f"its own default, '{family_default}'"
        logger.warning(
            f"{family} cannot use '{default}', so it takes {instead}. Choose another with "
            f"{argument('dataset')}."
        )
        return usable.reference if usable else family_default
    if settings.names_data:
        return default
    if usable:
        return _reuse(usable)
    raise EegopsError(
        f"Name the labelled recordings to score it on, with {argument('dataset', 'FOLDER')}."
    )


def _reuse(last: UsedDataset) -> DatasetReference:
    logger.warning(f"Using {last.description}.")
    return last.reference


def training_advice(settings: Settings) -> str:
    """Suggest how to train a first model here. The text ends in a command, with no full stop."""
    if use := last_use(settings.workspace):
        return f"To train on {use.description}: {use.training_command}"
    if settings.names_data:
        return "To train on the data set of the settings: eegops train --model ictalnet"
    return (
        "'eegops demo' trains on public data. To train on your own scalp EEG: "
        "eegops train --from pretrained --dataset FOLDER"
    )


def last_use(workspace: Workspace) -> UsedDataset | None:
    """Load the data used last. Return None if its record is unreadable or its folders are gone."""
    try:
        stored = read_versioned(workspace.last_use, FORMAT_VERSION, "")
        references = tuple(absolute_reference(ref, workspace) for ref in stored["references"])
        use = UsedDataset(stored["name"], references, stored["continuous"])
    except (EegopsError, OSError, KeyError, TypeError, AttributeError):
        return None
    return use if all(ref in CATALOGUE or Path(ref).is_dir() for ref in references) else None


def save_last_use(use: UsedDataset, workspace: Workspace) -> None:
    """Save `use` as the data that the workspace used last."""
    if in_dvc_stage() or use == last_use(workspace):  # a pipeline's data is in its own settings
        return
    references = [
        f"./{Path(reference).relative_to(workspace.root).as_posix()}"
        if Path(reference).is_relative_to(workspace.root)
        else reference
        for reference in use.references
    ]
    stored = {"format_version": FORMAT_VERSION, **vars(use), "references": references}
    with suppress(OSError):  # a hint is not worth failing a command for
        write_json(workspace.last_use, stored)


def save_listed_as_last_use(
    reference: str, folder: Path, listed: Sequence[ListedRecording], workspace: Workspace
) -> None:
    """Save a user's folder that was only listed as used last, if the workspace already exists."""
    if workspace.exists and reference not in CATALOGUE:
        continuous = all(item.label is None for item in listed)
        name = safe_dataset_name(folder.name, CATALOGUE)
        save_last_use(UsedDataset(name, (str(folder),), continuous), workspace)


def absolute_reference(reference: str, workspace: Workspace) -> str:
    """Make a stored reference absolute. In a stored one, `./` is the workspace's root."""
    return str(workspace.root / reference) if reference.startswith("./") else reference


def shell_reference(reference: str) -> str:
    """Quote a reference for a shell, by the shorter of its relative and absolute paths."""
    if reference in CATALOGUE or reference.startswith(MIRROR_PREFIX):
        return shlex.quote(reference)
    relative = os.path.relpath(reference)
    if not relative.startswith("../"):
        relative = f"./{relative}"
    return shlex.quote(min(relative, reference, key=len))
