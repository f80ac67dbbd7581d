"""Which groups a model has seen, by their names or by the contents of their recordings."""

from collections.abc import Iterable
from typing import Protocol

from eegops.datasets.dataset import Entry
from eegops.datasets.splits import group_hash, recording_hash


class Origin(Protocol):
    """The part of a bundle's provenance that lists them."""

    trained_groups: tuple[str, ...]
    tuned_groups: tuple[str, ...]
    trained_recordings: tuple[str, ...]
    tuned_recordings: tuple[str, ...]


def seen_groups(origin: Origin, entries: Iterable[Entry]) -> set[str]:
    """The groups of these entries that the model was trained or tuned on, under whatever name."""
    groups = {*origin.trained_groups, *origin.tuned_groups}
    recordings = {*origin.trained_recordings, *origin.tuned_recordings}
    return {
        entry.group
        for entry in entries
        if group_hash(entry.group) in groups or recording_hash(entry) in recordings
    }
