"""List a user's folder with its labels: from a manifest, tables of events, or its own notes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.reviews.records import Review
from eegops.datasets.sources.own_labels import (
    ANNOTATIONS,
    OwnLabels,
    has_note_list,
    read_own_labels,
)
from eegops.datasets.sources.patients import (
    infer_patients,
    patient_folder,
    patients_from_file_names,
)
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import TEXT_SUFFIXES, FolderScan, scan_folder
from eegops.recordings.formats.known_formats import find_header_file, read_head, recording_stem
from eegops.recordings.label_files import is_model_output, may_be_labels
from eegops.recordings.labels.manifest_table import ManifestEntry, read_manifest
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.limits import MAX_TEXT_BYTES
from eegops.recordings.text import encoding_warning, escape_bytes, legacy_fields
from eegops.reporting import warn
from eegops.settings import DataSettings

MANIFEST = "manifest.csv"

_MANIFESTS = (MANIFEST, "manifest.xlsx", "manifest.tsv")
_UNSUPPORTED_MANIFESTS = ("manifest.xls", "manifest.ods", "manifest.numbers")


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
    # Its encoding is not guessed, since another guess would rename patients, and move their sets.
    content = read_head(manifest, MAX_TEXT_BYTES)
    if (
        not data.encoding
        and b"\0" not in content
        and (odd := legacy_fields([escape_bytes(content)]))
    ):
        warn(f"{manifest}: {encoding_warning(odd, 'cp1252')}")
    rows, *others = (read_manifest(path, data, under_review) for path in manifests)
    if any(set(other) != set(rows) for other in others):
        raise EegopsError(f"{' and '.join(map(str, manifests))} differ. Keep the right one.")
    unlisted = _unlisted_files(rows, scan_folder(folder))
    if unlisted and not (under_review and all(row.label is None for row in rows)):
        raise EegopsError(
            f"{manifest} has no row for {some(unlisted)}, and that does not mean 'no seizure'. "
            "Add a row for each (with empty times if it has none), or move it out of the folder."
        )
    ids = recording_ids([*(row.file for row in rows), *unlisted])
    listed = [
        ListedRecording(
            id=ids[row.file],
            file=row.file,
            group=row.patient or ids[row.file],
            label=row.label,
            events=row.events,
            rate_hz=row.rate_hz,
            site=row.site or "",
            source=manifest.name,
            labels=row.labels,
            labelled=not row.fault,
            fault=row.fault,
        )
        for row in rows
    ]
    if not rows[0].labelled:
        listed = _with_labels_of_their_own(folder, listed, data, under_review)
    patients, named = {item.group for item in listed}, patients_from_file_names(unlisted)
    for file in unlisted:
        top = patient_folder(file)
        group = top if top and top in patients else named.get(file, ids[file])
        listed.append(ListedRecording(ids[file], file, group, labelled=False))
    return listed


def _with_labels_of_their_own(
    folder: Path, listed: Sequence[ListedRecording], data: DataSettings, under_review: bool
) -> list[ListedRecording]:
    """Label the recordings of a manifest that gives only their patients and sites."""
    contents = FolderScan(folder, tuple(folder / item.file for item in listed), {}, ())
    labelled = label_recordings(contents, data, under_review)
    for own in (item.own for item in labelled if item.own and not under_review):
        if own.header is None:  # with data.rate_hz, a text file would pass for seizure-free
            raise EegopsError(f"{own.header_fault} Or give its labels in {folder / MANIFEST}.")
    return [
        replace(item, id=row.id, group=row.group, site=row.site)
        for item, row in zip(labelled, listed, strict=True)
    ]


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
    contents: FolderScan, data: DataSettings, reviews: Mapping[str, Review] | None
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
    labelled = label_recordings(contents, data, under_review=reviews is not None)
    paired = {table.absolute() for item in labelled if item.own for table in item.own.files}
    tables = (table for table in contents.tables if may_be_labels(table))
    if orphans := [t for t in tables if t.absolute() not in paired and not is_model_output(t)]:
        names = (table.relative_to(folder).as_posix() for table in orphans)
        warn(
            f"In {folder}, these tables are not read: {some(names)}. A recording has one table, "
            f"such as NAME_events.csv beside it, and a table of several files is a {MANIFEST}."
        )
    given = {file: review.patient for file, review in (reviews or {}).items() if review.patient}
    used = [i.file for i in labelled if i.labelled or i.file in (reviews or {})]
    unread = sorted({item.file for item in labelled}.difference(used))
    patients = patients_from_file_names(unread) | infer_patients(folder, used, given, unread)
    return [replace(item, group=patients.get(item.file, item.id)) for item in labelled]


def label_recordings(
    contents: FolderScan, data: DataSettings, under_review: bool = False
) -> list[ListedRecording]:
    """Read each recording's seizures from its table, or else its notes. Groups stay empty."""
    folder, listed = contents.folder, []
    files = [path.relative_to(folder).as_posix() for path in contents.recordings]
    by_file, ids = read_own_labels(folder, files, data), recording_ids(files)
    with_tables = any(own.table or own.table_fault for own in by_file.values())
    for file, own in by_file.items():
        item = ListedRecording(ids[file], file, "", labelled=False, own=own)
        try:
            listed.append(_with_own_labels(item, own, folder, with_tables))
        except EegopsError as error:
            listed.append(replace(item, fault=str(error)))
    if detections := [p.relative_to(folder) for own in by_file.values() for p in own.detections]:
        warn(
            f"In {folder}, a model made {some(map(Path.as_posix, detections), 5)}, and its "
            "output is not taken as labels. To take it so, set data.columns.model to ignore."
        )
    sourced = [item for item in listed if item.source]
    if under_review:
        # An empty list of notes does not count, nor do notes that never speak of seizures.
        kept = [item for item in sourced if item.labels != Labels()] if _speak(sourced) else []
        unlabelled = {
            i.file: replace(i, source="", labels=Labels(), labelled=False) for i in listed
        }
        return list((unlabelled | {item.file: item for item in kept}).values())
    if faults := [item.fault for item in listed if item.fault]:
        more = [f"{len(faults) - 10} more recordings have such faults."] if faults[10:] else []
        raise EegopsError("\n".join([*faults[:10], *more]))
    if missing := [item.file for item in listed if not item.labelled]:
        raise EegopsError(
            f"In {folder}, there are no labels for {some(missing)}, and that does not mean "
            "'no seizure'. Put an _events.tsv beside each (with a bckg row if it has none), or "
            f"list all recordings in a {MANIFEST}, or label them with 'eegops review'."
        )
    _check_notes(folder, sourced, data)
    return listed


