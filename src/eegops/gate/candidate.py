"""The candidate: the model that is put forward for promotion, from a run or a bundle folder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.gate.held_out import HeldOutData
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.manifest import IMPORT_PREFIX, registered_name
from eegops.tracking.registry import load_run, load_verified, load_version, register
from eegops.tracking.runs import ModelRun, find_or_log_run, import_bundle
from eegops.tracking.store import BUNDLE_TAG, Store


@dataclass(frozen=True)
class Candidate:
    """A model to promote, with its default registered `name` and its bundle's `digest`.

    One from a folder has no `run`. One from a damaged run has a `load_error` and no `bundle`. An
    imported one has no data of its own, and is given the `held_out` data that judges it.
    """

    name: str
    task: str
    digest: str
    simulated: bool
    bundle: Bundle | None
    run: ModelRun | None = None
    load_error: str = ""
    held_out: HeldOutData | None = None

    @property
    def imported(self) -> bool:
        return self.name.startswith(IMPORT_PREFIX)

    def judged_on(self, held_out: HeldOutData) -> "Candidate":
        """Have an imported model compete with those that were trained on this data."""
        task = held_out.task
        name = registered_name(task.dataset.name, task.name)
        simulated = self.simulated or task.dataset.simulated
        return replace(self, name=name, simulated=simulated, held_out=held_out)

    @staticmethod
    def from_folder(folder: Path) -> "Candidate":
        bundle = load_verified(open_bundle(folder)).bundle
        manifest = bundle.manifest
        name, simulated = manifest.registered_name, manifest.provenance.simulated
        return Candidate(name, manifest.task, manifest.digest, simulated, bundle)

    @staticmethod
    def from_run(store: Store, run: ModelRun) -> "Candidate":
        """Load a run's model. A damaged one is no error here: the gate records its refusal."""
        try:
            bundle, load_error = load_run(store, run).bundle, ""
        except EegopsError as error:
            bundle, load_error = None, str(error)
        name, task = run.registered_name, run.params["task"]
        digest, simulated = run.tags[BUNDLE_TAG], run.tags["simulated"] == "true"
        return Candidate(name, task, digest, simulated, bundle, run, load_error)


def register_candidate(store: Store, name: str, candidate: Candidate, existing: Any) -> Any:
    """Return the candidate's MLflow `ModelVersion`, registering one if need be.

    The `existing` version of the same bundle, if there is one, is reused unless it is damaged and
    the candidate is not. A folder is logged as a run, unless a run holds a sound copy of it.
    """
    if existing and (candidate.bundle is None or _loads(load_version, store, existing)):
        return existing
    if candidate.run:
        return register(store, name, candidate.run)
    assert candidate.bundle
    run = find_or_log_run(store, candidate.bundle)
    if not _loads(load_run, store, run):
        run = import_bundle(store, candidate.bundle, "restored")
    return register(store, name, run)


def _loads(load: Callable[[Store, Any], object], store: Store, version_or_run: Any) -> bool:
    try:
        load(store, version_or_run)
    except EegopsError:
        return False
    return True
