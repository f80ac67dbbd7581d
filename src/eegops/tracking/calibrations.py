"""Finding a patient's own calibration of a model, among the runs of `eegops calibrate`."""

import shlex

from eegops.datasets.splits import group_hash
from eegops.datasets.task import PATIENT_PREFIX
from eegops.errors import EegopsError, some
from eegops.inference.bundle import Bundle
from eegops.settings import Settings
from eegops.tracking.runs import ModelRun, model_run
from eegops.tracking.store import PATIENT_TAG, open_store, store_errors


def trained_digest(bundle: Bundle) -> str:
    """Give the digest that a model had before any calibration, which stands for its networks."""
    calibration = bundle.manifest.provenance.calibration
    return calibration.parent if calibration else bundle.manifest.digest


def calibration_tags(parent: Bundle, patient: str | None) -> dict[str, str]:
    return {PATIENT_TAG: _key(parent, patient)} if patient else {}


def patient_run(model: Bundle, name: str, patient: str, settings: Settings) -> ModelRun:
    """Find the newest calibration of the model called `name` for this patient."""
    runs = []
    if settings.workspace.has_store:
        store = open_store(settings.workspace)
        with store_errors():
            tagged = f"status = 'FINISHED' AND tags.`{PATIENT_TAG}`"
            if run := store.newest_run(f"{tagged} = '{_key(model, patient)}'"):
                return model_run(store, run.info.run_id)
            runs = store.search_runs(f"{tagged} LIKE '{trained_digest(model)} %'")
    known = sorted({run.data.params["task"].removeprefix(PATIENT_PREFIX) for run in runs})
    others = f", only for {some(known)}" if known else ""
    command = shlex.join(["eegops", "calibrate", name, "--dataset", "FOLDER", "--patient", patient])
    raise EegopsError(
        f"The model {name} has no calibration for the patient {patient!r} in this workspace"
        f"{others}. To make one: {command}"
    )


def _key(model: Bundle, patient: str) -> str:
    return f"{trained_digest(model)} {group_hash(patient)}"
