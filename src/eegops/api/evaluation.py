"""Scoring models, and comparing them."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from eegops.api.arguments import (
    Location,
    checked,
    dataset_reference,
    location_text,
    python_settings,
)
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.evaluation.paired.comparison import Comparison
    from eegops.models.family import Family
    from eegops.workflows.score import EventScores


@checked
def evaluate(
    model: "Location | type[Family] | Family | Sequence[Location | type[Family] | Family]",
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
) -> Any:
    """Cross-validate a model family, or score a trained model on new recordings.

    Parameters
    ----------
    model : str, path, Family, or sequence of them
        A family to cross-validate, by name, as a class or as `"FILE.py:CLASS"`; `"ensemble"` for
        that of the setting `families`; or a trained model, named as for `load`, which is only
        scored. Several are run on the same folds, and compared.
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
    Evaluation or Comparison
        The scores on held-out data, with their 95% intervals, and those of each fold. For a
        sequence of models, their comparison, in which each has its `run_id`.
    """
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow

    chosen, several = python_settings(settings, trials or None, seed), _is_list(model)
    models: list[Any] = [
        family_or_reference(fspath(one), chosen) if isinstance(one, str | PathLike) else one
        for one in (model if _is_list(model) else [model])
    ]
    if not models:
        raise EegopsError("`model` is empty. Name a family or a trained model.")
    with Workers(jobs) as workers:
        plan = FoldPlan(hold_out, folds, bool(trials))
        how = dataset_reference(dataset), task, protocol, plan, chosen, workers
        if several:
            return workflow.evaluate_and_compare(models, *how)
        return workflow.evaluate(models[0], *how)


@checked
def score(
    truth: Location,
    events: Location,
    *,
    name: str | None = None,
    allow_missing: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> "EventScores":
    """Score any detector's events against the true seizures, by SzCORE's rules.

    Parameters
    ----------
    truth : str or path
        A labelled folder of recordings, a manifest, or events files.
    events : str or path
        The detector's table of events, or a folder with one for each recording.
    name : str, optional
        Log the events as an MLflow run of this name, which `compare` takes.
    allow_missing : bool, default False
        Count a recording that has no events file as one with no detection.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"data.patients": ["chb01"]}`.

    Returns
    -------
    EventScores
        The scores overall, by site and by patient, and the run's id if there is a `name`.
    """
    from eegops.workflows.score import score_files

    return score_files(
        str(location_text(truth)), Path(events), python_settings(settings), allow_missing, name
    )


@checked
def compare(*runs: Any, report: Location | None = None) -> "Comparison":
    """Compare runs on the held-out recordings that they share, from their stored predictions.

    Parameters
    ----------
    *runs : str, result, or sequence of them
        A run's id or the start of one, the name that `score` gave, or a registered model; or what
        `train`, `evaluate`, `ensemble` or `score` returned. A comparison stands for all its runs.
    report : str or path, optional
        A folder to write the report to, as `Comparison.save_report` does.

    Returns
    -------
    Comparison
        The models' scores, their differences paired by patient, and their errors.
    """
    from eegops.workflows.compare import compare_predictions

    if not (run_ids := list(_run_ids(runs))):
        raise EegopsError("Give the runs to compare: their ids, or what `evaluate` returned.")
    comparison = compare_predictions(run_ids, python_settings(None))
    if report is not None:
        comparison.save_report(report)
    return comparison


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _run_ids(given: Any) -> Iterator[str]:
    if _is_list(given := getattr(given, "models", given)):
        for one in given:
            yield from _run_ids(one)
    elif isinstance(run_id := getattr(given, "run_id", given), str):
        yield run_id
    else:
        remedy = "Give `score` a `name`." if hasattr(given, "run_id") else "Give a run's id."
        raise EegopsError(f"{reprlib.repr(given)} is no run, so it cannot be compared. {remedy}")
