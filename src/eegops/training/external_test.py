"""`eegops evaluate --model REF`: score a trained model on recordings that it has not seen."""

from eegops.datasets.catalogue import Reference
from eegops.datasets.exposure import seen_groups
from eegops.datasets.last_use import data_to_detect_in
from eegops.datasets.sources.raw_folder import some
from eegops.errors import EegopsError
from eegops.evaluation.scoring import score
from eegops.inference.detector import Detector
from eegops.inference.manifest import registered_name
from eegops.parallel import Workers
from eegops.registry.references import resolve
from eegops.registry.run_log import start_run
from eegops.registry.runs import title
from eegops.registry.store import open_store
from eegops.settings import Settings
from eegops.training.cross_validation import Evaluation, log_held_out
from eegops.training.problem import open_task


def evaluate_trained(
    reference: str,
    dataset: Reference | None,
    task_name: str | None,
    settings: Settings,
    workers: Workers | None = None,
) -> Evaluation:
    """Nothing is fitted or chosen. Patients that the model has seen are left out, and named."""
    detector = Detector(resolve(reference, settings).bundle)
    manifest = detector.manifest
    if manifest.continuous and not dataset:
        dataset = data_to_detect_in(settings)
    task = open_task(settings, dataset, task_name)
    name, seen = task.dataset.name, sorted(seen_groups(manifest.provenance, task.entries))
    namesakes = "If they are other people of the same names, set data.distinct_patients."
    if not (entries := [entry for entry in task.entries if entry.group not in seen]):
        raise EegopsError(
            f"The model was trained or tuned on every patient of '{name}', so its score there "
            f"would be inflated. Give other recordings. {namesakes}"
        )
    notes = [f"Decision: {manifest.decision.in_words(detector.step_s)}."] * manifest.continuous
    if seen:
        notes.append(
            f"Left out, since the model was trained or tuned on them: {some(seen, 5)}. {namesakes}"
        )
    simulated = task.dataset.simulated or manifest.provenance.simulated
    heading = title(f"{manifest.family}, scored", name, task.name, simulated)
    scored, store = score(detector, task, entries, workers=workers), open_store(settings.workspace)
    with start_run(store, registered_name(name, task.name), heading, "evaluate") as log:
        log.log(
            {"model": manifest.family, "reference": reference, "dataset": name, "task": task.name},
            tags={"bundle_sha256": manifest.digest, "data_sha256": task.dataset.digest}
            | {"simulated": simulated, "leaky": False},
        )
        summary = log_held_out(log, "test", scored, heading)
    return Evaluation(
        run_id=log.run_id,
        model=manifest.family,
        dataset=name,
        task=task.name,
        protocol="grouped",
        simulated=simulated,
        leaky=False,
        metrics=summary["metrics"],
        intervals=summary["intervals"],
        events=summary["events"],
        folds=[],
        notes=notes,
    )
