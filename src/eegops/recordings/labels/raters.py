"""Join several raters' labels of one recording into one set, by a named rule."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from eegops.recordings.labels.seizure_times import Labels, Seizure, Uncertain
from eegops.recordings.limits import MIN_SEIZURE_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import Span, merge_spans, spans_overlap, to_spans

RULES = {
    "unanimous": "a seizure is what all of them mark, and what only some mark is uncertain",
    "majority": "a seizure is what most of them mark, and a tie is uncertain",
    "any": "a seizure is what any of them marks",
}


def join_raters(by_rater: Mapping[str, Labels], rule: str) -> Labels:
    """Join the labels of those who read a recording, by one of `RULES`."""
    marked = [to_spans(labels.events) for labels in by_rater.values()]
    raters = tuple((name, spans) for name, spans in zip(by_rater, marked, strict=True) if name)
    if len(by_rater) < 2:
        return replace(next(iter(by_rater.values()), Labels()), raters=raters)
    needed = {"unanimous": len(marked), "majority": len(marked) // 2 + 1, "any": 1}[rule]
    agreed: list[Span] = []
    disputed: list[Span] = []
    for span in pairwise(sorted({time_s for own in marked for one in own for time_s in one})):
        votes = sum(any(spans_overlap(span, one) for one in own) for own in marked)
        if votes >= needed:
            agreed.append(span)
        elif votes and (rule == "unanimous" or 2 * votes == len(marked)):
            disputed.append(span)
    source, seizures = f"{', '.join(by_rater)} by the rule '{rule}'", []
    for onset_s, offset_s in merge_spans(agreed):
        if offset_s - onset_s < MIN_SEIZURE_S:
            disputed.append((onset_s, offset_s))
        else:
            seizures.append(Seizure(Event(onset_s, round(offset_s - onset_s, 9)), source))
    uncertain = [
        Uncertain(*span, "the raters disagree", f"data.rater_rule is {rule}", settled=True)
        for span in merge_spans(disputed)
    ]
    uncertain += [doubt for labels in by_rater.values() for doubt in labels.uncertain]
    left_out = [skipped for labels in by_rater.values() for skipped in labels.left_out]
    return Labels(tuple(seizures), tuple(left_out), tuple(uncertain), raters)
