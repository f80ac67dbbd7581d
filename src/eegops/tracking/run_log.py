"""Start an MLflow run and log to it, in few requests."""

import json
import os
import re
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.utils.validation import MAX_PARAM_VAL_LENGTH

from eegops.environment import current_user
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Provenance
from eegops.reporting import logger
from eegops.tracking.artifact_stores import require_artifact_library, upload_errors
from eegops.tracking.logged_model import log_model
from eegops.tracking.markdown import escape_markdown
from eegops.tracking.run_summary import backfill_run
from eegops.tracking.store import (
    BUNDLE_TAG,
    CURVE_TAG,
    DESCRIPTION_TAG,
    KIND_TAG,
    MODEL_TAG,
    Store,
    errors_as_warnings,
    search_all,
    store_errors,
)
from eegops.tracking.ui import backfill_experiment, link_line, run_url

FORMAT_VERSION = 1
PARENT_TAG = "mlflow.parentRunId"
# Marks the run of an imported network, with the data that its spec names.
IMPORTED_TAG = "eegops.trained_on"
# What a reader of the run's scores must be told of their independence.
CAUTION_TAG = "caution"

_PROCESS_TAG = "eegops.process"
# The name of each metric, and its key in the totals of event scoring.
_EVENT_TOTALS = {
    "seizures": "seizures",
    "seizures_found": "detected",
    "false_alarms": "false_alarms",
    "background_hours": "hours",
    "pooled_false_alarms_per_day": "false_alarms_per_day",
}


@dataclass
class RunLog:
    """A run that `start_run` opened, to log to."""

    store: Store
    experiment_id: str
    run_id: str
    finished: bool = False

    @property
    def url(self) -> str:
        return run_url(self.store, self.experiment_id, self.run_id)

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float | Sequence[float] | None] | None = None,
        tags: Mapping[str, Any] | None = None,
        model_id: str | None = None,
    ) -> None:
        """Log params, metrics and tags in one request.

        A metric that is a sequence is logged step by step, and one that is None is left out. A
        description is escaped, since the UI reads it as Markdown.
        """
        tags = {
            k: escape_markdown(v) if k == DESCRIPTION_TAG else v for k, v in (tags or {}).items()
        }
        now = int(time.time() * 1000)
        series = {
            _valid_key(name): values if isinstance(values, Sequence) else [values]
            for name, values in (metrics or {}).items()
            if values is not None
        }
        self.store.client.log_batch(
            self.run_id,
            [
                Metric(name, float(value), now, step, model_id=model_id)
                for name, values in series.items()
                for step, value in enumerate(values)
            ],
            [Param(_valid_key(name), _param_text(value)) for name, value in (params or {}).items()],
            [RunTag(name, _param_text(value)) for name, value in tags.items()],
        )

    def log_dataset(self, provenance: Provenance) -> None:
        if provenance.data_sha256:  # an imported network has none
            source = json.dumps({"uri": provenance.reference})
            dataset = Dataset(provenance.dataset, provenance.data_sha256[:32], "local", source)
            context = InputTag("mlflow.data.context", "train, validation, test")
            self.store.client.log_inputs(self.run_id, [DatasetInput(dataset, [context])])
        fields = ("data_sha256", "split_sha256", "code_sha256", "simulated", "leaky", "command")
        tags = {field: getattr(provenance, field) for field in fields}
        if provenance.git_commit:
            tags["mlflow.source.git.commit"] = provenance.git_commit
        self.log(tags=tags)

    def log_folder(self, folder: Path) -> None:
        with upload_errors():
            self.store.client.log_artifacts(self.run_id, str(folder))

    def finish(self) -> None:
        if not self.finished:
            self.store.client.set_terminated(self.run_id)
            self.finished = True

    def log_bundle(self, bundle: Bundle) -> str:
        """Log the bundle, its data set and any scores of its own. Return the model's URI."""
        manifest, scores = bundle.manifest, bundle.scores()
        self.log_dataset(manifest.provenance)
        model_id = log_model(self.store, self.experiment_id, self.run_id, bundle)
        networks = manifest.model.networks if manifest.model else ()
        tags: dict[str, Any] = {BUNDLE_TAG: manifest.digest, MODEL_TAG: model_id}
        tags |= caution_tags(bundle)
        if manifest.imported:
            tags[IMPORTED_TAG] = manifest.provenance.dataset
        metrics: dict[str, float | None] = {}
        if bundle.scored:
            # Validation goes first, since runs are to be compared on it.
            metrics |= score_metrics("validation", scores["validation"], detailed=False)
            metrics |= score_metrics("test", scores["test"])
            tags |= score_note_tags(scores["test"])
            # With the curve in a tag, runs can be ranked at any budget without their bundles.
            if curve := (scores["validation"]["events"] or {}).get("curve"):
                tags[CURVE_TAG] = [[at["false_alarms_per_day"], at["sensitivity"]] for at in curve]
        self.log(
            params={
                "model": manifest.family,
                "dataset": manifest.provenance.dataset,
                "task": manifest.task,
                "seed": manifest.provenance.seed,
                **(manifest.decision.model_dump() if manifest.continuous else {}),
                **{
                    f"{network.name}.{name}" if len(networks) > 1 else name: value
                    for network in networks
                    for name, value in network.hyperparameters.items()
                },
            },
            metrics=metrics
            | {"parameters": bundle.parameters, "latency_ms": scores.get("latency_ms")},
            tags=tags,
            model_id=model_id,
        )
        return f"models:/{model_id}"


