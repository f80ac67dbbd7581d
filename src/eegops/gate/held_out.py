"""The recordings that judge a model: its data as it is now, less what either model saw."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from eegops.datasets.catalogue import Reference, open_dataset
from eegops.datasets.dataset import Entry
from eegops.datasets.splits import Split, recording_hash, seen_groups, stored_split
from eegops.datasets.task import Task, make_task
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.manifest import Manifest, Provenance
from eegops.settings import Settings, validated
from eegops.workspace import Workspace


@dataclass(frozen=True)
class HeldOutData:
    """A model's task and stored split today. `workspace` is where its data is kept."""

    task: Task
    split: Split
    workspace: Workspace

    def seen_by(self, origin: Provenance) -> set[str]:
        """The test groups that a model was trained or tuned on, under whatever name."""
        return seen_groups(origin, self.task, self.split.test)

    def unseen_by(self, origins: Iterable[Provenance]) -> list[str]:
        return sorted(set(self.split.test).difference(*map(self.seen_by, origins)))


def reopen(
    manifest: Manifest, settings: Settings, location: Reference | None = None
) -> HeldOutData:
    """The model's data, under the settings that it was trained with. `location` says where."""
    origin = manifest.provenance
    then = validated(Settings, origin.settings, origin=" in the bundle")
    settings = settings.model_copy(update={key: getattr(then, key) for key in origin.settings})
    references = tuple(
        str(settings.workspace.root / one) if one.startswith("./") else one
        for one in (origin.reference, *origin.further_references)
    )
    try:
        dataset = open_dataset(location or references, settings)
    except EegopsError as error:
        if location:
            raise
        raise EegopsError(
            f"The gate needs the data set '{origin.dataset}'. {error} If it has moved, say where "
            "with --dataset."
        ) from error
    if set(origin.trained_recordings).isdisjoint(map(recording_hash, dataset.entries)):
        raise EegopsError(
            f"{location or references[0]} holds none of the recordings that the model was trained "
            f"on. Give --dataset the place of '{origin.dataset}', or train on this data."
        )
    # The split is stored under the old name, which a renamed folder would lose.
    task = make_task(replace(dataset, name=origin.dataset), manifest.task)
    return HeldOutData(
        task, stored_split(task, settings.split, settings.workspace), settings.workspace
    )


def held_out_hash(entries: Sequence[Entry]) -> str:
    """Names a held-out set by its recordings' contents."""
    return sha256_json(sorted(entry.sha256 for entry in entries))[:16]
