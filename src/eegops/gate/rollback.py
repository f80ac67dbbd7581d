"""Restore the previous champion."""

from dataclasses import dataclass
from typing import Any

from eegops.errors import EegopsError
from eegops.gate import history
from eegops.reporting import warn
from eegops.settings import Settings
from eegops.tracking.defaults import default_champion
from eegops.tracking.registry import load_version, model_versions, registered_models, version_bundle
from eegops.tracking.store import Store, get_or_none, open_store, store_errors


@dataclass(frozen=True)
class Rollback:
    """The result of a rollback: `version` is the champion now, in place of `previous`.

    It is None if the model in use is `pretrained` again.
    """

    name: str
    version: int | None
    previous: int | None
    reason: str


def rollback(name: str | None = None, *, settings: Settings, reason: str | None = None) -> Rollback:
    """Go back one champion, skipping any that was deleted or will not load.

    Before the first champion for scalp EEG came `pretrained`.
    """
    reason = "" if reason is None else history.validate_reason(reason)
    if not settings.workspace.has_store:
        remedy = settings.workspace.absence() or "'eegops promote' makes one."
        raise EegopsError(f"There is no champion to roll back. {remedy}")
    store = open_store(settings.workspace)
    with store_errors(), settings.workspace.lock(history.REGISTRY_LOCK):
        name = name or default_champion(store, settings, for_rollback=True)
        (model,) = registered_models(store, name)
        record = history.recover_interrupted(store, model)
        # A rollback that was killed after its move is finished now, and not taken a step further.
        if not record or record.action != "rolled back":
            champion = history.champion_version(model)
            former = [n for n in history.former_champions(history.records(model)) if n != champion]
            restored = _first_loadable(store, model.name, former, champion)
            record = history.Record("rolled back", restored, champion, reason)
            history.record_action(store, model.name, record)
    return Rollback(model.name, record.version or None, record.previous, record.reason)


def _first_loadable(store: Store, name: str, numbers: list[int], champion: int | None) -> int:
    versions = model_versions(store, name)
    for number in numbers:
        try:
            if number not in versions:
                raise EegopsError("It was deleted.")
            load_version(store, versions[number])
        except EegopsError as error:
            warn(f"Version {number} of {name} is passed over. {error}")
        else:
            return number
    if champion and _is_for_scalp(store, versions[champion]):
        return history.PRETRAINED_VERSION
    missing = "earlier champion that loads" if numbers else "earlier champion"
    raise EegopsError(
        f"{name} has no {missing}, so nothing was changed. 'eegops registry' shows its history."
    )


def _is_for_scalp(store: Store, version: Any) -> bool:
    try:
        return version_bundle(store, version).is_for_scalp
    except EegopsError:  # A damaged champion most needs a rollback, and its run has its decision.
        run = version.run_id and get_or_none(store.client.get_run, version.run_id)
        return bool(run and "threshold" in run.data.params)
