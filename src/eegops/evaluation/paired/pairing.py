"""Restricting several runs' predictions to the recordings on which they can be paired."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.errors import EegopsError, some
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection
from eegops.recordings.spans import to_spans, total_s

_SAME_TIME_S = 0.02
# An events table may state a recording's length in whole seconds.
_SAME_LENGTH_S = 1.0

_Item = tuple[Entry, Detection]


@dataclass(frozen=True)
class PairedSets:
    """Each model's predictions on the same recordings, with the same patients and labels.

    `left_out` lists, by model, the recordings that it was scored on and that cannot be paired.
    """

    sets: dict[str, ScoredSet]
    left_out: dict[str, list[str]]
    notes: list[str]


def pair_sets(models: Mapping[str, ScoredSet]) -> PairedSets:
    """Keep the recordings that every model was scored on, with equal labels. Refuse if none is."""
    _require_one_task(models)
    keyed = _by_recording(models)
    # The patients are those of a data set rather than of `score`, and of those the coarsest.
    main = min(models, key=lambda name: _fineness(models[name]))
    in_all = [key for key in keyed[main] if all(key in own for own in keyed.values())]
    kept = [k for k in in_all if all(_same_truth(keyed[main][k], o[k]) for o in keyed.values())]
    relabelled = [keyed[main][key][0].id for key in sorted(set(in_all) - set(kept))]
    if not kept:
        raise _nothing_shared(models, relabelled)
    entries, task = [keyed[main][key][0] for key in kept], models[main].task
    sets = {
        name: ScoredSet(task, tuple(entries), tuple(own[key][1] for key in kept))
        for name, own in keyed.items()
    }
    left_out = {
        name: sorted(own[key][0].id for key in own.keys() - set(kept))
        for name, own in keyed.items()
    }
    left_out, notes = {name: ids for name, ids in left_out.items() if ids}, []
    if left_out:
        counts = "; ".join(
            f"{len(ids)} of {name}'s ({some(ids, 3)})" for name, ids in left_out.items()
        )
        notes.append(
            "The runs were scored on different recordings, so this is restricted to the "
            f"{len(kept)} that all share, and its scores may differ from the runs' own. Left out: "
            f"{counts}."
        )
    if relabelled:
        notes.append(
            f"Left out, since their labels differ between the runs: {some(relabelled, 5)}."
        )
    return PairedSets(sets, left_out, notes)


def align_windows(models: Sequence[ScoredSet]) -> list[ScoredSet]:
    """Align several models' predictions for the same recordings on the windows that all have."""
    by_recording = zip(*(model.detections for model in models), strict=True)
    step_s = models[0].task.step_s
    by_model = zip(*(_shared_rows(one, step_s) for one in by_recording), strict=True)
    return [replace(one, detections=own) for one, own in zip(models, by_model, strict=True)]


def _shared_rows(detections: Sequence[Detection], step_s: float) -> list[Detection]:
    """Align one recording's detections on the first one's grid, as the ensemble will."""
    first = detections[0].trace
    rows = [detection.trace.rows_at(first.time_s, step_s) for detection in detections]
    shared = np.ones(len(first), bool)
    for detection, own in zip(detections, rows, strict=True):
        # Rounding can give one model a last window of a segment that another lacks.
        shared &= np.append(detection.trace.time_s, np.inf)[own] < first.time_s + step_s
    return [
        replace(detection, trace=replace(detection.trace[own[shared]], time_s=first.time_s[shared]))
        for detection, own in zip(detections, rows, strict=True)
    ]


def _require_one_task(models: Mapping[str, ScoredSet]) -> None:
    if leaky := [name for name, scored in models.items() if not scored.whole]:
        raise EegopsError(
            f"{some(leaky)} was scored under a leaky protocol, which inflates its scores. Evaluate "
            "it with whole patients or recordings held out, and compare that run."
        )
    tasks = {name: scored.task for name, scored in models.items()}
    forms = {(t.classes, t.positive, t.dataset.segment_samples) for t in tasks.values()}
    if len(forms) > 1:
        listing = "; ".join(f"{name} on {t.dataset.name} {t.name}" for name, t in tasks.items())
        raise EegopsError(
            f"These runs tell different classes or windows apart: {listing}. Evaluate the models "
            "on one data set and task."
        )


def _by_recording(models: Mapping[str, ScoredSet]) -> dict[str, dict[tuple[str, int], _Item]]:
    """Key recordings by their content. Where a run had only events tables, go by their names."""
    sets = list(models.values())
    is_hashed = all(entry.sha256 for scored in sets for entry in scored.entries)
    stems_differ = all(len(set(map(_stem, one.entries))) == len(one.entries) for one in sets)
    keyed: dict[str, dict[tuple[str, int], _Item]] = {name: {} for name in models}
    for name, scored in models.items():
        copies = Counter[str]()
        for entry, detection in sorted(scored.items(), key=lambda item: item[0].id):
            key = entry.sha256 if is_hashed else _stem(entry) if stems_differ else entry.id
            keyed[name][key, copies[key]] = entry, detection
            copies[key] += 1
    return keyed


def _stem(entry: Entry) -> str:
    return entry.id.rpartition("/")[2].removesuffix("_eeg")


def _fineness(scored: ScoredSet) -> tuple[bool, float]:
    groups = len({entry.group for entry in scored.entries})
    return not scored.has_probabilities, groups / len(scored.entries)


def _same_truth(first: _Item, second: _Item) -> bool:
    (ours, our_detection), (theirs, their_detection) = first, second
    scored_s = [total_s(to_spans(one.segments)) for one in (our_detection, their_detection)]
    times_s = [np.ravel(to_spans(entry.events)) for entry in (ours, theirs)]
    return (
        ours.label == theirs.label
        and abs(scored_s[0] - scored_s[1]) <= _SAME_LENGTH_S
        and len(ours.events) == len(theirs.events)
        and np.allclose(times_s[0], times_s[1], rtol=0, atol=_SAME_TIME_S)
    )


def _nothing_shared(models: Mapping[str, ScoredSet], relabelled: Sequence[str]) -> EegopsError:
    if relabelled:
        return EegopsError(
            "The recordings that these runs share were labelled differently: "
            f"{some(relabelled, 5)}. Evaluate the models again, on today's labels."
        )
    listing = "; ".join(
        f"{name} on {len(scored.entries)} of {scored.task.dataset.name}"
        for name, scored in models.items()
    )
    return EegopsError(
        f"These runs share no recording that was held out, so they cannot be paired: {listing}. "
        "Evaluate the models on the same data."
    )
