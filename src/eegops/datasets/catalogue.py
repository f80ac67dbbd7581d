"""The catalogue of named data sets, and how a name or a folder is opened as a `Dataset`."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.dataset import Dataset, Entry, select_groups
from eegops.datasets.sources import bern, bonn, physionet, simulated, uci
from eegops.datasets.sources.folders import list_folder, open_folder
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.reviewed_labels import reviewed_entries
from eegops.datasets.task import SEIZURE_TASK, make_task
from eegops.errors import EegopsError, some, unknown
from eegops.files import sha256_json
from eegops.recordings.labels.raters import disagreements
from eegops.recordings.labels.seizure_times import Labels
from eegops.reporting import logger, setting, warn
from eegops.settings import Settings
from eegops.workspace import Workspace

# A name in the catalogue or a folder, or several that are to be merged.
DatasetReference = str | tuple[str, ...]

# A folder in the mirror is named so in settings and bundles, which then hold no local path.
MIRROR_PREFIX = "$EEGOPS_DATA_MIRROR/"

# A data set's name is also that of a folder and of a registered model.
_LONGEST_NAME = 230

_PUBLISHED = (bonn.SOURCE, uci.SOURCE, bern.SOURCE, physionet.CHBMIT, physionet.SIENA)
CATALOGUE = {source.name: source for source in (*_PUBLISHED, simulated.SHORT, simulated.SCALP)}


def open_dataset(reference: DatasetReference, settings: Settings) -> Dataset:
    """Open a data set by name or folder, fetching it if needed. Several are merged into one.

    A catalogue name wins over a folder of that name: write `./NAME` for the folder.
    """
    if isinstance(reference, tuple):
        opened = [open_dataset(part, settings) for part in reference]
        return merge(opened, settings.data.name) if len(opened) > 1 else opened[0]
    dataset = _open_one(reference, settings)
    distinct = {Path(given).name for given in settings.data.distinct_patients}
    prefix = f"{dataset.name}/" if distinct & {dataset.name, Path(dataset.reference).name} else ""
    names = tuple(sorted(settings.data.channels.items()))
    entries = (
        replace(e, site=e.site or dataset.name, group=prefix + e.group, channel_names=names)
        for e in dataset.entries
    )
    credit = settings.data.credits.get(dataset.name)
    return replace(dataset, entries=tuple(entries), **(credit.model_dump() if credit else {}))


def list_dataset(reference: str, settings: Settings) -> tuple[Path, list[ListedRecording]]:
    """Return a data set's folder and its labelled recordings. A named one is fetched first."""
    folder, listed = recordings_folder(reference, settings.workspace), []
    if reference not in CATALOGUE:
        return folder, list_folder(folder, settings)[1]
    for e in open_dataset(reference, settings).entries:
        file = e.path.relative_to(folder).as_posix()
        item = ListedRecording(e.id, file, e.group, e.label, e.events, e.rate_hz)
        doubts = tuple(disagreements(e.uncertain if e.rater_rule else (), e.rater_rule))
        labels = Labels(uncertain=doubts, raters=e.raters, rater_rule=e.rater_rule)
        source = f"the labels of '{reference}'"
        listed.append(replace(item, source=source, labels=labels, reviewed=e.reviewed))
    return folder, listed


def resolve_task_names(
    settings: Settings, dataset: DatasetReference | None, task: str | None
) -> tuple[str, str]:
    """Return the canonical names of a data set and its task, by default those of the settings.

    A single data set of the catalogue is not fetched for this.
    """
    reference = dataset or settings.dataset
    task = task or settings.task_of(reference)
    if isinstance(reference, tuple) or reference not in CATALOGUE:
        opened = open_dataset(reference, settings)
    elif CATALOGUE[reference].continuous:
        return reference, task or SEIZURE_TASK
    else:
        opened = CATALOGUE[reference].dataset(())
    return opened.name, make_task(opened, task).name


def portable_reference(reference: str, root: Path) -> str:
    """Give a path in the workspace or the mirror relative to that, so that it survives a move."""
    if reference in CATALOGUE:
        return reference
    for prefix, base in (("./", root), (MIRROR_PREFIX, os.environ.get("EEGOPS_DATA_MIRROR"))):
        if base and Path(reference).resolve().is_relative_to(Path(base).resolve()):
            return prefix + Path(reference).resolve().relative_to(Path(base).resolve()).as_posix()
    return reference


