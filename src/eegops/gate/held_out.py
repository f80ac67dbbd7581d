"""Reopen a model's data set and split, to check the model on today's test groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from eegops.datasets.catalogue import Reference, open_dataset
from eegops.datasets.dataset import Entry
from eegops.datasets.defaults import located
from eegops.datasets.splits import Split, recording_hash, seen_groups, stored_split
from eegops.datasets.task import Task, make_task
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.manifest import Manifest, Provenance
from eegops.reporting import argument
from eegops.settings import Settings, validated
from eegops.workspace import Workspace


@dataclass(frozen=True)
class HeldOutData:
    """A model's task and stored split as they are now, which may differ from training time."""

    task: Task
    split: Split
    workspace: Workspace

    def seen_by(self, provenance: Provenance) -> set[str]:
        """Return the test groups that a model was trained or tuned on, under whatever name."""
        return seen_groups(provenance, self.task, self.split.test)

    def unseen_by(self, provenances: Iterable[Provenance]) -> list[str]:
        """Return the test groups that none of these models was trained or tuned on."""
        return sorted(set(self.split.test).difference(*map(self.seen_by, provenances)))


def open_held_out_data(
    manifest: Manifest, settings: Settings, location: Reference | None = None
) -> HeldOutData:
    """Open a model's data with the settings of its training. `location` is for data that moved."""
    provenance = manifest.provenance
    at_training = validated(Settings, provenance.settings, origin=" in the bundle")
    settings = settings.model_copy(
        update={key: getattr(at_training, key) for key in provenance.settings}
    )
    references = tuple(
        located(reference, settings.workspace)
        for reference in (provenance.reference, *provenance.further_references)
    )
    try:
        dataset = open_dataset(location or references, settings)
    except EegopsError as error:
        if location:
            raise
        raise EegopsError(
            f"The gate needs the data set '{provenance.dataset}'. {error} If it has moved, say "
            f"where with {argument('dataset')}."
        ) from error
    if set(provenance.trained_recordings).isdisjoint(map(recording_hash, dataset.entries)):
        raise EegopsError(
            f"{location or references[0]} holds none of the recordings that the model was trained "
            f"on. Give {argument('dataset')} the place of '{provenance.dataset}', or train on "
            "this data."
        )
    # The split is stored under the old name, which a renamed folder would lose.
    task = make_task(replace(dataset, name=provenance.dataset), manifest.task)
    return HeldOutData(
        task, stored_split(task, settings.split, settings.workspace), settings.workspace
    )


def held_out_hash(entries: Sequence[Entry]) -> str:
    """Hash the contents of a test set's recordings, to count how often it is used."""
    return sha256_json(sorted(entry.sha256 for entry in entries))[:16]
