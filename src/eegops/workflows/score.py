"""`eegops score`: score files of detected events against the true seizures."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.sources.raw_folder import holds_simulation
from eegops.errors import EegopsError
from eegops.evaluation.event_files import read_pairs
from eegops.evaluation.event_scoring import false_alarm_note, score_events
from eegops.evaluation.measures import Score, list_scores
from eegops.evaluation.score_views import ScoreViews
from eegops.evaluation.true_events import read_truths
from eegops.reporting import argument
from eegops.settings import Settings

_LONGEST_NAME = 60


@dataclass(frozen=True, repr=False)
class EventScores(ScoreViews):
    """Detected events, scored against the true seizures by SzCORE's rules.

    Attributes
    ----------
    event : dict of str to float
        `sensitivity`, `precision`, `f1` and `false_alarms_per_day`, as SzCORE gives them: each is
        the mean over patients, and false alarms are over all of a patient's recorded time.
    sample : dict of str to float
        The same, counting seconds.
    intervals : dict of str to [float, float]
        The 95% intervals of `sensitivity` and `false_alarms_per_day` in `event`.
    detection_delay_s : float or None
        The median time from a seizure's onset to its first event.
    background_hours : float
        The recorded time outside seizures.
    totals : dict
        The counts of all patients. Its `false_alarms_per_day` is pooled over the `hours` away from
        seizures, in which an alarm is false.
    by_site : dict of str to dict
        The same for each site.
    by_patient : dict of str to dict
        Each patient's scores and counts.
    review_note : str or None
        A caution, if the labels began as a model's detections, and the rule that joined several
        raters' labels.
    recordings : int
        How many were scored.
    note : str or None
        Why they cannot give a firm rate of false alarms, if they cannot.
    run_id : str or None
        The MLflow run, for `eegops.compare`, if the events were given a name.
    name : str or None
        That name.
    simulated : bool
        Whether the recordings are EEG that eegops simulated.
    """

    event: dict[str, float | None]
    sample: dict[str, float | None]
    intervals: dict[str, list[float] | None]
    detection_delay_s: float | None
    background_hours: float
    totals: dict[str, Any]
    by_site: dict[str, dict[str, Any]]
    by_patient: dict[str, dict[str, Any]]
    review_note: str | None
    recordings: int
    note: str | None
    run_id: str | None = None
    name: str | None = None
    simulated: bool = False

    def _title(self) -> str:
        mark = " (simulated EEG)" if self.simulated else ""
        return f"{self.name or 'events'} on {self.recordings} recording(s){mark}"

    def _scores(self) -> list[Score]:
        return list_scores({}, {}, self._events())

    def _events(self) -> dict[str, Any]:
        return vars(self)


def score_files(
    reference: str,
    hypothesis: Path,
    settings: Settings,
    allow_missing: bool = False,
    name: str | None = None,
) -> EventScores:
    """Score the events at `hypothesis` against those of `reference`, by SzCORE's rules.

    With `allow_missing`, a recording with no events file counts as one with no detection. With a
    `name`, the events become an MLflow run.
    """
    if name is not None and not (
        name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME
    ):
        raise EegopsError(
            f"{argument('name')} takes one line of up to {_LONGEST_NAME} characters, not {name!r}."
        )
    if not hypothesis.exists():
        raise EegopsError(f"{hypothesis} does not exist. Give an events file or a folder of them.")
    truths = read_truths(reference, settings, apart_from=hypothesis)
    pairs = read_pairs(truths, reference, hypothesis, allow_missing, settings)
    folders = {folder for truth in truths for folder in truth.origin.absolute().parents[:2]}
    scores = EventScores(
        **score_events(pairs),
        recordings=len(pairs),
        note=false_alarm_note(pairs),
        simulated=any(map(holds_simulation, folders)),
    )
    if name is None:
        return scores
    # MLflow takes seconds to import, which a plain score need not wait for.
    from eegops.workflows.evaluations.other_program import log_events

    run_id = log_events(name, reference, truths, pairs, scores.simulated, settings)
    return replace(scores, run_id=run_id, name=name)
