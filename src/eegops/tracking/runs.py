"""Find and rank the finished runs that hold a model."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mlflow.entities import ViewType

from eegops.errors import EegopsError, some
from eegops.evaluation.event_curve import curve_score
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import IMPORT_PREFIX, Manifest, registered_name
from eegops.reporting import argument, warn
from eegops.tracking.card import caveat_suffix
from eegops.tracking.logged_model import logged_bundle, tampering
from eegops.tracking.run_log import CAUTION_TAG, IMPORTED_TAG, start_run
from eegops.tracking.store import BUNDLE_TAG, CURVE_TAG, MODEL_TAG, PATIENT_TAG, Store, search_all

_HAS_MODEL = f"status = 'FINISHED' AND tags.`{MODEL_TAG}` LIKE 'm-%'"
_HAS_SCORES = f"{_HAS_MODEL} AND metrics.validation_log_loss >= 0"
_LISTED = "'eegops compare' lists the runs that have one."


@dataclass(frozen=True)
class ModelRun:
    """A finished run with a model, and what `RunLog.log_bundle` logged to it."""

    run_id: str
    name: str
    model_id: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_id}"

    @property
    def imported(self) -> bool:
        return IMPORTED_TAG in self.tags

    @property
    def calibrated_for_patient(self) -> bool:
        """Such a run is used by the patient's name, and is never the workspace's default."""
        return PATIENT_TAG in self.tags

    @property
    def scored(self) -> bool:
        """False for an imported network, and for a bundle that was changed before it was logged."""
        return "validation_log_loss" in self.metrics

    @property
    def registered_name(self) -> str:
        if self.imported:
            return IMPORT_PREFIX + self.params["model"]
        return registered_name(self.params["dataset"], self.params["task"])

    @property
    def leaky(self) -> bool:
        return self.tags["leaky"] == "true"

    @property
    def data_and_split(self) -> tuple[str, str]:
        """The hashes of the data and the split. Only runs that share them are comparable."""
        return self.tags["data_sha256"], self.tags["split_sha256"]

    def curve_score(self, budget: float) -> float | None:
        """Score the validation curve, if there is one, around `budget` false alarms a day."""
        if CURVE_TAG not in self.tags:
            return None
        points = [
            {"false_alarms_per_day": rate, "sensitivity": sensitivity}
            for rate, sensitivity in json.loads(self.tags[CURVE_TAG])
        ]
        return round(curve_score(points, budget), 9)

    def rank_key(self, budget: float) -> tuple[float, float, float]:
        """Return the key that ranks runs, highest first: validation curve score, F1 and -loss."""
        if not self.scored:
            return -math.inf, 0.0, 0.0
        curve = self.curve_score(budget)
        f1, loss = self.metrics.get("validation_f1", 0.0), self.metrics["validation_log_loss"]
        return -1.0 if curve is None else curve, f1, -loss

    def bundle(self, store: Store) -> Bundle:
        return logged_bundle(store, self.model_id)


def model_runs(store: Store, experiment: str | None = None) -> list[ModelRun]:
    """Return the finished runs with a model, of one experiment or of all, newest first."""
    ids = store.experiment_ids(experiment)
    runs = search_all(store.client.search_runs, ids, _HAS_MODEL) if ids else ()
    return [_to_model_run(run) for run in runs]


def newest_run(store: Store) -> ModelRun | None:
    """Return the run that was trained and scored last."""
    run = store.newest_run(_HAS_SCORES, without_tag=PATIENT_TAG)
    return _to_model_run(run) if run else None


def rankable_runs(store: Store, runs: Sequence[ModelRun]) -> list[ModelRun]:
    """Keep those of a task's runs whose scores are of the model that they hold: at least one."""
    kept = []
    for run in runs:
        label = f"{run.name} ({short_id(run.run_id)})"
        if not run.scored:
            warn(f"Left out: {label}, which has no scores of its own.")
        elif error := tampering(store, run.model_id, run.tags[BUNDLE_TAG]):
            warn(f"Left out: {label}. {error}")
        else:
            kept.append(run)
            if caution := run.tags.get(CAUTION_TAG):
                warn(f"Of {label}: {caution}")
    if runs and not kept:
        raise EegopsError(
            f"No run of {runs[0].registered_name} has scores that are of its model. "
            f"{scoring_advice(runs[0]) if runs[0].imported else 'Train it again.'}"
        )
    return kept


def scoring_advice(run: ModelRun) -> str:
    model, dataset = argument("model", short_id(run.run_id)), argument("dataset", "FOLDER")
    return f"To score the imported {run.params['model']}, evaluate it with {model} and {dataset}."


def best_on_validation(runs: Sequence[ModelRun], budget: float) -> ModelRun:
    """Return the best run on validation, of those that share the first one's data and split."""
    comparable = (run for run in runs if run.data_and_split == runs[0].data_and_split)
    return max(comparable, key=lambda run: run.rank_key(budget))


