"""Training models."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import (
    Location,
    checked,
    dataset_reference,
    location_text,
    python_settings,
)
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.models.family import Family
    from eegops.training.publishing import Run


@checked
def train(
    model: "str | type[Family] | Family | None" = None,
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
    model : str or Family, optional
        A family: a name from `eegops models`, a subclass of `Family` or an instance of one, or
        `"FILE.py:CLASS"`. It may be left out with `start_from`.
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


@checked
def ensemble(
    name: str | None = None,
    dataset: Location | Sequence[Location] | None = None,
    task: str | None = None,
    *,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> "Run":
    """Pick the best runs of a task on validation groups, join them, and log that to MLflow.

    Parameters
    ----------
    name : str, optional
        The data set and task, by their registered name or by the id of one of their runs. It
        stands for `dataset` and `task`. Without any of the three, the workspace's task is taken.
    dataset : str, path or sequence of them, optional
        The data that the runs were trained on, as for `train`.
    task : str, optional
        The classes that they tell apart, as for `train`.
    jobs : int, default 1
        The number of processes to spread the work over. -1 uses all cores.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"ensemble.rule": "majority"}`.

    Returns
    -------
    Run
        The ensemble's MLflow run, its `members`, its `model_uri`, and its scores on the test set.
    """
    from eegops.models.families import with_families_as_text
    from eegops.parallel import Workers
    from eegops.training.publishing import Outputs
    from eegops.workflows.ensemble import build_ensemble, ensemble_data

    if name and (dataset is not None or task):
        raise EegopsError(
            f"'{name}' already names the data and task. Leave out `dataset` and `task`."
        )
    overrides = with_families_as_text({} if settings is None else settings)
    python_settings(overrides)  # refuses bad ones before any run is looked for
    with Workers(jobs) as workers:
        data, task, chosen = ensemble_data(name, dataset_reference(dataset), task, overrides)
        return build_ensemble(data, task, chosen, Outputs(), workers=workers)


@checked
def calibrate(
    model: Location,
    dataset: Location | Sequence[Location] | None = None,
    *,
    patient: str | None = None,
    false_alarms_per_day: float | None = None,
    out: Location | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> "Run":
    """Fit a trained model's threshold to a site or a patient, and log that to MLflow.

    Parameters
    ----------
    model : str or path
        A model of continuous EEG, named as for `load`. Its networks stay as they are.
    dataset : str, path or sequence of them, optional
        Reviewed recordings, which need hold no seizure. By default the workspace's.
    patient : str, optional
        Fit it to this patient alone. `detect` then takes the same name.
    false_alarms_per_day : float, optional
        The budget to meet, which takes an hour of background or more. By default the setting
        `train.false_alarms_per_day`.
    out : str or path, optional
        A folder to write the bundle to.
    jobs : int, default 1
        The number of processes to spread the work over. -1 uses all cores.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"train.candidates_per_day": 20}`.

    Returns
    -------
    Run
        The new `decision`, and its scores on patients or later time that it was not fitted on.
    """
    from eegops.parallel import Workers
    from eegops.training.publishing import Outputs
    from eegops.workflows import calibrate as workflow

    if false_alarms_per_day is not None:
        settings = {**(settings or {}), "train.false_alarms_per_day": false_alarms_per_day}
    chosen, outputs = python_settings(settings), Outputs(None if out is None else Path(out))
    with Workers(jobs) as workers:
        return workflow.calibrate(
            str(location_text(model)), dataset_reference(dataset), patient, chosen, workers, outputs
        )
