"""Reopen a model's data set and split, to check the model on today's test groups."""

from dataclasses import dataclass, replace

from eegops.datasets.catalogue import DatasetReference, open_dataset
from eegops.datasets.defaults import absolute_reference
from eegops.datasets.splits import Split, recording_hash, seen_groups, stored_split
from eegops.datasets.task import Task, make_task
from eegops.datasets.time_split import unfitted_time
from eegops.errors import EegopsError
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


def open_held_out_data(
    manifest: Manifest, settings: Settings, location: DatasetReference | None = None
) -> HeldOutData:
    """Open a model's data with the settings of its training. `location` is for data that moved."""
    provenance = manifest.provenance
    at_training = validated(Settings, provenance.settings, origin=" in the bundle")
    sections = {key: getattr(at_training, key) for key in provenance.settings}
    settings = settings.model_copy(update=sections)
    stored = (provenance.reference, *provenance.further_references)
    references = tuple(absolute_reference(reference, settings.workspace) for reference in stored)
    try:
        dataset = open_dataset(location or references, settings)
    except EegopsError as error:
        if location:
            raise
        raise EegopsError(
            f"The gate needs the data set '{provenance.dataset}'. {error} If it has moved, name "
            f"the run, and say where with {argument('dataset')}."
        ) from error
    known, calibration = set(provenance.trained_recordings), provenance.calibration
    if calibration:
        known.update(provenance.tuned_recordings, provenance.fitted_until_s)
    if known.isdisjoint(map(recording_hash, dataset.entries)):
        raise EegopsError(
            f"{location or references[0]} holds none of the recordings that the model was trained "
            f"on. Give {argument('dataset')} the place of '{provenance.dataset}', or train on "
            "this data."
        )
    # The split is stored under the old name, which a renamed folder would lose.
    task = make_task(replace(dataset, name=provenance.dataset), manifest.task)
    if calibration and calibration.held_out != "patients":
        task, split = unfitted_time(task, provenance)
    else:
        split = stored_split(task, settings.split, settings.workspace, for_training=not calibration)
    return HeldOutData(task, split, settings.workspace)


def open_for_import(settings: Settings, location: DatasetReference | None) -> HeldOutData:
    """Open the data that judges an imported model, split as for the models trained on it."""
    if not (location or settings.names_data):
        raise EegopsError(
            "An imported model has no data of its own. Name the labelled recordings whose test "
            f"patients are to judge it, with {argument('dataset', 'FOLDER')}."
        )
    dataset = open_dataset(location or settings.dataset, settings)
    if not dataset.continuous:
        raise EegopsError(
            f"An imported model finds seizures in continuous EEG, and '{dataset.name}' holds short "
            f"recordings with a class each. Give {argument('dataset')} some with seizure times."
        )
    task = make_task(dataset)
    try:
        split = stored_split(task, settings.split, settings.workspace)
    except EegopsError as error:
        raise EegopsError(
            f"The gate judges on the test set of '{task.dataset.name}', as training would split "
            f"it, and that cannot be done. {error}"
        ) from error
    return HeldOutData(task, split, settings.workspace)
