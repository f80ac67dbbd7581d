"""Log a bundle as an MLflow pyfunc model, and open the bundle of a logged model."""

import io
import shutil
import tempfile
import warnings
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import mlflow
import numpy as np
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, TensorSpec
from mlflow.utils.file_utils import local_file_uri_to_path

import eegops
from eegops.errors import EegopsError
from eegops.files import atomic_folder
from eegops.inference.bundle import Bundle, open_bundle
from eegops.tracking.artifact_stores import upload_errors
from eegops.tracking.store import BUNDLE_TAG, Store, get_or_none

MODEL_NAME = "model"

# The source that is stored with a model, so that it loads where eegops is not installed.
_SOURCES = ("*.py", "dsp/**/*.py", "inference/**/*.py", "recordings/**/*.py")
# What that source imports to predict for an array. MLflow adds itself.
_LIBRARIES = (
    "charset-normalizer",
    "emd",
    "numpy",
    "onnxruntime",
    "pandas",
    "pydantic",
    "pywavelets",
    "scipy",
)


class ModelGoneError(EegopsError):
    """The store is reachable, but no longer holds this model."""

    def __init__(self, model_id: str, problem: str) -> None:
        super().__init__(
            f"The model {model_id} {problem}. 'mlflow gc' destroys deleted runs and models, even a "
            "champion's. Promote its bundle folder with 'eegops promote --bundle', run 'eegops "
            "rollback', or train again."
        )


class ModelChangedError(EegopsError):
    """A logged model's files are no longer those that were logged and scored."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(
            f"{bundle.folder} has changed since it was logged, so the run's scores are not its "
            "own. Restore it. To use another network, import it with 'eegops import'."
        )


def log_model(store: Store, experiment_id: str, run_id: str, bundle: Bundle) -> str:
    """Log the bundle as a pyfunc model, and return the model's id."""
    client = store.client
    model_id = str(client.create_logged_model(experiment_id, MODEL_NAME, run_id).model_id)
    # MLflow resets the filters to ask for type hints, so its warnings are caught, not ignored.
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True):
        source, saved = Path(scratch, "bundle"), Path(scratch, MODEL_NAME)
        shutil.copytree(bundle.folder, source, copy_function=shutil.copyfile)
        (code := Path(scratch, "eegops.zip")).write_bytes(source_archive())
        mlflow.pyfunc.save_model(
            saved,
            mlflow_model=Model(run_id=run_id, model_id=model_id),
            python_model=str(Path(__file__).with_name("pyfunc_model.py")),
            artifacts={"bundle": str(source), "code": str(code)},
            signature=_signature(bundle),
            # At the versions that the model was scored with.
            pip_requirements=[f"{name}=={metadata.version(name)}" for name in _LIBRARIES],
        )
        with upload_errors():
            client.log_model_artifacts(model_id, str(saved))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model_id, 0)])
    return model_id


def logged_bundle(store: Store, model_id: str) -> Bundle:
    """Open a logged model's bundle: in place if it is on this disk, else from a cached download.

    An `EegopsError` means that the model is damaged, changed or gone, and callers then skip it. A
    failure of the store says nothing about the model, so it stays an `MlflowException`.
    """
    if (model := get_or_none(store.client.get_logged_model, model_id)) is None:
        raise ModelGoneError(model_id, "is not in the MLflow store, or was deleted")
    bundle = _open_artifacts(store, model)
    run = get_or_none(store.client.get_run, model.source_run_id) if model.source_run_id else None
    require_digest(bundle, run.data.tags.get(BUNDLE_TAG) if run else None)
    return bundle


def require_digest(bundle: Bundle, logged_digest: str | None) -> None:
    if logged_digest not in (None, bundle.manifest.digest):
        raise ModelChangedError(bundle)


def tampering(store: Store, model_id: str, logged_digest: str | None) -> EegopsError | None:
    """Find whether a logged model's files are damaged or changed. Nothing is downloaded."""
    model = get_or_none(store.client.get_logged_model, model_id)
    if model is None or not (_is_local(model.artifact_location) or _cached(store, model).is_dir()):
        return None
    try:
        require_digest(_open_artifacts(store, model), logged_digest)
    except ModelGoneError:
        return None  # its scores are still true of it
    except EegopsError as error:
        return error
    return None


def _is_local(location: str) -> bool:
    return urlparse(location).scheme in ("", "file")


def _cached(store: Store, model: Any) -> Path:
    return store.workspace.cache / "models" / str(model.model_id)


def _open_artifacts(store: Store, model: Any) -> Bundle:
    model_id = model.model_id
    location = f"{model.artifact_location}/artifacts/bundle"
    gone = ModelGoneError(model_id, f"has no bundle left at {location}")
    if _is_local(location):
        folder = Path(local_file_uri_to_path(location))
        if not folder.exists():
            raise gone
        return open_bundle(folder)
    folder = _cached(store, model)
    with store.workspace.lock(f"the model {model_id}"):
        if not folder.is_dir():
            with atomic_folder(folder) as draft:
                if not download_artifacts(store, location, draft):
                    raise gone
                open_bundle(draft / "bundle")
    return open_bundle(folder / "bundle")


def download_artifacts(store: Store, location: str, folder: Path) -> bool:
    """Download the artifacts at `location`. Return False if there are none."""
    try:
        if not mlflow.artifacts.list_artifacts(location, tracking_uri=store.uri):
            return False
        mlflow.artifacts.download_artifacts(location, dst_path=str(folder), tracking_uri=store.uri)
    except Exception as error:  # each kind of artifact store has exceptions of its own
        raise MlflowException(f"{location} could not be fetched ({error}).") from error
    return True


def _signature(bundle: Bundle) -> ModelSignature:
    preparation = bundle.model.preparation
    fixed = () if preparation.any_channels else preparation.channels
    names = [name for name in fixed if not name.startswith("#")]
    rate_hz = ParamSpec("rate_hz", "double", float(preparation.rate_hz))
    return ModelSignature(
        # Any other tensor type would make MLflow refuse all the rest, such as float32.
        inputs=Schema([TensorSpec(np.dtype(object), (-1,))]),
        outputs=Schema([ColSpec("double", name) for name in bundle.manifest.classes]),
        params=ParamSchema([rate_hz, ParamSpec("channels", "string", names, (-1,))]),
    )


@cache
def source_archive() -> bytes:
    """Zip the source that a `Detector` needs. Python can import from the archive."""
    package, buffer = Path(eegops.__file__).parent, io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in sorted(path for pattern in _SOURCES for path in package.glob(pattern)):
            member = zipfile.ZipInfo(f"eegops/{path.relative_to(package).as_posix()}")
            archive.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