def dataset_folder(reference: str) -> Path:
    """Resolve a reference that is not a catalogue name to an existing folder."""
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


def _open_one(reference: str, settings: Settings) -> Dataset:
    if settings.data.recordings and reference not in physionet.DATABASES:
        raise EegopsError("data.recordings chooses files of chbmit or siena alone. Leave it out.")
    if reference not in CATALOGUE:
        return open_folder(dataset_folder(reference), settings, taken=CATALOGUE)
    dataset, patients = CATALOGUE[reference].open(settings), settings.data.patients
    if dataset.continuous:
        folder = recordings_folder(reference, settings.workspace)
        entries = reviewed_entries(folder, dataset.entries, settings)
        dataset = replace(dataset, entries=tuple(entries))
    if not patients or reference in physionet.DATABASES:  # these fetch only the chosen patients
        return dataset
    if not dataset.continuous:
        warn(f"'{reference}' names no patients, so data.patients does not apply to it.")
        return dataset
    groups = select_groups(patients, (entry.group for entry in dataset.entries), reference)
    return replace(dataset, entries=tuple(e for e in dataset.entries if e.group in groups))


def recordings_folder(reference: str, workspace: Workspace) -> Path:
    """Return the folder that a reference names, or that a named data set is fetched into."""
    if reference in physionet.DATABASES:
        return workspace.corpus(reference)
    return workspace.raw(reference) if reference in CATALOGUE else dataset_folder(reference)


def merge(datasets: Sequence[Dataset], name: str | None = None) -> Dataset:
    """Merge data sets of one kind. Recording ids get their data set's name as a prefix."""
    first, *others = ordered = sorted(datasets, key=lambda dataset: dataset.name)
    if len({dataset.name for dataset in ordered}) < len(ordered):
        raise EegopsError("Two of the data sets have one name. Give each once, or rename a folder.")
    forms = {d.name: (d.rate_hz, d.segment_samples, d.labels) for d in ordered}
    for other in others:
        if forms[other.name] != forms[first.name]:
            raise EegopsError(
                f"'{first.name}' and '{other.name}' cannot be joined. Give continuous recordings "
                "alone, or short ones that share their rate, segment length and labels."
            )
    entries = [replace(e, id=f"{d.name}/{e.id}") for d in ordered for e in d.entries]
    _log_shared_patients(ordered)
    name = name or "_and_".join(dataset.name for dataset in ordered)
    if len(name) > _LONGEST_NAME:
        name = f"{first.name}_and_{len(others)}_more-{sha256_json(name)[:6]}"
    return replace(
        first,
        name=name,
        further_references=tuple(other.reference for other in others),
        entries=_merge_groups(entries),
        terms=" ".join(dict.fromkeys(dataset.terms for dataset in ordered)),
        citation=" ".join(dict.fromkeys(dataset.citation for dataset in ordered)).strip(),
        simulated=any(dataset.simulated for dataset in ordered),
    )


def _log_shared_patients(datasets: Sequence[Dataset]) -> None:
    spellings: dict[str, dict[str, str]] = defaultdict(dict)
    for dataset in datasets:
        for entry in dataset.entries:
            spellings[_patient_key(entry.group)].setdefault(dataset.name, entry.group)
    if shared := [by_dataset for by_dataset in spellings.values() if len(by_dataset) > 1]:
        patients = some((min(by_dataset.values()) for by_dataset in shared), 5)
        names = sorted({name for by_dataset in shared for name in by_dataset})
        logger.warning(
            f"Among {', '.join(names)}, patients of one name are taken to be one person: "
            f"{patients}. If a data set's patients are other people, name it, as in "
            f"{setting('data.distinct_patients', names[-1:])}."
        )


def _merge_groups(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Merge groups that share a patient's name or a file, and keep each file once."""
    parents: dict[str, str] = {}

    def root(group: str) -> str:
        while parents.setdefault(group, group) != group:
            group = parents[group]
        return group

    first_groups: dict[str, str] = {}
    for entry in entries:
        for key in (_patient_key(entry.group), entry.sha256):
            first = first_groups.setdefault(key, entry.group)
            kept, absorbed = sorted((root(first), root(entry.group)))
            parents[absorbed] = kept
    unique = {entry.sha256: entry for entry in reversed(entries)}.values()
    return tuple(replace(e, group=root(e.group)) for e in sorted(unique, key=lambda e: e.id))


def _patient_key(group: str) -> str:
    return group.casefold().removeprefix("sub-")
