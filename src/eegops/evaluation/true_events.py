"""The true seizures that `eegops score` is given: events files, or whatever `--dataset` takes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from eegops.datasets.catalogue import CATALOGUE, list_dataset
from eegops.datasets.dataset import select_groups
from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.reviews.store import load_reviews
from eegops.datasets.sources.doubts import require_some_certainty, warn_of_labels, warn_of_raters
from eegops.datasets.sources.folder_labels import (
    find_manifests,
    label_recordings,
    list_manifest,
)
from eegops.datasets.sources.label_report import cross_check, warn_of_doubts
from eegops.datasets.sources.own_labels import with_encoding
from eegops.datasets.sources.patients import patient_folder, patients_from_file_names
from eegops.datasets.sources.physionet import detect_database
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.reviewed_labels import apply_reviews
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import BIDS_TABLES, FolderScan, scan_folder
from eegops.recordings.formats.known_formats import read_head
from eegops.recordings.label_files import (
    event_file_names,
    find_label_files,
    is_model_output,
    is_recording,
)
from eegops.recordings.labels.event_table import read_event_table
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.limits import MAX_OVERRUN_S
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Recording, Segment
from eegops.recordings.tables.times import no_recording
from eegops.reporting import warn
from eegops.settings import DataSettings, Settings

_TABLE_NAME = re.compile(r"(?i)(_(events|annotations|labels|seizures)\.\w+|\.(csv|tse)_bi)$")


@dataclass(frozen=True)
class Truth:
    """One recording's seizures. Its detections are at one of the relative paths `names`.

    `origin` is what messages call it. `segments` is empty, and `path` None, where the recording
    is not at hand.
    """

    origin: Path
    names: tuple[Path, ...]
    group: str
    events: tuple[Event, ...]
    duration_s: float | None = None
    segments: tuple[Segment, ...] = ()
    site: str = ""
    recording: Callable[[], Recording] = no_recording
    labels: Labels = field(default_factory=Labels)
    reviewed: ReviewedSpans = field(default_factory=ReviewedSpans)
    path: Path | None = None
    rate_hz: float | None = None


def read_truths(reference: str, settings: Settings, apart_from: Path) -> list[Truth]:
    """Read the labels at `reference`, skipping the folder of detections `apart_from` inside it."""
    path = Path(reference).expanduser().resolve()
    site = (path.parent if path.is_file() else path).name
    truths = _read(reference, settings, apart_from)
    require_some_certainty(reference, (truth.labels for truth in truths))
    return [replace(truth, site=truth.site or site) for truth in truths]


def _read(reference: str, settings: Settings, apart_from: Path) -> list[Truth]:
    path = Path(reference).expanduser()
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
        warn_of_doubts(folder, listed := cross_check(folder, listed, settings.data), settings.data)
        reviews = load_reviews(folder, (item.file for item in listed), settings.workspace)
        return _from_listing(
            folder, apply_reviews(folder, listed, reviews, settings.data.rater_rule)
        )
    if is_recording(path):
        return _from_recordings(FolderScan(path.parent, (path,), {}, ()), settings)
    return _from_tables(path.parent, [path], settings.data)


def _is_manifest(path: Path) -> bool:
    listing = re.search(rb"(?im)^\W*file.*onset", read_head(path, 4096))
    is_workbook = path.suffix.lower() == ".xlsx" and not _TABLE_NAME.search(path.name)
    return path.stem.lower() == "manifest" or is_workbook or bool(listing)


def _from_folder(folder: Path, settings: Settings, apart_from: Path) -> list[Truth]:
    found, data = scan_folder(folder), settings.data
    beside = find_label_files(found.recordings).values()
    used = {table.absolute() for files in beside for table in (*files.standard, *files.others)}
    alone = [table for table in event_tables(found, apart_from) if table.absolute() not in used]
    if "model" not in data.columns and (detections := list(filter(is_model_output, alone))):
        alone = [table for table in alone if table not in detections]
        cause = f"A model made {some((path.name for path in detections), 5)}, which is no truth."
        if not (alone or found.recordings):
            raise EegopsError(f"{cause} To score against it, set data.columns.model to ignore.")
        warn(f"{cause} It is left out.")
    if not alone:
        found.require_recordings("It holds no events file either, and no manifest.")
    found.warn()
    if alone and not used and found.recordings:
        warn(f"No events file in {folder} lies beside a recording, so only they are scored.")
        return _from_tables(folder, alone, data)
    return _from_recordings(found, settings) + _from_tables(folder, alone, data)


def event_tables(found: FolderScan, apart_from: Path) -> list[Path]:
    """List a folder's events files; in a BIDS folder, only those of its patients."""
    folder, other = found.folder, apart_from.resolve()
    bids = any(path.is_dir() for path in folder.glob("sub-*"))
    nested = folder.resolve() in other.parents
    return [
        path
        for path in found.tables
        if (path.suffix.lower() == ".tsv" or _TABLE_NAME.search(path.name))
        and path.stem.rpartition("_")[2] not in BIDS_TABLES
        and (not bids or path.relative_to(folder).parts[0].startswith("sub-"))
        and not (nested and path.resolve().is_relative_to(other))
    ]


