"""Writing one MLflow run, in few requests."""

import json
import os
import re
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from getpass import getuser
from pathlib import Path
from typing import Any

import psutil
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.utils.validation import MAX_PARAM_VAL_LENGTH

from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Provenance
from eegops.reporting import logger
from eegops.tracking.logged_model import log_model
from eegops.tracking.markdown import as_text
from eegops.tracking.run_summary import backfill_run
from eegops.tracking.saved_view import backfill_experiment
from eegops.tracking.store import (
    BUNDLE_TAG,
    CURVE_TAG,
    DESCRIPTION_TAG,
    KIND_TAG,
    MODEL_TAG,
    PARENT_TAG,
    Store,
    every,
    store_errors,
    warning_only,
)
from eegops.tracking.ui_links import link_line, run_url

FORMAT_VERSION = 1

_PROCESS_TAG = "eegops.process"
_TOTALS = {
    "seizures": "seizures",
    "seizures_found": "detected",
    "false_alarms": "false_alarms",
    "background_hours": "hours",
    "pooled_false_alarms_per_day": "false_alarms_per_day",
}


@dataclass(frozen=True)
class RunLog:
    store: Store
    experiment_id: str
    run_id: str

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
        """A metric that is a sequence is logged step by step, and one that is None left out.

        A description is taken as plain text, though the UI reads Markdown.
        """
        tags = {k: as_text(v) if k == DESCRIPTION_TAG else v for k, v in (tags or {}).items()}
        now = int(time.time() * 1000)
        series = {
            _key(name): values if isinstance(values, Sequence) else [values]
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
            [Param(_key(name), _text(value)) for name, value in (params or {}).items()],
            [RunTag(name, _text(value)) for name, value in tags.items()],
        )

    def log_dataset(self, provenance: Provenance) -> None:
        source = json.dumps({"uri": provenance.reference})
        dataset = Dataset(provenance.dataset, provenance.data_sha256[:32], "local", source)
        context = InputTag("mlflow.data.context", "train, validation, test")
        self.store.client.log_inputs(self.run_id, [DatasetInput(dataset, [context])])
        commit = {"mlflow.source.git.commit": provenance.git_commit}
        self.log(
            tags={
                **(commit if provenance.git_commit else {}),
                "data_sha256": provenance.data_sha256,
                "split_sha256": provenance.split_sha256,
                "code_sha256": provenance.code_sha256,
                "simulated": provenance.simulated,
                "leaky": provenance.leaky,
                "command": provenance.command,
            }
        )

    def log_folder(self, folder: Path) -> None:
        self.store.client.log_artifacts(self.run_id, str(folder))

    def log_bundle(self, bundle: Bundle) -> str:
        """Log the bundle, its data set and its scores. Returns the model's URI."""
        manifest, scores = bundle.manifest, bundle.scores()
        self.log_dataset(manifest.provenance)
        model_id = log_model(self.store, self.experiment_id, self.run_id, bundle)
        networks = manifest.model.networks if manifest.model else ()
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
            metrics={
                # Validation goes first, since runs are to be compared on it.
                **score_metrics("validation", scores["validation"], detailed=False),
                **score_metrics("test", scores["test"]),
                "parameters": bundle.parameters,
                "latency_ms": scores["latency_ms"],
            },
            tags={BUNDLE_TAG: manifest.digest, MODEL_TAG: model_id}
            | score_notes(scores["test"])
            | _curve_tag(scores["validation"]),
            model_id=model_id,
        )
        return f"models:/{model_id}"


@contextmanager
def start_run(
    store: Store, experiment: str, name: str, kind: str, tags: Mapping[str, str] | None = None
) -> Iterator[RunLog]:
    """A run that ends with the block. If the process is killed, the next run ends it."""
    with store_errors():
        experiment_id = store.experiment_id(experiment)
        if PARENT_TAG not in (tags or {}):
            end_abandoned_runs(store)
            with warning_only("The experiment may lack its view of the scores."):
                backfill_experiment(store.client, store.client.get_experiment(experiment_id))
        ours = {
            KIND_TAG: kind,
            "eegops.format_version": str(FORMAT_VERSION),
            _PROCESS_TAG: _process(os.getpid()),
            "mlflow.user": user(),
            "mlflow.source.name": "eegops",
            "mlflow.source.type": "LOCAL",
        }
        run = store.client.create_run(experiment_id, tags={**ours, **(tags or {})}, run_name=name)
        log = RunLog(store, experiment_id, run.info.run_id)
        try:
            yield log
        except BaseException as error:
            with suppress(Exception):
                status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
                store.client.set_terminated(run.info.run_id, status)
            raise
        store.client.set_terminated(run.info.run_id)
        if kind != "trial":
            with warning_only("The run may lack its description."):
                backfill_run(store.client, store.client.get_run(log.run_id))
        # A run that made a model has its link in its result.
        if kind in ("evaluate", "reproduce"):
            logger.info(link_line(log.url))


