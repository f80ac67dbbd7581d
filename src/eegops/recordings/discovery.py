"""Find the recordings in a folder, and explain each possible recording that is skipped."""

import io
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.recordings.formats.byte_stores import GZIP_MAGIC, read_gzip
from eegops.recordings.formats.edf_header import BLOCK_BYTES, looks_like_edf, read_header
from eegops.recordings.formats.headsets import is_headset_export
from eegops.recordings.formats.known_formats import (
    EDF_SUFFIXES,
    identify_format,
    read_head,
    unsupported_reason,
)
from eegops.recordings.formats.persyst import commented_file, find_layout
from eegops.recordings.text import decode_lines, parse_number
from eegops.reporting import warn

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".npy", ".parquet")
BIDS_TABLES = ("participants", "scans", "sessions", "channels", "electrodes", "samples")

_LABEL_SUFFIXES = (".csv_bi", ".tse", ".tse_bi", ".lbl", ".lbl_bi")
_GZIPPED_TEXT_SUFFIXES = (".csv.gz", ".txt.gz")
_OTHER_MODALITIES = ("ecg", "emg", "eog", "mov", "motion", "physio", "meg", "nirs", "beh", "resp")
_HEAD_BYTES = 2**16
# The header of a file with up to eight signals of annotations.
_ANNOTATIONS_HEAD_BYTES = 9 * BLOCK_BYTES
_MIN_SAMPLES = 100
_REASON_TEXT = "signals as text or arrays. Name each one to detect in it, or list it in a manifest."
_REASON_UNKNOWN = "of a format that eegops does not know. If it is a recording, export it as EDF+."
_IGNORED_SUFFIXES = (
    *(".mp4", ".avi", ".mov", ".mkv", ".wmv", ".mpg", ".m2t", ".mp3", ".png", ".jpg", ".jpeg"),
    *(".gif", ".bmp", ".tif", ".tiff", ".nii", ".nii.gz", ".mgz", ".gii", ".pdf", ".doc", ".docx"),
    *(".ppt", ".pptx", ".xls", ".xlsx", ".ods", ".odt", ".db", ".exe", ".dll", ".tsv.gz"),
)


@dataclass(frozen=True)
class FolderScan:
    """A folder's recordings, its skipped files with reasons, and `tables` with no signal.

    The tables are text, or EDF files that have only annotations.
    """

    folder: Path
    recordings: tuple[Path, ...]
    left_out: dict[Path, str]
    tables: tuple[Path, ...]

    def signal_files(self) -> list[str]:
        """List the recordings and the text signals, by their paths relative to the folder."""
        return [
            path.relative_to(self.folder).as_posix() for path in self.with_text_signals().recordings
        ]

    def with_text_signals(self) -> "FolderScan":
        """Return a copy that counts text and `.npy` signals as recordings."""
        others = {path: reason for path, reason in self.left_out.items() if reason != _REASON_TEXT}
        recordings = sorted((*self.recordings, *(self.left_out.keys() - others.keys())))
        return FolderScan(self.folder, tuple(recordings), others, self.tables)

    def omissions(self, apart_from: Collection[Path] = ()) -> list[str]:
        """Describe the skipped files other than `apart_from`, in one sentence for each reason."""
        by_reason = defaultdict(list)
        for path, reason in self.left_out.items():
            if path not in apart_from:
                by_reason[reason].append(path.relative_to(self.folder).as_posix())
        return [
            f"Left out of {self.folder}: {some(files, 5)}: {reason}"
            for reason, files in by_reason.items()
        ]

    def warn(self, apart_from: Collection[Path] = ()) -> None:
        for omission in self.omissions(apart_from):
            warn(omission)

    def require_recordings(self, remedy: str) -> None:
        if not self.recordings:
            lead = f"{self.folder} holds no EDF file, nor any other recording. {remedy}"
            raise EegopsError(" ".join([lead, *self.omissions()]))


