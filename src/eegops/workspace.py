"""Where eegops keeps things."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from eegops import console
from eegops.files import sha256_json


@dataclass(frozen=True)
class Workspace:
    """`root` holds the MLflow and Optuna stores. `data` holds one pipeline's data."""

    root: Path
    data: Path

    def raw(self, dataset: str) -> Path:
        return self.data / "raw" / dataset

    def checks(self, dataset: str) -> Path:
        return self.data / "checks" / dataset

    def splits(self, dataset: str) -> Path:
        return self.data / "splits" / dataset

    def windows(self, dataset: str) -> Path:
        return self.data / "windows" / dataset

    @property
    def data_docs(self) -> Path:
        return self.data / "docs"

    @property
    def cache(self) -> Path:
        """What can be deleted at any time and made again."""
        return self.root / ".eegops" / "cache"

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Hold `name` against other processes. The system frees it if this one is killed."""
        folder = self.root / ".eegops" / "locks"
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / sha256_json(name)[:16], is_singleton=True)
        try:
            lock.acquire(timeout=2)
        except Timeout:
            console.note(f"Waiting for another eegops process ({name}).")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()


def find_root() -> Path:
    """`EEGOPS_HOME`, else the nearest folder upward with a `.dvc/`, else the current one."""
    if home := os.environ.get("EEGOPS_HOME"):
        return Path(home).expanduser().resolve()
    here = Path.cwd().resolve()
    return next((folder for folder in (here, *here.parents) if (folder / ".dvc").is_dir()), here)


def shipped(name: str) -> Path:
    """A file or folder from the top of the repository, which the wheel carries too."""
    package = Path(__file__).resolve().parent
    installed = package / "_shipped"
    return (installed if installed.is_dir() else package.parents[1]) / name
