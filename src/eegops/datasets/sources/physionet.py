"""CHB-MIT and Siena: continuous scalp EEG from PhysioNet, a folder for each patient."""

import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from eegops.datasets.dataset import Dataset, Entry, select_groups
from eegops.datasets.sources.download import (
    Address,
    DownloadError,
    Fetcher,
    RemoteFile,
    format_size,
    is_offline,
    mirror_copies,
    read_checksums,
)
from eegops.datasets.sources.raw_folder import (
    ListedRecording,
    file_hashes,
    indexed_entries,
    leads_outside,
    warn_of_edits,
)
from eegops.datasets.sources.source import Source
from eegops.errors import EegopsError, some, unknown
from eegops.files import require_room
from eegops.recordings.discovery import find_recordings
from eegops.recordings.labels.chbmit_summary import read_summary
from eegops.recordings.labels.siena_list import read_seizure_list
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.reporting import logger, warn
from eegops.settings import Settings

CHECKSUMS = "SHA256SUMS.txt"

# PhysioNet's own host is reported to be hundreds of times slower than its copy on S3.
_BASE_URLS = ("https://physionet-open.s3.amazonaws.com", "https://physionet.org/files")
_PIPELINE_ROOM = 3  # times the recordings' size
_SAME_PERSON = {"chb21": "chb01"}
_CHB24_WITHOUT_SEIZURES = (2, 5, 8, 10, 12, 16, 18, 19, 20, 22)
_PHYSIONET_CITATION = "Goldberger A et al. (2000). Circulation 101(23), e215-e220"

Seizures = Mapping[str, tuple[Event, ...]]


@dataclass(frozen=True)
class Database:
    """A PhysioNet database. `case` matches a patient's folder, and `label_file` is its labels."""

    source: Source
    path: str
    case: re.Pattern[str]
    label_file: str
    read_labels: Callable[[Path, Sequence[Path]], Seizures]
    checksums_sha256: str | None = None

    def label_path(self, case: str) -> str:
        return f"{case}/{self.label_file.format(case)}"


def detect_database(folder: Path) -> Database | None:
    """Return the database whose layout the folder has, if any."""
    for database in DATABASES.values():
        cases = [path.name for path in folder.iterdir() if database.case.fullmatch(path.name)]
        if any((folder / database.label_path(case)).is_file() for case in cases):
            return database
    return None


def list_local(database: Database, folder: Path, patients: Sequence[str]) -> list[ListedRecording]:
    """List the recordings of a user's own copy, whole or partial."""
    files = [path.relative_to(folder).as_posix() for path in find_recordings(folder)]
    if strays := [file for file in files if _case(database, file) is None]:
        raise EegopsError(
            f"In {folder}, no patient's seizure list covers {some(strays)}. Move them into their "
            "patient's folder, or out of this one."
        )
    return _label_files(database, folder, _select_patients(database, files, patients))


def check_local(folder: Path, entries: Sequence[Entry]) -> None:
    """Warn of recordings that differ from the copy's own list of hashes, if it has one."""
    if not (folder / CHECKSUMS).is_file():
        return
    published = read_checksums(folder / CHECKSUMS)
    hashes = {entry.path.relative_to(folder).as_posix(): entry.sha256 for entry in entries}
    if edited := [file for file, sha256 in hashes.items() if published.get(file, sha256) != sha256]:
        warn(
            f"In {folder}, these files do not match {CHECKSUMS}: {some(edited)}. Unless you "
            "changed them, download them again."
        )


