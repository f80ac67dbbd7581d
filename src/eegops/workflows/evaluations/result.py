"""The result of an evaluation, and what it logs to MLflow."""

from dataclasses import dataclass, field
from typing import Any

from eegops.evaluation.measures import Score, list_scores
from eegops.evaluation.score_views import ScoreViews
from eegops.evaluation.scoring import compute_scores
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.tracking.run_log import RunLog, score_metrics, score_note_tags
from eegops.tracking.run_predictions import log_predictions
from eegops.tracking.runs import short_id, title
from eegops.training.publishing import scratch_folder
from eegops.training.reports import held_out_report, write_report


@dataclass(frozen=True, repr=False)
class Evaluation(ScoreViews):
    """The held-out scores of a cross-validation, or of a trained model on new recordings.

    Attributes
    ----------
    run_id : str
        The MLflow run that holds the scores and plots.
    model : str
        The model family, or `ensemble`.
    dataset : str
        The name of the data set.
    task : str
        The classes that were told apart.
    protocol : str
        `grouped`, or `paper` for the split of the family's paper.
    simulated : bool
        Whether the data, or a trained model's training data, was simulated EEG.
    leaky : bool
        Whether pieces of one recording were both trained and tested on, which inflates the scores.
    metrics : dict of str to float
        Scores from 0 to 1 on the test sets of all folds together. Those named `event_*` count
        seizures, and are means over patients. The others count windows.
    intervals : dict of str to [float, float]
        The 95% interval of each metric that has one. One patient gives none.
    events : dict or None
        For continuous recordings: seizures found and false alarms a day, overall, by patient and
        by site.
    folds : list of dict
        Each fold's groups, decision and metrics. Empty for a trained model.
    hold_out : str
        What a fold's model had not seen: `patient`, `site` or `window`.
    notes : list of str
        What was left out, and how the decision was chosen.
    families : list of dict
        For an ensemble: each family's scores on the same folds, and the ensemble's paired gain.
    """

    run_id: str
    model: str
    dataset: str
    task: str
    protocol: str
    simulated: bool
    leaky: bool
    metrics: dict[str, float]
    intervals: dict[str, list[float]]
    events: dict[str, Any] | None
    folds: list[dict[str, Any]]
    hold_out: str = "patient"
    notes: list[str] = field(default_factory=list)
    families: list[dict[str, Any]] = field(default_factory=list)

    def _title(self) -> str:
        heading = title(self.model, self.dataset, self.task, self.simulated, self.leaky)
        return f"{heading}, run {short_id(self.run_id)}"

    def _scores(self) -> list[Score]:
        return list_scores(self.metrics, self.intervals, self.events)

    def _events(self) -> dict[str, Any] | None:
        return self.events


def log_scores(
    log: RunLog, prefix: str, predictions: RunPredictions, heading: str
) -> dict[str, Any]:
    """Log the scores with their plots and predictions, and return those that `Evaluation` holds."""
    scored = predictions.scored
    summary = compute_scores(scored)
    log.log(metrics=score_metrics(prefix, summary), tags=score_note_tags(summary))
    with scratch_folder(log.store.workspace) as folder:
        write_report(folder, held_out_report(scored, summary, heading))
        log.log_folder(folder)
    log_predictions(log, predictions)
    return {key: summary[key] for key in ("metrics", "intervals", "events")}
