"""Each rater's marks, scored as a detector's events are, and beside the models'.

A rater would be all but perfect against labels that they helped to make. So each is scored against
the other raters, and the models are scored again on those same labels and the same time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from eegops.datasets.dataset import Entry
from eegops.evaluation.paired.differences import PairedDifference, PairedScores
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection
from eegops.inference.trace import Trace
from eegops.recordings.labels.raters import consensus, name_key
from eegops.recordings.labels.seizure_times import ALL_TIME, Rating
from eegops.recordings.recording import Event, Segment
from eegops.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    to_spans,
)


@dataclass(frozen=True)
class RaterScores:
    """One rater and the models, each scored against the other raters' labels.

    Attributes
    ----------
    rater : str
        The rater's name.
    against : list of str
        The raters whose labels, joined by `data.rater_rule`, are the truth here.
    prompted : bool
        Whether the rater could see a model's detections or other people's labels.
    recordings : int
        The number of recordings that the rater and another both judged.
    seizures : int
        The number of seizures in the others' labels there.
    metrics : dict of str to dict
        The scores of the rater, under "rater NAME", and of each model at its own threshold.
    intervals : dict of str to dict
        The 95% intervals of those that have one.
    differences : list of PairedDifference
        Each model's scores less the rater's, paired by patient.
    """

    rater: str
    against: list[str]
    prompted: bool
    recordings: int
    seizures: int
    metrics: dict[str, dict[str, float]]
    intervals: dict[str, dict[str, list[float]]]
    differences: list[PairedDifference]


def score_raters(sets: Mapping[str, ScoredSet]) -> Iterator[RaterScores]:
    """Score each rater of the recordings that these sets share."""
    first = next(iter(sets.values()))
    keys = {name_key(one.name): one.name for entry in first.entries for one in entry.raters}
    for key, rater in sorted(keys.items()):
        label, against, prompted = f"rater {rater}", set[str](), False
        items: dict[str, list[tuple[Entry, Detection]]] = {name: [] for name in (*sets, label)}
        for at, (entry, detection) in enumerate(first.items()):
            own = next((one for one in entry.raters if name_key(one.name) == key), None)
            others = [one for one in entry.raters if one is not own]
            if not (own and others and (judged := _others_labels(entry, detection, own, others))):
                continue
            against, prompted = against | {one.name for one in others}, prompted or own.prompted
            events = {name: scored.detections[at].events for name, scored in sets.items()}
            for name, found in (events | {label: _events(own.seizures)}).items():
                truth, segments = judged
                items[name].append((truth, Detection(found, Trace.empty(2), segments=segments)))
        if not against:
            continue
        scores = PairedScores({name: ScoredSet.of(first.task, own) for name, own in items.items()})
        yield RaterScores(
            rater,
            sorted(against),
            prompted,
            len(items[label]),
            int(scores.models[label].per_patient("seizures").sum()),
            {name: scores.models[name].metrics for name in (label, *sets)},
            {name: scores.models[name].intervals for name in (label, *sets)},
            scores.differences([(name, label) for name in sets]),
        )


def _others_labels(
    entry: Entry, detection: Detection, own: Rating, others: Sequence[Rating]
) -> tuple[Entry, tuple[Segment, ...]] | None:
    """Label a recording by the `others`, and find the segments that both sides judged."""
    truth = consensus(others, entry.rater_rule)
    marked = merge_spans(span for one in entry.raters for span in one.seizures)
    # The run left out the raters' disagreements, which are the very thing to score here.
    disputed = intersect_spans(entry.uncertain, marked)
    judged = intersect_spans(own.judged, (span for one in others for span in one.judged))
    both = intersect_spans([*to_spans(detection.segments), *disputed], judged)
    scored = subtract_spans(both, truth.uncertain)
    if not any(end_s - start_s >= 1 for start_s, end_s in scored):
        return None
    relabelled = replace(
        entry,
        events=_events(intersect_spans(truth.seizures, scored)),
        uncertain=merge_spans([*truth.uncertain, *subtract_spans(entry.uncertain, disputed)]),
        reviewed=replace(entry.reviewed, unread=subtract_spans(ALL_TIME, scored)),
    )
    segments = tuple(Segment(start_s, start_s, end_s - start_s) for start_s, end_s in scored)
    return relabelled, segments


def _events(spans: Spans) -> tuple[Event, ...]:
    return tuple(Event(onset_s, end_s - onset_s) for onset_s, end_s in spans)