def end_abandoned_runs(store: Store) -> None:
    """Mark as killed the runs of this machine whose process is gone."""
    running = list(every(store.client.search_runs, store.experiment_ids(), "status = 'RUNNING'"))
    for run in running:
        process = run.data.tags.get(_PROCESS_TAG, "")
        host, _, pid = process.rpartition(" ")[0].rpartition(" ")
        if host == socket.gethostname() and _process(int(pid)) != process:
            store.client.set_terminated(run.info.run_id, "KILLED")


def score_metrics(
    side: str, summary: Mapping[str, Any], detailed: bool = True
) -> dict[str, float | None]:
    """A `scoring.summarise` as MLflow metrics; `detailed` adds intervals and patients."""
    # The UI's "Compare" page plots the metric that was logged first.
    names = sorted(summary["metrics"], key=lambda name: name != "event_sensitivity")
    metrics = {f"{side}_{name}": summary["metrics"][name] for name in names}
    metrics[f"{side}_log_loss"] = summary["log_loss"]
    if events := summary["events"]:
        metrics[f"{side}_false_alarms_per_day"] = events["event"]["false_alarms_per_day"]
        metrics[f"{side}_detection_delay_s"] = events["detection_delay_s"]
    if events and "totals" in events:
        metrics |= {f"{side}_{name}": events["totals"][key] for name, key in _TOTALS.items()}
        metrics |= _event_metrics(side, events) if detailed else {}
    if detailed:
        for name, (low, high) in summary["intervals"].items():
            metrics |= {f"{side}_{name}_low": low, f"{side}_{name}_high": high}
        for patient, own in (events["by_patient"] if events else {}).items():
            figures = {**own["event"], "detection_delay_s": own["detection_delay_s"]}
            prefix = f"{side}_by_patient/{_one_level(patient)}"
            metrics |= {f"{prefix}/{name}": value for name, value in figures.items()}
    return metrics


def _event_metrics(side: str, events: Mapping[str, Any]) -> dict[str, float | None]:
    """The rates with their intervals, overall and by site."""
    rate, totals = "false_alarms_per_day", events["totals"]
    figures = {
        f"{side}_{rate}": (events["event"][rate], events["intervals"][rate]),
        f"{side}_pooled_{rate}": (totals[rate], totals["intervals"][rate]),
    }
    for site, own in events["by_site"].items():
        prefix = f"{side}_by_site/{_one_level(site)}"
        figures |= {f"{prefix}/{m}": (own[m], own["intervals"][m]) for m in ("sensitivity", rate)}
    return {
        name + end: number
        for name, (value, bounds) in figures.items()
        for end, number in zip(("", "_low", "_high"), (value, *(bounds or ())), strict=False)
    }


def _one_level(name: str) -> str:
    return re.sub(r"[./]", "_", name)


def _curve_tag(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Kept with the run, so that runs can be ranked at any budget without opening their bundles."""
    curve = (summary["events"] or {}).get("curve")
    points = [[point["false_alarms_per_day"], point["sensitivity"]] for point in curve or ()]
    return {CURVE_TAG: points} if points else {}


def score_notes(summary: Mapping[str, Any]) -> dict[str, str]:
    events = summary["events"] or {}
    notes = {"false_alarms_per_day": events.get("note"), "review_note": events.get("review_note")}
    return {tag: note for tag, note in notes.items() if note}


def user() -> str:
    try:
        return getuser()
    except (KeyError, OSError):
        return "unknown"


def _process(pid: int) -> str:
    """Names a living process. Its start time tells it from a later one with the same number."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE
        started = round(process.create_time() - psutil.boot_time()) if alive else "gone"
    except psutil.Error:
        started = "gone"
    return f"{socket.gethostname()} {pid} {started}"


def _key(name: str) -> str:
    return re.sub(r"[^\w\-./ ]", "_", name)[:250]


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:MAX_PARAM_VAL_LENGTH]
