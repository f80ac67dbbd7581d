"""The labels and patients of a user's folder: from a manifest, TSV files or EDF+ annotations."""

import gzip
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from eegops import console
from eegops.datasets.sources.raw_folder import Listed, some
from eegops.errors import EegopsError
from eegops.recordings.formats.byte_stores import GZIP_MAGIC
from eegops.recordings.labels.annotations import seizures_in
from eegops.recordings.labels.manifest_table import read_manifest
from eegops.recordings.labels.szcore import read_events
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.read import find_recordings, read
from eegops.recordings.recording import Event

MANIFEST = "manifest.csv"

_SUFFIX = re.compile(r"\.(edf|bdf|rec|txt|csv|tsv|npy)(\.gz)?$", re.IGNORECASE)
_SUBJECT = re.compile(r"(?:^|/)(sub-[^\W_]+)(?=[/_.])")
_TABLE_SUFFIXES = {".txt", ".csv", ".tsv", ".npy"}
_BIDS_EXTRAS = ("derivatives", "sourcedata")
# Training, validation and test each need a group.
_FEWEST_PATIENT_FOLDERS = 3
_FEWEST_SAMPLES = 100


def list_manifest(manifest: Path) -> list[Listed]:
    folder, rows = manifest.parent, read_manifest(manifest)
    named = {_identity(row.path) for row in rows}
    unlisted = [f for f in _recordings(folder) if _identity(folder / f) not in named]
    suffixes = {row.path.suffix.lower() for row in rows} & _TABLE_SUFFIXES
    unlisted += [
        path.relative_to(folder).as_posix()
        for parent in sorted({row.path.parent for row in rows})
        for path in sorted(parent.iterdir())
        if path.suffix.lower() in suffixes and _identity(path) not in named and _is_signal(path)
    ]
    if unlisted:
        raise EegopsError(
            f"{manifest} has no row for {some(unlisted)}, and that does not mean 'no seizure'. "
            "Add a row for each (with empty times if it has none), or move it out of the folder."
        )
    # A label column beside seizure times is a remark: the times say more.
    timed = any(row.events for row in rows)
    ids = _ids([row.file for row in rows])
    return [
        Listed(
            id=ids[row.file],
            file=row.file,
            group=row.patient or ids[row.file],
            label=None if timed else row.label,
            events=row.events,
            rate_hz=row.rate_hz,
            site=row.site or "",
        )
        for row in rows
    ]


def list_edf_files(folder: Path, seizure_words: Sequence[str]) -> list[Listed]:
    """EDF files with their seizures in a TSV file beside each, or else in their annotations."""
    files = _recordings(folder)
    if not files:
        raise EegopsError(
            f"{folder} holds no EDF or BDF file and no {MANIFEST}. For signals as text, add a "
            f"{MANIFEST} with the columns file,patient,label."
        )
    tables = {file: _table_beside(folder / file) for file in files}
    if any(tables.values()):
        seizures = {f: _from_table(folder, f, tables[f], seizure_words) for f in files}
    else:
        seizures = _from_annotations(folder, files, seizure_words)
    if unlabelled := [file for file in files if seizures[file] is None]:
        raise EegopsError(
            f"In {folder}, there are no labels for {some(unlabelled)}, and that does not mean "
            "'no seizure'. Put an _events.tsv beside each (with a bckg row if it has none), or "
            f"list all recordings in a {MANIFEST}."
        )
    ids, patients = _ids(files), _patients(folder, files)
    return [Listed(ids[f], f, patients.get(f, ids[f]), events=seizures[f] or ()) for f in files]


def _recordings(folder: Path) -> list[str]:
    files = [path.relative_to(folder).as_posix() for path in find_recordings(folder)]
    bids = any(file.startswith("sub-") for file in files)
    return [file for file in files if not (bids and file.split("/")[0] in _BIDS_EXTRAS)]


