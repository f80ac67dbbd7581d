"""Check that MLflow can write to an artifact store, and report its failures."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from mlflow.store.artifact.artifact_repository_registry import get_registered_artifact_repositories
from mlflow.utils.uri import get_uri_scheme

from eegops.tracking.store import StoreError

# By scheme, the modules that MLflow imports only at its first upload, and their packages.
_LIBRARIES = {
    "s3": {"boto3": "boto3"},
    "r2": {"boto3": "boto3"},
    "b2": {"boto3": "boto3"},
    "gs": {"google.cloud.storage": "google-cloud-storage"},
    "wasbs": {"azure.storage.blob": "azure-storage-blob"},
    "abfss": {"azure.storage.filedatalake": "azure-storage-file-datalake"},
    "sftp": {"paramiko": "paramiko", "pysftp": "pysftp"},
}


def require_artifact_library(location: str) -> None:
    """Refuse an artifact location whose library is not installed. The store is not contacted."""
    scheme = get_uri_scheme(location)
    libraries = _LIBRARIES.get(scheme, {})
    if missing := [package for module, package in libraries.items() if not _installed(module)]:
        remedy = f"Run 'pip install {' '.join(missing)}'"
    elif scheme not in get_registered_artifact_repositories():
        remedy = "Install the MLflow plugin for it"
    else:
        return
    # The rest of the location may hold a password.
    raise StoreError(
        f"MLflow keeps this experiment's files in a store of the kind {scheme}://, whose library "
        f"is not installed here. {remedy}, or use an MLflow server that passes the files on "
        "(--artifacts-destination) and a new experiment."
    )


@contextmanager
def upload_errors() -> Iterator[None]:
    """Turn a failed upload into a `StoreError`. Each kind of store has exceptions of its own."""
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:300].rstrip(".")
        raise StoreError(
            f"MLflow could not store the run's files ({type(error).__name__}: {cause}). Check that "
            "its artifact store is up, has room, and takes your credentials."
        ) from error


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:  # of a package above it
        return False
