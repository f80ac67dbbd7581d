"""The labels of a user's folder: from a manifest, tables of events, or the recordings' notes."""

import gzip
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.reviews.records import Review
from eegops.datasets.sources.folder_patients import named_patients, patient_folder, patients_in
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.errors import EegopsError, some
from eegops.recordings.discovery import TEXT_SUFFIXES, Survey, survey
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.formats.known_formats import EDF_SUFFIXES, header_of, stem_of
from eegops.recordings.labels.annotations import OTHER_WORDS, labels_in
from eegops.recordings.labels.label_tables import read_truth, tables_of
from eegops.recordings.labels.manifest_table import ManifestEntry, read_manifest
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.labels.szcore import BACKGROUND
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.read import read
from eegops.reporting import warn
from eegops.settings import DataSettings

MANIFEST = "manifest.csv"
ANNOTATIONS = "its annotations"

_MANIFESTS = (MANIFEST, "manifest.xlsx", "manifest.tsv")
_UNREAD_MANIFESTS = ("manifest.xls", "manifest.ods", "manifest.numbers")


def wording_of(data: DataSettings) -> Wording:
    return Wording(data.seizure_words, data.ignore_notes)


def manifests_in(folder: Path) -> list[Path]:
    named = {path.name.lower(): path for path in sorted(folder.iterdir())}
    found = [named[name] for name in _MANIFESTS if name in named]
    if not found and (unread := [named[name] for name in _UNREAD_MANIFESTS if name in named]):
        raise EegopsError(f"{unread[0]} is not read. Save it as manifest.xlsx or {MANIFEST}.")
    return found


def list_manifest(
    manifests: Sequence[Path], data: DataSettings, under_review: bool = False
) -> list[ListedRecording]:
    """The recordings that a manifest lists. If it was saved in two formats, they must agree.

    In a folder `under_review`, the others follow, as not labelled.
    """
    manifest, folder = manifests[0], manifests[0].parent
    rows, *others = (read_manifest(path, data.manifest_times) for path in manifests)
    if any(set(other) != set(rows) for other in others):
        raise EegopsError(f"{' and '.join(map(str, manifests))} differ. Keep the right one.")
    unlisted = _unlisted(rows, survey(folder))
    if unlisted and not (under_review and all(row.label is None or row.events for row in rows)):
        raise EegopsError(
            f"{manifest} has no row for {some(unlisted)}, and that does not mean 'no seizure'. "
            "Add a row for each (with empty times if it has none), or move it out of the folder."
        )
    # A label column beside seizure times is a remark: the times say more.
    timed = any(row.events for row in rows)
    ids = _ids([*(row.file for row in rows), *unlisted])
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
    patients, named = {item.group for item in listed}, named_patients(unlisted)
    for file in unlisted:
        top = patient_folder(file)
        group = top if top and top in patients else named.get(file, ids[file])
        listed.append(ListedRecording(ids[file], file, group, labelled=False))
    return listed


def list_recordings(
    found: Survey, wording: Wording, reviews: Mapping[str, Review] | None = None
) -> list[ListedRecording]:
    """Recordings with their seizures in a table for each, or else in their annotations.

    With `reviews`, even none so far, those that have no labels are listed too.
    """
    folder = found.folder
    if reviews is not None:
        found = found.with_texts()
    found.require_recordings(
        f"For signals as text, add a {MANIFEST} with the columns file,patient,label."
    )
    found.warn()
    labelled = label_recordings(found, wording, under_review=reviews is not None)
    if orphans := tables_without_recording(found):
        names = (table.relative_to(folder).as_posix() for table in orphans)
        warn(f"In {folder}, no recording goes with these labels: {some(names)}.")
    given = {file: one.patient for file, one in (reviews or {}).items() if one.patient}
    used = [i.file for i in labelled if i.labelled or i.file in (reviews or {})]
    unread = sorted({item.file for item in labelled}.difference(used))
    patients = named_patients(unread) | patients_in(folder, used, given, unread)
    return [replace(item, group=patients.get(item.file, item.id)) for item in labelled]


def label_recordings(
    found: Survey, wording: Wording, under_review: bool = False
) -> list[ListedRecording]:
    """Each recording with its seizures, and as yet with no group."""
    folder, labelled, faults = found.folder, {}, {}
    tables = {path.relative_to(folder).as_posix(): tables_of(path) for path in found.recordings}
    with_tables = any(tables.values())
    for file, own in tables.items():
        try:
            labelled[file] = _labels(folder, file, own, with_tables, wording)
        except EegopsError as error:
            faults[file] = str(error)
    ids = _ids(list(tables))
    listed = [
        ListedRecording(ids[file], file, "", events=own[1].events, source=own[0], labels=own[1])
        for file, own in labelled.items()
        if own
    ]
    if under_review:
        known = {item.file: item for item in _for_review(folder, listed, wording)}
        return [
            known.get(f) or ListedRecording(ids[f], f, "", labelled=False, fault=faults.get(f, ""))
            for f in tables
        ]
    if faults:
        more = [f"{len(faults) - 10} more recordings have such faults."] * (len(faults) > 10)
        raise EegopsError("\n".join([*list(faults.values())[:10], *more]))
    if unlabelled := [file for file in tables if labelled[file] is None]:
        raise EegopsError(
            f"In {folder}, there are no labels for {some(unlabelled)}, and that does not mean "
            "'no seizure'. Put an _events.tsv beside each (with a bckg row if it has none), or "
            f"list all recordings in a {MANIFEST}, or label them with 'eegops review'."
        )
    _check_notes(folder, [item for item in listed if item.source], wording)
    return listed


