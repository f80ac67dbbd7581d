"""The data sets that eegops knows by name, and the one way to open them or a folder."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.dataset import Dataset, Entry, chosen_groups
from eegops.datasets.sources import bern, bonn, physionet, simulated, simulated_scalp, uci
from eegops.datasets.sources.folders import list_folder, open_folder
from eegops.datasets.sources.raw_folder import ListedRecording, some
from eegops.datasets.sources.reviewed_labels import reviewed_entries
from eegops.datasets.sources.source import Source
from eegops.datasets.task import SEIZURE_TASK, make_task
from eegops.errors import EegopsError, unknown
from eegops.files import sha256_json
from eegops.reporting import logger, warn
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
        warn(f"'{reference}' names no patients, so data.patients does not apply to it.")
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


# A name is also that of a folder and of a registered model.
_LONGEST_NAME = 230


def merge(datasets: Sequence[Dataset], name: str | None = None) -> Dataset:
    first, *others = ordered = sorted(datasets, key=lambda dataset: dataset.name)
    if len({dataset.name for dataset in ordered}) < len(ordered):
        raise EegopsError("Two of the data sets have one name. Give each once, or rename a folder.")
    for other in others:
        if _form(other) != _form(first):
            raise EegopsError(
                f"'{first.name}' and '{other.name}' cannot be joined. Give continuous recordings "
                "alone, or short ones that share their rate, segment length and labels."
            )
    entries = [replace(e, id=f"{d.name}/{e.id}") for d in ordered for e in d.entries]
    _tell_of_namesakes(ordered)
    name = name or "_and_".join(dataset.name for dataset in ordered)
    if len(name) > _LONGEST_NAME:
        name = f"{first.name}_and_{len(others)}_more-{sha256_json(name)[:6]}"
    return replace(
        first,
        name=name,
        further_references=tuple(other.reference for other in others),
        entries=_regrouped(entries),
        terms=" ".join(dict.fromkeys(dataset.terms for dataset in ordered)),
        citation=" ".join(dict.fromkeys(dataset.citation for dataset in ordered)).strip(),
        simulated=any(dataset.simulated for dataset in ordered),
    )


def _tell_of_namesakes(datasets: Sequence[Dataset]) -> None:
    homes: dict[str, dict[str, str]] = defaultdict(dict)
    for dataset in datasets:
        for entry in dataset.entries:
            homes[_plain(entry.group)].setdefault(dataset.name, entry.group)
    if shared := [own for own in homes.values() if len(own) > 1]:
        names = sorted({name for own in shared for name in own})
        logger.warning(
            f"Among {', '.join(names)}, patients of one name are taken to be one person: "
            f"{some((min(own.values()) for own in shared), 5)}. If a data set's patients are "
            f"other people, name it, as in --set 'data.distinct_patients=[{names[-1]}]'."
        )


def _plain(group: str) -> str:
    return group.casefold().removeprefix("sub-")


def _form(dataset: Dataset) -> tuple[object, ...]:
    return dataset.rate_hz, dataset.segment_samples, dataset.labels


def _regrouped(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Groups that share a name, in any case and with or without 'sub-', or a file, become one."""
    leaders: dict[str, str] = {}

    def leader(group: str) -> str:
        while leaders.setdefault(group, group) != group:
            group = leaders[group]
        return group

    owners: dict[str, str] = {}
    for entry in entries:
        for mark in (_plain(entry.group), entry.sha256):
            kept, joined = sorted(map(leader, (owners.setdefault(mark, entry.group), entry.group)))
            leaders[joined] = kept
    unique = {entry.sha256: entry for entry in reversed(entries)}.values()
    return tuple(replace(e, group=leader(e.group)) for e in sorted(unique, key=lambda e: e.id))


_FORMS = {"bonn": bonn.FORM, "simulated": bonn.FORM, "uci": uci.FORM, "bern": bern.FORM}


def task_names(settings: Settings, dataset: Reference | None, task: str | None) -> tuple[str, str]:
    reference = dataset or settings.dataset
    task = task or settings.task_of(reference)
    if isinstance(reference, tuple) or reference not in CATALOGUE:
        found = open_dataset(reference, settings)
    elif CATALOGUE[reference].continuous:
        return reference, task or SEIZURE_TASK
    else:
        found = CATALOGUE[reference].dataset((), **_FORMS[reference])
    return found.name, make_task(found, task).name


def list_dataset(reference: str, settings: Settings) -> tuple[Path, list[ListedRecording]]:
    """The folder of whatever `--dataset` takes, and what it holds. A named one is fetched."""
    if reference not in CATALOGUE:
        folder = dataset_folder(reference)
        return folder, list_folder(folder, settings)[1]
    dataset = open_dataset(reference, settings)
    folder, source = settings.workspace.raw(dataset.name), f"the labels of '{dataset.name}'"
    return folder, [
        ListedRecording(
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
