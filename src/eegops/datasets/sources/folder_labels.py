"""The labels and patients of a user's folder.

Labels come from a manifest, from tables of events, or from the recordings' own notes. Without a
manifest, patients come from the paths.
"""

import gzip
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from eegops.datasets.reviews.records import Review
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import TEXT_SUFFIXES, FolderScan, scan_folder
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.formats.known_formats import EDF_SUFFIXES, find_header_file, recording_stem
from eegops.recordings.labels.annotations import REASON_UNLISTED_WORD, annotated_labels
from eegops.recordings.labels.label_tables import find_event_tables, read_true_events
from eegops.recordings.labels.manifest_table import ManifestEntry, read_manifest
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.labels.szcore import BACKGROUND_LABELS
from eegops.recordings.labels.tusz import patient_from_file_name
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.read import read
from eegops.reporting import logger, warn
from eegops.settings import DataSettings

MANIFEST = "manifest.csv"
ANNOTATIONS = "its annotations"

_MANIFESTS = (MANIFEST, "manifest.xlsx", "manifest.tsv")
_UNSUPPORTED_MANIFESTS = ("manifest.xls", "manifest.ods", "manifest.numbers")
_SUBJECT = re.compile(r"(?:^|/)(sub-[^\W_]+)(?=[/_.])")
_SET_FOLDERS = {"train", "training", "dev", "val", "valid", "validation", "eval", "test", "testing"}
# Training, validation and test each need a group.
_FEWEST_PATIENT_FOLDERS = 3


def note_wording(data: DataSettings) -> Wording:
    return Wording(data.seizure_words, data.ignore_notes)


def find_manifests(folder: Path) -> list[Path]:
    named = {path.name.lower(): path for path in sorted(folder.iterdir())}
    manifests = [named[name] for name in _MANIFESTS if name in named]
    unsupported = [named[name] for name in _UNSUPPORTED_MANIFESTS if name in named]
    if unsupported and not manifests:
        raise EegopsError(f"{unsupported[0]} is not read. Save it as manifest.xlsx or {MANIFEST}.")
    return manifests


def list_manifest(
    manifests: Sequence[Path], data: DataSettings, under_review: bool = False
) -> list[ListedRecording]:
    """List the recordings of a manifest. If it was saved in two formats, they must agree.

    In a folder `under_review`, the recordings that it omits follow, as unlabelled.
    """
    manifest, folder = manifests[0], manifests[0].parent
    rows, *others = (read_manifest(path, data.manifest_times) for path in manifests)
    if any(set(other) != set(rows) for other in others):
        raise EegopsError(f"{' and '.join(map(str, manifests))} differ. Keep the right one.")
    unlisted = _unlisted_files(rows, scan_folder(folder))
    if unlisted and not (under_review and all(row.label is None or row.events for row in rows)):
        raise EegopsError(
            f"{manifest} has no row for {some(unlisted)}, and that does not mean 'no seizure'. "
            "Add a row for each (with empty times if it has none), or move it out of the folder."
        )
    # Where a manifest has seizure times, its label column is only a remark.
    timed = any(row.events for row in rows)
    ids = _recording_ids([*(row.file for row in rows), *unlisted])
    listed = [
        ListedRecording(
            id=ids[row.file],
            file=row.file,
            group=row.patient or ids[row.file],
            label=None if timed else row.label,
            events=row.events,
            rate_hz=row.rate_hz,
            site=row.site or "",
            source=manifest.name,
            labels=row.labels,
        )
        for row in rows
    ]
    patients, named = {item.group for item in listed}, patients_from_file_names(unlisted)
    for file in unlisted:
        top = patient_folder(file)
        group = top if top and top in patients else named.get(file, ids[file])
        listed.append(ListedRecording(ids[file], file, group, labelled=False))
    return listed


def _unlisted_files(rows: Sequence[ManifestEntry], contents: FolderScan) -> list[str]:
    named = {
        _file_id(path) for row in rows for path in (row.path, find_header_file(row.path)) if path
    }
    # Text is taken for a recording only where the manifest lists others like it.
    kinds = {(row.path.parent, row.path.suffix.lower()) for row in rows}
    texts = [p for p in contents.left_out if p.suffix.lower() in TEXT_SUFFIXES]
    alike = [path for path in texts if (path.parent, path.suffix.lower()) in kinds]
    unlisted = [path for path in (*contents.recordings, *alike) if _file_id(path) not in named]
    contents.warn(apart_from={*alike, *(p for p in contents.left_out if _file_id(p) in named)})
    return [path.relative_to(contents.folder).as_posix() for path in unlisted]


