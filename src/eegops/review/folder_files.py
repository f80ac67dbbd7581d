"""The recordings of a folder under review, each with its own labels and its log."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.reviews.store import ReviewFile, content_hash, stored_logs
from eegops.datasets.sources.folder_labels import manifests_in, wording_of
from eegops.datasets.sources.folders import own_labels
from eegops.datasets.sources.label_report import rivals
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.reviewed_labels import folder_reviews
from eegops.errors import EegopsError, some
from eegops.files import sha256_json
from eegops.fingerprint import fingerprint
from eegops.recordings.discovery import survey
from eegops.recordings.formats.known_formats import format_of, header_of
from eegops.recordings.labels.label_tables import tables_of
from eegops.recordings.read import UnknownRateError, companions, read
from eegops.recordings.recording import Recording
from eegops.settings import Settings


@dataclass(frozen=True)
class FolderFile:
    """`key` is what the page calls it. With `fixed_patient`, a listing names the patient.

    `doubts` tell of labels of its own that are not used: they are damaged, or overruled.
    """

    key: str
    folder: Path
    listed: ListedRecording
    log: ReviewFile
    fixed_patient: bool
    default_rate_hz: float | None
    doubts: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return self.folder / self.listed.file

    def open(self) -> Recording:
        name = self.listed.file
        if not lies_inside(self.path, self.folder):
            raise EegopsError(f"{name} leads outside the folder. Copy its files in.")
        try:
            return read(self.path, self.listed.rate_hz, name=name)
        except UnknownRateError:
            if self.default_rate_hz is None:
                raise EegopsError(
                    f"{name} does not state its sampling rate. Pass --set data.rate_hz=HZ."
                ) from None
        return read(self.path, self.default_rate_hz, name=name)

    def version(self) -> str:
        """Changes with anything that the recording is read from, and with the code."""
        paths = filter(Path.is_file, (self.path, *companions(self.path)))
        stamps = [(one.st_size, one.st_mtime_ns) for one in map(Path.stat, paths)]
        rates_hz = self.listed.rate_hz, self.default_rate_hz
        return sha256_json([content_hash(self.path), stamps, rates_hz, fingerprint("detection")])[
            :24
        ]


def folder_files(folder: Path, settings: Settings) -> tuple[list[FolderFile], list[str]]:
    """The recordings, and a sentence on each kind of file that is left out."""
    workspace = settings.workspace
    source, listed = own_labels(folder, settings.data, folder_reviews(folder, workspace))
    if any(item.label is not None for item in listed):
        raise EegopsError(
            f"{folder} gives each recording a class, and has no seizure times to review. Give a "
            "folder of continuous recordings."
        )
    logs, files, outside, lost = stored_logs(workspace), [], [], []
    manifests = manifests_in(folder)
    listing = bool(source or manifests)
    for item in listed:
        if not lies_inside(folder / item.file, folder):
            outside.append(item.file)
            continue
        try:
            mark = content_hash(folder / item.file)
        except OSError as error:
            lost.append(f"Left out: {item.file} cannot be read: {error.strerror}.")
            continue
        log = ReviewFile(workspace, folder, item.file, mark, logs.get(mark, ()))
        key = sha256_json([item.file, mark])[:16]
        fixed, doubts = listing and item.labelled, _doubts(folder, item, settings, manifests)
        files.append(FolderFile(key, folder, item, log, fixed, settings.data.rate_hz, doubts))
    found = survey(folder)
    omissions = lost + found.omissions(apart_from={file.path for file in files})
    if outside:
        omissions.append(
            f"Left out, since they lead outside {folder}: {some(outside, 5)}. Copy them in, or "
            "review the folder where they lie."
        )
    if not files:
        raise EegopsError(" ".join([f"{folder} holds no recording to review.", *omissions]))
    return files, omissions


def _doubts(
    folder: Path, item: ListedRecording, settings: Settings, manifests: list[Path]
) -> tuple[str, ...]:
    if item.fault and tables_of(folder / item.file):
        return (f"{item.fault} Until then, none of its own labels is shown or used.",)
    if item.fault:
        return (item.fault,)
    return tuple(rivals(folder, item, wording_of(settings.data), manifests))


def lies_inside(path: Path, folder: Path) -> bool:
    """Whether all its samples are in the folder, wherever links and headers point."""
    paths = [path, header_of(path) or path]
    with suppress(EegopsError):  # reading the recording reports it
        if known := format_of(paths[1]):
            paths += known.parts(paths[1], path.name)
    return all(one.resolve().is_relative_to(folder) for one in paths)
