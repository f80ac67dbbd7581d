"""The candidate: the model that is put forward for promotion, from a run or a bundle folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle, open_bundle
from eegops.tracking.registry import load_run, load_verified, load_version, register
from eegops.tracking.runs import ModelRun, import_bundle, run_of_bundle
from eegops.tracking.store import BUNDLE_TAG, Store


@dataclass(frozen=True)
class Candidate:
    """A model to promote, with its default registered `name` and its bundle's `digest`.

    One from a folder has no `run`. One from a damaged run has a `load_error` and no `bundle`.
    """

    name: str
    task: str
    digest: str
    simulated: bool
    bundle: Bundle | None
    run: ModelRun | None = None
    load_error: str = ""

    @staticmethod
    def from_folder(folder: Path) -> "Candidate":
        bundle = load_verified(open_bundle(folder)).bundle
        manifest = bundle.manifest
        return Candidate(
            name=manifest.registered_name,
            task=manifest.task,
            digest=manifest.digest,
            simulated=manifest.provenance.simulated,
            bundle=bundle,
        )

    @staticmethod
    def from_run(store: Store, run: ModelRun) -> "Candidate":
        """Load a run's model. A damaged one is no error here: the gate records its refusal."""
        try:
            bundle, load_error = load_run(store, run).bundle, ""
        except EegopsError as error:
            bundle, load_error = None, str(error)
        return Candidate(
            name=run.registered_name,
            task=run.params["task"],
            digest=run.tags[BUNDLE_TAG],
            simulated=run.tags["simulated"] == "true",
            bundle=bundle,
            run=run,
            load_error=load_error,
        )


def register_candidate(store: Store, name: str, candidate: Candidate, existing: Any) -> Any:
    """Return the candidate's MLflow `ModelVersion`, registering one if need be.

    The `existing` version of the same bundle, if there is one, is reused unless it is damaged and
    the candidate is not.
    """
    if existing and (candidate.bundle is None or _loads(store, existing)):
        return existing
    if candidate.run:
        return register(store, name, candidate.run)
    assert candidate.bundle
    return register(store, name, _run_for_folder(store, candidate.bundle))


def _loads(store: Store, version: Any) -> bool:
    try:
        load_version(store, version)
    except EegopsError:
        return False
    return True


def _run_for_folder(store: Store, bundle: Bundle) -> ModelRun:
    """Return a run that holds the bundle. Log one if there is none, or if its copy is damaged."""
    run = run_of_bundle(store, bundle)
    try:
        load_run(store, run)
    except EegopsError:
        return import_bundle(store, bundle, "restored")
    return run
