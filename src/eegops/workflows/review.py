"""`eegops review`: serve the review page for a folder of recordings."""

import ipaddress
import os
import re
import socket
import sys
import threading
import webbrowser
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.defaults import UsedDataset, save_last_use, shell_reference
from eegops.datasets.sources.folders import safe_dataset_name
from eegops.datasets.task import SEIZURE_TASK
from eegops.environment import current_user, has_display
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import argument, logger, warn
from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.review.run_errors import RunErrors
from eegops.settings import Settings
from eegops.tracking.references import choose_model
from eegops.workflows.serve import base_url, free_port, ip_address, until_stopped

if TYPE_CHECKING:
    from eegops.tracking.run_predictions import PredictedRun

NO_MODEL = "none"
# One each for training, validation and test.
_MIN_RECORDINGS_TO_TRAIN = 3


@dataclass(frozen=True)
class FinishedReview:
    url: str
    next_step: str


def review_folder(
    folder: Path,
    reference: str | None,
    threshold: float | None,
    host: str,
    port: int,
    settings: Settings,
    run: str | None = None,
    blind: bool = False,
) -> FinishedReview:
    """Serve the page until stopped, with a model's detections or the stored ones of a `run`.

    The `reference` `none` shows no detections, and `blind` nobody else's labels either.
    """
    if blind and (reference not in (None, NO_MODEL) or run is not None or threshold is not None):
        raise EegopsError(
            f"{argument('blind')} shows no detections. Leave out {argument('model')}, "
            f"{argument('run')} and {argument('threshold')}."
        )
    if run is not None and reference is not None:
        raise EegopsError(
            f"{argument('run')} shows a run's stored predictions, and {argument('model')} makes "
            "new ones. Leave out one of the two."
        )
    if run is not None and threshold is not None:
        raise EegopsError(
            f"A run's errors are those at its own thresholds. Leave out {argument('threshold')}: "
            "the page's slider tries others."
        )
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise EegopsError(f"{folder} {cause}. Give the folder that holds the recordings.")
    folder, host, token = folder.resolve(), ip_address(host), os.environ.get("EEGOPS_API_TOKEN")
    loopback, reviews = ipaddress.ip_address(host).is_loopback, settings.workspace.reviews
    if token and not re.fullmatch("[!-~]+", token):
        raise EegopsError("EEGOPS_API_TOKEN takes letters, digits and signs, without accents.")
    if not loopback and not token:
        raise EegopsError(
            f"Anyone who can reach {host} could read these recordings and change their labels. "
            f"Set EEGOPS_API_TOKEN to a secret, or leave out {argument('host')}."
        )
    if reviews.is_relative_to(folder):
        raise EegopsError(
            f"The reviews would be saved inside {folder}, which is only ever read. Run this "
            "from a workspace outside it: 'eegops init lab', then 'cd lab'."
        )
    port = free_port(host, port)
    settings.workspace.announce_if_new()
    dataset_name, model = safe_dataset_name(folder.name, CATALOGUE), None
    predicted = None if run is None else _find_run(run, settings)
    if reference != NO_MODEL and not (predicted or blind):
        model_name = registered_name(dataset_name, SEIZURE_TASK)
        model = choose_model(reference, settings, review_of=model_name)
    if threshold is not None and model is None:
        raise EegopsError(f"{argument('threshold')} needs a model. Leave out one of the two.")
    session = FolderSession(folder, settings, model, threshold, current_user(), predicted, blind)
    save_last_use(UsedDataset(dataset_name, (str(folder),), True), settings.workspace)
    # Listening before the address is shown, so that no browser comes too early.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as listener, until_stopped():
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"{base_url(host, port)}/review"
        source = model.name if model else "no model"
        if blind:
            source += ", blind"
        if session.run:
            source = session.run.label
            _announce(session.run)
        logger.info(
            f"Reviewing {len(session.files)} recording(s) with {source}. Decisions are saved in "
            f"{reviews}.\nOpen {url}. Ctrl-C stops it."
        )
        if loopback and sys.stdin.isatty() and has_display():
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        config = uvicorn.Config(
            folder_app(session, token, loopback),
            log_level="warning",
            ws="none",
            timeout_keep_alive=60,
            timeout_graceful_shutdown=3,
        )
        uvicorn.Server(config).run([listener])
    return FinishedReview(url, next_step(folder, len(session.files)))


def next_step(folder: Path, recordings: int) -> str:
    """Suggest the command to run after a review. No full stop follows, so it can be copied."""
    if recordings < _MIN_RECORDINGS_TO_TRAIN:
        return f"To see its labels: eegops data labels {shell_reference(str(folder))}"
    return (
        f"To learn from it: eegops train --from pretrained --dataset {shell_reference(str(folder))}"
    )


def _find_run(text: str, settings: Settings) -> "PredictedRun":
    from eegops.tracking.run_predictions import find_predictions
    from eegops.tracking.runs import short_id
    from eegops.tracking.store import open_store, store_errors

    with store_errors():
        store = open_store(settings.workspace)
        run = find_predictions(store, text, settings.train.false_alarms_per_day)
    if not run.predictions.scored.task.dataset.continuous:
        run_id = short_id(run.run_id)
        raise EegopsError(
            f"The run {run_id} ({run.name}) is on short recordings, which have no seizure times "
            f"to review. Its errors are in errors.csv of 'eegops compare {run_id} --report DIR'."
        )
    return run


def _announce(run: RunErrors) -> None:
    logger.info(run.summary())
    for message in (*run.cautions(), *run.omissions()):
        warn(message)
    logger.info(
        "These are test patients. To relabel only where a model erred favours that model, so "
        "later scores on labels that you change here are marked as not independent."
    )
