"""Decision rules: joining votes, smoothing, calibrating, deciding, and finding events."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegops.inference.localisation import standing_out
from eegops.inference.manifest import Decision, Rule
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Segment

Probabilities = NDArray[np.float64]

_SMALLEST = 1e-7
_RUNS_NAMED = 5


def join(votes: NDArray[Any], rule: Rule, weights: NDArray[Any] | None = None) -> Probabilities:
    """Join (rows, voters, classes) into (rows, classes). `weights` count whole votes.

    Under `vote`, the mean probability is added as one more vote. It can never outweigh a whole
    one, so the likeliest class is the majority's, and the mean breaks ties and ranks the rows.
    """
    voters, classes = votes.shape[1:]
    total: Any = voters if weights is None else weights.sum(axis=-1, keepdims=True)
    weights = np.ones(voters) if weights is None else weights
    mean: Probabilities = np.vecmat(weights, votes) / total
    if rule == "mean":
        return mean
    mean += np.vecmat(weights, np.eye(classes)[votes.argmax(axis=2)])
    return mean / (total + 1)


def joined_mean(votes: list[list[float]], units: int, rule: Rule) -> list[float]:
    """The mean of `join`'s rows, from every vote of every unit. NumPy is slow for so few."""
    count = len(votes)
    totals = [0.0] * len(votes[0])
    whole = 0.0 if rule == "mean" else 1 / (count + units)
    share = 1 / count - whole
    for vote in votes:
        totals[vote.index(max(vote))] += whole
        for label, probability in enumerate(vote):
            totals[label] += share * probability
    return totals


def smooth(probabilities: Probabilities, steps: int, rule: Rule) -> Probabilities:
    """Join each row with its neighbours, `steps` in all, and with fewer at the two ends."""
    half = steps // 2
    if not half or not len(probabilities):
        return probabilities
    padded = np.pad(probabilities, ((half, half), (0, 0)))
    present = sliding_window_view(np.pad(np.ones(len(probabilities)), half), 2 * half + 1)
    return join(sliding_window_view(padded, 2 * half + 1, axis=0).transpose(0, 2, 1), rule, present)


def calibrate(
    probabilities: Probabilities, scale: float, bias: Sequence[float] | None
) -> Probabilities:
    logits = scale * np.log(np.maximum(probabilities, _SMALLEST)) + np.asarray(bias or 0.0)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def decide(probabilities: Probabilities, decision: Decision, positive: int) -> NDArray[np.int64]:
    """The class of each row. Under a threshold, it is the likeliest of the other classes."""
    if decision.threshold is None:
        return probabilities.argmax(axis=1)
    others = np.where(np.arange(probabilities.shape[1]) == positive, -1, probabilities)
    return np.where(probabilities[:, positive] >= decision.threshold, positive, others.argmax(1))


def decide_one(probabilities: list[float], decision: Decision, positive: int) -> int:
    if decision.threshold is None:
        return probabilities.index(max(probabilities))
    return int(decide(np.array([probabilities]), decision, positive)[0])


def steps_to_alarm(decision: Decision, step_s: float) -> int:
    """How many positive decisions in a row make an event."""
    return max(math.ceil(decision.min_duration_s / step_s - 0.01), 1)


def find_events(
    trace: Trace,
    segment: Segment,
    step_s: float,
    decision: Decision,
    positive: int,
    channels: Sequence[str] = (),
) -> list[Event]:
    """The runs of positive decisions in one stretch that last long enough.

    A row stands for the step around its centre. The first and the last also stand for the
    margin that no centre reaches.
    """
    edges, events = _runs(trace, decision, positive), []
    for first, end in edges[edges[:, 1] - edges[:, 0] >= steps_to_alarm(decision, step_s)]:
        onset_s = trace.time_s[first] - step_s / 2 if first else segment.onset_s
        offset_s = trace.time_s[end - 1] + step_s / 2
        if end == len(trace):
            offset_s = segment.onset_s + segment.duration_s
        run = trace[first:end]
        confidence = float(run.probabilities[:, positive].mean())
        duration_s = float(offset_s - onset_s)
        focus = standing_out(run, channels)
        events.append(Event(float(onset_s), duration_s, "sz", confidence, focus))
    return events


def short_runs(trace: Trace, step_s: float, decision: Decision, positive: int) -> list[Event]:
    """The runs of positive decisions in one stretch that are too short to be events."""
    edges = _runs(trace, decision, positive)
    return [
        Event(
            float(trace.time_s[first] - step_s / 2),
            float((end - first) * step_s),
            confidence=float(trace.probabilities[first:end, positive].mean()),
        )
        for first, end in edges[edges[:, 1] - edges[:, 0] < steps_to_alarm(decision, step_s)]
    ]


def short_run_warnings(runs: Sequence[Event], decision: Decision) -> list[str]:
    if not runs:
        return []
    longest = sorted(runs, key=lambda run: (-run.duration_s, -(run.confidence or 0)))[:_RUNS_NAMED]
    named = ", ".join(
        f"{run.duration_s:g} s at {run.onset_s:.0f} s (probability {run.confidence:.2f})"
        for run in longest
    )
    rest = f", and {len(runs) - len(longest)} more" * (len(runs) > len(longest))
    return [
        f"Over the threshold, but dropped as too short (under {decision.min_duration_s:g} s): "
        f"{named}{rest}. To keep such runs, lower --min-duration (min_duration_s)."
    ]


def _runs(trace: Trace, decision: Decision, positive: int) -> NDArray[np.intp]:
    """The first row and the end of each run of positive decisions."""
    alarmed = decide(trace.probabilities, decision, positive) == positive
    return np.flatnonzero(np.diff(alarmed, prepend=False, append=False)).reshape(-1, 2)
