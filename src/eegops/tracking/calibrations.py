"""Finding a patient's own calibration of a model, among the runs of `eegops calibrate`."""

import shlex

from eegops.datasets.splits import group_hash
from eegops.errors import EegopsError
from eegops.inference.bundle import Bundle
from eegops.settings import Settings
from eegops.tracking.runs import ModelRun, model_run
from eegops.tracking.store import open_store, store_errors

_PATIENT_TAG = "eegops.calibrated_for"


def trained_digest(bundle: Bundle) -> str:
    """Give the digest that a model had before any calibration, which stands for its networks."""
    calibration = bundle.manifest.provenance.calibration
    return calibration.parent if calibration else bundle.manifest.digest


def calibration_tags(parent: Bundle, patient: str | None) -> dict[str, str]:
    return {_PATIENT_TAG: _key(parent, patient)} if patient else {}


def patient_run(model: Bundle, name: str, patient: str, settings: Settings) -> ModelRun:
    """Find the newest calibration of the model called `name` for this patient."""
    if settings.workspace.has_store:
        store = open_store(settings.workspace)
        with store_errors():
            query = f"status = 'FINISHED' AND tags.`{_PATIENT_TAG}` = '{_key(model, patient)}'"
            if run := store.newest_run(query):
                return model_run(store, run.info.run_id)
    command = shlex.join(["eegops", "calibrate", name, "--dataset", "FOLDER", "--patient", patient])
    raise EegopsError(
        f"The model {name} has no calibration for the patient {patient!r} in this workspace. Make "
        f"one: {command}"
    )


def _key(model: Bundle, patient: str) -> str:
    return f"{trained_digest(model)} {group_hash(patient)}"