def table_stem(file: str) -> str:
    """Give the path of an events file without its suffix, and without `_events` or the like."""
    return _TABLE_NAME.sub(".tsv", file).rpartition(".")[0]


def _from_recordings(found: FolderScan, settings: Settings) -> list[Truth]:
    truths, folder = [], found.folder
    files = (path.relative_to(folder).as_posix() for path in found.recordings)
    reviews = load_reviews(folder.absolute(), files, settings.workspace)
    listed = label_recordings(found, settings.data, under_review=bool(reviews))
    warn_of_doubts(folder, listed := cross_check(folder, listed, settings.data), settings.data)
    for item in apply_reviews(folder, listed, reviews, settings.data.rater_rule):
        path, names = folder / item.file, _detection_paths(item.file)
        patient = (item.file in reviews and reviews[item.file].patient) or _patient(item.file)
        table = item.own.table if item.own and not item.fault else None
        stated_s = table.duration_s if table else None
        truth = Truth(
            path, names, patient, item.events, stated_s, labels=item.labels, reviewed=item.reviewed
        )
        truths.append(_with_recording(truth, path, needed=not table))
    return truths


def _from_tables(folder: Path, paths: list[Path], data: DataSettings) -> list[Truth]:
    truths, where = [], paths[0] if len(paths) == 1 else folder
    data = with_encoding(data, where, paths)
    recordings = _recordings_of(paths)
    for path in paths:
        name, recording = path.relative_to(folder), recordings.get(path)
        table = read_event_table(
            path, data, cache(partial(read, recording)) if recording else no_recording
        )
        if table.model and "model" not in data.columns:
            warn(f"{path} is the output of {table.model}, so these scores are only an agreement.")
        labels = table.labels(data.seizure_duration_s)
        stem = table_stem(name.as_posix())
        names = (name, *_detection_paths(f"{stem}.edf"), *_detection_paths(f"{stem}_ieeg.edf"))
        truth = Truth(
            path, names, _patient(name.as_posix()), labels.events, table.duration_s, labels=labels
        )
        truths.append(_with_recording(truth, recording, needed=False) if recording else truth)
    warn_of_raters(truth.labels for truth in truths)
    warn_of_labels(where, (truth.labels for truth in truths), data)
    return truths


def _recordings_of(tables: list[Path]) -> dict[Path, Path]:
    """Find the recording beside each table that has one."""
    siblings = (path for folder in {table.parent for table in tables} for path in folder.iterdir())
    beside = find_label_files(sorted(filter(is_recording, siblings)))
    return {
        table: path for path, files in beside.items() for table in (*files.standard, *files.others)
    }


def _from_listing(folder: Path, listed: list[ListedRecording]) -> list[Truth]:
    if any(item.label is not None for item in listed):
        raise EegopsError(
            f"{folder} gives each recording a class, and no seizure times. Give a manifest with "
            "seizure_onset_s and seizure_offset_s."
        )
    truths = []
    for item in listed:
        path, names = folder / item.file, _detection_paths(item.file)
        truth = Truth(
            path,
            names,
            item.group,
            item.events,
            site=item.site,
            reviewed=item.reviewed,
            labels=item.labels,
        )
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
        recording=partial(read, path, rate_hz, name=str(path)),
        path=path,
        rate_hz=rate_hz,
    )


def _detection_paths(file: str) -> tuple[Path, ...]:
    """List where `eegops detect`, or another detector, may put a recording's events."""
    path = Path(file)
    tables = [*event_file_names(path), f"{path.stem}_events.tsv"]
    notes = [name.removesuffix("tsv") + "edf" for name in tables if name.endswith("_events.tsv")]
    others = [str(Path(name).with_suffix(suffix)) for name in tables for suffix in (".csv", ".txt")]
    return tuple(map(path.with_name, dict.fromkeys((*tables, *notes, *others))))


def _patient(file: str) -> str:
    """Take the patient from its name, else its top folder. Loose files are all one patient."""
    return patients_from_file_names([file]).get(file) or patient_folder(file) or "all"
