"""What the catalogue knows of a data set before it is fetched."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from eegops.datasets.dataset import Dataset, Entry
from eegops.reporting import logger
from eegops.settings import Settings


@dataclass(frozen=True)
class Source:
    """A data set of the catalogue, and the function that fetches and opens it.

    `size` is that of the download. `form` holds the `Dataset` fields that describe short
    recordings: rate, window length, labels and default task. If they are given, validation expects
    this many `recordings`, each of this many `samples`.
    """

    name: str
    description: str
    continuous: bool
    simulated: bool
    terms: str
    size: str
    open: Callable[[Settings], Dataset] = field(repr=False)
    citation: str = ""
    form: Mapping[str, Any] = field(default_factory=dict, hash=False)
    recordings: int | None = None
    samples: int | None = None

    def show_terms(self) -> None:
        logger.warning(f"Fetching '{self.name}'. Terms of use: {self.terms}\nCite: {self.citation}")

    def dataset(self, entries: tuple[Entry, ...]) -> Dataset:
        return Dataset(
            self.name, self.name, entries, self.terms, self.citation, self.simulated, **self.form
        )
