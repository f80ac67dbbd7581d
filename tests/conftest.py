"""Every test runs offline, in a workspace of its own."""

import logging
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from eegops.environment import use_one_blas_thread
from eegops.errors import EegopsWarning  # (importing eegops switches telemetry off first)

use_one_blas_thread()  # as the command does, which tests run in this process
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Only the tests that ask for the mirror see it. Parallel workers inherit it under another name.
if named := os.environ.pop("EEGOPS_DATA_MIRROR", ""):
    os.environ["TESTS_DATA_MIRROR"] = str(Path(named).resolve())
MIRROR = Path(os.environ.get("TESTS_DATA_MIRROR", "no mirror")).resolve()
for name in ("EEGOPS_MODEL", "EEGOPS_API_TOKEN", "MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"):
    os.environ.pop(name, None)
os.environ.pop("COLUMNS", None)
os.environ["EEGOPS_OFFLINE"] = "1"
# One folder of compiled programs for all of a run's processes, in place of the user's own.
if "PYTEST_XDIST_WORKER" not in os.environ:
    PROGRAMS = tempfile.TemporaryDirectory(prefix="eegops-programs-")
    os.environ["EEGOPS_PROGRAM_CACHE"] = PROGRAMS.name


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("EEGOPS_HOME", str(folder))
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def reported(caplog, recwarn):
    """A function that gives what the library has logged and warned of since it was last called."""
    caplog.set_level(logging.INFO, "eegops")
    warnings.simplefilter("always", EegopsWarning)

    def take():
        lines = [one.getMessage() for one in caplog.records if one.name == "eegops"]
        lines += [f"Warning: {one.message}" for one in recwarn if one.category is EegopsWarning]
        caplog.clear()
        recwarn.clear()
        return "".join(f"{line}\n" for line in lines)

    return take


@pytest.fixture(scope="session")
def real_data():
    """A function that gives a path in the data mirror, or skips the test."""

    def find(relative):
        if not (MIRROR / relative).exists():
            pytest.skip(f"needs real EEG: set EEGOPS_DATA_MIRROR to a folder with {relative}")
        return MIRROR / relative

    return find


@pytest.fixture(scope="session")
def empty_mlflow_db(tmp_path_factory):
    """Making MLflow's tables takes seconds, so it is done once and the file is copied."""
    from eegops.tracking.store import open_store
    from eegops.workspace import Workspace

    root = tmp_path_factory.mktemp("mlflow")
    open_store(Workspace(root, root / "data"))
    return root / "mlflow.db"


@pytest.fixture
def mlflow_home(home, empty_mlflow_db):
    shutil.copy(empty_mlflow_db, home)
    return home
