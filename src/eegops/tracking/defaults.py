"""Choose the task, runs or champion that a command works on when the user names none.

The data set of the settings comes first, since programs rely on it. If the settings name none, and
the default data has not been trained on, the task that was trained last is taken.
"""

from typing import Any

from eegops.datasets.catalogue import DatasetReference, resolve_task_names
from eegops.datasets.defaults import absolute_reference, training_advice
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.tracking.registry import has_champion, model_versions, models_by_name
from eegops.tracking.runs import ModelRun, model_runs, newest_run, rankable_runs, scoring_advice
from eegops.tracking.store import Store, open_store

DEMO_PREFIX = "demo-"


class NoChampionError(EegopsError):
    """No model has a champion. `trained` says that there is a run, which only needs promoting."""

    def __init__(self, settings: Settings, trained: bool = False) -> None:
        remedy = settings.workspace.absence() or (
            "'eegops promote' makes one of the best run."
            if trained
            else f"Train a model, then run 'eegops promote'. {training_advice(settings)}"
        )
        super().__init__(
            f"There is no champion yet. For scalp EEG, the model 'pretrained' needs none. {remedy}"
        )


def untrained_error(settings: Settings, problem: str) -> EegopsError:
    """Return an error that states the `problem`, then how to train a first model here."""
    return EegopsError(f"{problem} {settings.workspace.absence() or training_advice(settings)}")


def open_existing_store(settings: Settings, problem: str) -> Store:
    """Open the store without creating one. If there is none, the error starts with `problem`."""
    if not settings.workspace.has_store:
        raise untrained_error(settings, problem)
    return open_store(settings.workspace)


def experiment_name(
    settings: Settings, dataset: DatasetReference | None = None, task: str | None = None
) -> str:
    """Return the registered name of a data set and task, or of the settings'. Fetch nothing."""
    return registered_name(*resolve_task_names(settings, dataset, task))


def default_champion(store: Store, settings: Settings, *, for_rollback: bool = False) -> str:
    """Return the name of the registered model whose champion is the workspace's.

    The first of these applies:

    1. The only model that has a champion.
    2. The model of the settings' data set and task.
    3. The model of the task trained last, unless the settings name data. This is a guess, so it
       is not made `for_rollback`, which changes the champion.
    """
    models = models_by_name(store)
    names = sorted(name for name, model in models.items() if has_champion(model))
    last_run = newest_run(store)
    if not names:
        raise NoChampionError(settings, trained=last_run is not None)
    last = last_run.registered_name if last_run and not settings.names_data else None

    default = names[0] if len(names) == 1 else experiment_name(settings)
    if default in names:
        if last and last.removeprefix(DEMO_PREFIX) != default.removeprefix(DEMO_PREFIX):
            logger.warning(
                f"Using the champion of {default}. This workspace last trained {last}: "
                "see 'eegops status'."
            )
        return default
    if last and not for_rollback:
        for name in (last, DEMO_PREFIX + last):
            if name in names:
                logger.warning(f"Using the champion of {name}, which this workspace trained last.")
                return name
    remedy = "Give the NAME in 'eegops rollback NAME'" if for_rollback else "Name the model"
    raise EegopsError(f"There are several champions. {remedy}, as one of: {', '.join(names)}.")


def choose_runs(
    store: Store,
    settings: Settings,
    dataset: DatasetReference | None,
    task: str | None,
    command: str,
    any_task: bool = False,
) -> list[ModelRun]:
    """Return the runs of one task for `eegops COMMAND`, newest first. There is at least one.

    With `any_task`, even a data set that the settings name gives way if it has no run.
    """
    all_runs = model_runs(store)
    if not (runs := [run for run in all_runs if not run.imported]):
        advice = f" {scoring_advice(all_runs[0])}" if all_runs else ""
        raise untrained_error(settings, f"There is no trained model yet.{advice}")
    if task:
        last = next((run for run in runs if run.params["task"].casefold() == task.casefold()), None)
    else:
        last = next((run for run in runs if not run.calibrated_for_patient), None)
    if dataset or last is None or (settings.names_data and not any_task):
        name = experiment_name(settings, dataset, task)
    else:
        name = _default_or_last(store, settings, runs, task, last.registered_name, command)
    if task_runs := [run for run in runs if run.registered_name == name]:
        return rankable_runs(store, task_runs)
    known = ", ".join(sorted({run.registered_name for run in runs}))
    raise EegopsError(
        f"There is no trained model of {name}, only of {known}. Run 'eegops train' on that data "
        f"first, or name another: eegops {command} {runs[0].registered_name}"
    )


def _default_or_last(
    store: Store, settings: Settings, runs: list[ModelRun], task: str | None, last: str, verb: str
) -> str:
    """Choose between the settings' experiment and the `last` trained, for `eegops VERB`."""
    try:
        default = experiment_name(settings, None, task)
    except EegopsError:
        if settings.names_data:
            raise
        default = ""  # The task is of another data set, as with --patient.
    if default == last:
        return last
    default_runs = {run.run_id for run in runs if run.registered_name == default}
    if default_runs and not settings.names_data:
        # To have run the demo is not to have chosen its data.
        demo_versions = model_versions(store, DEMO_PREFIX + default).values()
        default_runs -= {version.run_id for version in demo_versions}
    if default_runs:
        logger.warning(
            f"Using {default}, the default. For what this workspace trained last: "
            f"eegops {verb} {last}"
        )
        return default
    logger.warning(f"Using {last}, which this workspace trained last.")
    return last


def run_data_and_settings(run: ModelRun, store: Store) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Return where a run's data lies, and the settings under which it was read and split."""
    provenance = run.bundle(store).manifest.provenance
    references = (provenance.reference, *provenance.further_references)
    locations = tuple(absolute_reference(reference, store.workspace) for reference in references)
    return locations, dict(provenance.settings)
