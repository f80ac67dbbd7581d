"""Join several raters' labels of one recording into one set, by a named rule."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eegops.recordings.labels.seizure_times import Labels, Rating, Seizure, Uncertain
from eegops.recordings.limits import MIN_SEIZURE_S
from eegops.recordings.recording import Event
from eegops.recordings.spans import (
    Span,
    Spans,
    holds,
    merge_spans,
    overlapping,
    subtract_spans,
    to_spans,
)

RULES = {
    "unanimous": "a seizure is what all of them mark, and what only some mark is uncertain",
    "majority": "a seizure is what most of them mark, and a tie is uncertain",
    "any": "a seizure is what any of them marks",
}
DISAGREEMENT = "the raters disagree"


@dataclass(frozen=True)
class Tally:
    """The raters' votes between each two `edges_s`: who `judged` that time, and who `marked` it.

    Both have the shape (n_raters, n_edges - 1).
    """

    edges_s: NDArray[np.float64]
    judged: NDArray[np.bool_]
    marked: NDArray[np.bool_]

    @staticmethod
    def of(ratings: Sequence[Rating]) -> "Tally":
        edges_s = np.unique([t for one in ratings for t in np.ravel(one.seizures + one.judged)])
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        marked = np.array([holds(merge_spans(one.seizures), middles_s) for one in ratings])
        judged = np.array([holds(one.judged, middles_s) for one in ratings])
        return Tally(edges_s, judged | marked, marked)

    def spans(self, mask: NDArray[np.bool_]) -> Spans:
        pieces = zip(self.edges_s[:-1][mask].tolist(), self.edges_s[1:][mask].tolist(), strict=True)
        return subtract_spans(pieces, ())


@dataclass(frozen=True)
class Consensus:
    """What a rule makes of ratings. `contested` is all time on which any two raters differ."""

    seizures: Spans
    uncertain: Spans
    contested: Spans


def consensus(ratings: Sequence[Rating], rule: str) -> Consensus:
    """Apply one of `RULES` at each moment, among the raters who judged it."""
    tally = Tally.of(ratings)
    yes, voters = tally.marked.sum(axis=0), tally.judged.sum(axis=0)
    needed = {"unanimous": voters, "majority": voters // 2 + 1, "any": 1}[rule]
    passed = (yes > 0) & (yes >= needed)
    failed = (yes > 0) & ~passed
    tied = failed & ((2 * yes == voters) | (rule == "unanimous"))
    denied, seconded = tally.spans(failed), tally.spans(passed & (yes > 1))
    seizures, uncertain = [], list(tally.spans(tied))
    for span in tally.spans(passed):
        marks = (mark for one in ratings for mark in overlapping(one.seizures, span))
        is_remnant = any(overlapping(denied, mark) for mark in marks)
        # To deny a part of a seizure that nobody else saw puts all of it in doubt.
        if is_remnant and (span[1] - span[0] < MIN_SEIZURE_S or not overlapping(seconded, span)):
            uncertain.append(span)
        else:
            seizures.append(span)
    contested = tally.spans((yes > 0) & (yes < voters))
    return Consensus(tuple(seizures), merge_spans(uncertain), contested)


def join_raters(by_rater: Mapping[str, Labels], rule: str) -> Labels:
    """Join the labels of those who each read a whole recording."""
    raters = tuple(
        Rating(name or "unnamed", to_spans(one.events)) for name, one in by_rater.items()
    )
    if len(raters) < 2:
        return replace(
            next(iter(by_rater.values()), Labels()), raters=raters if any(by_rater) else ()
        )
    joined = consensus(raters, rule)
    seizures = (agreed_seizure(span, raters, rule) for span in joined.seizures)
    uncertain = disagreements(joined.uncertain, rule)
    uncertain += [doubt for labels in by_rater.values() for doubt in labels.uncertain]
    left_out = [skipped for labels in by_rater.values() for skipped in labels.left_out]
    return Labels(tuple(seizures), tuple(left_out), tuple(uncertain), raters, rule)


def agreed_seizure(span: Span, raters: Iterable[Rating], rule: str) -> Seizure:
    names = ", ".join(one.name for one in raters if overlapping(one.judged, span))
    return Seizure(Event(span[0], round(span[1] - span[0], 9)), f"{names} by the rule '{rule}'")


def disagreements(spans: Spans, rule: str) -> list[Uncertain]:
    reason = f"data.rater_rule is {rule}"
    return [Uncertain(*span, DISAGREEMENT, reason, settled=True) for span in spans]


def disagreement_spans(labels: Labels) -> Spans:
    """Find the time that is uncertain because the raters disagree on it."""
    return tuple((u.onset_s, u.offset_s) for u in labels.uncertain if u.text == DISAGREEMENT)


def describe_rule(rule: str) -> str:
    return f"the rule '{rule}' (data.rater_rule): {RULES[rule]}"


def name_key(name: str) -> str:
    """Give the form in which names that differ only in case or spaces are equal."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
