"""What the registry holds: versions, their history, and how often each test set was used."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from eegops.errors import EegopsError, unknown
from eegops.registry import history
from eegops.registry.check import stored_checks
from eegops.registry.runs import model_run, runs_beginning
from eegops.registry.store import Store, every, open_store, store_errors, store_exists
from eegops.registry.versions import versions_of
from eegops.settings import Settings


def describe_registry(name: str | None = None, *, settings: Settings) -> list[dict[str, Any]]:
    """Each registered model, or the one named, as JSON."""
    if not store_exists(settings.workspace):
        if name:
            raise _nothing_registered(name, settings.workspace.absence())
        return []
    store = open_store(settings.workspace)
    with store_errors():
        counts = history.judged_times(store)
        return [_described(store, model, counts) for model in registered_models(store, name)]


def registered_models(store: Store, name: str | None = None) -> list[Any]:
    """Every MLflow `RegisteredModel`, or the one named by itself or by one of its runs."""
    models = {model.name: model for model in every(store.client.search_registered_models)}
    if name is None:
        return list(models.values())
    if name not in models and runs_beginning(store, name):
        name = model_run(store, name).registered_name
    if name not in models:
        raise unknown("registered model", name, models) if models else _nothing_registered(name)
    return [models[name]]


def _described(store: Store, model: Any, counts: Mapping[str, int]) -> dict[str, Any]:
    records, champion = history.records(model), history.champion_of(model)
    status = {}
    for record in records:
        if record.state == "done":
            if record.action != "refused" and record.previous:
                undone = record.action == "rolled back"
                status[record.previous] = "rolled back" if undone else "former champion"
            status[record.version] = "refused" if record.action == "refused" else "former champion"
    versions = [
        {
            "version": number,
            "status": "champion" if number == champion else status.get(number, "not judged"),
            "model": version.tags.get("model"),
            "simulated": version.tags.get("simulated") == "true",
            "leaky": version.tags.get("leaky") == "true",
            "run_id": version.run_id,
            "time": datetime.fromtimestamp(version.creation_timestamp // 1000, UTC).isoformat(),
            "checks": [asdict(check) for check in stored_checks(version)],
        }
        for number, version in versions_of(store, model.name).items()
    ]
    sets = {record.held_out: record.groups for record in records if record.held_out}
    return {
        "name": model.name,
        "champion": champion,
        "versions": versions,
        "history": [{k: v for k, v in asdict(r).items() if k != "case"} for r in records],
        "held_out": [
            {"held_out": digest, "groups": groups, "judged_times": counts[digest]}
            for digest, groups in sets.items()
        ],
    }


def _nothing_registered(name: str, remedy: str | None = None) -> EegopsError:
    remedy = remedy or "'eegops promote' registers one."
    return EegopsError(f"There is no model '{name}', nor any other. {remedy}")
