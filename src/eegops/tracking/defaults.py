"""Choose the task, runs or champion that a command works on when the user names none.

The data set of the settings comes first, since programs rely on it. If the settings name none, and
the default data has not been trained on, the task that was trained last is taken.
"""

from collections.abc import Sequence
from typing import Any

from eegops.datasets.catalogue import Reference, task_names
from eegops.datasets.defaults import located, training_advice
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.tracking.registry import models_by_name, versions_of
from eegops.tracking.runs import ModelRun, model_runs, newest_run
from eegops.tracking.store import CHAMPION, Store, open_store, store_exists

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


def existing_store(settings: Settings, problem: str) -> Store:
    """Open the store without creating one. If there is none, the error starts with `problem`."""
    if not store_exists(settings.workspace):
        raise untrained_error(settings, problem)
    return open_store(settings.workspace)


def experiment_name(
    settings: Settings, dataset: Reference | None = None, task: str | None = None
) -> str:
    """Return the registered name of a data set and task, or of the settings'. Fetch nothing."""
    return registered_name(*task_names(settings, dataset, task))


def default_champion(
    store: Store,
    settings: Settings,
    *,
    or_last_trained: bool = True,
    how_to_name: str = "Name the model",
) -> str:
    """Return the name of the registered model whose champion is the workspace's.

    The first of these applies:

    1. The only model that has a champion.
    2. The model of the settings' data set and task.
    3. With `or_last_trained`, the model of the task trained last, unless the settings name data.

    Otherwise raise an error that lists the champions, and says `how_to_name` one.
    """
    names = sorted(
        name for name, model in models_by_name(store).items() if CHAMPION in model.aliases
    )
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
    if or_last_trained and last:
        for name in (last, DEMO_PREFIX + last):
            if name in names:
                logger.warning(f"Using the champion of {name}, which this workspace trained last.")
                return name
    raise EegopsError(f"There are several champions. {how_to_name}, as one of: {', '.join(names)}.")


def meant_runs(
    store: Store,
    settings: Settings,
    dataset: Reference | None,
    task: str | None,
    command: str,
    any_task: bool = False,
) -> list[ModelRun]:
    """Return the runs of one task for `eegops COMMAND`, newest first. There is at least one.

    With `any_task`, even a data set that the settings name gives way if it has no run.
    """
    if not (runs := model_runs(store)):
        raise untrained_error(settings, "There is no trained model yet.")
    if dataset:
        name = experiment_name(settings, dataset, task)
    else:
        name = _default_experiment(store, settings, runs, task, command, any_task)
    if task_runs := [run for run in runs if run.registered_name == name]:
        return task_runs
    known = ", ".join(sorted({run.registered_name for run in runs}))
    raise EegopsError(
        f"There is no trained model of {name}, only of {known}. Run 'eegops train' on that data "
        f"first, or name another: eegops {command} {runs[0].registered_name}"
    )


def _default_experiment(
    store: Store,
    settings: Settings,
    runs: Sequence[ModelRun],
    task: str | None,
    command: str,
    any_task: bool,
) -> str:
    """Choose between the settings' experiment and the one that was trained last."""
    matching = (run for run in runs if not task or run.params["task"].casefold() == task.casefold())
    last = next((run.registered_name for run in matching), None)
    if last is None or (settings.names_data and not any_task):
        return experiment_name(settings, None, task)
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
        demo_versions = versions_of(store, DEMO_PREFIX + default).values()
        default_runs -= {version.run_id for version in demo_versions}
    if default_runs:
        logger.warning(
            f"Using {default}, the default. For what this workspace trained last: "
            f"eegops {command} {last}"
        )
        return default
    logger.warning(f"Using {last}, which this workspace trained last.")
    return last


def data_of(run: ModelRun, store: Store) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Return where a run's data lies, and the settings under which it was read and split."""
    provenance = run.bundle(store).manifest.provenance
    references = (provenance.reference, *provenance.further_references)
    locations = tuple(located(reference, store.workspace) for reference in references)
    return locations, dict(provenance.settings)
