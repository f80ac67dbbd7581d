"""The history of promotions, refusals and rollbacks, as one tag each on the registered model.

MLflow cannot write a tag and move an alias at once. So a move is recorded as `started`, made,
and recorded as `done`. After a kill, the alias tells whether a `started` move took place.
"""

import json
import uuid
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal

from eegops.environment import current_user
from eegops.errors import EegopsError
from eegops.reporting import argument, on_command_line
from eegops.tracking.model_description import describe_model
from eegops.tracking.references import PRETRAINED
from eegops.tracking.store import CHAMPION, FALLBACK_TAG, Store, errors_as_warnings, search_all

FORMAT_VERSION = 1
PRETRAINED_VERSION = 0
REGISTRY_LOCK = "the model registry"
# A registered model's tag holds 5,000 characters, and JSON may double a reason's.
MAX_REASON_LENGTH = 1000

_TAG_PREFIX = "eegops.history."
_MAX_REASON_SHOWN = 160


@dataclass(frozen=True)
class Record:
    """One decision about a version. The fields' names are the keys of the stored JSON.

    - `version` is the one that was checked, or that a rollback restored. 0 is `pretrained`.
    - `previous` was the champion at the time.
    - `failed` names the checks that failed.
    - `held_out` is the hash of the test recordings, and `groups` the number of their groups.
    - `case` is the hash of the gate's inputs: the champion, the data and the settings.
    """

    action: Literal["promoted", "forced", "refused", "rolled back"]
    version: int
    previous: int | None
    reason: str
    failed: Sequence[str] = ()
    held_out: str | None = None
    groups: int = 0
    case: str | None = None
    state: Literal["started", "done", "interrupted"] = "done"
    user: str = field(default_factory=current_user)
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


def validate_reason(reason: str, parameter: str = "reason") -> str:
    """Return a user's reason as one line, or raise. `parameter` is its name in Python."""
    text = " ".join(reason.split())
    if not text or len(text) > MAX_REASON_LENGTH or not text.isprintable():
        name = argument("reason" if on_command_line() else parameter)
        raise EegopsError(
            f"A reason is plain text of 1 to {MAX_REASON_LENGTH} characters, and this has "
            f"{len(text)}. Say briefly why, with {name}."
        )
    return text


def champion_version(model: Any) -> int | None:
    """Return the champion's version, given an MLflow `RegisteredModel` or None."""
    return int(model.aliases[CHAMPION]) if model and CHAMPION in model.aliases else None


def records(model: Any) -> list[Record]:
    """Return the history of an MLflow `RegisteredModel`, oldest first."""
    return [_with_final_state(record, model) for record in _load_records(model).values()]


def recover_interrupted(store: Store, model: Any) -> Record | None:
    """Close the record that a killed command left `started`. Return it if the alias did move."""
    completed = None
    for key, record in _load_records(model).items():
        if record.state == "started":
            closed = _with_final_state(record, model)
            _save_record(store, model.name, key, closed)
            completed = closed if closed.state == "done" else None
            update_description(store, model.name)
    return completed


def record_action(store: Store, name: str, record: Record) -> None:
    """Save a record and, unless it is a refusal, move the alias. Hold `REGISTRY_LOCK` for it."""
    keys = _load_records(store.client.get_registered_model(name))
    numbers = (int(key.removeprefix(_TAG_PREFIX).partition("-")[0]) for key in keys)
    # The suffix keeps apart the records of two workspaces that share a server.
    key = f"{_TAG_PREFIX}{max(numbers, default=0) + 1:06}-{uuid.uuid4().hex[:6]}"
    if record.action != "refused":
        _save_record(store, name, key, replace(record, state="started"))
        _move_alias(store, name, record.version)
    _save_record(store, name, key, record)
    update_description(store, name)


