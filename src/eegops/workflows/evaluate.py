"""`eegops evaluate`: cross-validate a family or an ensemble, or score a trained model."""

from collections.abc import Sequence
from pathlib import Path

from eegops.datasets.catalogue import DatasetReference
from eegops.datasets.defaults import choose_dataset
from eegops.errors import EegopsError, unknown
from eegops.evaluation.paired.comparison import Comparison
from eegops.models.families import FamilyReference, get_family, names_family
from eegops.models.family import Family
from eegops.parallel import Workers
from eegops.reporting import argument, logger
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED, resolve
from eegops.tracking.runs import short_id
from eegops.training.ensembles import ENSEMBLE
from eegops.training.folds import HOLD_OUTS, PROTOCOLS, FoldPlan
from eegops.training.problem import open_task
from eegops.training.suitability import choose_preparation
from eegops.workflows.compare import compare_predictions
from eegops.workflows.evaluations.cross_validated import evaluate_ensemble, evaluate_family
from eegops.workflows.evaluations.result import Evaluation
from eegops.workflows.evaluations.trained import score_trained
from eegops.workflows.placeholder_locks import update_placeholders


def evaluate(
    model: FamilyReference,
    dataset: DatasetReference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Evaluation:
    """Evaluate a family, `ensemble` or a trained model, and log the scores to MLflow.

    A family's name wins over a folder of that name, which `./NAME` gives.
    """
    if _is_trained(model):
        _refuse_plan(str(model), protocol, plan)
        evaluation = score_trained(str(model), dataset, task_name, settings, workers)
    elif model == ENSEMBLE:
        _check_plan(protocol, plan)
        evaluation = evaluate_ensemble(dataset, task_name, protocol, plan, settings, workers)
    else:
        _check_plan(protocol, plan)
        evaluation = evaluate_family(model, dataset, task_name, protocol, plan, settings, workers)
    update_placeholders(settings.workspace)
    return evaluation


def evaluate_and_compare(
    models: Sequence[FamilyReference],
    dataset: DatasetReference | None,
    task_name: str | None,
    protocol: str,
    plan: FoldPlan,
    settings: Settings,
    workers: Workers,
) -> Comparison:
    """Evaluate each model as a run of its own, and compare them.

    The folds depend on the data and the split's seed alone, so all families get the same. Whatever
    can fail quickly is done first, so that no training is wasted.
    """
    if len(set(models)) < len(models):
        raise EegopsError(f"A model is named twice. Give each once in {argument('model')}.")
    if protocol == "paper":
        raise EegopsError(
            "Each paper has a protocol of its own, so their scores cannot be paired. Leave out "
            f"{argument('protocol')}."
        )
    _check_plan(protocol, plan)
    trained = [model for model in models if _is_trained(model)]
    if len(trained) == len(models):
        _refuse_plan(str(trained[0]), protocol, plan)
    manifests = [resolve(str(model), settings).bundle.manifest for model in trained]
    # A user's file is run each time that it is resolved.
    models = [one if one in (*trained, ENSEMBLE) else get_family(one) for one in models]
    members = [model for model in models if isinstance(model, Family)]
    if not members and any(manifest.continuous for manifest in manifests):
        dataset = choose_dataset(dataset, settings, takes=["continuous"])
    task = open_task(settings, dataset, task_name, members[0] if members else None)
    for family in members:
        choose_preparation(family, task, settings)
    references, run_ids = (task.dataset.reference, *task.dataset.further_references), {}
    dataset = references if len(references) > 1 else references[0]
    for done, model in enumerate(sorted(models, key=lambda model: model not in trained), 1):
        own_plan = FoldPlan() if model in trained else plan
        result = evaluate(model, dataset, task.name, protocol, own_plan, settings, workers)
        logger.info(
            f"Model {done} of {len(models)}, {result.model}, is the run {short_id(result.run_id)}."
        )
        run_ids[model] = result.run_id
    return compare_predictions([run_ids[model] for model in models], settings)


def _is_trained(model: FamilyReference) -> bool:
    if not isinstance(model, str) or model == ENSEMBLE or names_family(model):
        return False
    return model == PRETRAINED or "/" in model or Path(model).is_dir()


def _refuse_plan(model: str, protocol: str, plan: FoldPlan) -> None:
    if (protocol, plan) != ("grouped", FoldPlan()):
        unused = ", ".join(map(argument, ("folds", "trials", "protocol")))
        raise EegopsError(
            f"{model} is a trained model, which is scored as it is. Leave out {unused} and "
            f"{argument('hold_out')}, or give {argument('model')} a family to cross-validate."
        )


def _check_plan(protocol: str, plan: FoldPlan) -> None:
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if plan.hold_out not in HOLD_OUTS:
        raise unknown(argument("hold_out"), plan.hold_out, HOLD_OUTS)
    if (protocol, plan.hold_out) == ("paper", "site"):
        raise EegopsError(
            f"No paper holds out sites. Leave out {argument('protocol')} or {argument('hold_out')}."
        )