def scan_folder(folder: Path, on_error: Callable[[OSError], None] | None = None) -> FolderScan:
    """Classify the files in a folder and its sub-folders, ignoring hidden ones.

    A folder that cannot be listed is an error, unless `on_error` takes it.
    """
    files = sorted(_walk_files(folder, on_error))
    is_bids = any(path.relative_to(folder).parts[0].startswith("sub-") for path in files)
    recordings, left_out, tables, companions = [], {}, [], set()
    for path in files:
        lower = path.name.lower()
        reason = unsupported_reason(path)
        if (commented := commented_file(path)) and find_layout(commented) == path:
            continue  # a .lay that is read with the recording of its name
        if not reason and (file_format := identify_format(path)):
            with suppress(EegopsError):  # reading the recording reports it
                companions.update(file_format.parts(path, path.name))
        elif lower.endswith(_LABEL_SUFFIXES):
            tables.append(path)
            continue
        elif lower.endswith(TEXT_SUFFIXES):
            head = read_head(path, _HEAD_BYTES)
            if not is_headset_export(head):
                if not is_text_signal(path, head):
                    tables.append(path)
                    continue
                reason = _REASON_TEXT
        elif lower.endswith(_GZIPPED_TEXT_SUFFIXES) and is_text_signal(path, _content_head(path)):
            reason = _REASON_TEXT
        elif lower.endswith(EDF_SUFFIXES) and has_only_annotations(path):
            if not lower.endswith("_events.edf"):
                tables.append(path)
                continue
            reason = "annotations that 'eegops detect' wrote."
        elif not reason and not lower.endswith(EDF_SUFFIXES):
            if looks_like_edf(read_head(path, BLOCK_BYTES)):
                reason = "EDF under another name. End its name in .edf."
            elif _may_hold_samples(path):
                reason = _REASON_UNKNOWN
            elif not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on some links)
                reason = "a link that leads to no file or folder."
            else:
                continue
        if reason := _non_eeg_reason(path.relative_to(folder), is_bids) or reason:
            left_out[path] = reason
        else:
            recordings.append(path)
    # Vendors keep indexes, video and the like under the name of the recording.
    unknown = {path for path, reason in left_out.items() if reason == _REASON_UNKNOWN}
    stems = {path.with_suffix("") for path in (*recordings, *left_out) if path not in unknown}
    companions |= {path for path in unknown if path.with_suffix("") in stems}
    return FolderScan(
        folder,
        tuple(path for path in recordings if path not in companions),
        {path: reason for path, reason in left_out.items() if path not in companions},
        tuple(path for path in tables if not _non_eeg_reason(path.relative_to(folder), is_bids)),
    )


def find_recordings(folder: str | Path) -> list[Path]:
    """List the recordings in a folder and its sub-folders, and warn of those skipped."""
    contents = scan_folder(Path(folder))
    contents.warn()
    return list(contents.recordings)


def has_only_annotations(path: Path) -> bool:
    """Check whether a file is EDF+ or BDF+ with annotations and no signal."""
    try:
        header = read_header(io.BytesIO(_content_head(path, _ANNOTATIONS_HEAD_BYTES)), path.name)
    except EegopsError:
        return False
    return all(signal.is_annotations for signal in header.signals)


def _walk_files(folder: Path, on_error: Callable[[OSError], None] | None) -> Iterator[Path]:
    """Yield the files under a folder, following links to folders except in a cycle."""

    def raise_error(error: OSError) -> None:
        raise EegopsError(f"{error.filename} cannot be listed: {error.strerror}. Check it.")

    for root, folders, names in os.walk(folder, onerror=on_error or raise_error, followlinks=True):
        here = Path(root)
        ancestors = {p.resolve() for p in (here, *here.parents)}
        visible = [name for name in folders if not name.startswith(".") and name != "__MACOSX"]
        # Some vendors' recordings are folders.
        packages = [name for name in visible if name.lower().endswith((".mff", ".mefd"))]
        plain = [name for name in visible if name not in packages]
        folders[:] = [name for name in plain if (here / name).resolve() not in ancestors]
        yield from (here / name for name in (*names, *packages) if not name.startswith("."))


def _non_eeg_reason(relative: Path, is_bids: bool) -> str | None:
    if is_bids and relative.parts[0] in ("derivatives", "sourcedata"):
        return f"BIDS keeps copies and results in {relative.parts[0]}/."
    suffix = relative.name.partition(".")[0].rpartition("_")[2]
    kinds = {suffix, relative.parent.name} if suffix not in ("eeg", "ieeg") else set()
    if relative.name.startswith("sub-") and not kinds.isdisjoint(_OTHER_MODALITIES):
        return "another modality than EEG."
    return None


def _may_hold_samples(path: Path) -> bool:
    """Check whether a file of unknown format is binary, and large enough to be a recording."""
    if path.name.lower().endswith(_IGNORED_SUFFIXES):
        return False
    head = read_head(path, _HEAD_BYTES)
    return len(head) == _HEAD_BYTES and b"\0" in head


def _content_head(path: Path, size: int = _HEAD_BYTES) -> bytes:
    """Read the start of a file, decompressed if it is gzipped."""
    if (head := read_head(path, size)).startswith(GZIP_MAGIC):
        with suppress(EegopsError):
            return read_gzip(path, path.name, size)
    return head


def is_text_signal(path: Path, head: bytes) -> bool:
    """Tell a text signal from notes and labels, which have the same suffixes."""
    if path.suffix.lower() in (".npy", ".parquet"):
        return True
    if path.stem.rpartition("_")[2].lower() in (*BIDS_TABLES, "events", "manifest"):
        return False
    try:
        lines = decode_lines(head, path.name)
    except EegopsError:
        return False
    if any(re.search(r"(?i)onset|start_time|patient\W*[,;\t]", line) for line in lines[:8]):
        return False
    cells = [cell for line in lines[-_MIN_SAMPLES:] for cell in re.findall(r'[^\s,;|"]+', line)]
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return numbers >= _MIN_SAMPLES - 1 and 3 * numbers >= 2 * len(cells)