def _move_alias(store: Store, name: str, version: int) -> None:
    client = store.client
    if version == PRETRAINED_VERSION:
        client.set_registered_model_tag(name, FALLBACK_TAG, PRETRAINED)
        client.delete_registered_model_alias(name, CHAMPION)
        return
    client.set_registered_model_alias(name, CHAMPION, str(version))
    if FALLBACK_TAG in client.get_registered_model(name).tags:
        client.delete_registered_model_tag(name, FALLBACK_TAG)


def version_name(version: int) -> str:
    return PRETRAINED if version == PRETRAINED_VERSION else f"version {version}"


def update_description(store: Store, name: str) -> None:
    """Show the history, if any, in the model's description. Hold `REGISTRY_LOCK` for it."""
    with errors_as_warnings(f"The description of {name} may be out of date."):
        model = store.client.get_registered_model(name)
        if history := records(model):
            decisions = [_describe(record) for record in history if record.state == "done"]
            describe_model(store, model, decisions)


def _describe(record: Record) -> str:
    action = "rolled back to" if record.action == "rolled back" else record.action
    detail = f"It failed {', '.join(record.failed)}. " if record.failed else ""
    if record.action != "refused":
        detail += f"Reason: {record.reason}"
    if len(detail) > _MAX_REASON_SHOWN:
        detail = detail[: _MAX_REASON_SHOWN - 1] + "…"
    time = record.time[:16].replace("T", " ")
    return f"{time} UTC, {record.user}: {action} {version_name(record.version)}. {detail}"


def former_champions(history: Iterable[Record]) -> list[int]:
    """Return the versions that repeated rollbacks would restore, in that order."""
    versions: list[int] = []
    for record in _alias_moves(history):
        if record.action != "rolled back":
            if record.previous:
                versions.insert(0, record.previous)
        elif record.version in versions:
            versions = versions[versions.index(record.version) + 1 :]
        elif record.version == PRETRAINED_VERSION:
            versions = []
    return versions


def rollback_of(history: Iterable[Record], version: int) -> Record | None:
    """Return the rollback that removed this version, unless it has been champion since."""
    rollback = None
    for record in _alias_moves(history):
        if record.version == version:
            rollback = None
        elif record.action == "rolled back" and record.previous == version:
            rollback = record
    return rollback


def last_verdict(history: Sequence[Record], version: int) -> Record | None:
    """Return the latest promotion or refusal of this version."""
    verdicts = (record for record in reversed(history) if record.action != "rolled back")
    return next((record for record in verdicts if record.version == version), None)


def count_test_set_uses(store: Store) -> Counter[str]:
    """Count the verdicts given on each test set, by its hash, under any registered name."""
    models = search_all(store.client.search_registered_models)
    return Counter(r.held_out for model in models for r in records(model) if r.held_out)


def _alias_moves(history: Iterable[Record]) -> list[Record]:
    return [record for record in history if record.action != "refused" and record.state == "done"]


def _with_final_state(record: Record, model: Any) -> Record:
    """Tell from the alias whether a `started` move took place."""
    if record.state != "started":
        return record
    moved = (champion_version(model) or PRETRAINED_VERSION) == record.version
    return replace(record, state="done" if moved else "interrupted")


def _load_records(model: Any) -> dict[str, Record]:
    tags = model.tags if model else {}
    return {key: _parse_record(model, key) for key in sorted(tags) if key.startswith(_TAG_PREFIX)}


def _parse_record(model: Any, key: str) -> Record:
    try:
        stored = json.loads(model.tags[key])
        if stored.pop("format_version") > FORMAT_VERSION:
            raise EegopsError(f"A newer eegops wrote the history of {model.name}. Upgrade eegops.")
        return Record(**stored)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EegopsError(
            f"The tag {key} of the model {model.name} is damaged ({error}). Correct or delete it "
            "in the MLflow UI."
        ) from error


def _save_record(store: Store, name: str, key: str, record: Record) -> None:
    value = json.dumps({"format_version": FORMAT_VERSION, **asdict(record)}, ensure_ascii=False)
    store.client.set_registered_model_tag(name, key, value)
