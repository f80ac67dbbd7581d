"""The workspace: where data, reviews, runs and caches are kept."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from eegops.files import sha256_json
from eegops.reporting import logger

_MARKER_FILES = (".dvc", ".eegops", "params.yaml", "mlflow.db")


@dataclass(frozen=True)
class Workspace:
    """`root` holds the MLflow and Optuna stores. `data` holds one pipeline's data.

    A DVC experiment may run in a copy of the workspace, which DVC then deletes. `data` is then in
    that copy, while `root` and `lasting_data` stay in the original.
    """

    root: Path
    data: Path
    lasting_data: Path | None = None

    @staticmethod
    def at(top: Path, data_folder: str) -> "Workspace":
        if original := _original_of(top):
            return Workspace(original, top / data_folder, original / data_folder)
        return Workspace(top, top / data_folder)

    def corpus(self, dataset: str) -> Path:
        """Give the raw folder of a data set too large to fetch anew for each DVC experiment."""
        return (self.lasting_data or self.data) / "raw" / dataset

    def raw(self, dataset: str) -> Path:
        return self.data / "raw" / dataset

    def checks(self, dataset: str) -> Path:
        return self.data / "checks" / dataset

    def splits(self, dataset: str) -> Path:
        return self.data / "splits" / dataset

    def kept_splits(self, dataset: str) -> Path:
        """Give the folder of the copy of `splits` that neither DVC nor git ever checks out."""
        root, data = self.root, Path(os.path.normpath(self.lasting_data or self.data))
        name = data.relative_to(root) if data.is_relative_to(root) else sha256_json(str(data))[:16]
        return self.root / ".eegops" / "splits" / name / dataset

    def windows(self, dataset: str) -> Path:
        return self.data / "windows" / dataset

    @property
    def data_docs(self) -> Path:
        return self.data / "docs"

    @property
    def reviews(self) -> Path:
        """Readers' decisions. They cannot be made again, so they lie where git sees them."""
        return self.root / "reviews"

    @property
    def cache(self) -> Path:
        """The folder of all that can be deleted at any time, and made again."""
        return self.root / ".eegops" / "cache"

    @property
    def last_use(self) -> Path:
        return self.root / ".eegops" / "last_use.json"

    @property
    def mlflow_database(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def has_store(self) -> bool:
        """Whether there is an MLflow store. Asking neither creates one nor imports MLflow."""
        return bool(os.environ.get("MLFLOW_TRACKING_URI")) or self.mlflow_database.is_file()

    @property
    def exists(self) -> bool:
        """Whether it is a workspace already, and not just the current folder."""
        named = any(map(os.environ.get, ("EEGOPS_HOME", "MLFLOW_TRACKING_URI")))
        return named or any((self.root / mark).exists() for mark in _MARKER_FILES)

    def absence(self) -> str | None:
        """Advise a user who is in no workspace. None if there is one."""
        if self.exists:
            return None
        return (
            f"{self.root} is not in an eegops workspace. Go to yours, name it in EEGOPS_HOME, or "
            "make one with 'eegops init DIR'."
        )

    def announce_if_new(self) -> None:
        """Say where files will go, before a command stores any outside a workspace."""
        if not self.exists:
            logger.warning(
                f"{self.root} is not in an eegops workspace, so data and runs will be kept in this "
                "folder. 'eegops init DIR' makes a workspace with the pipelines."
            )

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Hold `name` against other processes. The system frees it if this one is killed."""
        folder = self.root / ".eegops" / "locks"
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / sha256_json(name)[:16], is_singleton=True)
        try:
            lock.acquire(timeout=2)
        except Timeout:
            logger.warning(f"Waiting for another eegops process ({name}).")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()


def find_root() -> Path:
    """Find the workspace: `EEGOPS_HOME`, else the nearest folder with a `.dvc/`, else this one."""
    home = os.environ.get("EEGOPS_HOME")
    if home and not os.environ.get("DVC_EXP_NAME"):
        return Path(home).expanduser().resolve()
    here = Path.cwd().resolve()
    top = next((folder for folder in (here, *here.parents) if (folder / ".dvc").is_dir()), here)
    return Path(home).expanduser().resolve() if home and not _original_of(top) else top


def in_dvc_stage() -> bool:
    return bool(os.environ.get("DVC_ROOT"))


def _original_of(top: Path) -> Path | None:
    """Find the workspace that `dvc exp run --temp` or `--queue` copied to `top`, if it did."""
    if not (os.environ.get("DVC_EXP_NAME") and os.environ.get("DVC_ROOT")):
        return None
    original = Path(os.environ["DVC_ROOT"]).resolve()
    return original if top.is_relative_to((original / ".dvc" / "tmp").resolve()) else None


def shipped(name: str) -> Path:
    """Locate a file or folder from the top of the repository, which the wheel carries too."""
    package = Path(__file__).resolve().parent
    installed = package / "_shipped"
    return (installed if installed.is_dir() else package.parents[1]) / name
