"""Choosing the model that goes before the gate."""

from dataclasses import dataclass
from pathlib import Path

from eegops.datasets.catalogue import Reference
from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.detector import Detector
from eegops.inference.manifest import registered_name
from eegops.registry.references import experiment_name
from eegops.registry.run_log import BUNDLE_TAG, start_run
from eegops.registry.runs import ModelRun, model_run, model_runs, run_name, run_of_bundle
from eegops.registry.store import Store
from eegops.registry.versions import sound_detector
from eegops.settings import Settings

NO_RUN = "There is no trained model to promote. Run 'eegops train --model p1dcnn' first."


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
    return Candidate(_name(run), run.params["task"], run.tags[BUNDLE_TAG], simulated, bundle, run)


def load_run(store: Store, run: ModelRun) -> Detector:
    return sound_detector(run.bundle(store), run.tags[BUNDLE_TAG])


def best_run(
    store: Store, settings: Settings, dataset: Reference | None, task: str | None
) -> ModelRun:
    """The best on validation, among the runs of a task that share its newest data and split."""
    runs = [run for run in model_runs(store) if run.tags["leaky"] != "true"]
    if not runs:
        raise EegopsError(NO_RUN)
    name, known = experiment_name(settings, dataset, task), sorted(set(map(_name, runs)))
    if name not in known:
        if dataset or task:
            raise EegopsError(
                f"There is no trained model of {name}, only of {', '.join(known)}. Run 'eegops "
                "train' with the same --dataset and --task first."
            )
        name = _name(runs[0])
    peers = [run for run in runs if _name(run) == name]
    newest = (run for run in peers if run.scored_on == peers[0].scored_on)
    return max(newest, key=lambda run: run.merit(settings.train.false_alarms_per_day))


def _name(run: ModelRun) -> str:
    return registered_name(run.params["dataset"], run.params["task"])