def _open(name: str, settings: Settings) -> Dataset:
    database, workspace = DATABASES[name], settings.workspace
    folder = workspace.corpus(name)
    with workspace.lock(f"fetching {name}"), Fetcher(name, workspace) as fetcher:
        sums = folder / CHECKSUMS
        if fresh := not sums.is_file():
            database.source.show_terms()
            sums = _fetch_checksums(database, fetcher)
        published = read_checksums(sums)
        recordings = _published_recordings(database, published)
        recordings = _select_patients(database, recordings, settings.data.patients)
        recordings = _select_recordings(recordings, settings.data.recordings, name)
        lists = sorted({database.label_path(file.split("/")[0]) for file in recordings})
        if not recordings or not published.keys() >= set(lists):
            raise EegopsError(
                f"The {CHECKSUMS} of '{name}' lacks its recordings or seizure lists. Get it again."
            )
        if missing := [file for file in (*lists, *recordings) if not (folder / file).is_file()]:
            if not fresh:
                database.source.show_terms()
            remote = [_remote_file(database, file, published[file]) for file in missing]
            _fetch(database, fetcher, remote, folder)
        if fresh:
            fetcher.save(sums, folder / CHECKSUMS)
    warn_of_edits(folder, file_hashes(folder, [*lists, *recordings], workspace), published)
    listed = _label_files(database, folder, recordings)
    return database.source.dataset(indexed_entries(name, folder, listed, workspace))


def _fetch_checksums(database: Database, fetcher: Fetcher) -> Path:
    pinned = None if os.environ.get("EEGOPS_PHYSIONET_URL") else database.checksums_sha256
    # The mirror is the user's own, and may list only a part of the database.
    file = RemoteFile(CHECKSUMS, _remote_file(database, CHECKSUMS, pinned).addresses, (), (None,))
    try:
        return fetcher.get(file)
    except DownloadError as error:
        raise DownloadError(
            f"{error}\nPut the patients' folders beside it, as PhysioNet lays them out. "
            f"All of it is {database.source.size}, and data.patients takes a part."
        ) from error


def _fetch(database: Database, fetcher: Fetcher, files: Sequence[RemoteFile], folder: Path) -> None:
    name = database.source.name
    remote = [file for file in files if not mirror_copies(name, file)]
    if remote and is_offline():
        fetcher.get(remote[0], files)  # fails, before gigabytes are copied for nothing
    size_bytes = fetcher.size_bytes(remote) if remote else 0
    copied_bytes = sum(path.stat().st_size for f in files for path in mirror_copies(name, f)[:1])
    needed_bytes = (size_bytes or 0) + copied_bytes - fetcher.partial_bytes(remote)
    require_room(folder, needed_bytes, f"The data set '{name}'")
    if remote:
        size = f"up to {database.source.size}" if size_bytes is None else format_size(size_bytes)
        logger.info(
            f"Downloading {len(remote)} files, {size}, into {folder}. Ctrl-C stops it, and the "
            "same command resumes it. data.patients takes fewer patients."
        )
    if shutil.disk_usage(folder).free < _PIPELINE_ROOM * needed_bytes:
        warn(
            f"The recordings fit, but their windows may not: the scalp pipeline takes up to "
            f"{format_size(_PIPELINE_ROOM * needed_bytes)} in all."
        )
    for number, file in enumerate(fetcher.save_all(files, folder), start=1):
        if file.name.endswith(".edf"):
            logger.info(f"Fetched {file.name} ({number} of {len(files)}).")


def _remote_file(database: Database, file: str, sha256: str | None) -> RemoteFile:
    override = os.environ.get("EEGOPS_PHYSIONET_URL")
    bases = (override.rstrip("/"),) if override else _BASE_URLS
    urls = (f"{base}/{database.path}/{quote(file)}" for base in bases)
    return RemoteFile(file, tuple(Address(url, sha256) for url in urls))


def _published_recordings(database: Database, published: Collection[str]) -> list[str]:
    if outside := next(filter(leads_outside, published), None):
        raise EegopsError(
            f"The {CHECKSUMS} of '{database.source.name}' is refused: its path {outside!r} leads "
            "outside its folder. Get it again from PhysioNet."
        )
    return [file for file in published if file.endswith(".edf") and _case(database, file)]