def _for_review(
    folder: Path, listed: Sequence[ListedRecording], wording: Wording
) -> list[ListedRecording]:
    """The recordings whose labels speak for all their time. Silence is no sign of being read."""
    listed = [item for item in listed if item.source]
    if not _says_anything(listed):
        return []
    warn_of_left_out(folder, {item.file: item.labels for item in listed})
    return [item for item in listed if item.labels != Labels()]


def tables_without_recording(found: Survey) -> list[Path]:
    used = {table.absolute() for path in found.recordings for table in tables_of(path)}
    named = (table for table in found.tables if table.name.endswith(("_events.tsv", ".csv_bi")))
    return [table for table in named if table.absolute() not in used]


def _labels(
    folder: Path, file: str, tables: list[Path], with_tables: bool, wording: Wording
) -> tuple[str, Labels] | None:
    """Where a recording's labels are, and what they say. None where it has none."""
    if tables:
        labels = read_truth(tables, wording).labels
        _require_none_hidden(folder, file, tables[0], labels, wording)
        return tables[0].name, labels
    try:
        recording = read(folder / file, name=file)
    except EegopsError:
        if with_tables:
            raise
        return "", Labels()  # validation names it as unreadable, so it is never trained on
    labels = labels_in(recording, wording)
    # Among files with tables, silence is a table gone missing.
    can_be_silent = not with_tables and (recording.annotations or has_edf_notes(folder / file))
    return (ANNOTATIONS, labels) if labels.seizures or can_be_silent else None


def _require_none_hidden(
    folder: Path, file: str, table: Path, labels: Labels, wording: Wording
) -> None:
    """A table of stimuli or sleep stages does not overrule the recording's own seizure notes."""
    stated = (one.denies or one.note.label.lower() in BACKGROUND for one in labels.left_out)
    if labels.seizures or any(stated):
        return
    try:
        own = labels_in(read(folder / file, name=file), wording).seizures
    except EegopsError:
        return  # validation names an unreadable file, and `data labels` its stray notes
    if own:
        raise EegopsError(
            f"{file} marks a seizure with {own[0].source}, but its labels come from {table.name}, "
            "which has none. Add the seizure to that table, or a bckg row if it is none."
        )


def _check_notes(folder: Path, listed: Sequence[ListedRecording], wording: Wording) -> None:
    """Stop if the notes give no seizure in the whole folder, and warn of those passed over."""
    left_out = [(item, one) for item in listed for one in item.labels.left_out]
    texts = Counter(one.note.label for _, one in left_out)
    common = some((repr(text) for text, _ in texts.most_common()), 10)
    if listed and not _says_anything(listed):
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
    left_out = [one for own in labels.values() for one in own.left_out]
    if passed := dict.fromkeys(repr(o.note.label) for o in left_out if o.reason == OTHER_WORDS):
        warn(f"In {where}, data.seizure_words leaves out these notes: {some(passed)}.")
    texts = Counter(one.note.label for one in left_out if one.note.label.lower() not in BACKGROUND)
    if texts:
        warn(
            f"In {where}, {texts.total()} note(s) are not counted as seizures: "
            f"{some((repr(text) for text, _ in texts.most_common()), 5)}. `eegops data labels` "
            "lists them."
        )


def _says_anything(listed: Sequence[ListedRecording]) -> bool:
    """Whether a folder's notes mark a seizure, or state that there is none."""
    notes = (one.note.label.lower() for item in listed for one in item.labels.left_out)
    if any(item.events for item in listed) or any(text in BACKGROUND for text in notes):
        return True
    return all(any(one.denies for one in item.labels.left_out) for item in listed)


def _unlisted(rows: Sequence[ManifestEntry], found: Survey) -> list[str]:
    named = {_identity(path) for row in rows for path in (row.path, header_of(row.path)) if path}
    # Text is taken for a recording only where the manifest lists others like it.
    kinds = {(row.path.parent, row.path.suffix.lower()) for row in rows}
    texts = [p for p in found.left_out if p.suffix.lower() in TEXT_SUFFIXES]
    alike = [path for path in texts if (path.parent, path.suffix.lower()) in kinds]
    unlisted = [path for path in (*found.recordings, *alike) if _identity(path) not in named]
    found.warn(apart_from={*alike, *(path for path in found.left_out if _identity(path) in named)})
    return [path.relative_to(found.folder).as_posix() for path in unlisted]


def _identity(path: Path) -> object:
    """The same for two spellings of one path, on a file system that ignores case or accents."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path


def _ids(files: Sequence[str]) -> dict[str, str]:
    """Each file's path without its suffix, unless two would then be the same."""
    stems = {file: stem_of(file) for file in files}
    counts = Counter([*stems.values(), *(file for file in files if stems[file] != file)])
    return {file: stem if counts[stem] == 1 else file for file, stem in stems.items()}


def has_edf_notes(path: Path) -> bool:
    """Whether the file has an annotation signal. No other can say that it has no seizure."""
    if not path.name.lower().endswith(EDF_SUFFIXES):
        return False
    with path.open("rb") as file:
        gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    with gzip.open(path) if gzipped else path.open("rb") as opened:
        return b"df annotations" in opened.read(256 + 16 * MAX_CHANNELS)[256:].lower()
