"""The model in use, and the checks that hold a candidate to it.

It is the champion. With none, `detect` uses `pretrained`, so for scalp EEG that takes its place.
"""

from dataclasses import dataclass

from scipy.special import bdtrc

from eegops.datasets.splits import seen_groups
from eegops.errors import EegopsError
from eegops.evaluation.comparison import ComparisonMetric
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import predict_recordings
from eegops.evaluation.tables import format_hours
from eegops.inference.bundle import Bundle
from eegops.inference.detector import Detector
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import GateSettings
from eegops.tracking.check_results import Check, limit_check
from eegops.tracking.references import PRETRAINED, pretrained

AGAINST_CHAMPION = "against_champion"

_LEVEL = 0.05


@dataclass(frozen=True)
class Incumbent:
    """The model in use and its bundle's digest. `pretrained` has no `version`.

    Without a `detector`, `load_error` says why.
    """

    version: int | None
    digest: str | None
    detector: Detector | None
    load_error: str = ""

    @property
    def name(self) -> str:
        return f"version {self.version}" if self.version else PRETRAINED


def default_incumbent(candidate: Bundle) -> Incumbent | None:
    """Give the model in use where there is no champion."""
    if not candidate.is_for_scalp:
        return None
    bundle = pretrained().bundle
    return Incumbent(None, bundle.manifest.digest, Detector(bundle))


def check_against_incumbent(
    candidate: Detector,
    test: ScoredSet,
    incumbent: Incumbent | None,
    theirs: ScoredSet | EegopsError | None,
    gate: GateSettings,
) -> Check:
    """Check that the candidate is no worse than the incumbent or, if required, that it is better.

    `theirs` is the incumbent's result on the recordings of `test`.
    """
    name = AGAINST_CHAMPION
    if incumbent is None:
        return Check(name, True, "There is no champion yet.")
    if incumbent.detector is None and incumbent.digest == candidate.manifest.digest:
        return Check(name, True, f"A sound copy of {incumbent.name}, which is damaged.")
    try:
        if incumbent.detector is None or theirs is None:
            raise EegopsError(incumbent.load_error)
        if isinstance(theirs, EegopsError):
            raise theirs
        if seen := seen_groups(incumbent.detector.manifest.provenance, test.task):
            test, theirs = (one.where(lambda e: e.group not in seen) for one in (test, theirs))
        if not test.has_probabilities:
            raise EegopsError("It has seen every test patient.")
        metric = ComparisonMetric.on(test, gate.measure)
        if metric.of(test) is None:
            raise EegopsError(f"The groups that neither saw are too few to give {metric}.")
        gain = metric.gain(test, theirs)
    except EegopsError as error:
        if not incumbent.version:
            detail = f"There is no champion yet, and {PRETRAINED} cannot be compared. {error}"
            return Check(name, True, detail)
        problem = f"The champion, {incumbent.name}, cannot be compared"
        remedy = f"replace it with {argument('force_reason')}, or 'eegops rollback'"
        return Check(name, False, f"{problem}: {remedy}. {error}")
    detail = (
        f"{metric.label(test)} {metric.of(test):.3f} against {incumbent.name}'s "
        f"{metric.of(theirs):.3f}; 95% interval of the gain {gain.low:+.3f} to {gain.high:+.3f}"
    )
    unsure = not all(record.trained_on for record in incumbent.detector.manifest.provenance.imports)
    caution = " The champion's independence of these patients is unknown." if unsure else ""
    if gate.require_gain:
        return limit_check(name, gain.low, "above", 0, f"{detail}, whose low end counts.{caution}")
    least_gain = -gate.max_loss if gate.max_loss else 0.0  # -0.0 would be shown as "-0"
    detail += f". It may lose {gate.max_loss:g} (gate.max_loss).{caution}"
    return limit_check(name, gain.value, "at least", least_gain, detail)


def check_no_noisier(
    name: str, ours: ScoredSet, incumbent: Incumbent, ratio: float, workers: Workers | None
) -> Check:
    """Check that false alarms in seizure-free EEG are not clearly over `ratio` times its own."""
    try:
        if incumbent.detector is None:
            raise EegopsError(incumbent.load_error)
        seen = seen_groups(incumbent.detector.manifest.provenance, ours.task)
        if not (ours := ours.where(lambda entry: entry.group not in seen)).entries:
            raise EegopsError("It has seen all of these people.")
        theirs = predict_recordings(incumbent.detector, ours.task, ours.entries, workers=workers)
    except EegopsError as error:
        return Check(name, True, f"It cannot be compared with {incumbent.name} here. {error}")
    totals, other = (score_events(one.event_pairs)["totals"] for one in (ours, theirs))
    alarms, incumbents = totals["false_alarms"], other["false_alarms"]
    detail = (
        f"False alarms in {format_hours(totals['hours'])}, where {incumbent.name} raises "
        f"{incumbents}. More would be clearly over {ratio:g} times its rate "
        "(gate.max_false_alarm_ratio)."
    )
    return limit_check(name, alarms, "at most", most_false_alarms(incumbents, ratio), detail)


def most_false_alarms(incumbents: int, ratio: float) -> int:
    """Find the highest count that chance explains, at `ratio` times the incumbent's rate.

    Given the sum of two Poisson counts, either is binomial.
    """
    count, share = int(ratio * incumbents), ratio / (1 + ratio)
    while bdtrc(count, count + 1 + incumbents, share) >= _LEVEL:
        count += 1
    return count
