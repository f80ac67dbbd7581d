"""Several data sets as one, with a patient who is in two of them in one group."""

from collections.abc import Sequence
from dataclasses import replace

from eegops.datasets.dataset import Dataset, Entry
from eegops.errors import EegopsError


def merge(datasets: Sequence[Dataset]) -> Dataset:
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
    return replace(
        first,
        name="_and_".join(dataset.name for dataset in ordered),
        further_references=tuple(other.reference for other in others),
        entries=_regrouped(entries),
        terms=" ".join(dict.fromkeys(dataset.terms for dataset in ordered)),
        citation=" ".join(dict.fromkeys(dataset.citation for dataset in ordered)).strip(),
        simulated=any(dataset.simulated for dataset in ordered),
    )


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
        for mark in (entry.group.casefold().removeprefix("sub-"), entry.sha256):
            kept, joined = sorted(map(leader, (owners.setdefault(mark, entry.group), entry.group)))
            leaders[joined] = kept
    unique = {entry.sha256: entry for entry in reversed(entries)}.values()
    return tuple(replace(e, group=leader(e.group)) for e in sorted(unique, key=lambda e: e.id))
