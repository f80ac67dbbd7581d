"""Finding the finished runs that hold a model."""

import json
import re
from dataclasses import dataclass
from typing import Any

from mlflow.exceptions import MlflowException

from eegops.errors import EegopsError
from eegops.evaluation.event_curve import curve_score
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Manifest
from eegops.registry.logged_model import logged_bundle
from eegops.registry.run_log import BUNDLE_TAG, CURVE_TAG, MODEL_TAG, start_run
from eegops.registry.store import Store, every


@dataclass(frozen=True)
class ModelRun:
    """`params`, `metrics` and `tags` are as `RunLog.log_bundle` wrote them."""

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
    def scored_on(self) -> tuple[str, str]:
        """The hashes of the data and the split. Only runs that share them compare."""
        return self.tags["data_sha256"], self.tags["split_sha256"]

    def curve_score(self, budget: float) -> float | None:
        """On validation, around `budget` false alarms a day. None if the run has no curve."""
        if CURVE_TAG not in self.tags:
            return None
        points = [
            {"false_alarms_per_day": rate, "sensitivity": found}
            for rate, found in json.loads(self.tags[CURVE_TAG])
        ]
        return round(curve_score(points, budget), 9)

    def merit(self, budget: float) -> tuple[float, float, float]:
        """What runs are ranked by, highest first. All on validation: the curve, F1, the loss."""
        curve = self.curve_score(budget)
        return (
            -1.0 if curve is None else curve,
            self.metrics.get("validation_f1", 0.0),
            -self.metrics["validation_log_loss"],
        )

    def bundle(self, store: Store) -> Bundle:
        return logged_bundle(store, self.model_id)


def model_runs(store: Store, experiment: str | None = None) -> list[ModelRun]:
    """The finished runs with a model, of one experiment or of all, newest first."""
    ids = store.experiment_ids(experiment)
    query = f"status = 'FINISHED' AND tags.`{MODEL_TAG}` LIKE 'm-%'"
    return [_model_run(run) for run in every(store.client.search_runs, ids, query)] if ids else []


def model_run(store: Store, run_id: str) -> ModelRun:
    remedy = "'eegops compare' lists the runs that have one."
    try:
        run = store.client.get_run(run_id) if re.fullmatch(r"[0-9a-f]{32}", run_id) else None
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        run = None
    if run is None:
        raise EegopsError(f"There is no run '{run_id}', and so no model. {remedy}")
    if run.info.lifecycle_stage == "deleted":
        raise EegopsError(
            f"The run {run_id} ({run.info.run_name}) was deleted. To use it, restore it in MLflow."
        )
    if run.data.tags.get("leaky") == "true" and MODEL_TAG not in run.data.tags:
        raise EegopsError(f"The run {run_id} is a leaky cross-validation with no model. {remedy}")
    if run.info.status != "FINISHED" or MODEL_TAG not in run.data.tags:
        raise EegopsError(f"The run {run_id} ({run.info.run_name}) has no finished model. {remedy}")
    return _model_run(run)


def run_of_bundle(store: Store, bundle: Bundle) -> ModelRun:
    """The run that logged this bundle. One is made if there is none, as after `dvc pull`."""
    manifest = bundle.manifest
    for run in model_runs(store, manifest.registered_name):
        if run.tags[BUNDLE_TAG] == manifest.digest:
            return run
    name = f"{run_name(manifest.family, manifest)}, from a bundle"
    with start_run(store, manifest.registered_name, name, "import") as log:
        log.log_bundle(bundle)
    return model_run(store, log.run_id)


def run_name(what: str, manifest: Manifest) -> str:
    origin = manifest.provenance
    return title(what, origin.dataset, manifest.task, origin.simulated, origin.leaky)


def title(what: str, dataset: str, task: str, simulated: bool, leaky: bool = False) -> str:
    """A name for a run or a plot, which always shows simulated data and a leaky split."""
    marks = ["simulated EEG"] * simulated + ["leaky"] * leaky
    return f"{what} on {dataset} {task}" + (f" ({', '.join(marks)})" if marks else "")


def _model_run(run: Any) -> ModelRun:
    data = run.data
    return ModelRun(
        run.info.run_id,
        run.info.run_name,
        data.tags[MODEL_TAG],
        data.params,
        data.metrics,
        data.tags,
    )
