"""Pairs of true and detected seizures, from the files that `eegops score` is given."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from eegops.datasets.sources.doubts import describe_doubts, open_doubts, settings_lines
from eegops.datasets.sources.own_labels import with_encoding
from eegops.errors import EegopsError, some
from eegops.evaluation.event_scoring import excuse_near_doubts
from eegops.evaluation.predictions import EventPair, gaps_of
from eegops.evaluation.true_events import Truth, event_tables
from eegops.recordings.discovery import scan_folder
from eegops.recordings.formats.known_formats import recording_stem
from eegops.recordings.labels.columns import read_label_table
from eegops.recordings.labels.event_table import (
    ANNOTATION_SUFFIXES,
    EventTable,
    event_table,
    read_event_table,
)
from eegops.recordings.labels.note_meaning import for_detections
from eegops.recordings.labels.seizure_times import Uncertain
from eegops.recordings.limits import MIN_SEIZURE_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import events_without, merge_spans
from eegops.reporting import argument, warn
from eegops.settings import DataSettings, Settings

_SAME_DURATION_S = 1.0
_SZCORE_ENDING = "_events.tsv"


def read_pairs(
    truths: Sequence[Truth],
    reference: str,
    hypothesis: Path,
    allow_missing: bool,
    settings: Settings,
) -> list[EventPair]:
    """Pair each of the `truths`, from `reference`, with its detections, by their relative paths.

    With `allow_missing`, a reference without a hypothesis counts as no detection.
    """
    data = for_detections(settings.data)
    if hypothesis.is_file():
        data = with_encoding(data, hypothesis, [hypothesis])
        if tables := _split_by_file(hypothesis, truths, data):
            return _pairs(truths, tables, data)
        if len(truths) == 1:
            table = read_event_table(hypothesis, data, truths[0].recording, "detections")
            return _pairs(truths, [table], data)
    folder, files = hypothesis.parent, [Path(hypothesis.name)]
    if hypothesis.is_dir():
        folder, scan = hypothesis, scan_folder(hypothesis)
        notes = [path for path in scan.left_out if path.name.endswith("_events.edf")]
        files = [path.relative_to(folder) for path in event_tables(scan, Path(reference)) + notes]
        named = {name for truth in truths for name in truth.names}.difference(files)
        files += [file for path in scan.tables if (file := path.relative_to(folder)) in named]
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
    data = with_encoding(data, hypothesis, (folder / file for file in matched if file))
    found = [
        read_event_table(folder / name, data, truth.recording, "detections") if name else None
        for truth, name in zip(truths, matched, strict=True)
    ]
    return _pairs(truths, found, data)


def _split_by_file(path: Path, truths: Sequence[Truth], data: DataSettings) -> list[EventTable]:
    """Split a table with a `file` column into one for each truth. Without that, return none."""
    if path.suffix.lower() in ANNOTATION_SUFFIXES:
        return []
    table = read_label_table(path, data, "detections")
    if not (column := table.column("file")):
        return []
    stems = [truth.names[0].with_name(recording_stem(truth.origin.name)) for truth in truths]
    rows = defaultdict(list)
    for row in table.rows:
        stem = Path(recording_stem(row.text(column).replace("\\", "/")))
        meant = [at for at, own in enumerate(stems) if stem.parts and _nested(stem, own)]
        if len(meant) != 1:
            raise row.error(
                f"{row.text(column)!r} names {len(meant)} of the recordings that have labels. "
                "Give its path from their folder, or remove the row."
            )
        rows[meant[0]].append(row)
    return [
        event_table(replace(table, rows=tuple(rows[at])), truth.recording)
        for at, truth in enumerate(truths)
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


def _detected(table: EventTable, data: DataSettings) -> tuple[Event, ...]:
    """Read a detector's events. A doubt is an error, since to drop a row would change the score."""
    labels = table.labels(data.seizure_duration_s or MIN_SEIZURE_S, min_s=0)
    others = [
        Uncertain(0, 0, s.note.label, s.reason) for s in labels.left_out if not s.denies_seizure
    ]
    if doubts := open_doubts([labels]) or ([] if labels.is_explicit else others):
        raise EegopsError(
            f"{table.path} has rows that may or may not be detections: {describe_doubts(doubts)}. "
            "In these lines for params.yaml, call each a detection or background:\n"
            + settings_lines(doubts)
        )
    if others := [*others, *labels.uncertain]:
        warn(f"In {table.path}, these rows are not counted: {describe_doubts(others)}.")
    return labels.events


def _pairs(
    truths: Sequence[Truth], tables: Sequence[EventTable | None], data: DataSettings
) -> list[EventPair]:
    pairs = [_pair(truth, table, data) for truth, table in zip(truths, tables, strict=True)]
    unstated = {table.path for table in tables if table and table.duration_s is None}
    if names := sorted(path for path in unstated if path.name.endswith(_SZCORE_ENDING)):
        warn(
            f"No recordingDuration is given in {_listing(names)}. That changes no score here, but "
            "the SzCORE benchmark would not count their detections."
        )
    return pairs


def _pair(truth: Truth, table: EventTable | None, data: DataSettings) -> EventPair:
    hypothesis = table.path if table else None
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
    is_szcore = table and table.path.name.endswith(_SZCORE_ENDING)
    if is_szcore and stated_s is not None and int(round(stated_s, 2)) != int(round(duration_s, 2)):
        warn(
            f"{hypothesis}: recordingDuration is not the reference's {duration_s:g} s. It is "
            "scored here, but the SzCORE benchmark would not count its detections."
        )
    uncut = detected = _detected(table, data) if table else ()
    for text in {n.event.label for n in table.notes if n.meaning.settled} if table else ():
        if any(repr(text[:80]) in seizure.source for seizure in truth.labels.seizures):
            warn(
                f"{text!r} marks both detections and the true seizures of {truth.origin}. If a "
                "program wrote it, the score is too high: in data.notes, call it a detection."
            )
    for path, events in ((truth.origin, truth.events), (hypothesis, detected)):
        if events and events[-1].offset_s > duration_s + _SAME_DURATION_S:
            raise EegopsError(
                f"{path}: a seizure ends at {events[-1].offset_s:g} s, after the recording's "
                f"{duration_s:g} s. Correct the time or recordingDuration."
            )
    name, gaps = truth.names[0].as_posix(), gaps_of(truth.segments)
    if table and not truth.segments:
        gaps = table.gaps
    spans = (*truth.reviewed.unread, *truth.labels.uncertain_spans)
    if unlabelled := merge_spans((start_s, min(end_s, duration_s)) for start_s, end_s in spans):
        gaps, detected = merge_spans([*gaps, *unlabelled]), events_without(detected, unlabelled)
    detected = excuse_near_doubts(detected, truth.labels.uncertain_spans, truth.events)
    site, prompted_by = truth.site, truth.reviewed.prompted_by
    return EventPair(
        name,
        truth.group,
        duration_s,
        truth.events,
        detected,
        gaps,
        site,
        prompted_by,
        truth.labels.rater_rule,
        uncut,
    )


def _listing(names: Iterable[Path]) -> str:
    return some((name.as_posix() for name in names), 5)
