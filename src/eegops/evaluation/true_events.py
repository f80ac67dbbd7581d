"""The true seizures that `eegops score` is given: events files, or whatever `--dataset` takes."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE, list_dataset
from eegops.datasets.dataset import select_groups
from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.reviews.store import load_reviews
from eegops.datasets.sources.folder_labels import (
    find_manifests,
    label_recordings,
    list_manifest,
    note_wording,
    patient_folder,
    patients_from_file_names,
    warn_of_left_out,
)
from eegops.datasets.sources.label_report import warn_of_label_conflicts
from eegops.datasets.sources.physionet import detect_database
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.reviewed_labels import apply_reviews
from eegops.errors import EegopsError
from eegops.recordings.discovery import BIDS_TABLES, FolderScan, scan_folder
from eegops.recordings.formats.known_formats import EDF_SUFFIXES, identify_format, read_head
from eegops.recordings.labels.label_tables import (
    event_file_names,
    find_event_tables,
    read_true_events,
)
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.seizure_times import MAX_OVERRUN_S
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Segment
from eegops.reporting import warn
from eegops.settings import Settings


@dataclass(frozen=True)
class Truth:
    """One recording's seizures. Its detections are at one of the relative paths `names`.

    `origin` is what messages call it. `segments` is empty where the recording is not at hand.
    """

    origin: Path
    names: tuple[Path, ...]
    group: str
    events: tuple[Event, ...]
    duration_s: float | None = None
    segments: tuple[Segment, ...] = ()
    site: str = ""
    start_fraction_s: float = 0.0
    reviewed: ReviewedSpans = field(default_factory=ReviewedSpans)


def read_truths(reference: str, settings: Settings, apart_from: Path) -> list[Truth]:
    """Read the labels at `reference`, skipping the folder of detections `apart_from` inside it."""
    path = Path(reference).expanduser().resolve()
    site = (path.parent if path.is_file() else path).name
    truths = _read(reference, settings, apart_from)
    return [replace(truth, site=truth.site or site) for truth in truths]


def _read(reference: str, settings: Settings, apart_from: Path) -> list[Truth]:
    path, wording = Path(reference).expanduser(), note_wording(settings.data)
    if not path.exists():
        if reference not in CATALOGUE:
            raise EegopsError(
                f"{path} does not exist. Give an events file, a manifest, or a data set's folder."
            )
        return _from_listing(*list_dataset(reference, settings))
    if path.is_dir() and (find_manifests(path) or detect_database(path)):
        return _from_listing(*list_dataset(str(path.absolute()), settings))
    if path.is_dir():
        truths = _from_folder(path, settings, apart_from)
        groups = select_groups(settings.data.patients, (t.group for t in truths), reference)
        return [truth for truth in truths if truth.group in groups]
    if _is_manifest(path):
        folder, listed = path.parent, list_manifest([path], settings.data)
        warn_of_label_conflicts(folder, listed, wording)
        reviews = load_reviews(folder, (item.file for item in listed), settings.workspace)
        return _from_listing(folder, apply_reviews(folder, listed, reviews))
    if _is_recording(path):
        return _from_recordings(FolderScan(path.parent, (path,), {}, ()), settings)
    return _from_tables(path.parent, [path], wording)


def _is_manifest(path: Path) -> bool:
    listing = re.search(rb"(?im)^\W*file.*onset", read_head(path, 4096))
    return path.stem.lower() == "manifest" or path.suffix.lower() == ".xlsx" or bool(listing)


def _is_recording(path: Path) -> bool:
    return path.name.lower().endswith(EDF_SUFFIXES) or identify_format(path) is not None


def _from_folder(folder: Path, settings: Settings, apart_from: Path) -> list[Truth]:
    found, wording = scan_folder(folder), note_wording(settings.data)
    used = {table.absolute() for path in found.recordings for table in find_event_tables(path)}
    alone = [table for table in event_tables(found, apart_from) if table.absolute() not in used]
    if not alone:
        found.require_recordings("It holds no events file either, and no manifest.")
    found.warn()
    if alone and not used and found.recordings:
        warn(f"No events file in {folder} lies beside a recording, so only they are scored.")
        return _from_tables(folder, alone, wording)
    return _from_recordings(found, settings) + _from_tables(folder, alone, wording)


def event_tables(found: FolderScan, apart_from: Path) -> list[Path]:
    """List a folder's events files; in a BIDS folder, only those of its patients."""
    folder, other = found.folder, apart_from.resolve()
    bids = any(path.is_dir() for path in folder.glob("sub-*"))
    nested = folder.resolve() in other.parents
    return [
        path
        for path in found.tables
        if path.suffix.lower() in (".tsv", ".csv_bi")
        and path.stem.rpartition("_")[2] not in BIDS_TABLES
        and (not bids or path.relative_to(folder).parts[0].startswith("sub-"))
        and not (nested and path.resolve().is_relative_to(other))
    ]


