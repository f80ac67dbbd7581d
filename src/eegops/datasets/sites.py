"""Sites: where recordings were made."""

from collections.abc import Iterable

from eegops.datasets.dataset import Entry


def joined_sites(entries: Iterable[Entry]) -> dict[str, tuple[str, ...]]:
    """The sites of each group. Sites that share a patient count as one, so it has them all."""
    first: dict[str, str] = {}
    joined: dict[str, frozenset[str]] = {}
    for entry in entries:
        ends = (entry.site, first.setdefault(entry.group, entry.site))
        both = frozenset().union(*(joined.get(site, {site}) for site in ends))
        joined |= dict.fromkeys(both, both)
    return {group: tuple(sorted(joined[site])) for group, site in first.items()}