def _case(database: Database, file: str) -> str | None:
    """Return the patient's folder that directly holds a file, if there is one."""
    case, *rest = file.split("/")
    return case if len(rest) == 1 and database.case.fullmatch(case) else None


def _select_patients(
    database: Database, files: Iterable[str], patients: Sequence[str]
) -> list[str]:
    cases = {file: file.split("/")[0] for file in files}
    chosen = select_groups(patients, cases.values(), database.source.name)
    return sorted(file for file, case in cases.items() if case in chosen)


def _select_recordings(files: list[str], wanted: Sequence[str], name: str) -> list[str]:
    stems = {PurePosixPath(file).stem: file for file in files}
    if strays := set(wanted) - stems.keys():
        raise unknown(f"recording of '{name}' in data.recordings:", min(strays), stems)
    return sorted(stems[stem] for stem in set(wanted)) or files


def _label_files(database: Database, folder: Path, files: Sequence[str]) -> list[ListedRecording]:
    listed = []
    for case in sorted({file.split("/")[0] for file in files}):
        paths = [folder / file for file in files if file.startswith(f"{case}/")]
        labels = folder / database.label_path(case)
        if not labels.is_file():
            raise EegopsError(
                f"{labels} is missing, so {case} has no labels. Get it from PhysioNet."
            )
        seizures = database.read_labels(labels, paths)
        if unlisted := [path.name for path in paths if path.name not in seizures]:
            raise EegopsError(
                f"{labels} has no entry for {some(unlisted)}, and that does not mean 'no seizure'. "
                "Add the entries, or leave this patient out with data.patients."
            )
        group = _SAME_PERSON.get(case, case)
        for path in paths:
            name, file = f"{case}/{path.stem}", f"{case}/{path.name}"
            events = seizures[path.name]
            listed.append(ListedRecording(name, file, group, events=events, source=labels.name))
    return listed


def _chbmit_labels(summary: Path, paths: Sequence[Path]) -> Seizures:
    seizures = read_summary(summary)
    if summary.parent.name == "chb24":
        # This summary alone lists only the files with seizures, so the others are named here.
        return {f"chb24_{number:02}.edf": () for number in _CHB24_WITHOUT_SEIZURES} | seizures
    return seizures


def _siena_labels(seizure_list: Path, paths: Sequence[Path]) -> Seizures:
    return read_seizure_list(seizure_list, {path.name: read(path) for path in paths})


CHBMIT = Source(
    name="chbmit",
    description="CHB-MIT: continuous scalp EEG of 23 patients, mostly children, with 198 seizures",
    terms="Open Data Commons Attribution License 1.0.",
    size="42.6 GB",
    open=partial(_open, "chbmit"),
    citation=(
        "Guttag J (2010), doi:10.13026/C2K01R; Shoeb A (2009), PhD thesis, MIT; "
        f"{_PHYSIONET_CITATION}"
    ),
)
SIENA = Source(
    name="siena",
    description="Siena: continuous scalp EEG of 14 adults, with 47 seizures",
    terms="Creative Commons Attribution 4.0.",
    size="20.3 GB",
    open=partial(_open, "siena"),
    citation=(
        "Detti P (2020), doi:10.13026/5d4a-j060; Detti P, Vatti G, Zabalo Manrique de Lara G "
        f"(2020). Processes 8(7), 846; {_PHYSIONET_CITATION}"
    ),
)
DATABASES = {
    "chbmit": Database(
        CHBMIT,
        "chbmit/1.0.0",
        re.compile(r"chb\d\d"),
        "{}-summary.txt",
        _chbmit_labels,
        "f1698efeb9fef887e55cedf6eda13386d9a888db663aec48b2aa194b7b753d2b",
    ),
    "siena": Database(
        SIENA, "siena-scalp-eeg/1.0.0", re.compile(r"PN\d\d"), "Seizures-list-{}.txt", _siena_labels
    ),
}
