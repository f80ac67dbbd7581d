"""`eegops evaluate`: cross-validate a family or an ensemble, or score a trained model."""

from pathlib import Path

from eegops.datasets.catalogue import DatasetReference
from eegops.errors import EegopsError, unknown
from eegops.models.families import families
from eegops.parallel import Workers
from eegops.reporting import argument
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED
from eegops.training.ensembles import ENSEMBLE
from eegops.training.folds import HOLD_OUTS, PROTOCOLS, FoldPlan
from eegops.workflows.evaluations.cross_validated import evaluate_ensemble, evaluate_family
from eegops.workflows.evaluations.result import Evaluation
from eegops.workflows.evaluations.trained import score_trained
from eegops.workflows.placeholder_locks import update_placeholders


def evaluate(
    model: str,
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
    if model not in (*families(), ENSEMBLE) and (
        model == PRETRAINED or "/" in model or Path(model).is_dir()
    ):
        if (protocol, plan) != ("grouped", FoldPlan()):
            unused = ", ".join(map(argument, ("folds", "trials", "protocol")))
            raise EegopsError(
                f"{model} is a trained model, which is scored as it is. Leave out {unused} and "
                f"{argument('hold_out')}, or give {argument('model')} a family to cross-validate."
            )
        evaluation = score_trained(model, dataset, task_name, settings, workers)
    elif model == ENSEMBLE:
        _check_plan(protocol, plan)
        evaluation = evaluate_ensemble(dataset, task_name, protocol, plan, settings, workers)
    else:
        _check_plan(protocol, plan)
        evaluation = evaluate_family(model, dataset, task_name, protocol, plan, settings, workers)
    update_placeholders(settings.workspace)
    return evaluation


def _check_plan(protocol: str, plan: FoldPlan) -> None:
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if plan.hold_out not in HOLD_OUTS:
        raise unknown(argument("hold_out"), plan.hold_out, HOLD_OUTS)
    if (protocol, plan.hold_out) == ("paper", "site"):
        raise EegopsError(
            f"No paper holds out sites. Leave out {argument('protocol')} or {argument('hold_out')}."
        )