def short_id(run_id: str) -> str:
    return run_id[:8]


def runs_with_prefix(store: Store, prefix: str) -> list[Any]:
    """Return the MLflow runs whose ids start with `prefix`, of four characters or more.

    Trials and deleted runs count only if no run with a model does, since no listing shows them.
    """
    if not re.fullmatch("[0-9a-f]{4,32}", prefix := prefix.lower()):
        return []
    experiments = search_all(store.client.search_experiments, ViewType.ALL)
    ids = [experiment.experiment_id for experiment in experiments]
    query = f"attributes.run_id LIKE '{prefix}%'"
    runs = list(search_all(store.client.search_runs, ids, query, ViewType.ALL)) if ids else []
    usable = [r for r in runs if MODEL_TAG in r.data.tags and r.info.lifecycle_stage != "deleted"]
    return usable or runs


def run_by_prefix(store: Store, run_id: str) -> Any:
    """Return the MLflow `Run` with this id, or the only one whose id starts with it."""
    if not (runs := runs_with_prefix(store, run_id)):
        hint = " An id takes four characters or more." if len(run_id) < 4 else ""
        raise EegopsError(f"There is no run '{run_id}', and so no model.{hint} {_LISTED}")
    if len(runs) > 1:
        choices = some(f"{run.info.run_id} ({run.info.run_name})" for run in runs)
        raise EegopsError(f"Several runs' ids begin with '{run_id}'. Choose from: {choices}.")
    (run,) = runs
    if run.info.lifecycle_stage == "deleted":
        raise EegopsError(
            f"The run {run_id} ({run.info.run_name}) was deleted. To use it, restore it in MLflow."
        )
    return run


def model_run(store: Store, run_id: str) -> ModelRun:
    """Return the run that `run_by_prefix` finds, which must hold a model."""
    run = run_by_prefix(store, run_id)
    if run.data.tags.get("leaky") == "true" and MODEL_TAG not in run.data.tags:
        raise EegopsError(f"The run {run_id} is a leaky cross-validation with no model. {_LISTED}")
    if run.info.status != "FINISHED" or MODEL_TAG not in run.data.tags:
        raise EegopsError(
            f"The run {run_id} ({run.info.run_name}) has no finished model. {_LISTED}"
        )
    return _to_model_run(run)


def find_or_log_run(store: Store, bundle: Bundle) -> ModelRun:
    """Return the run that logged this bundle. Log one if there is none, as after `dvc pull`."""
    manifest = bundle.manifest
    runs = model_runs(store, manifest.registered_name)
    same = [run for run in runs if run.tags[BUNDLE_TAG] == manifest.digest]
    for run in same:
        if not tampering(store, run.model_id, manifest.digest):
            return run
    if not same and not bundle.scores_name_digest:
        _refuse_borrowed_scores(bundle, runs)
    return import_bundle(store, bundle, "restored" if same else "from a bundle")


def _refuse_borrowed_scores(bundle: Bundle, runs: Sequence[ModelRun]) -> None:
    """Scores that name no digest are known by their latency, which no two runs measure alike."""
    latency_ms = bundle.scores().get("latency_ms")
    for run in runs:
        if run.scored and run.metrics["latency_ms"] == latency_ms:
            raise EegopsError(
                f"{bundle.folder} was changed after it was scored: its scores are those of the run "
                f"{short_id(run.run_id)}, whose model has another digest. Export that run again. "
                "To use another network, import it with 'eegops import'."
            )


def import_bundle(store: Store, bundle: Bundle, note: str) -> ModelRun:
    """Log a bundle as a new run, whose name ends in `note` unless its network was imported."""
    manifest = bundle.manifest
    name = f"{run_name(manifest.family, manifest)}, {note}"
    if manifest.imported:
        name = f"{manifest.family}, imported{caveat_suffix(manifest.provenance.simulated, False)}"
    with start_run(store, manifest.registered_name, name, "import") as log:
        log.log_bundle(bundle)
    return model_run(store, log.run_id)


def run_name(what: str, manifest: Manifest) -> str:
    provenance = manifest.provenance
    return title(what, provenance.dataset, manifest.task, provenance.simulated, provenance.leaky)


def title(what: str, dataset: str, task: str, simulated: bool, leaky: bool = False) -> str:
    """Return a name for a run or a plot, which always shows simulated data and a leaky split."""
    return f"{what} on {dataset} {task}{caveat_suffix(simulated, leaky)}"


def _to_model_run(run: Any) -> ModelRun:
    info, data, tags = run.info, run.data, run.data.tags
    return ModelRun(info.run_id, info.run_name, tags[MODEL_TAG], data.params, data.metrics, tags)
