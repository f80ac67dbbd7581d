"""Keeping a run's predictions among its MLflow artifacts, and finding them again."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from mlflow.utils.file_utils import local_file_uri_to_path

from eegops.errors import EegopsError
from eegops.evaluation.stored_predictions import RunPredictions, load_predictions, save_predictions
from eegops.files import atomic_folder
from eegops.reporting import argument, logger
from eegops.tracking.logged_model import download_artifacts, tampering
from eegops.tracking.references import PRETRAINED
from eegops.tracking.run_log import RunLog
from eegops.tracking.runs import run_by_prefix, runs_with_prefix, short_id
from eegops.tracking.short_names import find_run
from eegops.tracking.store import BUNDLE_TAG, MODEL_TAG, Store

# What a comparison calls a run, by which it is found again.
_NAME_TAG = "eegops.name"
_PREDICTIONS_TAG = "eegops.predictions"
_FOLDER = "predictions"
_HAS_PREDICTIONS = f"status = 'FINISHED' AND tags.`{_PREDICTIONS_TAG}` = 'test'"


@dataclass(frozen=True)
class PredictedRun:
    """A finished run, and its predictions on the recordings that it held out."""

    run_id: str
    name: str
    predictions: RunPredictions


def log_predictions(
    log: RunLog, test: RunPredictions, validation: RunPredictions | None = None
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for set_name, predictions in (("test", test), ("validation", validation)):
            if predictions:
                folder = Path(scratch, _FOLDER, set_name)
                save_predictions(folder, predictions, log.store.workspace.root)
        log.log_folder(Path(scratch))
    log.log(tags={_PREDICTIONS_TAG: "test", _NAME_TAG: test.model})


def find_predictions(store: Store, text: str, budget: float) -> PredictedRun:
    """Load the test predictions of the run that `text` names.

    That is a run's id or the start of one, a name that a comparison shows, or whatever
    `find_run` takes. A model that has no predictions of its own, such as an imported one, stands
    for its newest evaluation.
    """
    run = _named_run(store, text, budget)
    label = f"The run {short_id(run.info.run_id)} ({run.info.run_name})"
    if run.info.status != "FINISHED":
        raise EegopsError(f"{label} did not finish, so it has no predictions. Run it again.")
    tags = run.data.tags
    if MODEL_TAG in tags and (error := tampering(store, tags[MODEL_TAG], tags.get(BUNDLE_TAG))):
        raise error
    if _PREDICTIONS_TAG not in tags:
        run = _newest_evaluation(store, run, label)
    predictions = load_predictions(_local_folder(store, run), store.workspace.root)
    return PredictedRun(run.info.run_id, run.info.run_name, predictions)


def _named_run(store: Store, text: str, budget: float) -> Any:
    # Compared here, since a filter would have to quote the user's text.
    scored = store.search_runs(_HAS_PREDICTIONS)
    if named := [run for run in scored if run.data.tags.get(_NAME_TAG) == text]:
        if len(named) > 1:
            newest = short_id(named[0].info.run_id)
            logger.warning(f"{len(named)} runs are called '{text}'. This is the newest, {newest}.")
        return named[0]
    if text == PRETRAINED:
        raise EegopsError(
            f"{PRETRAINED} has no predictions here. Score it first: evaluate it with "
            f"{argument('model', PRETRAINED)} and {argument('dataset', 'FOLDER')}."
        )
    if runs_with_prefix(store, text):
        return run_by_prefix(store, text)
    names = {name for run in scored if (name := run.data.tags.get(_NAME_TAG))}
    return store.client.get_run(find_run(store, text, budget, names).run_id)


def _newest_evaluation(store: Store, run: Any, label: str) -> Any:
    if not (digest := run.data.tags.get(BUNDLE_TAG)):
        raise EegopsError(f"{label} keeps no predictions. Evaluate it again, with this release.")
    evaluation = store.newest_run(f"{_HAS_PREDICTIONS} AND tags.bundle_sha256 = '{digest}'")
    if evaluation is None:
        raise EegopsError(
            f"{label} holds a model, and no predictions. Score it first: evaluate it with "
            f"{argument('model', short_id(run.info.run_id))} and {argument('dataset', 'FOLDER')}."
        )
    logger.warning(
        f"{label} holds no predictions, so its newest evaluation is used: "
        f"{short_id(evaluation.info.run_id)} ({evaluation.info.run_name})."
    )
    return evaluation


def _local_folder(store: Store, run: Any) -> Path:
    """Give the folder in place if it is on this disk, else a cached download."""
    location = f"{run.info.artifact_uri}/{_FOLDER}/test"
    if urlparse(location).scheme in ("", "file"):
        return Path(local_file_uri_to_path(location))
    folder = store.workspace.cache / _FOLDER / run.info.run_id
    with store.workspace.lock(f"the predictions of {run.info.run_id}"):
        if not folder.is_dir():
            with atomic_folder(folder) as draft:
                if not download_artifacts(store, location, draft):
                    raise EegopsError(f"{location} is gone. Run the evaluation again.")
    return folder / "test"