def _from_recordings(found: FolderScan, settings: Settings) -> list[Truth]:
    truths, folder, wording = [], found.folder, note_wording(settings.data)
    files = (path.relative_to(folder).as_posix() for path in found.recordings)
    reviews = load_reviews(folder.absolute(), files, settings.workspace)
    listed = label_recordings(found, wording, under_review=bool(reviews))
    warn_of_label_conflicts(folder, listed, wording)
    for item in apply_reviews(folder, listed, reviews):
        path, names = folder / item.file, _detection_paths(item.file)
        patient = (item.file in reviews and reviews[item.file].patient) or _patient(item.file)
        truth = Truth(path, names, patient, item.events, reviewed=item.reviewed)
        if tables := [] if item.fault else find_event_tables(path):
            truth = replace(truth, duration_s=read_true_events(tables, wording).duration_s)
        truths.append(_with_recording(truth, path, needed=not tables))
    return truths


def _from_tables(folder: Path, tables: list[Path], wording: Wording) -> list[Truth]:
    truths, labels = [], {}
    for table in tables:
        name, true = table.relative_to(folder), read_true_events([table], wording)
        stem = re.sub(r"(?i)(_events)?\.\w+$", "", name.as_posix())
        names = (name, *_detection_paths(f"{stem}.edf"), *_detection_paths(f"{stem}_ieeg.edf"))
        truth = Truth(table, names, _patient(name.as_posix()), true.events, true.duration_s)
        siblings = (path for path in sorted(table.parent.iterdir()) if _is_recording(path))
        if recording := next((path for path in siblings if table in find_event_tables(path)), None):
            truth = _with_recording(truth, recording, needed=False)
        truths.append(truth)
        labels[name.as_posix()] = true.labels
    warn_of_left_out(tables[0] if len(tables) == 1 else folder, labels)
    return truths


def _from_listing(folder: Path, listed: list[ListedRecording]) -> list[Truth]:
    if any(item.label is not None for item in listed):
        raise EegopsError(
            f"{folder} gives each recording a class, and no seizure times. Give a manifest with "
            "seizure_onset_s and seizure_offset_s."
        )
    truths = []
    for item in listed:
        path, names = folder / item.file, _detection_paths(item.file)
        truth = Truth(path, names, item.group, item.events, site=item.site, reviewed=item.reviewed)
        truths.append(_with_recording(truth, path, needed=True, rate_hz=item.rate_hz))
    return truths


def _with_recording(truth: Truth, path: Path, needed: bool, rate_hz: float | None = None) -> Truth:
    """Add the recording's length and gaps. Unless it is `needed`, it may be unreadable."""
    try:
        recording = read(path, rate_hz, name=str(path))
    except EegopsError as error:
        if needed:
            raise
        warn(f"{error} Its events are scored as if it had no gaps.")
        return truth
    stated_s = truth.duration_s
    if stated_s is not None and abs(stated_s - recording.end_s) > MAX_OVERRUN_S:
        warn(
            f"{path} ends at {recording.end_s:g} s, but its events file has a recordingDuration of "
            f"{stated_s:g} s. That is used, and any gaps are counted as recorded."
        )
        return truth
    return replace(
        truth,
        duration_s=recording.end_s if stated_s is None else stated_s,
        segments=recording.segments,
        start_fraction_s=recording.start.microsecond / 1e6 if recording.start else 0.0,
    )


def _detection_paths(file: str) -> tuple[Path, ...]:
    """List where `eegops detect`, or another detector, may put a recording's events."""
    path = Path(file)
    tables = [*event_file_names(path), f"{path.stem}_events.tsv"]
    notes = [name.removesuffix("tsv") + "edf" for name in tables if name.endswith("_events.tsv")]
    return tuple(map(path.with_name, dict.fromkeys((*tables, *notes))))


def _patient(file: str) -> str:
    """Take the patient from its name, else its top folder. Loose files are all one patient."""
    return patients_from_file_names([file]).get(file) or patient_folder(file) or "all"
