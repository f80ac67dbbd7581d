"""The Python functions of `eegops`. They import what they need when called, so this is quick."""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.settings import Settings, load_settings

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from eegops.gate.promotion import Promotion
    from eegops.inference.detector import Detector
    from eegops.recordings.recording import Recording
    from eegops.training.publishing import Run
    from eegops.workflows.evaluate import Evaluation

Location = str | PathLike[str]


def read(path: "Location | BaseRaw", rate_hz: float | None = None) -> "Recording":
    """Open a recording.

    Parameters
    ----------
    path : str, path or mne.io.Raw
        An EDF, BDF, text, `.npy` or vendor's file, or a recording that MNE has opened.
    rate_hz : float, optional
        The sampling rate in Hz, for a file that states none.

    Returns
    -------
    Recording
        Its channels, contiguous segments and annotations, and `read` for its samples in µV.
    """
    from eegops.recordings import read as reading
    from eegops.recordings.formats.mne_raw import is_raw

    if is_raw(path):
        return reading.read_raw(path, rate_hz)
    return reading.read(Path(path), rate_hz=rate_hz)


def load(reference: Location | None = None) -> "Detector":
    """Load a trained model.

    Parameters
    ----------
    reference : str or path, optional
        `"pretrained"`, a registered name, a run's id or the start of one, a bundle folder, or an
        MLflow model URI. By default the workspace's champion.

    Returns
    -------
    Detector
        The model, ready for `predict` and `detect`.
    """
    from eegops.inference.detector import Detector
    from eegops.tracking.references import resolve

    return Detector(resolve(_text(reference)).bundle)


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

    chosen = _settings(settings, trials, seed)
    with Workers(jobs) as workers:
        return training.train(
            model, _datasets(dataset), task, chosen, workers, Outputs(), _text(start_from)
        )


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

    chosen = _settings(settings, trials or None, seed)
    named = family_or_reference(fspath(model), chosen)
    with Workers(jobs) as workers:
        plan = FoldPlan(hold_out, folds, bool(trials))
        return workflow.evaluate(named, _datasets(dataset), task, protocol, plan, chosen, workers)


def promote(
    run_id: str | None = None,
    *,
    dataset: Location | Sequence[Location] | None = None,
    force_reason: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Promotion":
    """Register a run's model, and make it the champion if it passes the gate's checks.

    Parameters
    ----------
    run_id : str, optional
        A run's id or the start of one, or a registered name for the best run of that task. By
        default the best run on validation.
    dataset : str, path or sequence of these, optional
        The data set to pick a run of, or where the model's data lies now, if it has moved.
    force_reason : str, optional
        Overrule failed checks, and record this as the reason.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"train.steps": 500}`.

    Returns
    -------
    Promotion
        The outcome and each check. A refusal is returned, not raised.
    """
    from eegops.workflows import promote as workflow

    return workflow.promote(
        run_id, settings=_settings(settings), dataset=_datasets(dataset), force_reason=force_reason
    )


def _text(location: Location | None) -> str | None:
    return None if location is None else fspath(location)


def _datasets(dataset: Location | Sequence[Location] | None) -> str | tuple[str, ...] | None:
    if dataset is None or isinstance(dataset, str | PathLike):
        return _text(dataset)
    return tuple(fspath(part) for part in dataset) or None


def _settings(
    overrides: Mapping[str, Any] | None, trials: int | None = None, seed: int | None = None
) -> Settings:
    given = {"train.trials": trials, "seed": seed}
    return load_settings({**(overrides or {}), **{k: v for k, v in given.items() if v is not None}})
