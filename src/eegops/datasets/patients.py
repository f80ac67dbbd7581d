"""Choosing patients with `data.patients`."""

from collections.abc import Iterable, Sequence

from eegops.errors import unknown


def chosen_groups(wanted: Sequence[str], groups: Iterable[str], dataset: str) -> set[str]:
    """The `groups` that are `wanted`, in any letter case, or all of them if none is named."""
    groups, chosen = set(groups), set()
    for name in wanted:
        spellings = (name.casefold(), f"sub-{name.casefold()}")
        matches = {name} & groups or {group for group in groups if group.casefold() in spellings}
        if not matches:
            raise unknown(f"patient of '{dataset}' in data.patients:", name, groups)
        chosen |= matches
    return chosen or groups