def _with_own_labels(
    item: ListedRecording, own: OwnLabels, folder: Path, with_tables: bool
) -> ListedRecording:
    """Give a recording the labels of its table, or else of its notes, if either has any."""
    if own.table_fault:
        raise EegopsError(own.table_fault)
    if own.table:
        source, labels = own.table.path.name, own.from_table
        if not labels.is_explicit and (noted := own.from_notes.seizures):
            raise EegopsError(
                f"{item.file} marks a seizure with {noted[0].source}, but its labels come from "
                f"{source}, which has none. Add the seizure to that table, or a bckg row if it "
                "is none."
            )
        if not labels.is_explicit:  # a table of other events settles no doubt
            labels = replace(
                labels, uncertain=(*labels.uncertain, *own.from_notes.uncertain, *own.unread)
            )
    elif own.notes_fault or (with_tables and own.header_fault):
        raise EegopsError(own.notes_fault or own.header_fault)
    elif own.header is None:
        return replace(item, labelled=True)  # validation names it, so it is never trained on
    else:
        source = ANNOTATIONS
        labels = replace(own.from_notes, uncertain=(*own.from_notes.uncertain, *own.unread))
        # Where other files have tables, one with no seizure note has lost its table.
        has_notes = own.header.annotations or has_note_list(folder / item.file)
        if not (labels.seizures or own.unread or (has_notes and not with_tables)):
            return item
    return replace(item, events=labels.events, source=source, labels=labels, labelled=True)


def _speak(listed: Sequence[ListedRecording]) -> bool:
    """Return whether a folder's notes speak of seizures: they mark, doubt or deny one."""
    if any(item.events or item.labels.uncertain for item in listed):
        return True
    denied = [item for item in listed if item.labels.is_explicit]
    return len(denied) == len(listed) or any(item.source != ANNOTATIONS for item in denied)


def _check_notes(folder: Path, listed: Sequence[ListedRecording], data: DataSettings) -> None:
    """Raise if no note in the folder speaks of seizures, and warn of files with no note."""
    texts = Counter(skipped.note.label for item in listed for skipped in item.labels.left_out)
    if not _speak(listed) and not {"bckg", "background"} & set(map(str.lower, texts)):
        common = some((repr(text) for text, _ in texts.most_common()), 10)
        raise EegopsError(
            f"No note in {folder} marks a seizure with one of the words "
            f"{', '.join(data.seizure_words)}. The notes are: {common or 'none'}. Set "
            "data.seizure_words to the words that the files use, or give each note its meaning in "
            "data.notes. If there is no seizure, say so with bckg rows, or with empty times in a "
            f"{MANIFEST}. If nobody has looked yet, run 'eegops review'."
        )
    if silent := [item.file for item in listed if item.labels == Labels()]:
        warn(
            f"These recordings have an empty list of annotations, and are taken to have no "
            f"seizure: {some(silent)}. Remove any that nobody has reviewed."
        )


def recording_ids(files: Sequence[str]) -> dict[str, str]:
    """Name each file by its path without the suffix, unless two names would then be the same."""
    stems = {file: recording_stem(file) for file in files}
    counts = Counter([*stems.values(), *(file for file in files if stems[file] != file)])
    return {file: stem if counts[stem] == 1 else file for file, stem in stems.items()}
