"""`eegops.dataset`: a data set, as a value that the other Python functions take.

They all import this module, so it imports what is slow only when that is needed.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.errors import EegopsError, some
from eegops.reporting import warn
from eegops.settings import load_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from eegops.datasets.dataset import Entry


@dataclass(frozen=True, repr=False)
class LabelledDataset:
    """Labelled recordings, each in a group, as `eegops.dataset` returns them.

    Give it wherever a data set is asked for. Unless it pools several, it is also the path of its
    folder.

    Attributes
    ----------
    name : str
        The name by which its split, its runs and its registered models go.
    references : tuple of str
        Its folder or its name in the catalogue, as `--dataset` takes it; or one for each part.
    folder : Path or None
        Where its recordings are. None if it pools several data sets.
    sha256 : str
        The hash of its signals, labels and groups.
    continuous : bool
        Whether its recordings have seizure times, and not one class each.
    simulated : bool
        Whether any of it is EEG that eegops simulated.
    settings : mapping
        The settings that it was made with. They apply wherever it is used.
    entries : tuple
        Its recordings, sorted by `id`. Each has a `group`, a `label` or `events`, and an `open()`
        that returns its `Recording`.
    """

    name: str
    references: tuple[str, ...]
    folder: Path | None
    sha256: str
    continuous: bool
    simulated: bool
    settings: Mapping[str, Any]
    entries: tuple["Entry", ...]

    def __len__(self) -> int:
        return len(self.entries)

    def __repr__(self) -> str:
        return f"<LabelledDataset {self._summary()}>"

    def __fspath__(self) -> str:
        if self.folder is None:
            raise EegopsError(
                f"'{self.name}' pools {len(self.references)} data sets, so it is no one folder. "
                "Give its parts one at a time."
            )
        warn_of_lost_settings(self)
        return str(self.folder)

    def to_dataframe(self) -> "DataFrame":
        """List the recordings.

        Returns
        -------
        pandas.DataFrame
            A row for each, with `recording`, `group`, `site`, `duration_s` and `file`. Short
            recordings also have `label`, and continuous ones `seizures`, `seizure_s` and
            `unlabelled_s`, which is the time that is uncertain or unread.
        """
        import pandas as pd

        from eegops.recordings.spans import total_s

        rows = []
        for entry in self.entries:
            row: dict[str, Any] = {"recording": entry.id, "group": entry.group, "site": entry.site}
            if self.continuous:
                row["seizures"] = len(entry.events)
                row["seizure_s"] = float(sum(event.duration_s for event in entry.events))
                row["unlabelled_s"] = float(total_s(entry.unlabelled))
            else:
                row["label"] = entry.label
            rows.append(row | {"duration_s": entry.open().duration_s, "file": str(entry.path)})
        return pd.DataFrame(rows)

    def plot(self) -> "Figure":
        """Draw each group's recordings with their seizures, or an example of each class.

        Returns
        -------
        matplotlib.figure.Figure
            The picture, which pyplot does not know of.
        """
        from eegops.evaluation.overview_plots import Strip, class_examples, timeline

        by_row = defaultdict(list)
        for entry in self.entries:
            by_row[entry.label or entry.group].append(entry)
        rows = sorted(by_row.items())
        if self.continuous:
            strips = {
                group: [Strip(e.open().segments, e.events, e.unlabelled) for e in entries]
                for group, entries in rows
            }
            return timeline(self._summary(), strips, "seizure")
        examples = {
            f"{label}: {entries[0].id}, the first of {len(entries):,}": entries[0].open()
            for label, entries in rows
        }
        return class_examples(self._summary(), examples)

    def _summary(self) -> str:
        if self.continuous:
            labels = f"{sum(len(entry.events) for entry in self.entries):,} seizure(s)"
        else:
            counts = sorted(Counter(entry.label for entry in self.entries).items())
            labels = "classes " + some((f"{label} ({count:,})" for label, count in counts), 5)
        groups = len({entry.group for entry in self.entries})
        name = f"'{self.name}' (simulated EEG)" if self.simulated else f"'{self.name}'"
        return f"{name}: {len(self):,} recording(s), {groups:,} group(s), {labels}"


def warn_of_lost_settings(dataset: LabelledDataset) -> None:
    if dataset.settings:
        warn(
            f"'{dataset.name}' is used as a plain path, without the settings that it was made "
            f"with: {', '.join(dataset.settings)}. Give them again, or put them in params.yaml."
        )


def open_labelled(
    reference: str | tuple[str, ...], overrides: Mapping[str, Any], from_memory: bool = False
) -> LabelledDataset:
    """Open a folder or a named data set, or pool several, and read their labels."""
    from eegops.datasets.catalogue import open_dataset, recordings_folder

    settings = load_settings(overrides)
    settings.workspace.announce_if_new()
    opened = open_dataset(reference, settings)
    if from_memory and opened.segment_samples and opened.rate_hz:
        samples = round(opened.entries[0].open().duration_s * opened.rate_hz)
        if samples > opened.segment_samples:  # whoever gives windows expects one prediction each
            count, rest = divmod(samples, opened.segment_samples)
            warn(
                f"Short recordings are scored in segments of {opened.segment_samples:,} samples. "
                f"One of {samples:,} gives {count}, and {rest:,} sample(s) are left over."
            )
    references = (opened.reference, *opened.further_references)
    return LabelledDataset(
        name=opened.name,
        references=references,
        folder=None if references[1:] else recordings_folder(references[0], settings.workspace),
        sha256=opened.digest,
        continuous=opened.continuous,
        simulated=opened.simulated,
        settings=overrides,
        entries=opened.entries,
    )
