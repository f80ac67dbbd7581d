"""What the catalogue knows of a data set before it is fetched."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.sources.download import Fetcher
from eegops.datasets.sources.raw_folder import ListedRecording, stored_entries
from eegops.reporting import logger
from eegops.settings import Settings


@dataclass(frozen=True)
class Source:
    """A data set of the catalogue, and the function that fetches and opens it.

    `size` is that of the download. `form` holds the `Dataset` fields that describe short
    recordings (rate, window length, labels and default task), and is empty for continuous ones.
    If they are given, validation expects this many `recordings`, each of this many `samples`.
    """

    name: str
    description: str
    terms: str
    size: str
    open: Callable[[Settings], Dataset] = field(repr=False)
    citation: str = ""
    form: Mapping[str, Any] = field(default_factory=dict, hash=False)
    recordings: int | None = None
    samples: int | None = None
    simulated: bool = False

    @property
    def continuous(self) -> bool:
        return not self.form

    def download(
        self, settings: Settings, unpack: Callable[[Path, Fetcher], list[ListedRecording]]
    ) -> Dataset:
        """Open the raw folder. If it is not complete, `unpack` first writes its recordings."""

        def build(folder: Path) -> list[ListedRecording]:
            self.show_terms()
            with Fetcher(self.name, settings.workspace) as fetcher:
                return unpack(folder, fetcher)

        return self.dataset(stored_entries(self.name, settings.workspace, build))

    def show_terms(self) -> None:
        logger.warning(f"Fetching '{self.name}'. Terms of use: {self.terms}\nCite: {self.citation}")

    def dataset(self, entries: tuple[Entry, ...]) -> Dataset:
        return Dataset(
            self.name, self.name, entries, self.terms, self.citation, self.simulated, **self.form
        )
