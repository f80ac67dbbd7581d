"""`eegops review`: choose the model, and serve the page over a folder until stopped."""

import getpass
import ipaddress
import os
import re
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.defaults import UsedDataset, remember, typed
from eegops.datasets.sources.folders import safe_name
from eegops.datasets.task import SEIZURE_TASK
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import logger
from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.settings import Settings
from eegops.tracking.references import (
    choose_model,
)
from eegops.workflows.serve import base_url, free_port, ip_address, until_stopped

NO_MODEL = "none"
# One each for training, validation and test.
_FEWEST_TO_TRAIN_ON = 3


def review(
    folder: Path,
    reference: str | None,
    threshold: float | None,
    host: str,
    port: int,
    settings: Settings,
) -> tuple[str, str]:
    """Serve until stopped. Return the page's address, and what to do next."""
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
            "Set EEGOPS_API_TOKEN to a secret, or leave out --host."
        )
    if reviews.is_relative_to(folder):
        raise EegopsError(
            f"The reviews would be saved inside {folder}, which is only ever read. Run this "
            "from a workspace outside it: 'eegops init lab', then 'cd lab'."
        )
    port = free_port(host, port)
    settings.workspace.announce_if_new()
    own = registered_name(safe_name(folder.name, CATALOGUE), SEIZURE_TASK)
    model = None if reference == NO_MODEL else choose_model(reference, settings, review_of=own)
    if threshold is not None and model is None:
        raise EegopsError("--threshold needs a model. Leave out one of the two.")
    desk = FolderSession(folder, settings, model, threshold, _reader())
    remember(
        UsedDataset(safe_name(folder.name, CATALOGUE), (str(folder),), True), settings.workspace
    )
    # Listening before the address is shown, so that no browser comes too early.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as listener, until_stopped():
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"{base_url(host, port)}/review"
        logger.info(
            f"Reviewing {len(desk.files)} recording(s) with {model.name if model else 'no model'}. "
            f"Decisions are saved in {reviews}.\nOpen {url}. Ctrl-C stops it."
        )
        if loopback and sys.stdin.isatty() and _has_a_screen():
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        config = uvicorn.Config(
            folder_app(desk, token, loopback),
            log_level="warning",
            ws="none",
            timeout_keep_alive=60,
            timeout_graceful_shutdown=3,
        )
        uvicorn.Server(config).run([listener])
    return url, next_step(folder, len(desk.files))


def next_step(folder: Path, recordings: int) -> str:
    """It ends in a command, and so has no full stop."""
    if recordings < _FEWEST_TO_TRAIN_ON:
        return f"To see its labels: eegops data labels {typed(str(folder))}"
    return f"To learn from it: eegops train --from pretrained --dataset {typed(str(folder))}"


def _reader() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def _has_a_screen() -> bool:
    """Over SSH, Python would start a text browser in this very terminal."""
    return sys.platform != "linux" or not {"DISPLAY", "WAYLAND_DISPLAY"}.isdisjoint(os.environ)
