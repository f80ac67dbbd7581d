"""Pairs of true and detected seizures, from the files that `eegops score` is given."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.evaluation.predictions import EventPair, gaps_of
from eegops.evaluation.true_events import Truth, event_tables, read_truths
from eegops.recordings.discovery import scan_folder
from eegops.recordings.labels.annotations import Note, interpret_notes
from eegops.recordings.labels.note_meaning import Wording
from eegops.recordings.labels.szcore import EventsFile, read_events
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.recordings.spans import events_without, merge_spans
from eegops.reporting import argument, warn
from eegops.settings import Settings

_SAME_DURATION_S = 1.0


def read_pairs(
    reference: str | Path, hypothesis: Path, allow_missing: bool, settings: Settings
) -> list[EventPair]:
    """Pair each recording of the reference with its detections, by their relative paths.

    With `allow_missing`, a reference without a hypothesis counts as no detection.
    """
    if not hypothesis.exists():
        raise EegopsError(f"{hypothesis} does not exist. Give an events file or a folder of them.")
    truths = read_truths(str(reference), settings, apart_from=hypothesis)
    wording = Wording(ignore_notes=settings.data.ignore_notes)
    if not hypothesis.is_dir() and len(truths) == 1:
        return [_pair(truths[0], hypothesis, wording)]
    folder, files = hypothesis.parent, [Path(hypothesis.name)]
    if hypothesis.is_dir():
        folder, scan = hypothesis, scan_folder(hypothesis)
        notes = [path for path in scan.left_out if path.name.endswith("_events.edf")]
        files = [path.relative_to(folder) for path in event_tables(scan, Path(reference)) + notes]
    matched = _match(truths, files)
    missing = [truth.names[0] for truth, file in zip(truths, matched, strict=True) if not file]
    if missing and not allow_missing:
        raise EegopsError(
            f"{hypothesis} lacks {_listing(missing)}. Put a hypothesis at the same relative path "
            f"as each reference, or pass {argument('allow_missing')} to count it as no detection."
        )
    if missing:
        warn(f"{hypothesis} lacks {_listing(missing)}: counted as no detection.")
    known = {name for truth in truths for name in truth.names}.union(matched)
    if extra := [file for file in files if file not in known]:
        warn(f"{reference} has no reference for {_listing(extra)}: not scored.")
    return [
        _pair(truth, file and folder / file, wording)
        for truth, file in zip(truths, matched, strict=True)
    ]


def _match(truths: Sequence[Truth], files: Sequence[Path]) -> list[Path | None]:
    """Find the file of detections for each truth.

    `detect` mirrors the folder that it was given, which may lie above or below the truth's. So
    one path may also be the end of the other, as long as only one recording can be meant.
    """
    present, by_name = set(files), defaultdict(list)
    exact = [next((name for name in truth.names if name in present), None) for truth in truths]
    for file in present.difference(name for truth in truths for name in truth.names):
        by_name[file.name].append(file)
    near = [
        [] if own else [f for name in truth.names for f in by_name[name.name] if _nested(f, name)]
        for truth, own in zip(truths, exact, strict=True)
    ]
    claims = Counter(file for own in near for file in set(own))
    sure = [len({file.parent for file in own}) == 1 and claims[own[0]] == 1 for own in near]
    return [near[at][0] if sure[at] else own for at, own in enumerate(exact)]


def _nested(first: Path, second: Path) -> bool:
    return all(a == b for a, b in zip(first.parts[::-1], second.parts[::-1], strict=False))


def _read_detected(path: Path, truth: Truth, wording: Wording) -> EventsFile:
    if path.suffix.lower() != ".edf":
        return read_events(path, wording)
    # A file of annotations alone starts on the whole second before its recording.
    notes = [
        Note(Event(max(e.onset_s - truth.start_fraction_s, 0), e.duration_s, e.label), str(path))
        for e in read(path).annotations
    ]
    return EventsFile(interpret_notes(notes, wording).events, truth.duration_s, None)


def _pair(truth: Truth, hypothesis: Path | None, wording: Wording) -> EventPair:
    table = _read_detected(hypothesis, truth, wording) if hypothesis else None
    stated_s = table.duration_s if table else None
    duration_s = stated_s if truth.duration_s is None else truth.duration_s
    if duration_s is None or duration_s < 1:
        raise EegopsError(
            f"{truth.origin} gives no recordingDuration of a second or more. Put the recording's "
            "length in seconds in that column."
        )
    if stated_s is not None and abs(stated_s - duration_s) > _SAME_DURATION_S:
        raise EegopsError(
            f"{hypothesis} has a recordingDuration of {stated_s:g} s, and {truth.origin} of "
            f"{duration_s:g} s. Correct it, or check that both are of one recording."
        )
    if table and (stated_s is None or int(round(stated_s, 2)) != int(round(duration_s, 2))):
        warn(
            f"{hypothesis}: recordingDuration is not the reference's {duration_s:g} s. It is "
            "scored here, but the SzCORE benchmark would not count its detections."
        )
    detected = table.events if table else ()
    for path, events in ((truth.origin, truth.events), (hypothesis, detected)):
        if events and events[-1].offset_s > duration_s + _SAME_DURATION_S:
            raise EegopsError(
                f"{path}: a seizure ends at {events[-1].offset_s:g} s, after the recording's "
                f"{duration_s:g} s. Correct the time or recordingDuration."
            )
    name, gaps = truth.names[0].as_posix(), gaps_of(truth.segments)
    if table and not truth.segments:
        gaps = table.gaps
    if unread := truth.reviewed.unread:
        gaps, detected = merge_spans([*gaps, *unread]), events_without(detected, unread)
    site, prompted_by = truth.site, truth.reviewed.prompted_by
    return EventPair(name, truth.group, duration_s, truth.events, detected, gaps, site, prompted_by)


def _listing(names: Iterable[Path]) -> str:
    return some((name.as_posix() for name in names), 5)
