"""What the catalogue knows of a data set before it is fetched."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from eegops.datasets.dataset import Dataset, Entry
from eegops.reporting import logger
from eegops.settings import Settings

SIMULATED_TERMS = "Simulated by eegops, and free to use. It is not real EEG."


@dataclass(frozen=True)
class Source:
    """`size` is that of the download. Validation expects `recordings` of `samples`, if given."""

    name: str
    description: str
    continuous: bool
    simulated: bool
    terms: str
    size: str
    open: Callable[[Settings], Dataset] = field(repr=False)
    citation: str = ""
    recordings: int | None = None
    samples: int | None = None

    def show_terms(self) -> None:
        logger.warning(f"Fetching '{self.name}'. Terms of use: {self.terms}\nCite: {self.citation}")

    def dataset(self, entries: tuple[Entry, ...], **form: Any) -> Dataset:
        return Dataset(
            self.name, self.name, entries, self.terms, self.citation, self.simulated, **form
        )
