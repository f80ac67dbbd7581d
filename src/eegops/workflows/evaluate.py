"""`eegops evaluate`: a family or an ensemble is cross-validated, a trained model only scored."""

from pathlib import Path

from eegops.datasets.catalogue import Reference
from eegops.datasets.defaults import choose_dataset
from eegops.datasets.sources.raw_folder import some
from eegops.datasets.splits import seen_groups
from eegops.errors import EegopsError
from eegops.evaluation.scoring import score
from eegops.inference.detector import Detector
from eegops.inference.manifest import registered_name
from eegops.models.families import families
from eegops.parallel import Workers
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED, resolve
from eegops.tracking.run_log import start_run
from eegops.tracking.runs import title
from eegops.tracking.store import open_store
from eegops.training import cross_validation
from eegops.training.cross_validation import Evaluation, log_held_out
from eegops.training.ensemble_folds import evaluate_ensemble
from eegops.training.ensembles import FAMILY
from eegops.training.folds import FoldPlan
from eegops.training.problem import open_task


def evaluate(
    model: str,
    dataset: Reference | None,
    task: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> cross_validation.Evaluation:
    """A family's name wins over a folder of that name, which `./NAME` gives."""
    if model == FAMILY:
        return evaluate_ensemble(dataset, task, protocol, plan, settings, workers)
    if model in families() or not (model == PRETRAINED or "/" in model or Path(model).is_dir()):
        return cross_validation.evaluate(model, dataset, task, protocol, plan, settings, workers)
    if (protocol, plan) != ("grouped", FoldPlan()):
        raise EegopsError(
            f"{model} is a trained model, which is scored as it is. Leave out --folds, --trials, "
            "--protocol and --hold-out, or give --model a family to cross-validate."
        )
    return evaluate_trained(model, dataset, task, settings, workers)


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
    if manifest.continuous:
        dataset = choose_dataset(dataset, settings, takes=["continuous"])
    task = open_task(settings, dataset, task_name)
    name, seen = task.dataset.name, sorted(seen_groups(manifest.provenance, task))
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
