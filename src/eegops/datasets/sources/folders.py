"""A user's folder as a data set. It is read in place, and never written to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegops.datasets.dataset import Dataset, select_groups
from eegops.datasets.reviews.records import Review
from eegops.datasets.sources import bern, physionet
from eegops.datasets.sources.doubts import require_some_certainty
from eegops.datasets.sources.folder_labels import (
    MANIFEST,
    find_manifests,
    list_manifest,
    list_recordings,
)
from eegops.datasets.sources.label_report import cross_check, warn_of_doubts
from eegops.datasets.sources.raw_folder import ListedRecording, holds_simulation, indexed_entries
from eegops.datasets.sources.reviewed_labels import (
    apply_review_patients,
    apply_reviews,
    load_folder_reviews,
)
from eegops.datasets.sources.source import Source
from eegops.datasets.task import LABELS_TASK
from eegops.errors import EegopsError, UnknownRateError
from eegops.files import sha256_json
from eegops.recordings.channels import eeg_channels
from eegops.recordings.discovery import scan_folder
from eegops.recordings.formats.known_formats import EDF_SUFFIXES, identify_format
from eegops.recordings.labels.note_meaning import NoteKind, note_meaning
from eegops.recordings.read import read
from eegops.reporting import logger, setting
from eegops.settings import DataSettings, Settings

_TERMS = "Your own data, under its own terms."
_SEGMENT_SAMPLES = 1024
_LONGEST_NAME = 60


def open_folder(folder: Path, settings: Settings, taken: Collection[str]) -> Dataset:
    """Open a folder as a data set, under a name that is not among `taken`."""
    name, data = safe_dataset_name(folder.name, taken), settings.data
    if settings.workspace.raw(name).resolve() == folder:
        name += "-folder"
    source, listed = list_folder(folder, settings)
    require_some_certainty(folder, (item.labels for item in listed))
    form: dict[str, Any] = bern.FORM if source is bern.SOURCE else {}
    if source is None and listed[0].label is not None:
        form = _short_form(folder, listed, data)
    entries = indexed_entries(name, folder, listed, settings.workspace)
    if source and source.continuous:
        physionet.check_local(folder, entries)
    terms, citation = (source.terms, source.citation) if source else (_TERMS, "")
    return Dataset(name, str(folder), entries, terms, citation, holds_simulation(folder), **form)


def list_folder(folder: Path, settings: Settings) -> tuple[Source | None, list[ListedRecording]]:
    """List a folder's labelled recordings, with its reviews applied.

    The `Source` is the published data set that the folder is a copy of, if any.
    """
    data, reviews = settings.data, load_folder_reviews(folder, settings.workspace)
    source, listed = list_original_labels(folder, data, reviews or None)
    warn_of_doubts(folder, listed, data)
    listed = apply_reviews(folder, listed, reviews, data.rater_rule)
    return source, listed if source else _fill_rates(folder, listed, data.rate_hz)


def list_original_labels(
    folder: Path, data: DataSettings, reviews: Mapping[str, Review] | None
) -> tuple[Source | None, list[ListedRecording]]:
    """As `list_folder`, before any review. If `reviews` is given, a recording may lack labels."""
    source = None
    if manifests := find_manifests(folder):
        listed = list_manifest(manifests, data, under_review=reviews is not None)
        listed = apply_review_patients(listed, reviews or {})
    elif database := physionet.detect_database(folder):
        source, listed = database.source, physionet.list_local(database, folder, data.patients)
    elif pairs := bern.list_pairs(folder):
        source, listed = bern.SOURCE, pairs
    else:
        listed = list_recordings(scan_folder(folder), data, reviews)
    if not (source and source.continuous):  # PhysioNet's patients are chosen by their folders
        groups = select_groups(data.patients, (item.group for item in listed), folder.name)
        listed = [item for item in listed if item.group in groups]
    if not listed:
        raise EegopsError(f"{folder} holds seizure lists but no EDF file. Add the recordings.")
    return source, cross_check(folder, listed, data, manifests[0].name if manifests else "")


def safe_dataset_name(folder_name: str, taken: Collection[str]) -> str:
    """Turn a folder's name into one that is valid in a path, a model's name and a URL."""
    letters = unicodedata.normalize("NFKD", folder_name)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    name = re.sub(r"[^A-Za-z0-9_]+", "-", unaccented).strip("-")
    lost_letters = any(c.isalnum() and not c.isascii() for c in unaccented)
    if not name or len(name) > _LONGEST_NAME or lost_letters:
        # What was dropped may be all that tells two folders apart.
        name = f"{name[:_LONGEST_NAME] or 'folder'}-{sha256_json(letters)[:6]}"
    return f"{name}-folder" if name.lower() in taken else name


def _fill_rates(
    folder: Path, listed: Sequence[ListedRecording], rate_hz: float | None
) -> list[ListedRecording]:
    """Give `data.rate_hz` to the files that state no rate of their own."""
    completed = []
    for item in listed:
        if item.rate_hz is None and _needs_rate(folder / item.file):
            if rate_hz is None:
                raise EegopsError(
                    f"{folder / item.file} does not state its sampling rate. Add a rate_hz column "
                    f"to {MANIFEST}, or pass {setting('data.rate_hz', 'HZ')}."
                )
            item = replace(item, rate_hz=rate_hz)
        completed.append(item)
    return completed


def _needs_rate(path: Path) -> bool:
    if path.name.lower().endswith(EDF_SUFFIXES) or identify_format(path):
        return False
    try:
        read(path)
    except EegopsError as error:  # validation reports any other fault
        return isinstance(error, UnknownRateError)
    return False


def _short_form(
    folder: Path, listed: Sequence[ListedRecording], data: DataSettings
) -> dict[str, Any]:
    """Infer the `Dataset` fields of short recordings: rate, window length and labels."""
    rates_hz, durations_s = Counter[float](), []
    for item in listed:
        try:
            recording = read(folder / item.file, item.rate_hz, channel_names=data.channels)
        except EegopsError:
            continue  # validation names it
        if channels := eeg_channels(recording.channels):
            rates_hz[round(recording.channels[channels[0]].rate_hz, 6)] += 1
            durations_s.append(max((s.duration_s for s in recording.segments), default=0))
    rate_hz = max(sorted(rates_hz), key=rates_hz.__getitem__, default=data.rate_hz)
    lengths = [int(duration_s * (rate_hz or 0) + 1e-3) for duration_s in durations_s]
    labels = sorted({item.label for item in listed if item.label})
    return {
        "rate_hz": rate_hz,
        "segment_samples": min([_SEGMENT_SAMPLES, *filter(None, lengths)]),
        "labels": tuple(labels),
        "positive_label": _positive_label(labels, data),
        "default_task": LABELS_TASK,
    }


def _positive_label(labels: Sequence[str], data: DataSettings) -> str:
    """Choose the class that is a seizure, else one that may be, else the last."""
    kinds = {label: note_meaning(label, data).kind for label in labels}
    if certain := [label for label in labels if kinds[label] is NoteKind.SEIZURE]:
        return certain[-1]
    label = ([label for label in labels if kinds[label] is NoteKind.UNCERTAIN] or labels)[-1]
    logger.warning(
        f"The class {label!r} is taken as the one to detect. data.notes can name another."
    )
    return label
