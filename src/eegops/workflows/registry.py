"""What the registry holds: versions, their history, and how often each test set was used."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from eegops.gate import history
from eegops.settings import Settings
from eegops.tracking.check_results import stored_checks
from eegops.tracking.registry import nothing_registered, registered_models, versions_of
from eegops.tracking.store import Store, open_store, store_errors, store_exists


def describe_registry(name: str | None = None, *, settings: Settings) -> list[dict[str, Any]]:
    """Each registered model, or the one named, as JSON."""
    if not store_exists(settings.workspace):
        if name:
            raise nothing_registered(name, settings.workspace.absence())
        return []
    store = open_store(settings.workspace)
    with store_errors():
        counts = history.judged_times(store)
        return [_described(store, model, counts) for model in registered_models(store, name)]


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
