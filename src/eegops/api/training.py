"""Training models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import Location, dataset_reference, location_text, python_settings

if TYPE_CHECKING:
    from eegops.training.publishing import Run


def train(
    model: str | None = None,
    dataset: Location | Sequence[Location] | None = None,
    task: str | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    start_from: Location | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> "Run":
    """Tune, fit, export and score a model family, and log it to MLflow.

    Parameters
    ----------
    model : str, optional
        A family from `eegops models`. It may be left out with `start_from`.
    dataset : str, path or sequence of them, optional
        A name from `eegops data list`, a folder of recordings, or several to pool. By default
        that of `params.yaml`, else one that suits the model.
    task : str, optional
        The classes to tell apart, such as `"AB-CD-E"` for three groups of Bonn's sets, or
        `"patient-NAME"` to model one patient. By default the data set's own.
    trials : int, optional
        The number of tuning trials in all, counting those of earlier runs. By default the setting
        `train.trials`.
    seed : int, optional
        The seed of the search and the weights. By default the setting `seed`.
    start_from : str or path, optional
        A trained model to fine-tune, named as for `load`.
    jobs : int, default 1
        The number of processes to spread the work over. -1 uses all cores.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"train.steps": 500}`.

    Returns
    -------
    Run
        The MLflow run, its `model_uri`, and its scores on the test set.
    """
    from eegops.parallel import Workers
    from eegops.training.publishing import Outputs
    from eegops.workflows import train as training

    chosen = python_settings(settings, trials, seed)
    with Workers(jobs) as workers:
        return training.train(
            model,
            dataset_reference(dataset),
            task,
            chosen,
            workers,
            Outputs(),
            location_text(start_from),
        )
