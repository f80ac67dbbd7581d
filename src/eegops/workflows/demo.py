"""`eegops demo`: fetch data, then train, promote and serve a small model."""

from dataclasses import dataclass
from typing import Any

import httpx

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.sources.download import DownloadError
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.splits import stored_split
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.gate.promotion import Promotion
from eegops.inference.detector import Detector
from eegops.inference.manifest import registered_name
from eegops.parallel import Workers
from eegops.recordings.recording import Event
from eegops.reporting import logger, warn
from eegops.settings import Settings
from eegops.tracking.defaults import DEMO_PREFIX
from eegops.tracking.references import PRETRAINED, resolve
from eegops.training.problem import open_task
from eegops.training.publishing import Outputs, Run
from eegops.workflows.promote import promote
from eegops.workflows.serve import running_service
from eegops.workflows.train import train

MODEL, TASK = "p1dcnn", "AB-CD-E"
# Trained without noise, it passes the gate's noise check too narrowly for every processor to agree.
SETTINGS = ("train.trials=3", f"models.{MODEL}.noise=0.1")

_SCALP_S, _SEIZURE = 600, Event(300, 50)


@dataclass(frozen=True)
class Demo:
    """The result of each step of the demo.

    `prediction` is the service's response, with the `recording` and its `truth`. It is None if
    the gate refused the model. `pretrained` has the `events` that the shipped detector found, and
    the true `seizure`.
    """

    run: Run
    promotion: Promotion
    prediction: dict[str, Any] | None
    pretrained: dict[str, Any]

    def to_json(self) -> dict[str, Any]:
        return {
            "dataset": self.run.dataset,
            "simulated": self.run.simulated,
            "run_id": self.run.run_id,
            "metrics": self.run.metrics,
            "name": self.promotion.name,
            "version": self.promotion.version,
            "promoted": self.promotion.promoted,
            "answer": self.prediction,
            "pretrained": self.pretrained,
        }


def run_demo(settings: Settings) -> Demo:
    """Run the five steps, on Bonn or, if that cannot be fetched, on simulated EEG."""
    logger.info("1/5 Fetching and validating the recordings.")
    task = open_task(settings, _fetch_dataset(settings), TASK)
    logger.info("2/5 Tuning and training.")
    run = train(MODEL, task.dataset.name, TASK, settings, Workers(), Outputs())
    logger.info("3/5 Putting the model through the gate.")
    name = DEMO_PREFIX + registered_name(run.dataset, run.task)
    promotion = promote(run.run_id, settings=settings, name=name)
    prediction = None
    if promotion.champion:
        logger.info("4/5 Starting the service, to ask it about a held-out recording.")
        with running_service(f"models:/{name}@champion") as url:
            prediction = _request_prediction(url, task, settings)
    logger.info("5/5 Running the pretrained detector on ten minutes of simulated scalp EEG.")
    return Demo(run, promotion, prediction, _run_pretrained(settings))


def _run_pretrained(settings: Settings) -> dict[str, Any]:
    path = settings.workspace.cache / "demo" / "simulated.edf"
    write_scalp_recording(path, _SCALP_S, [_SEIZURE], patient=1)
    detection = Detector(resolve(PRETRAINED).bundle).detect(path)
    return {
        "file": str(path),
        "simulated": True,
        "seizure": {"onset_s": _SEIZURE.onset_s, "duration_s": _SEIZURE.duration_s},
        "events": detection.events_json(),
    }


def _fetch_dataset(settings: Settings) -> str:
    try:
        return open_dataset("bonn", settings).name
    except DownloadError as error:
        logger.info(str(error))
        warn(
            "The Bonn recordings could be neither downloaded nor found in a mirror, so the demo "
            "runs on simulated EEG. Its scores say nothing about real EEG."
        )
        return "simulated"


def _request_prediction(url: str, task: Task, settings: Settings) -> dict[str, Any]:
    test_entries = task.entries_of(stored_split(task, settings.split, settings.workspace).test)
    entry = next(e for e in test_entries if task.class_of[e.label or ""] == task.positive)
    body = {"signal": entry.open().read()[0].tolist(), "rate_hz": task.dataset.rate_hz}
    try:
        response = httpx.post(f"{url}/predict", json=body, timeout=60, trust_env=False)
        prediction = response.raise_for_status().json()
    except httpx.HTTPError as error:
        raise EegopsError(f"The service did not answer ({error}). Try 'eegops serve'.") from error
    return {"recording": entry.id, "truth": task.classes[task.positive], **prediction}
