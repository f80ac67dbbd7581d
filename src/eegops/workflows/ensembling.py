"""`eegops ensemble`: finding the data of the runs that are to be joined."""

from collections.abc import Sequence

from eegops.datasets.catalogue import Reference
from eegops.registry.default_task import data_of, existing_store, meant_runs
from eegops.registry.short_names import runs_named
from eegops.registry.store import store_errors
from eegops.settings import Settings, load_settings


def ensemble_data(
    name: str | None, dataset: Reference | None, task: str | None, overrides: Sequence[str]
) -> tuple[Reference | None, str | None, Settings]:
    """Data that is known only by its runs is read and split as the newest of them did it."""
    settings = load_settings(overrides)
    store = existing_store(settings, "There is no run to join.")
    if dataset or (settings.names_data and not name):
        return dataset, task, settings
    with store_errors():
        if name:
            newest = runs_named(store, name, settings.train.false_alarms_per_day)[0]
        else:
            newest = meant_runs(store, settings, None, task, "ensemble")[0]
            if newest.params["dataset"] == settings.dataset:
                return settings.dataset, newest.params["task"], settings
        references, then = data_of(newest, store)
    return references, newest.params["task"], load_settings(overrides, then)
