"""`eegops doctor`: check the install and the workspace, and say what to do. It stores nothing."""

import os
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from packaging.requirements import Requirement

import eegops
from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.sources.download import format_size, is_offline
from eegops.errors import EegopsError
from eegops.models.families import check_model_settings
from eegops.settings import load_settings
from eegops.workspace import Workspace, find_root

Result = Literal["ok", "note", "problem"]
Outcome = tuple[Result, str]

_MIN_FREE_BYTES = 2 << 30
_GPU_PROBE = "from eegops.training.backend import HAS_XLA, ON_GPU; print(ON_GPU, HAS_XLA)"


@dataclass(frozen=True)
class DoctorCheck:
    name: str
    result: Result
    detail: str


@dataclass(frozen=True)
class Diagnosis:
    healthy: bool
    checks: list[DoctorCheck]


def diagnose() -> Diagnosis:
    """Run every check. One that raises is reported as a problem, and the rest still run."""
    checks: dict[str, Callable[[], Outcome]] = {
        "versions": _check_versions,
        "command": _check_command,
        "settings": _check_settings,
        "workspace": _check_workspace,
        "disk": _check_disk,
        "mlflow": _check_mlflow,
        "optuna": _check_optuna,
        "mirror": _check_mirror,
        "gpu": _check_gpu,
    }
    results = []
    for name, check in checks.items():
        try:
            results.append(DoctorCheck(name, *check()))
        except (EegopsError, OSError) as error:
            results.append(DoctorCheck(name, "problem", str(error)))
    return Diagnosis(all(check.result != "problem" for check in results), results)


def _check_versions() -> Outcome:
    unmet = []
    for requirement in map(Requirement, metadata.requires("eegops") or ()):
        if requirement.marker:
            continue
        version = next((d.version for d in metadata.distributions(name=requirement.name)), None)
        if not version or not requirement.specifier.contains(version, prereleases=True):
            unmet.append(f"{requirement} (found {version or 'none'})")
    if unmet:
        return "problem", f"Install eegops again. It needs {', '.join(unmet)}."
    libraries = ("tensorflow", "mlflow", "dvc", "bentoml", "onnxruntime")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    return "ok", f"eegops {eegops.__version__}, Python {sys.version.split()[0]}, {versions}."


def _check_command() -> Outcome:
    if shutil.which("eegops"):
        return "ok", "DVC stages will find 'eegops' on PATH."
    return "note", f"For 'dvc repro', put {Path(sys.executable).parent} on PATH."


def _check_settings() -> Outcome:
    settings = load_settings()
    check_model_settings(settings)
    return "ok", f"The default data set is '{settings.dataset}'."


def _existing_root() -> Path:
    return next(folder for folder in (find_root(), *find_root().parents) if folder.exists())


def _check_workspace() -> Outcome:
    root = find_root()
    if not os.access(_existing_root(), os.W_OK):
        return "problem", f"{root} cannot be written to. Change that, or set EEGOPS_HOME."
    if absence := Workspace(root, root).absence():
        return "note", absence
    if not (root / ".dvc").is_dir():
        return "note", f"{root} has no pipelines. 'eegops init DIR' makes a workspace that does."
    return "ok", str(root)


def _check_disk() -> Outcome:
    free = shutil.disk_usage(_existing_root()).free
    if free < _MIN_FREE_BYTES:
        return "problem", f"Only {format_size(free)} is free. Try 'eegops cache --prune'."
    return "ok", f"{format_size(free)} is free."


def _check_mlflow() -> Outcome:
    from eegops.tracking.references import resolve_uri
    from eegops.tracking.store import CHAMPION, open_store, search_all, store_errors

    workspace = load_settings().workspace
    if not workspace.has_store:
        return "ok", "There is no store yet. The first training makes one."
    with store_errors():
        store = open_store(workspace)
        names = [m.name for m in search_all(store.client.search_registered_models) if m.aliases]
        for name in names:
            resolve_uri(store, f"models:/{name}@{CHAMPION}")
    return "ok", f"The store answers. Champions that load: {', '.join(names) or 'none yet'}."


def _check_optuna() -> Outcome:
    from eegops.training.tuning import open_optuna_storage

    settings = load_settings()
    path = settings.workspace.root / "optuna.db"
    if settings.train.storage:
        open_optuna_storage(settings.train.storage, settings.workspace.root)
        return "ok", "The store of train.storage answers."
    if not path.exists():
        return "ok", "There is no store yet. The first training makes one."
    try:
        with closing(sqlite3.connect(path)) as database:
            (count,) = database.execute("SELECT count(*) FROM studies").fetchone()
    except sqlite3.Error as error:
        return "problem", f"{path} is damaged ({error}). Move it away; searches will start again."
    return "ok", f"Studies in {path.name}: {count}."


def _check_mirror() -> Outcome:
    downloads = "Downloads are forbidden by EEGOPS_OFFLINE." if is_offline() else "Others download."
    if not (mirror := os.environ.get("EEGOPS_DATA_MIRROR")):
        if is_offline():
            return "note", f"{downloads} For public data, name a folder in EEGOPS_DATA_MIRROR."
        return "ok", "None is set, so public data sets are downloaded."
    if not Path(mirror).is_dir():
        return "problem", f"EEGOPS_DATA_MIRROR names {mirror}, which is no folder. Correct it."
    mirrored = [name for name in CATALOGUE if Path(mirror, name).is_dir()]
    return "ok", f"It holds {', '.join(mirrored) or 'no data set'}. {downloads}"


def _check_gpu() -> Outcome:
    # In a process of its own, since a broken TensorFlow may crash it.
    probe = subprocess.run([sys.executable, "-c", _GPU_PROBE], capture_output=True, text=True)
    if probe.returncode:
        cause = probe.stderr.strip().rpartition("\n")[2]
        return "problem", f"TensorFlow will not start ({cause}). Install it again."
    on_gpu, has_xla = (word == "True" for word in probe.stdout.split()[-2:])
    if not has_xla:
        return "note", "XLA does not work on TensorFlow's device, so training will not be compiled."
    if on_gpu:
        return "ok", "TensorFlow finds a GPU, and training will use it."
    return "ok", "TensorFlow finds no GPU, and needs none. For one, install 'tensorflow[and-cuda]'."