@contextmanager
def start_run(
    store: Store, experiment: str, name: str, kind: str, tags: Mapping[str, str] | None = None
) -> Iterator[RunLog]:
    """Open a run that ends with the block. If the process is killed, the next run closes it."""
    tags = tags or {}
    with store_errors():
        experiment_id = store.experiment_id(experiment)
        if PARENT_TAG not in tags:
            stored = store.client.get_experiment(experiment_id)
            require_artifact_library(stored.artifact_location)
            _end_abandoned_runs(store)
            with errors_as_warnings("The experiment may lack its view of the scores."):
                backfill_experiment(store.client, stored)
        standard_tags = {
            KIND_TAG: kind,
            "eegops.format_version": str(FORMAT_VERSION),
            _PROCESS_TAG: _process_identity(os.getpid()),
            "mlflow.user": current_user(),
            "mlflow.source.name": "eegops",
            "mlflow.source.type": "LOCAL",
        }
        run = store.client.create_run(experiment_id, tags={**standard_tags, **tags}, run_name=name)
        log = RunLog(store, experiment_id, run.info.run_id)
        try:
            yield log
        except BaseException as error:
            with suppress(Exception):
                status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
                store.client.set_terminated(log.run_id, status)
            raise
        log.finish()
        if kind != "trial":
            with errors_as_warnings("The run may lack its description."):
                backfill_run(store.client, store.client.get_run(log.run_id))
        # A run that made a model has its link in its result.
        if kind in ("evaluate", "reproduce"):
            logger.info(link_line(log.url))


def _end_abandoned_runs(store: Store) -> None:
    """Mark as killed the runs of this machine whose process is gone."""
    running = list(
        search_all(store.client.search_runs, store.experiment_ids(), "status = 'RUNNING'")
    )
    for run in running:
        process = run.data.tags.get(_PROCESS_TAG, "")
        host, _, pid = process.rpartition(" ")[0].rpartition(" ")
        if host == socket.gethostname() and _process_identity(int(pid)) != process:
            store.client.set_terminated(run.info.run_id, "KILLED")


def score_metrics(
    set_name: str, summary: Mapping[str, Any], detailed: bool = True
) -> dict[str, float | None]:
    """Flatten a `compute_scores` result into MLflow metrics, with names that start with `set_name`.

    `detailed` adds the intervals, and the scores of each patient and site.
    """
    # The UI's "Compare" page plots the metric that was logged first.
    names = sorted(summary["metrics"], key=lambda name: name != "event_sensitivity")
    metrics = {name: summary["metrics"][name] for name in names} | {"log_loss": summary["log_loss"]}
    if events := summary["events"]:
        metrics["false_alarms_per_day"] = events["event"]["false_alarms_per_day"]
        metrics["detection_delay_s"] = events["detection_delay_s"]
    if events and "totals" in events:
        metrics |= {name: events["totals"][key] for name, key in _EVENT_TOTALS.items()}
        if detailed:
            metrics |= _event_metrics(events)
    if detailed:
        for name, bounds in summary["intervals"].items():
            metrics |= _interval(name, bounds)
        for patient, scores in (events["by_patient"] if events else {}).items():
            values = {**scores["event"], "detection_delay_s": scores["detection_delay_s"]}
            prefix = f"by_patient/{_key_part(patient)}"
            metrics |= {f"{prefix}/{name}": value for name, value in values.items()}
    return {f"{set_name}_{name}": value for name, value in metrics.items()}


def _event_metrics(events: Mapping[str, Any]) -> dict[str, float]:
    """Return the intervals of the false alarms a day, and each site's rates with theirs."""
    rate = "false_alarms_per_day"
    metrics = _interval(rate, events["intervals"][rate])
    metrics |= _interval(f"pooled_{rate}", events["totals"]["intervals"][rate])
    for site, scores in events["by_site"].items():
        for name in ("sensitivity", rate):
            key = f"by_site/{_key_part(site)}/{name}"
            metrics |= {key: scores[name], **_interval(key, scores["intervals"][name])}
    return metrics


def _interval(name: str, bounds: Sequence[float] | None) -> dict[str, float]:
    return {f"{name}_low": bounds[0], f"{name}_high": bounds[1]} if bounds else {}


def _key_part(name: str) -> str:
    return re.sub(r"[./]", "_", name)


def score_note_tags(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the cautions of a `compute_scores` result, as MLflow tags."""
    events = summary["events"] or {}
    notes = {"false_alarms_per_day": events.get("note"), "review_note": events.get("review_note")}
    return {tag: note for tag, note in notes.items() if note}


def caution_tags(bundle: Bundle) -> dict[str, str]:
    return {CAUTION_TAG: " ".join(bundle.cautions)} if bundle.cautions else {}


def _process_identity(pid: int) -> str:
    """Return "HOST PID START". The start time tells a process from a later one with its pid."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE
        started = round(process.create_time() - psutil.boot_time()) if alive else "gone"
    except psutil.Error:
        started = "gone"
    return f"{socket.gethostname()} {pid} {started}"


def _valid_key(name: str) -> str:
    return re.sub(r"[^\w\-./ ]", "_", name)[:250]


def _param_text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:MAX_PARAM_VAL_LENGTH]
