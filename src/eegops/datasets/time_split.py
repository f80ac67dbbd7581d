"""Holding out later time, where there is no other patient to score a fitted decision on."""

import math
from collections.abc import Mapping
from dataclasses import replace

from eegops.datasets.dataset import Entry
from eegops.datasets.splits import Split, TrainingRecord, in_time_order, recording_hash, seen_groups
from eegops.datasets.task import Task
from eegops.recordings.spans import Span, Spans, merge_spans, subtract_spans, to_spans, total_s

# No cut falls nearer to a seizure, where a detection would still count as a hit.
_MARGIN_S = 60.0
_LEAST_FITTED_BACKGROUND_S = 60.0
# Later time with no seizure is worth a score only if there is this much.
_LEAST_SCORED_BACKGROUND_S = 600.0


def hold_out_later_time(task: Task) -> tuple[Task, Split, dict[str, float]]:
    """Fit on the time that holds the first half of the seizures and of the background.

    In the task returned, each recording is a group, and one that is cut is two. The cut's second
    is given by that recording's short hash. The test set is empty if too little is left for it.
    """
    entries = in_time_order(task.entries)
    background = {entry.id: _background(entry) for entry in entries}
    all_s = sum(map(total_s, background.values()))
    needed_s = min(max(all_s / 2, _LEAST_FITTED_BACKGROUND_S), all_s)
    needed = math.ceil(sum(len(entry.events) for entry in entries) / 2)
    for last, entry in enumerate(entries):  # noqa: B007
        own_s = total_s(background[entry.id])
        if needed <= len(entry.events) and needed_s <= own_s + 1e-6:
            break
        needed, needed_s = needed - len(entry.events), needed_s - own_s
    cut_s = _earliest_cut_s(entry, background[entry.id], needed, needed_s)
    seizures = sum(event.onset_s > cut_s for event in entry.events)
    rest_s = total_s(subtract_spans(background[entry.id], [(0, cut_s)]))
    cuts = {recording_hash(entry): cut_s} if _is_worth_scoring(seizures, rest_s) else {}
    later = entries[last + 1 :]
    later_s = sum(total_s(background[one.id]) for one in later)
    if not (cuts or _is_worth_scoring(sum(len(one.events) for one in later), later_s)):
        later = []
    task = _in_pieces(task, cuts)
    held_out = {one.id for one in later} | {_later_name(entry)}
    sets = {one.group: "test" if one.group in held_out else "validation" for one in task.entries}
    return task, Split.of(sets, sets), cuts


def unfitted_time(task: Task, fitted: TrainingRecord) -> tuple[Task, Split]:
    """Make the test set of a model that was fitted in this way: all that it has not seen."""
    task = _in_pieces(task, fitted.fitted_until_s)
    seen = seen_groups(fitted, task)
    sets = {one.group: "validation" if one.group in seen else "test" for one in task.entries}
    return task, Split.of(sets, sets)


def _background(entry: Entry) -> Spans:
    recorded = to_spans(entry.open().segments)
    return subtract_spans(recorded, merge_spans([*entry.unlabelled, *_near_seizures(entry)]))


def _near_seizures(entry: Entry) -> Spans:
    return merge_spans((a - _MARGIN_S, b + _MARGIN_S) for a, b in to_spans(entry.events))


def _earliest_cut_s(entry: Entry, background: Spans, seizures: int, background_s: float) -> float:
    """Find the time by which the recording has had this many seizures and this much background."""
    cut_s = entry.events[seizures - 1].onset_s if seizures > 0 else 0.0
    for start_s, end_s in background:
        if background_s > 0:
            cut_s = max(cut_s, min(start_s + background_s, end_s))
        background_s -= end_s - start_s
    return round(next((b for a, b in _near_seizures(entry) if a < cut_s < b), cut_s), 2)


def _is_worth_scoring(seizures: int, background_s: float) -> bool:
    return seizures > 0 or background_s >= _LEAST_SCORED_BACKGROUND_S


def _in_pieces(task: Task, cuts: Mapping[str, float]) -> Task:
    pieces = []
    for entry in task.entries:
        if (cut_s := cuts.get(recording_hash(entry))) is None:
            pieces.append(replace(entry, group=entry.id))
        else:
            end_s = entry.open().end_s
            pieces.append(_without(entry, entry.id, (cut_s, end_s)))
            pieces.append(_without(entry, _later_name(entry), (0.0, cut_s)))
    return replace(task, entries=tuple(pieces))


def _later_name(entry: Entry) -> str:
    return f"{entry.id} (later part)"


def _without(entry: Entry, name: str, span: Span) -> Entry:
    reviewed = replace(entry.reviewed, unread=merge_spans([*entry.reviewed.unread, span]))
    events = tuple(event for event in entry.events if not span[0] <= event.onset_s < span[1])
    return replace(entry, id=name, group=name, events=events, reviewed=reviewed)
