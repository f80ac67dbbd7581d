"""Who promoted, refused, forced or rolled back what: one tag of the registered model for each.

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

from eegops.errors import EegopsError
from eegops.tracking.model_description import describe_model
from eegops.tracking.run_log import user
from eegops.tracking.store import CHAMPION, Store, every, warning_only

FORMAT_VERSION = 1
LOCK = "the model registry"
# A registered model's tag holds 5,000 characters, and JSON may double a reason's.
LONGEST_REASON = 1000

_PREFIX = "eegops.history."


@dataclass(frozen=True)
class Record:
    """`previous` was the champion at the time, and a rollback's `version` is the one restored.

    `held_out` names the set that judged `version`, and `case` all that the verdict rested on.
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
    user: str = field(default_factory=user)
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


def checked_reason(reason: str) -> str:
    text = " ".join(reason.split())
    if not text or len(text) > LONGEST_REASON or not text.isprintable():
        raise EegopsError(
            f"A reason is plain text of 1 to {LONGEST_REASON} characters, and this has "
            f"{len(text)}. Say briefly why, with --reason."
        )
    return text


def champion_of(model: Any) -> int | None:
    """The champion's version, given an MLflow `RegisteredModel` or None."""
    return int(model.aliases[CHAMPION]) if model and CHAMPION in model.aliases else None


def records(model: Any) -> list[Record]:
    """The history of an MLflow `RegisteredModel`, oldest first."""
    return [_settled(record, model) for record in _stored(model).values()]


def settle(store: Store, model: Any) -> Record | None:
    """Close the record that a killed command left. Returns it if its move was made."""
    made = None
    for key, record in _stored(model).items():
        if record.state == "started":
            closed = _settled(record, model)
            _write(store, model.name, key, closed)
            made = closed if closed.state == "done" else None
            describe(store, model.name)
    return made


def append(store: Store, name: str, record: Record) -> None:
    """Record a decision and, unless it is a refusal, move the alias. Hold `LOCK` meanwhile."""
    keys = _stored(store.client.get_registered_model(name))
    number = max((int(key.removeprefix(_PREFIX).partition("-")[0]) for key in keys), default=0) + 1
    # The suffix keeps apart the records of two workspaces that share a server.
    key = f"{_PREFIX}{number:06}-{uuid.uuid4().hex[:6]}"
    if record.action != "refused":
        _write(store, name, key, replace(record, state="started"))
        store.client.set_registered_model_alias(name, CHAMPION, str(record.version))
    _write(store, name, key, record)
    describe(store, name)


def describe(store: Store, name: str) -> None:
    """Put the history, if there is one, into words for the MLflow UI. Hold `LOCK` meanwhile."""
    with warning_only(f"The description of {name} may be out of date."):
        model = store.client.get_registered_model(name)
        if found := records(model):
            describe_model(store, model, found)


def former_champions(history: Iterable[Record]) -> list[int]:
    """The versions that rollbacks would restore, the next first."""
    line: list[int] = []
    for record in _moves(history):
        if record.action != "rolled back":
            line = [record.previous, *line] if record.previous else line
        elif record.version in line:
            line = line[line.index(record.version) + 1 :]
    return line


def rollback_of(history: Iterable[Record], version: int) -> Record | None:
    """The rollback that took this version down, unless it has been champion since."""
    found = None
    for record in _moves(history):
        if record.version == version:
            found = None
        elif record.action == "rolled back" and record.previous == version:
            found = record
    return found


def judged_times(store: Store) -> Counter[str]:
    """How often each held-out set has judged a model, under any registered name."""
    models = every(store.client.search_registered_models)
    return Counter(r.held_out for model in models for r in records(model) if r.held_out)


def _moves(history: Iterable[Record]) -> list[Record]:
    return [record for record in history if record.action != "refused" and record.state == "done"]


def _settled(record: Record, model: Any) -> Record:
    if record.state != "started":
        return record
    return replace(record, state="done" if champion_of(model) == record.version else "interrupted")


def _stored(model: Any) -> dict[str, Record]:
    tags = model.tags if model else {}
    return {key: _read(model, key) for key in sorted(tags) if key.startswith(_PREFIX)}


def _read(model: Any, key: str) -> Record:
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


def _write(store: Store, name: str, key: str, record: Record) -> None:
    value = json.dumps({"format_version": FORMAT_VERSION, **asdict(record)}, ensure_ascii=False)
    store.client.set_registered_model_tag(name, key, value)