def _file_id(path: Path) -> object:
    """Identify a file, even where the file system ignores case or accents in its path."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path


def list_recordings(
    contents: FolderScan, wording: Wording, reviews: Mapping[str, Review] | None
) -> list[ListedRecording]:
    """List a folder that has no manifest, with each recording's seizures and patient.

    If `reviews` is given, even empty, unlabelled recordings are listed too.
    """
    folder = contents.folder
    if reviews is not None:
        contents = contents.with_text_signals()
    contents.require_recordings(
        f"For signals as text, add a {MANIFEST} with the columns file,patient,label."
    )
    contents.warn()
    labelled = label_recordings(contents, wording, under_review=reviews is not None)
    paired = {table.absolute() for path in contents.recordings for table in find_event_tables(path)}
    tables = (table for table in contents.tables if table.name.endswith(("_events.tsv", ".csv_bi")))
    if orphans := [table for table in tables if table.absolute() not in paired]:
        names = (table.relative_to(folder).as_posix() for table in orphans)
        warn(f"In {folder}, no recording goes with these labels: {some(names)}.")
    given = {file: review.patient for file, review in (reviews or {}).items() if review.patient}
    used = [i.file for i in labelled if i.labelled or i.file in (reviews or {})]
    unread = sorted({item.file for item in labelled}.difference(used))
    patients = patients_from_file_names(unread) | _infer_patients(folder, used, given, unread)
    return [replace(item, group=patients.get(item.file, item.id)) for item in labelled]


def label_recordings(
    contents: FolderScan, wording: Wording, under_review: bool = False
) -> list[ListedRecording]:
    """Read each recording's seizures from its table, or else its notes. Groups stay empty."""
    folder, labelled, faults = contents.folder, {}, {}
    tables = {
        path.relative_to(folder).as_posix(): find_event_tables(path) for path in contents.recordings
    }
    with_tables = any(tables.values())
    for file, paths in tables.items():
        try:
            if sourced := _read_labels(folder, file, paths, with_tables, wording):
                labelled[file] = sourced
        except EegopsError as error:
            faults[file] = str(error)
    ids = _recording_ids(list(tables))
    listed = [
        ListedRecording(ids[file], file, "", events=labels.events, source=source, labels=labels)
        for file, (source, labels) in labelled.items()
    ]
    if under_review:
        known = {item.file: item for item in _explicitly_labelled(folder, listed, wording)}
        return [
            known.get(f) or ListedRecording(ids[f], f, "", labelled=False, fault=faults.get(f, ""))
            for f in tables
        ]
    if faults:
        lines = list(faults.values())[:10]
        if len(faults) > 10:
            lines.append(f"{len(faults) - 10} more recordings have such faults.")
        raise EegopsError("\n".join(lines))
    if unlabelled := [file for file in tables if file not in labelled]:
        raise EegopsError(
            f"In {folder}, there are no labels for {some(unlabelled)}, and that does not mean "
            "'no seizure'. Put an _events.tsv beside each (with a bckg row if it has none), or "
            f"list all recordings in a {MANIFEST}, or label them with 'eegops review'."
        )
    _check_notes(folder, [item for item in listed if item.source], wording)
    return listed


def _read_labels(
    folder: Path, file: str, tables: list[Path], with_tables: bool, wording: Wording
) -> tuple[str, Labels] | None:
    """Return the source of a recording's labels and the labels, or None if it has none."""
    if tables:
        labels = read_true_events(tables, wording).labels
        _require_no_hidden_seizure(folder, file, tables[0], labels, wording)
        return tables[0].name, labels
    try:
        recording = read(folder / file, name=file)
    except EegopsError:
        if with_tables:
            raise
        return "", Labels()  # validation names it as unreadable, so it is never trained on
    labels = annotated_labels(recording, wording)
    # Where other files have tables, one with no seizure note has lost its table.
    can_be_silent = not with_tables and (recording.annotations or has_edf_notes(folder / file))
    return (ANNOTATIONS, labels) if labels.seizures or can_be_silent else None


def _require_no_hidden_seizure(
    folder: Path, file: str, table: Path, labels: Labels, wording: Wording
) -> None:
    """Raise if a table of other events, such as sleep stages, would hide a seizure note."""
    denials = (
        skip.denies_seizure or skip.note.label.lower() in BACKGROUND_LABELS
        for skip in labels.left_out
    )
    if labels.seizures or any(denials):
        return
    try:
        noted = annotated_labels(read(folder / file, name=file), wording).seizures
    except EegopsError:
        return  # validation names an unreadable file, and `data labels` its stray notes
    if noted:
        raise EegopsError(
            f"{file} marks a seizure with {noted[0].source}, but its labels come from "
            f"{table.name}, which has none. Add the seizure to that table, or a bckg row if it "
            "is none."
        )


def _explicitly_labelled(
    folder: Path, listed: Sequence[ListedRecording], wording: Wording
) -> list[ListedRecording]:
    """Keep the recordings that have labels. An empty list of notes does not count."""
    listed = [item for item in listed if item.source]
    if not _has_explicit_labels(listed):
        return []
    warn_of_left_out(folder, {item.file: item.labels for item in listed})
    return [item for item in listed if item.labels != Labels()]


