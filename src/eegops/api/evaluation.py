"""Scoring models, and comparing them."""

from collections.abc import Mapping, Sequence
from os import fspath
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import Location, dataset_reference, python_settings

if TYPE_CHECKING:
    from eegops.workflows.evaluations.result import Evaluation


def evaluate(
    model: Location,
    dataset: Location | Sequence[Location] | None = None,
    task: str | None = None,
    *,
    protocol: str = "grouped",
    folds: int | None = None,
    hold_out: str = "patient",
    trials: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> "Evaluation":
    """Cross-validate a model family, or score a trained model on new recordings.

    Parameters
    ----------
    model : str or path
        A family to cross-validate; `"ensemble"` to cross-validate the ensemble of the families in
        the setting `families`; or a trained model, named as for `load`, which is only scored.
    dataset : str, path or sequence of them, optional
        A name from `eegops data list`, a folder of recordings, or several to pool. By default
        that of `params.yaml`, else one that suits the model.
    task : str, optional
        The classes to tell apart, such as `"AB-CD-E"` for three groups of Bonn's sets, or
        `"patient-NAME"` to model one patient. By default the data set's own.
    protocol : {"grouped", "paper"}, default "grouped"
        `"grouped"` holds out whole patients or recordings. `"paper"` splits as the family's paper
        did, which may leak.
    folds : int, optional
        The number of folds. By default 5, or one for each site.
    hold_out : {"patient", "site"}, default "patient"
        What each fold has never seen.
    trials : int, optional
        The number of tuning trials inside each fold. By default there is no tuning.
    seed : int, optional
        The seed of the search and the weights. By default the setting `seed`.
    jobs : int, default 1
        The number of processes to spread the work over. -1 uses all cores.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"train.steps": 500}`.

    Returns
    -------
    Evaluation
        The scores on held-out data, with their 95% intervals, and those of each fold.
    """
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow

    chosen = python_settings(settings, trials or None, seed)
    named = family_or_reference(fspath(model), chosen)
    with Workers(jobs) as workers:
        plan = FoldPlan(hold_out, folds, bool(trials))
        return workflow.evaluate(
            named, dataset_reference(dataset), task, protocol, plan, chosen, workers
        )
