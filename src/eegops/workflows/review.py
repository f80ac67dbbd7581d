"""`eegops review`: serve the review page for a folder of recordings."""

import getpass
import ipaddress
import os
import re
import socket
import sys
import threading
import webbrowser
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.defaults import UsedDataset, save_last_use, shell_reference
from eegops.datasets.sources.folders import safe_dataset_name
from eegops.datasets.task import SEIZURE_TASK
from eegops.environment import has_display
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import argument, logger
from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.settings import Settings
from eegops.tracking.references import choose_model
from eegops.workflows.serve import base_url, free_port, ip_address, until_stopped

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
) -> FinishedReview:
    """Serve the page until stopped. The `reference` `none` shows no model's detections."""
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
    if reference != NO_MODEL:
        model_name = registered_name(dataset_name, SEIZURE_TASK)
        model = choose_model(reference, settings, review_of=model_name)
    if threshold is not None and model is None:
        raise EegopsError(f"{argument('threshold')} needs a model. Leave out one of the two.")
    session = FolderSession(folder, settings, model, threshold, _reviewer_name())
    save_last_use(UsedDataset(dataset_name, (str(folder),), True), settings.workspace)
    # Listening before the address is shown, so that no browser comes too early.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as listener, until_stopped():
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"{base_url(host, port)}/review"
        logger.info(
            f"Reviewing {len(session.files)} recording(s) with "
            f"{model.name if model else 'no model'}. Decisions are saved in {reviews}.\n"
            f"Open {url}. Ctrl-C stops it."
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


def _reviewer_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
