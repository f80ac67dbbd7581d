"""Which of a workspace's data sets and tasks a command means, when it is told none.

That of the settings comes first, since programs rely on it. If the settings name none, and the
default has not been trained on, it is the one that was trained on last.
"""

from collections.abc import Sequence
from typing import Any

from eegops.datasets.catalogue import Reference, task_names
from eegops.datasets.defaults import located, training_advice
from eegops.errors import EegopsError
from eegops.inference.manifest import registered_name
from eegops.reporting import logger
from eegops.settings import Settings
from eegops.tracking.runs import ModelRun, model_runs, newest_run
from eegops.tracking.store import Store, every, open_store, store_exists

DEMO_PREFIX = "demo-"


def experiment_name(
    settings: Settings, dataset: Reference | None = None, task: str | None = None
) -> str:
    """The registered name for a data set and task, by default the settings'. Fetches nothing."""
    return registered_name(*task_names(settings, dataset, task))


def existing_store(settings: Settings, lack: str) -> Store:
    """For a command that needs runs. `lack` is the sentence that says what it would not find."""
    if not store_exists(settings.workspace):
        raise untrained(settings, lack)
    return open_store(settings.workspace)


def untrained(settings: Settings, lack: str) -> EegopsError:
    return EegopsError(f"{lack} {settings.workspace.absence() or training_advice(settings)}")


def meant_runs(
    store: Store,
    settings: Settings,
    dataset: Reference | None,
    task: str | None,
    command: str,
    any_task: bool = False,
) -> list[ModelRun]:
    """The runs with a model that `eegops COMMAND` is about, newest first. There is at least one.

    With `any_task`, even a data set that the settings name gives way if it has no run.
    """
    if not (runs := model_runs(store)):
        raise untrained(settings, "There is no trained model yet.")
    if dataset:
        name = experiment_name(settings, dataset, task)
    else:
        name = _default_name(store, settings, runs, task, command, any_task)
    if own := [run for run in runs if run.registered_name == name]:
        return own
    known = ", ".join(sorted({run.registered_name for run in runs}))
    raise EegopsError(
        f"There is no trained model of {name}, only of {known}. Run 'eegops train' on that data "
        f"first, or name another: eegops {command} {runs[0].registered_name}"
    )


def followed_champion(store: Store, settings: Settings, names: Sequence[str]) -> str | None:
    """Of these registered models, that of the task trained last, if the settings allow it."""
    if settings.names_data or not (run := newest_run(store)):
        return None
    own = (run.registered_name, DEMO_PREFIX + run.registered_name)
    if name := next((name for name in own if name in names), None):
        logger.warning(f"Using the champion of {name}, which this workspace trained last.")
    return name


def note_other_task(store: Store, settings: Settings, name: str) -> None:
    """Say so if the champion that is used is not of the task trained last."""
    run = None if settings.names_data else newest_run(store)
    if run and name.removeprefix(DEMO_PREFIX) != run.registered_name.removeprefix(DEMO_PREFIX):
        logger.warning(
            f"Using the champion of {name}. This workspace last trained {run.registered_name}: "
            "see 'eegops status'."
        )


def data_of(run: ModelRun, store: Store) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Where a run's data lies, and the settings under which it was read and split."""
    origin = run.bundle(store).manifest.provenance
    references = (origin.reference, *origin.further_references)
    return tuple(located(one, store.workspace) for one in references), dict(origin.settings)


def _default_name(
    store: Store,
    settings: Settings,
    runs: Sequence[ModelRun],
    task: str | None,
    command: str,
    any_task: bool,
) -> str:
    fitting = (run for run in runs if not task or run.params["task"].casefold() == task.casefold())
    last = next((run.registered_name for run in fitting), None)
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
    trained = {run.run_id for run in runs if run.registered_name == default}
    if trained and (settings.names_data or trained - _demo_runs(store, default)):
        logger.warning(
            f"Using {default}, the default. For what this workspace trained last: "
            f"eegops {command} {last}"
        )
        return default
    logger.warning(f"Using {last}, which this workspace trained last.")
    return last


def _demo_runs(store: Store, name: str) -> set[str]:
    """To have seen the demo is not to have chosen its data."""
    found = every(store.client.search_model_versions, f"name = '{DEMO_PREFIX}{name}'")
    return {version.run_id for version in found}
