"""Pairs of true and detected seizures, from SzCORE files or folders of them."""

from collections.abc import Sequence
from pathlib import Path

from eegops.console import warn
from eegops.errors import EegopsError
from eegops.evaluation.predictions import EventPair
from eegops.recordings.labels.szcore import read_events

_BIDS_TABLES = ("participants", "scans", "sessions", "channels", "electrodes", "samples")
_SAME_DURATION_S = 1.0


def read_pairs(reference: Path, hypothesis: Path, allow_missing: bool = False) -> list[EventPair]:
    """Two files, or two folders whose files are matched by their relative paths.

    With `allow_missing`, a reference without a hypothesis counts as no detection.
    """
    for path in (reference, hypothesis):
        if not path.exists():
            raise EegopsError(f"{path} does not exist. Give an events file or a folder of them.")
    if reference.is_dir() != hypothesis.is_dir():
        raise EegopsError(
            f"One of {reference} and {hypothesis} is a folder and the other a file. Give two "
            "files or two folders."
        )
    if not reference.is_dir():
        return [_pair(Path(reference.name), reference, hypothesis)]
    names = _event_files(reference, apart_from=hypothesis)
    if not names:
        raise EegopsError(
            f"{reference} holds no events file. Give a folder with _events.tsv files."
        )
    missing = [name for name in names if not (hypothesis / name).is_file()]
    if missing and not allow_missing:
        raise EegopsError(
            f"{hypothesis} lacks {_listing(missing)}. Put a hypothesis at the same relative path "
            "as each reference, or pass --allow-missing to count it as no detection."
        )
    if missing:
        warn(f"{hypothesis} lacks {_listing(missing)}: counted as no detection.")
    if extra := sorted(set(_event_files(hypothesis, apart_from=reference)) - set(names)):
        warn(f"{reference} has no reference for {_listing(extra)}: not scored.")
    return [
        _pair(name, reference / name, None if name in missing else hypothesis / name)
        for name in names
    ]


def _event_files(folder: Path, apart_from: Path) -> list[Path]:
    """The relative paths of a folder's events files; in a BIDS folder, those of its patients."""
    patients = [path for path in folder.glob("sub-*") if path.is_dir()]
    other = apart_from.resolve()
    nested = folder.resolve() in other.parents
    return sorted(
        path.relative_to(folder)
        for root in patients or [folder]
        for path in root.rglob("*.[tT][sS][vV]")
        if path.stem.rpartition("_")[2] not in _BIDS_TABLES
        and not path.name.startswith(".")
        and not (nested and other in path.resolve().parents)
    )


def _pair(name: Path, reference: Path, hypothesis: Path | None) -> EventPair:
    true = read_events(reference)
    said = read_events(hypothesis) if hypothesis else None
    said_s = said.duration_s if said else None
    duration_s = said_s if true.duration_s is None else true.duration_s
    if duration_s is None or duration_s < 1:
        raise EegopsError(
            f"{reference} gives no recordingDuration of a second or more. Put the recording's "
            "length in seconds in that column."
        )
    if said_s is not None and abs(said_s - duration_s) > _SAME_DURATION_S:
        raise EegopsError(
            f"{hypothesis} has a recordingDuration of {said_s:g} s, and {reference} of "
            f"{duration_s:g} s. Correct it, or check that both are of one recording."
        )
    if said and (said_s is None or int(said_s) != int(duration_s)):
        warn(
            f"{hypothesis}: recordingDuration is not the reference's {duration_s:g} s. It is "
            "scored here, but the SzCORE benchmark would not count its detections."
        )
    detected = said.events if said else ()
    for path, events in ((reference, true.events), (hypothesis, detected)):
        if events and events[-1].offset_s > duration_s + _SAME_DURATION_S:
            raise EegopsError(
                f"{path}: a seizure ends at {events[-1].offset_s:g} s, after the recording's "
                f"{duration_s:g} s. Correct the time or recordingDuration."
            )
    return EventPair(name.as_posix(), _patient(name), duration_s, true.events, detected)


def _patient(name: Path) -> str:
    """The BIDS `sub-` label; else the top folder; else all loose files are one patient."""
    labels = [part.partition("_")[0] for part in name.parts if part.startswith("sub-")]
    return labels[0].removesuffix(name.suffix) if labels else [*name.parts[:-1], "all"][0]


def _listing(names: Sequence[Path], most: int = 5) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name.as_posix() for name in names[:most]) + rest
