"""List the recordings of a folder under review, each with its labels and its review log."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from eegops.datasets.reviews.contents import Contents, samples_file
from eegops.datasets.reviews.store import ReviewLog, ReviewStore
from eegops.datasets.sources.doubts import open_doubts
from eegops.datasets.sources.folder_labels import find_manifests
from eegops.datasets.sources.folders import list_original_labels
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.reviewed_labels import load_folder_reviews
from eegops.errors import EegopsError, UnknownRateError, some
from eegops.files import sha256_json
from eegops.fingerprint import fingerprint
from eegops.recordings.discovery import scan_folder
from eegops.recordings.formats.known_formats import find_header_file, identify_format
from eegops.recordings.labels.seizure_times import Labels
from eegops.recordings.read import companions, read
from eegops.recordings.recording import Recording
from eegops.reporting import setting
from eegops.settings import Settings


class MisdirectedError(EegopsError):
    """A request is for a workspace or a recording that this server does not have."""


@dataclass(frozen=True)
class FolderFile:
    """One recording of the folder.

    `key` identifies it in the page's requests. With `fixed_patient`, the folder's labels name the
    patient, and a reader cannot. `label_warnings` name labels that are damaged or overruled.
    `stamp` is the size and time of `samples`, the file that holds them, when it was listed.
    """

    key: str
    folder: Path
    listed: ListedRecording
    review_log: ReviewLog
    samples: Path
    stamp: tuple[int, int]
    fixed_patient: bool
    default_rate_hz: float | None
    channel_names: Mapping[str, str]
    label_warnings: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return self.folder / self.listed.file

    def open(self) -> Recording:
        name = self.listed.file
        if not _is_inside(self.path, self.folder):
            raise EegopsError(f"{name} leads outside the folder. Copy its files in.")
        try:
            recording = read(
                self.path,
                self.listed.rate_hz,
                name=name,
                encoding="latin_1",
                channel_names=self.channel_names,
            )
        except UnknownRateError:
            if self.default_rate_hz is None:
                remedy = f"Pass {setting('data.rate_hz', 'HZ')}."
                raise EegopsError(f"{name} does not state its sampling rate. {remedy}") from None
            recording = read(
                self.path, self.default_rate_hz, name=name, channel_names=self.channel_names
            )
        header = self.listed.own.header if self.listed.own else None
        # The notes were decoded with those of the whole folder.
        return replace(recording, annotations=header.annotations) if header else recording

    def without_labels(self) -> "FolderFile":
        """Forget the folder's labels, and the warnings that quote them."""
        listed = replace(self.listed, events=(), labels=Labels(), labelled=False, source="")
        return replace(self, listed=listed, label_warnings=())

    def require_unchanged(self, seen: Contents | None = None) -> None:
        """Refuse a file whose signal is not what was listed, or `seen` by a page. It may grow."""
        listed = self.review_log.contents
        with suppress(OSError):
            is_as_listed = _stamp(self.samples) == self.stamp or listed.is_start_of(self.path)
            if is_as_listed and (seen in (None, listed) or (seen and seen.is_start_of(self.path))):
                return
        raise MisdirectedError(
            f"{self.listed.file} has changed or gone since its review began, so that review would "
            "not be used. Restore the file, or start 'eegops review' again and open it anew."
        )

    def review_warnings(self) -> list[str]:
        """Say if the file is still growing, or has a review that no longer fits it."""
        warnings = []
        if logs := self.review_log.orphans:
            warnings.append(
                "It differs from the file that was reviewed under its name, so that review is not "
                f"used: {some(map(str, logs), 2)}. Restore the file, or review it again."
            )
        with suppress(OSError):
            if self.samples.stat().st_size > self.stamp[0]:
                warnings.append(
                    "It has grown since 'eegops review' started. Your review holds, and the new "
                    "part is unread: start the command again to see it."
                )
        return warnings

    def cache_key(self) -> str:
        """Hash the files and settings that the recording is read from, and the code."""
        paths = filter(Path.is_file, (self.path, *companions(self.path)))
        stats = [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, paths)]
        rates_hz = self.listed.rate_hz, self.default_rate_hz
        inputs = [
            Contents.of(self.path).digest,
            stats,
            rates_hz,
            self.channel_names,
            fingerprint("review"),
        ]
        return sha256_json(inputs)[:24]


def list_files(folder: Path, settings: Settings) -> tuple[list[FolderFile], list[str]]:
    """Return the folder's recordings, and a message on each kind of file that is left out."""
    workspace = settings.workspace
    source, recordings = list_original_labels(
        folder, settings.data, load_folder_reviews(folder, workspace)
    )
    if any(listed.label is not None for listed in recordings):
        raise EegopsError(
            f"{folder} gives each recording a class, and has no seizure times to review. Give a "
            "folder of continuous recordings."
        )
    store, manifests = ReviewStore(workspace), find_manifests(folder)
    files, outside, omissions = [], [], []
    for listed in recordings:
        if not _is_inside(folder / listed.file, folder):
            outside.append(listed.file)
            continue
        try:
            samples = samples_file(folder / listed.file)
            stamp, log = _stamp(samples), store.log_of(folder, listed.file)
        except OSError as error:
            omissions.append(f"Left out: {listed.file} cannot be read: {error.strerror}.")
            continue
        file = FolderFile(
            key=sha256_json(listed.file)[:16],
            folder=folder,
            listed=listed,
            review_log=log,
            samples=samples,
            stamp=stamp,
            fixed_patient=bool(source or manifests) and listed.labelled,
            default_rate_hz=settings.data.rate_hz,
            channel_names=settings.data.channels,
            label_warnings=_label_warnings(listed),
        )
        files.append(file)
    omissions += scan_folder(folder).omissions(apart_from={file.path for file in files})
    if outside:
        omissions.append(
            f"Left out, since they lead outside {folder}: {some(outside, 5)}. Copy them in, or "
            "review the folder where they lie."
        )
    if not files:
        raise EegopsError(" ".join([f"{folder} holds no recording to review.", *omissions]))
    return files, omissions


def _stamp(path: Path) -> tuple[int, int]:
    stat = path.stat()
    return stat.st_size, stat.st_mtime_ns


def _label_warnings(listed: ListedRecording) -> tuple[str, ...]:
    if listed.fault and listed.own and listed.own.table_fault:
        return (f"{listed.fault} Until then, none of its own labels is shown or used.",)
    if listed.fault:
        return (listed.fault,)
    doubts = [
        f"{u.text!r} from {u.onset_s:g} s to {u.offset_s:g} s" for u in open_doubts([listed.labels])
    ]
    advice = f"This is uncertain until an event there is accepted or rejected: {some(doubts, 5)}."
    return (*listed.conflicts, advice) if doubts else listed.conflicts


def _is_inside(path: Path, folder: Path) -> bool:
    """Check that all of a recording's files are in the folder, wherever links and headers point."""
    header = find_header_file(path) or path
    parts = [path, header, *companions(path)]
    with suppress(EegopsError):  # reading the recording reports it
        if file_format := identify_format(header):
            parts += file_format.parts(header, path.name)
    return all(part.resolve().is_relative_to(folder) for part in parts)
