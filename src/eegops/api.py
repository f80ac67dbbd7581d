"""The Python functions of `eegops`. Each does what the command of its name does.

`settings` takes what `--set` does, as a mapping: `{"train.steps": 500}`.
"""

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
    """Open a recording's file, or take an MNE `Raw`. `rate_hz` is for files that state no rate."""
    from eegops.recordings import read as reading

    if reading.is_raw(path):
        return reading.read_raw(path, rate_hz)
    return reading.read(Path(path), rate_hz=rate_hz)


def load(reference: Location | None = None) -> "Detector":
    """Load a model, by default the workspace's champion.

    `reference` is `"pretrained"`, a registered name, a run's id or the start of one, a bundle
    folder, or an MLflow URI.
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

    With `start_from`, a trained model is adapted, and `model` may be left out.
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
    """Cross-validate a family at its defaults or, given `trials`, tuned inside each fold.

    There are 5 folds by patient, or one for each site. A trained model is only scored.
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
    force_reason: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Promotion":
    """Put a run, by default the best, through the gate. A refusal is returned, not raised.

    `run_id` may be the start of an id, or a registered name for the best run of that task.
    """
    from eegops.gate import promotion
    from eegops.gate.candidate import full_run_id

    chosen = _settings(settings)
    run_id = full_run_id(run_id, chosen)
    return promotion.promote(run_id, settings=chosen, force_reason=force_reason)


def _text(location: Location | None) -> str | None:
    return None if location is None else fspath(location)


def _datasets(dataset: Location | Sequence[Location] | None) -> str | tuple[str, ...] | None:
    if dataset is None or isinstance(dataset, str | PathLike):
        return _text(dataset)
    return tuple(fspath(one) for one in dataset) or None


def _settings(
    overrides: Mapping[str, Any] | None, trials: int | None = None, seed: int | None = None
) -> Settings:
    given = {"train.trials": trials, "seed": seed}
    return load_settings({**(overrides or {}), **{k: v for k, v in given.items() if v is not None}})