def _has_explicit_labels(listed: Sequence[ListedRecording]) -> bool:
    """Return whether a folder's notes mark a seizure, or state that there is none."""
    notes = (skipped.note.label.lower() for item in listed for skipped in item.labels.left_out)
    if any(item.events for item in listed) or any(text in BACKGROUND_LABELS for text in notes):
        return True
    return all(any(skipped.denies_seizure for skipped in item.labels.left_out) for item in listed)


def _check_notes(folder: Path, listed: Sequence[ListedRecording], wording: Wording) -> None:
    """Raise if the notes give no seizure in the whole folder, and warn of those left out."""
    texts = Counter(skipped.note.label for item in listed for skipped in item.labels.left_out)
    common = some((repr(text) for text, _ in texts.most_common()), 10)
    if listed and not _has_explicit_labels(listed):
        raise EegopsError(
            f"No note in {folder} marks a seizure with one of the words "
            f"{', '.join(wording.seizure_words)}. The notes are: {common or 'none'}. Set "
            "data.seizure_words to the words that the files use. If there is no seizure, say so "
            f"with bckg rows, or with empty times in a {MANIFEST}. If nobody has looked yet, run "
            "'eegops review'."
        )
    if silent := [item.file for item in listed if item.labels == Labels()]:
        warn(
            f"These EDF+ files have an empty list of annotations, and are taken to have no "
            f"seizure: {some(silent)}. Remove any that nobody has reviewed."
        )
    warn_of_left_out(folder, {item.file: item.labels for item in listed})


def warn_of_left_out(where: Path, labels: Mapping[str, Labels]) -> None:
    """Warn of the notes that are not counted as seizures, given each file's labels."""
    left_out = [skipped for per_file in labels.values() for skipped in per_file.left_out]
    if ignored := dict.fromkeys(
        repr(s.note.label) for s in left_out if s.reason == REASON_UNLISTED_WORD
    ):
        warn(f"In {where}, data.seizure_words leaves out these notes: {some(ignored)}.")
    if texts := Counter(
        s.note.label for s in left_out if s.note.label.lower() not in BACKGROUND_LABELS
    ):
        warn(
            f"In {where}, {texts.total()} note(s) are not counted as seizures: "
            f"{some((repr(text) for text, _ in texts.most_common()), 5)}. `eegops data labels` "
            "lists them."
        )


def has_edf_notes(path: Path) -> bool:
    """Return whether a file has an EDF+ annotation signal, where no note can mean no seizure."""
    if not path.name.lower().endswith(EDF_SUFFIXES):
        return False
    with path.open("rb") as file:
        gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    with gzip.open(path) if gzipped else path.open("rb") as opened:
        return b"df annotations" in opened.read(256 + 16 * MAX_CHANNELS)[256:].lower()


def _recording_ids(files: Sequence[str]) -> dict[str, str]:
    """Name each file by its path without the suffix, unless two names would then be the same."""
    stems = {file: recording_stem(file) for file in files}
    counts = Counter([*stems.values(), *(file for file in files if stems[file] != file)])
    return {file: stem if counts[stem] == 1 else file for file, stem in stems.items()}


def patients_from_file_names(files: Sequence[str]) -> dict[str, str]:
    """Return the patient of each file that is named as in BIDS or Temple University's corpus."""
    patients = {file: patient_from_file_name(PurePosixPath(file).name) for file in files}
    patients |= {file: match[1] for file in files if (match := _SUBJECT.search(file))}
    return {file: patient for file, patient in patients.items() if patient}


def patient_folder(file: str) -> str | None:
    """Return a file's top folder or, in data that comes split, the one under `train` or `test`."""
    folders = PurePosixPath(file).parts[:-1]
    set_levels = [level for level, name in enumerate(folders[:2]) if name.lower() in _SET_FOLDERS]
    depth = set_levels[-1] + 1 if set_levels else 0
    return folders[depth] if depth < len(folders) else None


def _infer_patients(
    folder: Path, files: Sequence[str], given: Mapping[str, str], unread: Sequence[str]
) -> dict[str, str]:
    """Return the patient of each file that has one, and warn if some have none.

    A patient `given` in a review wins over the path. Files that are `unread` need no patient yet,
    but show how the folder is laid out.
    """
    for subset in ([*files, *unread], files):
        named = patients_from_file_names(subset) | {
            file: given[file] for file in subset if file in given
        }
        if len(named) == len(subset):
            return named
        tops = {file: top for file in subset if (top := patient_folder(file))}
        if len(tops) == len(subset) and len(set(tops.values())) >= _FEWEST_PATIENT_FOLDERS:
            logger.warning(f"Each sub-folder of {folder} is taken as one patient.")
            return tops | dict(given)
    warn(
        f"No patient is known for {len(files) - len(named)} recordings in {folder}, so each is "
        "its own group. If some are of one person, scores will be too high: name the patients "
        "in a manifest.csv, or in 'eegops review'."
    )
    return named
