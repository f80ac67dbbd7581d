"""A data set's recordings and labels, for commands that neither hash nor store anything."""

from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE, dataset_folder, open_dataset
from eegops.datasets.sources.folders import list_folder
from eegops.datasets.sources.raw_folder import Listed
from eegops.settings import Settings


def list_dataset(reference: str, settings: Settings) -> tuple[Path, list[Listed]]:
    """The folder of whatever `--dataset` takes, and what it holds. A named one is fetched."""
    if reference not in CATALOGUE:
        folder = dataset_folder(reference)
        return folder, list_folder(folder, settings)[1]
    dataset = open_dataset(reference, settings)
    folder, source = settings.workspace.raw(dataset.name), f"the labels of '{dataset.name}'"
    return folder, [
        Listed(
            entry.id,
            entry.path.relative_to(folder).as_posix(),
            entry.group,
            entry.label,
            entry.events,
            entry.rate_hz,
            source=source,
            reviewed=entry.reviewed,
        )
        for entry in dataset.entries
    ]
