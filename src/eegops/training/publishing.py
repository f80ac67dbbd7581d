"""Logging a finished model to MLflow, and writing the outputs that the user asked for."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.evaluation.measures import Score, list_scores
from eegops.evaluation.score_views import ScoreViews
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.bundle import Bundle, require_replaceable
from eegops.models.family import RunReport
from eegops.reporting import argument, logger
from eegops.tracking.run_log import RunLog
from eegops.tracking.run_predictions import log_predictions
from eegops.tracking.runs import run_name, short_id, title
from eegops.tracking.store import store_errors
from eegops.training.final_scoring import FinishedModel
from eegops.training.reports import held_out_report, write_dvc_report, write_report
from eegops.workspace import Workspace, in_dvc_stage


@dataclass(frozen=True, repr=False)
class Run(ScoreViews):
    """A trained model, and its scores on the test set.

    Attributes
    ----------
    run_id : str
        The MLflow run, for `eegops.promote`.
    model_uri : str
        The logged model, for `eegops.load` and `mlflow.pyfunc.load_model`.
    model : str
        The model family, or `ensemble`.
    dataset : str
        The name of the data set.
    task : str
        The classes that it tells apart.
    simulated : bool
        Whether any of its training data was simulated EEG.
    metrics : dict of str to float
        Scores from 0 to 1 on the test set. Those named `event_*` count
        seizures, and are means over patients. The others count windows. A calibration that had
        nothing to hold out has none.
    intervals : dict of str to [float, float]
        The 95% interval of each metric that has one. One test patient gives none.
    validation_metrics : dict of str to float
        The same scores on the validation set, on which all choices were made.
    events : dict or None
        For continuous recordings: seizures found and false alarms a day on the test set, overall,
        by patient and by site.
    members : list of dict
        For an ensemble: each member's run, family and weight.
    notes : list of str
        The decision in words, and how it was chosen.
    decision : dict or None
        For continuous recordings: the threshold, the smoothing and the shortest event in seconds.
    url : str or None
        The run's page in the MLflow UI.
    """

    run_id: str
    model_uri: str
    model: str
    dataset: str
    task: str
    simulated: bool
    metrics: dict[str, float]
    intervals: dict[str, list[float]]
    validation_metrics: dict[str, float]
    events: dict[str, Any] | None
    members: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decision: dict[str, Any] | None = None
    url: str | None = None

    def _title(self) -> str:
        heading = title(self.model, self.dataset, self.task, self.simulated)
        return f"{heading}, run {short_id(self.run_id)}"

    def _scores(self) -> list[Score]:
        return list_scores(self.metrics, self.intervals, self.events)

    def _events(self) -> dict[str, Any] | None:
        return self.events


@dataclass(frozen=True)
class Outputs:
    """Folders for a copy of the bundle, and for DVC's metrics and plots."""

    bundle: Path | None = None
    report: Path | None = None

    def __post_init__(self) -> None:
        if self.bundle:
            require_replaceable(self.bundle)


@contextmanager
def scratch_folder(workspace: Workspace) -> Iterator[Path]:
    """Yield an empty folder in the workspace's cache, which is deleted afterwards."""
    workspace.cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bundle-", dir=workspace.cache) as folder:
        yield Path(folder)


def log_finished_model(
    log: RunLog,
    finished: FinishedModel,
    outputs: Outputs,
    reports: Sequence[RunReport],
    params: Mapping[str, Any],
    curves: Mapping[str, Sequence[float]],
) -> Run:
    """Log the model with its scores and reports. If MLflow fails, the bundle is kept on disk."""
    bundle, scores, manifest = finished.bundle, finished.scores, finished.bundle.manifest
    workspace = log.store.workspace
    if outputs.bundle:
        bundle.copy_to(outputs.bundle)
    test = finished.test
    if tested := bool(test.entries):
        if outputs.report:
            write_dvc_report(outputs.report, test, scores)
        heading = run_name(manifest.family, manifest)
        reports = [held_out_report(test, scores["test"], heading, scores["validation"]), *reports]
    try:
        with store_errors(), scratch_folder(workspace) as folder:
            metrics: dict[str, Any] = dict(curves)
            for report in reports:
                write_report(folder, report)
                metrics |= report.metrics
            log.log_folder(folder)
            if tested:
                _log_predictions(log, bundle, test, finished.validation)
            # Scores go before curves: the UI compares runs by the metric that was logged first.
            model_uri = log.log_bundle(bundle)
            log.log(params, metrics)
            log.finish()
    except KeyboardInterrupt:
        logger.warning(_keep_unlogged(bundle, outputs, workspace))
        raise
    except Exception as error:  # whatever it was, it must not cost the training
        cause = error if isinstance(error, EegopsError) else f"Logging failed ({error!r})."
        raise EegopsError(f"{cause} {_keep_unlogged(bundle, outputs, workspace)}") from error
    notes = [f"Decision: {manifest.decision.in_words(bundle.step_s)}.", scores["decision_note"]]
    return Run(
        run_id=log.run_id,
        model_uri=model_uri,
        model=manifest.family,
        dataset=manifest.provenance.dataset,
        task=manifest.task,
        simulated=manifest.provenance.simulated,
        metrics=scores["test"]["metrics"] if tested else {},
        intervals=scores["test"]["intervals"] if tested else {},
        validation_metrics=scores["validation"]["metrics"] if tested else {},
        events=scores["test"]["events"] if tested else None,
        notes=notes if manifest.continuous else [],
        decision=manifest.decision.model_dump() if manifest.continuous else None,
        url=log.url,
    )


def _log_predictions(log: RunLog, bundle: Bundle, test: ScoredSet, validation: ScoredSet) -> None:
    provenance, name = bundle.manifest.provenance, bundle.manifest.model_name
    held_out = "the test set"
    if calibration := provenance.calibration:
        held_out = f"{calibration.held_out} that it was not fitted on"
    predictions = RunPredictions(name, test, held_out, provenance.simulated, bundle.cautions)
    log_predictions(
        log, predictions, replace(predictions, scored=validation, held_out="validation")
    )


def _keep_unlogged(bundle: Bundle, outputs: Outputs, workspace: Workspace) -> str:
    """Keep a bundle that MLflow may lack, and say where it is and how to use it."""
    kept = outputs.bundle
    if kept is None or in_dvc_stage():  # DVC does not keep the outputs of a stage that failed
        kept = workspace.root / "bundles" / f"unlogged-{bundle.manifest.digest[:8]}"
        bundle.copy_to(kept)
    return (
        f"The trained model is kept in {kept}: use it with {argument('model')}, or log and "
        "promote it later with 'eegops promote --bundle'."
    )
