"""A bundle as the logged model of a run, and the way back to its folder."""

import shutil
import tempfile
import warnings
from pathlib import Path
from urllib.parse import urlparse

import mlflow
import numpy as np
from mlflow.entities import LoggedModelOutput
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, TensorSpec

import eegops
from eegops.errors import EegopsError
from eegops.files import atomic_folder
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.detector import Detector
from eegops.registry.store import Store

MODEL_NAME = "model"
_BUNDLE_PATH = "artifacts/bundle"


def log_model(store: Store, experiment_id: str, run_id: str, bundle: Bundle) -> str:
    """Log the bundle as a pyfunc model, and return the model's id."""
    client = store.client
    model_id = str(client.create_logged_model(experiment_id, MODEL_NAME, run_id).model_id)
    # MLflow resets the filters to ask for type hints, so its warnings are caught, not ignored.
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True):
        source, saved = Path(scratch, "bundle"), Path(scratch, MODEL_NAME)
        shutil.copytree(bundle.folder, source)
        mlflow.pyfunc.save_model(
            saved,
            mlflow_model=Model(run_id=run_id, model_id=model_id),
            python_model=str(Path(__file__).with_name("pyfunc_model.py")),
            artifacts={"bundle": str(source)},
            signature=_signature(Detector(bundle)),
            pip_requirements=[f"eegops=={eegops.__version__}"],
        )
        client.log_model_artifacts(model_id, str(saved))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model_id, 0)])
    return model_id


def logged_bundle(store: Store, model_id: str) -> Bundle:
    """The bundle of a logged model: in place if it is on this disk, else from the cache."""
    location = f"{store.client.get_logged_model(model_id).artifact_location}/{_BUNDLE_PATH}"
    try:
        if urlparse(location).scheme in ("", "file"):
            return open_bundle(Path(mlflow.artifacts.download_artifacts(location)))
        folder = store.workspace.cache / "models" / model_id
        with store.workspace.lock(f"the model {model_id}"):
            if not folder.is_dir():
                with atomic_folder(folder) as draft:
                    mlflow.artifacts.download_artifacts(
                        location, dst_path=str(draft), tracking_uri=store.uri
                    )
                    open_bundle(draft / "bundle")
        return open_bundle(folder / "bundle")
    except (OSError, mlflow.exceptions.MlflowException) as error:
        raise EegopsError(
            f"The model {model_id} has no bundle at {location} ({error}). Restore its artifacts, "
            "or train it again."
        ) from error


def _signature(detector: Detector) -> ModelSignature:
    preparation = detector.preparation
    shape = (-1, -1) if len(preparation.channels) == 1 else (-1, -1, -1)
    fixed = () if preparation.any_channels else preparation.channels
    names = [name for name in fixed if not name.startswith("#")]
    return ModelSignature(
        inputs=Schema([TensorSpec(np.dtype(np.float64), shape)]),
        outputs=Schema([ColSpec("double", name) for name in detector.classes]),
        params=ParamSchema(
            [
                ParamSpec("rate_hz", "double", float(detector.rate_hz)),
                ParamSpec("channels", "string", names, (-1,)),
            ]
        ),
    )
