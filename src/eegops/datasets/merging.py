"""Several data sets as one, with a patient who is in two of them in one group."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from eegops import console
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.sources.raw_folder import some
from eegops.errors import EegopsError
from eegops.files import sha256_json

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
        console.note(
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
