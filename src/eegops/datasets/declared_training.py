"""Recognise the data that an imported network is said to have been trained on, by names alone."""

import re
from collections.abc import Sequence

from eegops.datasets.dataset import Dataset

_TEMPLE_FILE = re.compile(r"[^\W_]+_s\d{3}_t\d{3}")
# How the patients or files of a public database are called, in whatever folder they lie. Temple
# University's corpora share their patients.
KNOWN_DATABASES = {
    "chbmit": re.compile(r"(?<![a-z\d])chb[-_]?\d\d(?!\d)", re.IGNORECASE),
    "siena": re.compile(r"(?<![a-z\d])PN[-_]?[01]\d(?!\d)", re.IGNORECASE),
    **dict.fromkeys(("tuh", "tueg", "tusz", "tuab", "tuep", "tuev"), _TEMPLE_FILE),
}


def databases_in(text: str) -> list[str]:
    """List the known databases that a text names, as 'CHB-MIT Scalp EEG' names chbmit."""
    return [name for name in KNOWN_DATABASES if _mentions(text, name)]


def declared_groups(trained_on: Sequence[str], dataset: Dataset) -> set[str]:
    """Find the groups whose data set, site or sub-folder is named, or who are of a named database.

    A group under `data.distinct_patients` is not taken for a database's patient by its own name.
    """
    databases = [database for name in trained_on for database in databases_in(name)]
    names = [*trained_on, *databases]
    # A merged data set's name holds those of all its parts, and each id begins with its own.
    whole = () if dataset.further_references else (dataset.name,)
    groups = set()
    for entry in dataset.entries if names else ():
        places = (*whole, entry.site, *entry.id.split("/")[:-1])
        labels = () if "/" in entry.group else (entry.group, entry.id, entry.path.name)
        if any(_mentions(place, name) for place in places for name in names) or any(
            KNOWN_DATABASES[database].search(label) for label in labels for database in databases
        ):
            groups.add(entry.group)
    return groups


def _mentions(text: str, name: str) -> bool:
    """Whether a text holds a name as whole words, whatever its case and punctuation."""
    letters = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]", name)))
    pattern = rf"(?<![^\W_]){letters}(?![^\W\d_]|(?<=\d)\d)"
    return bool(letters and re.search(pattern, text, re.IGNORECASE))
