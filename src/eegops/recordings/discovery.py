"""The recordings in a folder, and a word for each file that may be one and is left out."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.recordings.formats.edf_header import BLOCK_BYTES, looks_like_edf
from eegops.recordings.formats.headsets import is_headset_export
from eegops.recordings.formats.known_formats import (
    EDF_SUFFIXES,
    format_of,
    head_of,
    why_not_read,
)
from eegops.recordings.text import decode_lines, parse_number
from eegops.reporting import warn

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".npy")
BIDS_TABLES = ("participants", "scans", "sessions", "channels", "electrodes", "samples")

_BIDS_EXTRAS = ("derivatives", "sourcedata")
_OTHER_MODALITIES = ("ecg", "emg", "eog", "mov", "motion", "physio", "meg", "nirs", "beh", "resp")
_HEAD_BYTES = 2**16
_FEWEST_SAMPLES = 100
_AS_TEXT = "signals as text or arrays. Name each one to detect in it, or list it in a manifest."
_MISNAMED = "EDF under another name. End its name in .edf."
_UNKNOWN = "of a format that eegops does not know. If it is a recording, export it as EDF+."
_NO_RECORDINGS = (
    *(".mp4", ".avi", ".mov", ".mkv", ".wmv", ".mpg", ".m2t", ".mp3", ".png", ".jpg", ".jpeg"),
    *(".gif", ".bmp", ".tif", ".tiff", ".nii", ".nii.gz", ".mgz", ".gii", ".pdf", ".doc", ".docx"),
    *(".ppt", ".pptx", ".xls", ".xlsx", ".ods", ".odt", ".db", ".exe", ".dll", ".tsv.gz"),
)
_FROM_DETECT = "annotations that 'eegops detect' wrote."


@dataclass(frozen=True)
class Survey:
    """`left_out` gives the reason for each file. `tables` are the text files that are no signal."""

    folder: Path
    recordings: tuple[Path, ...]
    left_out: dict[Path, str]
    tables: tuple[Path, ...]

    def signal_files(self) -> list[str]:
        """The recordings and the signals as text, by their paths in the folder."""
        return [path.relative_to(self.folder).as_posix() for path in self.with_texts().recordings]

    def with_texts(self) -> "Survey":
        """With the signals as text among the recordings."""
        others = {path: reason for path, reason in self.left_out.items() if reason != _AS_TEXT}
        recordings = sorted((*self.recordings, *(self.left_out.keys() - others.keys())))
        return Survey(self.folder, tuple(recordings), others, self.tables)

    def omissions(self, apart_from: Collection[Path] = ()) -> list[str]:
        """A sentence for each reason."""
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


def survey(folder: Path) -> Survey:
    """What a folder and those below it hold, sorted, without hidden files."""
    files = sorted(_files(folder))
    bids = any(path.relative_to(folder).parts[0].startswith("sub-") for path in files)
    recordings, left_out, tables, parts = [], {}, [], set()
    for path in files:
        lower, relative = path.name.lower(), path.relative_to(folder)
        reason = why_not_read(path)
        if not reason and (known := format_of(path)):
            with suppress(EegopsError):  # reading the recording reports it
                parts.update(known.parts(path, path.name))
        elif lower.endswith(".csv_bi"):
            tables.append(path)
            continue
        elif lower.endswith(TEXT_SUFFIXES):
            head = head_of(path, _HEAD_BYTES)
            if not is_headset_export(head):
                if not _holds_samples(path, head):
                    tables.append(path)
                    continue
                reason = _AS_TEXT
        elif lower.endswith("_events.edf") and _has_only_annotations(path):
            reason = _FROM_DETECT
        elif not reason and not lower.endswith(EDF_SUFFIXES):
            if looks_like_edf(head_of(path, BLOCK_BYTES)):
                reason = _MISNAMED
            elif _may_hold_samples(path):
                reason = _UNKNOWN
            else:
                continue
        if reason := _not_eeg(relative, bids) or reason:
            left_out[path] = reason
        else:
            recordings.append(path)
    # Vendors keep indexes, video and the like under the name of the recording.
    stems = {p.with_suffix("") for p in (*recordings, *left_out) if left_out.get(p) != _UNKNOWN}
    parts |= {p for p, why in left_out.items() if why == _UNKNOWN and p.with_suffix("") in stems}
    return Survey(
        folder,
        tuple(path for path in recordings if path not in parts),
        {path: reason for path, reason in left_out.items() if path not in parts},
        tuple(path for path in tables if not _not_eeg(path.relative_to(folder), bids)),
    )


def find_recordings(folder: str | Path) -> list[Path]:
    """The recordings in a folder and below it, with a warning of those that are left out."""
    found = survey(Path(folder))
    found.warn()
    return list(found.recordings)


def _files(folder: Path) -> Iterator[Path]:
    """Links to folders are followed, but not round in a circle."""

    def refuse(error: OSError) -> None:
        raise EegopsError(f"{error.filename} cannot be listed: {error.strerror}. Check it.")

    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        here = Path(root)
        above = {p.resolve() for p in (here, *here.parents)}
        shown = [name for name in folders if not name.startswith(".") and name != "__MACOSX"]
        # Some vendors' recordings are folders.
        packages = [name for name in shown if name.lower().endswith((".mff", ".mefd"))]
        folders[:] = [n for n in shown if n not in packages and (here / n).resolve() not in above]
        yield from (here / name for name in (*names, *packages) if not name.startswith("."))


def _not_eeg(relative: Path, bids: bool) -> str | None:
    if bids and relative.parts[0] in _BIDS_EXTRAS:
        return f"BIDS keeps copies and results in {relative.parts[0]}/."
    suffix = relative.name.partition(".")[0].rpartition("_")[2]
    kinds = {suffix, relative.parent.name} if suffix not in ("eeg", "ieeg") else set()
    if relative.name.startswith("sub-") and not kinds.isdisjoint(_OTHER_MODALITIES):
        return "another modality than EEG."
    return None


def _may_hold_samples(path: Path) -> bool:
    """Whether a file of no known format is binary, and large enough to be a recording."""
    if path.name.lower().endswith(_NO_RECORDINGS):
        return False
    head = head_of(path, _HEAD_BYTES)
    return len(head) == _HEAD_BYTES and b"\0" in head


def _has_only_annotations(path: Path) -> bool:
    head = head_of(path, BLOCK_BYTES + 16)
    return head[252:256].strip() == b"1" and head[BLOCK_BYTES:].startswith(b"EDF Annotations")


def _holds_samples(path: Path, head: bytes) -> bool:
    """Notes and labels share their suffixes with signals as text."""
    if path.suffix.lower() == ".npy":
        return True
    if path.stem.rpartition("_")[2].lower() in (*BIDS_TABLES, "events", "manifest"):
        return False
    try:
        lines = decode_lines(head, path.name)
    except EegopsError:
        return False
    if any(re.search(r"(?i)onset|start_time|patient\W*[,;\t]", line) for line in lines[:8]):
        return False
    cells = [cell for line in lines[-_FEWEST_SAMPLES:] for cell in re.findall(r'[^\s,;|"]+', line)]
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return numbers >= _FEWEST_SAMPLES - 1 and 3 * numbers >= 2 * len(cells)
