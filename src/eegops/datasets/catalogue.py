"""The data sets that eegops knows by name, and the one way to open them or a folder."""

import os
from dataclasses import replace
from pathlib import Path

from eegops import console
from eegops.datasets.dataset import Dataset
from eegops.datasets.merging import merge
from eegops.datasets.patients import chosen_groups
from eegops.datasets.sources import bern, bonn, physionet, simulated, simulated_scalp, uci
from eegops.datasets.sources.folders import open_folder
from eegops.datasets.sources.reviewed_labels import reviewed_entries
from eegops.datasets.sources.source import Source
from eegops.errors import EegopsError, unknown
from eegops.settings import Settings
from eegops.workspace import Workspace

__all__ = ["CATALOGUE", "Reference", "Source", "open_dataset"]

# A name in the catalogue or a folder, or several that are to be joined.
Reference = str | tuple[str, ...]

# A folder in the mirror is named so in settings and bundles, which then hold no local path.
MIRROR_PREFIX = "$EEGOPS_DATA_MIRROR/"

CATALOGUE: dict[str, Source] = {
    source.name: source
    for source in (
        bonn.SOURCE,
        uci.SOURCE,
        bern.SOURCE,
        physionet.CHBMIT,
        physionet.SIENA,
        simulated.SOURCE,
        simulated_scalp.SOURCE,
    )
}


def open_dataset(reference: Reference, settings: Settings) -> Dataset:
    """The data set of this name or in this folder, fetched first if need be.

    A name of the catalogue wins over a folder of that name, which `./NAME` gives.
    """
    if isinstance(reference, tuple):
        opened = [open_dataset(one, settings) for one in reference]
        return merge(opened, settings.data.name) if len(opened) > 1 else opened[0]
    dataset = _open_one(reference, settings)
    prefix = f"{dataset.name}/" * _has_own_patients(dataset, settings)
    entries = (
        replace(e, site=e.site or dataset.name, group=prefix + e.group) for e in dataset.entries
    )
    credit = settings.data.credits.get(dataset.name)
    return replace(dataset, entries=tuple(entries), **(credit.model_dump() if credit else {}))


def _has_own_patients(dataset: Dataset, settings: Settings) -> bool:
    """Whether `data.distinct_patients` names it, by its name or by its folder."""
    names = {dataset.name, Path(dataset.reference).name}
    return any(Path(given).name in names for given in settings.data.distinct_patients)


def _open_one(reference: str, settings: Settings) -> Dataset:
    if settings.data.recordings and reference not in physionet.DATABASES:
        raise EegopsError("data.recordings chooses files of chbmit or siena alone. Leave it out.")
    if reference not in CATALOGUE:
        return open_folder(dataset_folder(reference), settings, taken=CATALOGUE)
    dataset, patients = CATALOGUE[reference].open(settings), settings.data.patients
    if dataset.continuous:
        dataset = _reviewed(dataset, settings.workspace)
    if not patients or reference in physionet.DATABASES:  # these fetch only the chosen patients
        return dataset
    if not dataset.continuous:
        console.warn(f"'{reference}' names no patients, so data.patients does not apply to it.")
        return dataset
    groups = chosen_groups(patients, (entry.group for entry in dataset.entries), reference)
    return replace(dataset, entries=tuple(e for e in dataset.entries if e.group in groups))


def _reviewed(dataset: Dataset, workspace: Workspace) -> Dataset:
    place = workspace.corpus if dataset.name in physionet.DATABASES else workspace.raw
    entries = reviewed_entries(place(dataset.name), dataset.entries, workspace)
    return replace(dataset, entries=tuple(entries))


def dataset_folder(reference: str) -> Path:
    if reference.startswith(MIRROR_PREFIX):
        if not (mirror := os.environ.get("EEGOPS_DATA_MIRROR")):
            raise EegopsError(f"{reference} needs that variable. Set it to the data's folder.")
        reference = f"{mirror}/{reference.removeprefix(MIRROR_PREFIX)}"
    # Unlike those of Path, these functions do not raise on a name that no file could have.
    path = os.path.expanduser(reference)  # noqa: PTH111
    if os.path.isdir(path):  # noqa: PTH112
        return Path(path).resolve()
    if os.path.exists(path):  # noqa: PTH110
        raise EegopsError(f"{reference} is a file. Give the folder that holds the recordings.")
    if "/" in reference or os.sep in reference:
        raise EegopsError(
            f"There is no folder {Path(path).absolute()}. Give a folder of recordings, or one of: "
            f"{', '.join(CATALOGUE)}."
        )
    raise EegopsError(f"{unknown('data set', reference, CATALOGUE)} Or give a folder.")
