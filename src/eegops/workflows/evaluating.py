"""`eegops evaluate`: a family or an ensemble is cross-validated, a trained model only scored."""

from pathlib import Path

from eegops.datasets.catalogue import Reference
from eegops.errors import EegopsError
from eegops.models.families import families
from eegops.parallel import Workers
from eegops.registry.references import PRETRAINED
from eegops.settings import Settings
from eegops.training import cross_validation
from eegops.training.ensemble_folds import evaluate_ensemble
from eegops.training.external_test import evaluate_trained
from eegops.training.folds import FoldPlan
from eegops.training.member_selection import FAMILY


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
