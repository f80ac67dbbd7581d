"""Scoring a trained model on recordings that it has not seen."""

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.splits import seen_groups
from eegops.errors import EegopsError, some
from eegops.evaluation.scoring import predict_recordings
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.detector import Detector
from eegops.inference.imported import PADDED
from eegops.inference.manifest import registered_name
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED, resolve
from eegops.tracking.run_log import caution_tags, start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training.problem import open_task
from eegops.workflows.evaluations.result import Evaluation, log_scores


def score_trained(
    reference: str,
    dataset: DatasetReference | None,
    task_name: str | None,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """Nothing is fitted or chosen. Patients that the model has seen are left out, and named."""
    detector = Detector(resolve(reference, settings).bundle)
    manifest, cautions, notes = detector.manifest, detector.bundle.cautions, []
    if manifest.continuous:
        dataset = choose_dataset(dataset, settings, takes=["continuous"])
        notes.append(f"Decision: {manifest.decision.in_words(detector.step_s)}.")
    task = open_task(settings, dataset, task_name)
    name, seen = task.dataset.name, sorted(seen_groups(manifest.provenance, task))
    namesakes = "If they are other people of the same names, set data.distinct_patients."
    trained = "The model was trained or tuned"
    if declared := manifest.provenance.trained_on:
        trained = f"The model, whose spec names {', '.join(declared)}, was trained"
    if not (entries := [entry for entry in task.entries if entry.group not in seen]):
        raise EegopsError(
            f"{trained} on every patient of '{name}', so its score there "
            f"would be inflated. Give other recordings. {namesakes}"
        )
    if seen:
        notes.append(
            f"Left out, since the model was trained or tuned on them: {some(seen, 5)}. {namesakes}"
        )
    simulated = task.dataset.simulated or manifest.provenance.simulated
    heading = title(f"{manifest.family}, scored", name, task.name, simulated)
    scored, store = (
        predict_recordings(detector, task, entries, workers=workers),
        open_store(settings.workspace),
    )
    if padded := sum(any(PADDED in text for text in one.warnings) for one in scored.detections):
        cautions += (
            f"In {padded} of {len(entries)} recordings, signal shorter than the network's window "
            f"{PADDED}.",
        )
    notes += cautions
    with start_run(store, registered_name(name, task.name), heading, "evaluate") as log:
        log.log(
            {"model": manifest.family, "reference": reference, "dataset": name, "task": task.name},
            tags={"bundle_sha256": manifest.digest, "data_sha256": task.dataset.digest}
            | {"simulated": simulated, "leaky": False}
            | caution_tags(detector.bundle),
        )
        model = reference if reference == PRETRAINED else manifest.model_name
        seen_them = "is not known to have" if detector.bundle.cautions else "has not"
        held_out = f"patients that it {seen_them} seen"
        predictions = RunPredictions(model, scored, held_out, simulated, cautions)
        scores = log_scores(log, "test", predictions, heading)
    return Evaluation(
        run_id=log.run_id,
        model=manifest.family,
        dataset=name,
        task=task.name,
        protocol="grouped",
        simulated=simulated,
        leaky=False,
        **scores,
        folds=[],
        notes=notes,
    )