def _is_signal(path: Path) -> bool:
    """Notes and lists share their suffixes with signals as text."""
    try:
        recording = read(path, default_rate_hz=1)
    except EegopsError:
        return False
    return any(recording.duration_s * c.rate_hz >= _FEWEST_SAMPLES for c in recording.channels)


def _identity(path: Path) -> object:
    """The same for two spellings of one path, on a file system that ignores case or accents."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path


def _ids(files: Sequence[str]) -> dict[str, str]:
    """Each file's path without its suffix, unless two would then be the same."""
    stems = {file: _SUFFIX.sub("", file) for file in files}
    counts = Counter([*stems.values(), *(file for file in files if stems[file] != file)])
    return {file: stem if counts[stem] == 1 else file for file, stem in stems.items()}


def _table_beside(path: Path) -> Path | None:
    stem = _SUFFIX.sub("", path.name)
    names = (f"{re.sub('_i?eeg$', '', stem)}_events.tsv", f"{stem}_events.tsv", f"{stem}.tsv")
    tables = [path.with_name(n) for n in dict.fromkeys(names) if path.with_name(n).is_file()]
    if len(tables) > 1 and len({_times(read_events(table).events) for table in tables}) > 1:
        raise EegopsError(
            f"{' and '.join(map(str, tables))} give different seizures for {path.name}. Keep one."
        )
    return tables[0] if tables else None


def _times(events: Sequence[Event]) -> tuple[tuple[float, float], ...]:
    return tuple((event.onset_s, event.duration_s) for event in events)


def _from_table(
    folder: Path, file: str, table: Path | None, words: Sequence[str]
) -> tuple[Event, ...] | None:
    """None where there is no label. Among files with tables, silence is a table gone missing."""
    if table is not None:
        return read_events(table).events
    return seizures_in(read(folder / file, name=file), words) or None


def _from_annotations(
    folder: Path, files: Sequence[str], words: Sequence[str]
) -> dict[str, tuple[Event, ...] | None]:
    seizures: dict[str, tuple[Event, ...] | None] = {}
    silent, readable = [], 0
    for file in files:
        try:
            recording = read(folder / file, name=file)
        except EegopsError:
            seizures[file] = ()  # validation names it as unreadable, so it is never trained on
            continue
        readable += 1
        seizures[file] = seizures_in(recording, words) if _can_annotate(folder / file) else None
        if seizures[file] == () and not recording.annotations:
            silent.append(file)
    if readable == len(files) and None not in seizures.values() and not any(seizures.values()):
        raise EegopsError(
            f"No annotation in {folder} marks a seizure with one of the words {', '.join(words)}. "
            f"Set data.seizure_words to the words that the files use, or add a {MANIFEST}."
        )
    if silent and None not in seizures.values():
        console.warn(
            f"These EDF+ files have an empty list of annotations, and are taken to have no "
            f"seizure: {some(silent)}. Remove any that nobody has reviewed."
        )
    return seizures


def _can_annotate(path: Path) -> bool:
    """Whether the file has an annotation signal. Plain EDF cannot say that it has no seizure."""
    with path.open("rb") as file:
        gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    with gzip.open(path) if gzipped else path.open("rb") as opened:
        return b"df annotations" in opened.read(256 + 16 * MAX_CHANNELS)[256:].lower()


def _patients(folder: Path, files: Sequence[str]) -> dict[str, str]:
    subjects = {file: match[1] for file in files if (match := _SUBJECT.search(file))}
    if len(subjects) == len(files):
        return subjects
    tops = {file: PurePosixPath(file).parts[0] for file in files if "/" in file}
    if len(tops) == len(files) and len(set(tops.values())) >= _FEWEST_PATIENT_FOLDERS:
        console.note(f"Each sub-folder of {folder} is taken as one patient.")
        return tops
    console.warn(
        f"No patient is known for {len(files) - len(subjects)} recordings in {folder}, so each is "
        "its own group. If some are of one person, scores will be too high: name the patients "
        f"in a {MANIFEST}."
    )
    return subjects
