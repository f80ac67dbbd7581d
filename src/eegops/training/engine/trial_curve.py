"""A network's curve of seizures against false alarms on validation, before it is exported."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.windows import Indices
from eegops.evaluation.event_curve import curve_score, event_curve
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference import decisions
from eegops.inference.detection import Detection
from eegops.inference.trace import Trace
from eegops.recordings.recording import Segment
from eegops.training.problem import Problem, WindowedData


def validation_curve_score(
    problem: Problem,
    examples: WindowedData,
    probabilities: Callable[[Indices], NDArray[np.floating]],
) -> float | None:
    """Under the family's usual smoothing. None unless false alarms a day can be counted there.

    `probabilities` answers for the windows that begin at these samples of the prepared signal.
    """
    task, framing, family = problem.task, examples.framing, problem.family
    if not task.dataset.continuous or not problem.split.validation or problem.split.leaky:
        return None
    table = scored_windows(task, examples.signal, framing).in_set(task, problem.split, "validation")
    voters, items = len(framing.offsets), []
    for number in np.unique(table.entry).tolist():
        entry = task.entries[number]
        time_s = table.time_s[table.entry == number].reshape(-1, voters).mean(axis=1)
        segments = tuple(
            Segment(span.onset_s, 0.0, span.samples / span.rate_hz)
            for span in examples.signal.spans
            if span.recording == entry.id
        )
        nothing = np.empty((len(time_s), 0), np.float32)
        trace = Trace(time_s, nothing.astype(float), nothing, nothing)
        items.append((entry, Detection((), trace, segments=segments, step_s=task.step_s)))
    unanswered = ScoredSet.of(task, items)
    if not unanswered.labelled_only().has_curve:
        return None
    votes = probabilities(table.start).reshape(-1, voters, len(task.classes))
    scored = unanswered.with_probabilities(decisions.join(votes, family.rule), family.decision)
    points = event_curve(scored.labelled_only()).points()
    return curve_score(points, problem.settings.train.false_alarms_per_day)
