"""Choosing the model that goes before the gate."""

from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.catalogue import Reference
from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.detector import Detector
from eegops.settings import Settings
from eegops.tracking.defaults import existing_store, meant_runs, untrained
from eegops.tracking.registry import sound_detector
from eegops.tracking.run_log import BUNDLE_TAG, start_run
from eegops.tracking.runs import ModelRun, best_of, model_run, run_name, run_of_bundle
from eegops.tracking.short_names import run_named
from eegops.tracking.store import Store, store_errors

_NOTHING = "There is no trained model to promote."
NO_RUN = f"{_NOTHING} 'eegops status' says how to train one."


@dataclass(frozen=True)
class Candidate:
    """A run, or a bundle folder that may have none yet. `bundle` is None if it will not open."""

    name: str
    task: str
    digest: str
    simulated: bool
    bundle: Bundle | None
    run: ModelRun | None

    def logged(self, store: Store) -> ModelRun:
        """Its run. A folder is logged if no run holds it, or if that run's copy is damaged."""
        if self.run:
            return self.run
        assert self.bundle
        run = run_of_bundle(store, self.bundle)
        try:
            load_run(store, run)
        except EegopsError:
            title = f"{run_name(self.bundle.manifest.family, self.bundle.manifest)}, restored"
            with start_run(store, self.name, title, "import") as log:
                log.log_bundle(self.bundle)
            return model_run(store, log.run_id)
        return run


def of_folder(folder: Path) -> Candidate:
    bundle = sound_detector(open_bundle(folder), None).bundle
    manifest = bundle.manifest
    simulated = manifest.provenance.simulated
    return Candidate(
        manifest.registered_name, manifest.task, manifest.digest, simulated, bundle, None
    )


def of_run(store: Store, run: ModelRun) -> Candidate:
    try:
        bundle = load_run(store, run).bundle
    except EegopsError:
        bundle = None  # The gate refuses it, and records why.
    simulated = run.tags["simulated"] == "true"
    return Candidate(
        run.registered_name, run.params["task"], run.tags[BUNDLE_TAG], simulated, bundle, run
    )


def load_run(store: Store, run: ModelRun) -> Detector:
    return sound_detector(run.bundle(store), run.tags[BUNDLE_TAG])


def best_run(
    store: Store, settings: Settings, dataset: Reference | None, task: str | None
) -> ModelRun:
    """The best on validation, among the runs of a task that share its newest data and split."""
    runs = meant_runs(store, settings, dataset, task, "promote", any_task=not task)
    if not (fair := [run for run in runs if not run.leaky]):
        raise untrained(settings, f"Every run of {runs[0].registered_name} is leaky.")
    return best_of(fair, settings.train.false_alarms_per_day)


def full_run_id(named: str | None, settings: Settings) -> str | None:
    """Of the run that a user named for promotion, in any of the ways of `run_named`."""
    store = existing_store(settings, _NOTHING)
    if named is None:
        return None
    with store_errors():
        return run_named(store, named, settings.train.false_alarms_per_day).run_id
