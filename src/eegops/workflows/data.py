"""`eegops data list`, `fetch`, `validate` and `labels`.

`eegops data windows` is in `windows.py`, so that these do not wait for its slow imports.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.datasets.agreement import Agreement, rater_agreement
from eegops.datasets.catalogue import CATALOGUE, DatasetReference, list_dataset, open_dataset
from eegops.datasets.dataset import Dataset, write_recording_list
from eegops.datasets.defaults import (
    UsedDataset,
    choose_dataset,
    save_last_use,
    save_listed_as_last_use,
)
from eegops.datasets.sources.doubts import open_doubts, settings_lines
from eegops.datasets.sources.label_report import describe_labels
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError
from eegops.recordings.channels import rename_channels, unrecognised_labels
from eegops.recordings.discovery import scan_folder
from eegops.recordings.read import read
from eegops.recordings.spans import Spans, to_spans
from eegops.reporting import warn
from eegops.settings import Settings
from eegops.workflows.placeholder_locks import update_placeholders


@dataclass(frozen=True)
class CatalogueEntry:
    name: str
    description: str
    continuous: bool
    simulated: bool
    size: str
    terms: str


@dataclass(frozen=True)
class FetchedDataset:
    """A data set that is listed in `folder`. `seizures` is None unless it is continuous."""

    dataset: str
    simulated: bool
    folder: Path
    recordings: int
    groups: int
    seizures: int | None
    sha256: str
    terms: str


@dataclass(frozen=True)
class DatasetValidation:
    dataset: str
    simulated: bool
    success: bool
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    data_docs: Path


@dataclass(frozen=True)
class SkippedFile:
    file: str
    reason: str


@dataclass(frozen=True)
class DatasetLabels:
    """The label report of each recording, and the number of seizures in all of them.

    `rater_rule` is None unless several raters' labels were joined, and `agreement` unless they
    judged the same time. `settings` is the YAML that settles every doubt, or empty.
    """

    recordings: list[dict[str, Any]]
    seizures: int
    files_left_out: list[SkippedFile]
    rater_rule: str | None
    agreement: Agreement | None
    settings: str


def list_datasets() -> list[CatalogueEntry]:
    return [
        CatalogueEntry(s.name, s.description, s.continuous, s.simulated, s.size, s.terms)
        for s in CATALOGUE.values()
    ]


def fetch_dataset(
    reference: DatasetReference | None, settings: Settings, report: Path | None = None
) -> FetchedDataset:
    """Download, simulate or index a data set, and list its recordings and labels in `report`."""
    dataset = _open_and_remember(reference, settings)
    if report:
        write_recording_list(report, dataset)
    update_placeholders(settings.workspace)
    entries = dataset.entries
    return FetchedDataset(
        dataset=dataset.name,
        simulated=dataset.simulated,
        folder=settings.workspace.raw(dataset.name),
        recordings=len(entries),
        groups=len({entry.group for entry in entries}),
        seizures=sum(len(entry.events) for entry in entries) if dataset.continuous else None,
        sha256=dataset.digest,
        terms=dataset.terms,
    )


def validate_dataset(reference: DatasetReference | None, settings: Settings) -> DatasetValidation:
    """Check the recordings with Great Expectations. A failure is returned, not raised."""
    from eegops.datasets.validation import checks  # slow to import

    dataset = _open_and_remember(reference, settings, prefer_own=True)
    report = checks.validate(dataset, settings.workspace)
    update_placeholders(settings.workspace)
    found = report.problems, report.warnings, report.data_docs
    return DatasetValidation(dataset.name, dataset.simulated, report.success, *found)


def list_labels(reference: str | None, settings: Settings) -> DatasetLabels:
    """List each recording's seizures and their sources, and the notes and files left out."""
    chosen = choose_dataset(reference, settings, prefer_own=True)
    recordings, skipped, doubts, channels, rated = [], [], [], [], []
    for part in [chosen] if isinstance(chosen, str) else chosen:
        folder, listed = list_dataset(part, settings)
        recordings += [describe_labels(item, settings.data) for item in listed]
        rated += [(i.labels.raters, _recorded(folder, i)) for i in listed if i.labels.rater_rule]
        doubts += open_doubts(item.labels for item in listed)
        for header in (item.own.header for item in listed if item.own and item.own.header):
            channels += unrecognised_labels(
                rename_channels(header, settings.data.channels).channels
            )
        if part == reference:
            save_listed_as_last_use(part, folder, listed, settings.workspace)
        files = {item.file for item in listed}
        skipped += [
            SkippedFile(file, reason)
            for path, reason in scan_folder(folder).left_out.items()
            if (file := path.relative_to(folder).as_posix()) not in files
        ]
    seizures = sum("continued" not in s for recording in recordings for s in recording["seizures"])
    rule, yaml = settings.data.rater_rule if rated else None, settings_lines(doubts, channels)
    return DatasetLabels(recordings, seizures, skipped, rule, rater_agreement(rated), yaml)


def _recorded(folder: Path, item: ListedRecording) -> Spans:
    try:
        header = item.own and item.own.header
        return to_spans((header or read(folder / item.file, item.rate_hz)).segments)
    except EegopsError as error:
        warn(f"{error} It is left out of the raters' agreement.")
        return ()


def _open_and_remember(
    reference: DatasetReference | None, settings: Settings, prefer_own: bool = False
) -> Dataset:
    settings.workspace.announce_if_new()
    dataset = open_dataset(choose_dataset(reference, settings, prefer_own=prefer_own), settings)
    save_last_use(UsedDataset.of(dataset), settings.workspace)
    return dataset
