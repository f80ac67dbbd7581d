"""`eegops registry`: list the registered models, with their versions and history."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from eegops.gate import history
from eegops.settings import Settings
from eegops.tracking.check_results import Check, load_checks
from eegops.tracking.registry import (
    empty_registry_error,
    model_versions,
    registered_models,
    version_problem,
)
from eegops.tracking.store import Store, open_store, store_errors


@dataclass(frozen=True)
class VersionSummary:
    """A version of a registered model. `model` is its family, and `checks` are the gate's.

    `problem` says that its files have changed since, so that the checks are not of them.
    """

    version: int
    status: str
    model: str | None
    simulated: bool
    leaky: bool
    run_id: str | None
    time: str
    checks: tuple[Check, ...]
    problem: str | None = None


@dataclass(frozen=True)
class HeldOutUse:
    """How many times the gate has used the test set whose digest is `held_out`."""

    held_out: str
    groups: int
    judged_times: int


@dataclass(frozen=True)
class ModelSummary:
    """A registered model. `history` has each promotion, refusal and rollback, as JSON."""

    name: str
    champion: int | None
    versions: list[VersionSummary]
    history: list[dict[str, Any]]
    held_out: list[HeldOutUse]


def describe_registry(name: str | None = None, *, settings: Settings) -> list[ModelSummary]:
    """Summarise every registered model, or only the one named."""
    if not settings.workspace.has_store:
        if name:
            raise empty_registry_error(name, settings.workspace.absence())
        return []
    store = open_store(settings.workspace)
    with store_errors():
        uses = history.count_test_set_uses(store)
        return [_summarise(store, model, uses) for model in registered_models(store, name)]


def _summarise(store: Store, model: Any, uses: Mapping[str, int]) -> ModelSummary:
    records, champion = history.records(model), history.champion_version(model)
    status = {}
    for record in records:
        if record.state == "done":
            if record.action != "refused" and record.previous:
                undone = record.action == "rolled back"
                status[record.previous] = "rolled back" if undone else "former champion"
            status[record.version] = "refused" if record.action == "refused" else "former champion"
    versions = [
        VersionSummary(
            version=number,
            status="champion" if number == champion else status.get(number, "not judged"),
            model=version.tags.get("model"),
            simulated=version.tags.get("simulated") == "true",
            leaky=version.tags.get("leaky") == "true",
            run_id=version.run_id,
            time=datetime.fromtimestamp(version.creation_timestamp // 1000, UTC).isoformat(),
            checks=load_checks(version),
            problem=version_problem(store, version),
        )
        for number, version in model_versions(store, model.name).items()
    ]
    test_sets = {record.held_out: record.groups for record in records if record.held_out}
    held_out = [HeldOutUse(digest, groups, uses[digest]) for digest, groups in test_sets.items()]
    actions = [{k: v for k, v in asdict(record).items() if k != "case"} for record in records]
    return ModelSummary(model.name, champion, versions, actions, held_out)
