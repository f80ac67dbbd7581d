"""The descriptions of a registered model and of its versions, with the scores first.

A model's description ends in a hash of its own text, which the UI does not show. One without it,
or that no longer matches it, is the user's and is left alone.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mlflow.exceptions import MlflowException

from eegops.files import sha256_json
from eegops.tracking.markdown import as_text
from eegops.tracking.run_summary import Headline, headline_of
from eegops.tracking.store import CHAMPION, Store

if TYPE_CHECKING:
    from eegops.gate.history import Record

CARD_FILE = "model_card.md"

# The list of models shows their first tag. This one is made before those of the history.
CHAMPION_TAG, NO_CHAMPION = "Champion", "none"

# The width of MLflow's column, which PostgreSQL and MySQL enforce.
_LONGEST = 5000
_REST = f"\n\nThe rest is in the run's artifact {CARD_FILE}."
_DECISIONS_SHOWN = 5
_LONGEST_REASON = 160


def describe_version(store: Store, version: Any, card: str) -> None:
    text = _after_scores(store, version, card)
    if len(text) > _LONGEST:
        text = text[: _LONGEST - len(_REST)].rpartition("\n")[0] + _REST
    store.client.update_model_version(version.name, version.version, text)


def backfill_version(store: Store, version: Any) -> None:
    """Put the scores before the card that an older release wrote, if no text is lost by it."""
    card = version.description or ""
    if card.startswith("# ") and (
        card.endswith(_REST) or len(_after_scores(store, version, card)) <= _LONGEST
    ):
        describe_version(store, version, card)


def describe_model(store: Store, model: Any, records: Sequence["Record"]) -> None:
    """The champion's scores and the last decisions. The tags have these only as JSON."""
    parts, summary = ["There is no champion."], NO_CHAMPION
    if CHAMPION in model.aliases:
        version = store.client.get_model_version(model.name, model.aliases[CHAMPION])
        named = ", ".join(filter(None, [f"version {version.version}", version.tags.get("model")]))
        headline = _headline(store, version)
        parts = [f"The champion is {as_text(named)}.", *headline.paragraphs()]
        summary = f"{named}. {headline.sentence()}".strip()
    if model.tags.get(CHAMPION_TAG) != summary:
        store.client.set_registered_model_tag(model.name, CHAMPION_TAG, summary)
    if model.description and not _is_signed(model.description):
        return
    done = [record for record in records if record.state == "done"]
    if lines := [_decision(record) for record in reversed(done[-_DECISIONS_SHOWN:])]:
        parts += ["Decisions, newest first:", "\n".join(lines)]
    if len(done) > _DECISIONS_SHOWN:
        parts.append("`eegops registry` lists the earlier decisions.")
    if (text := _signed("\n\n".join(parts))) != model.description:
        store.client.update_registered_model(model.name, text)


def _decision(record: "Record") -> str:
    what = f"{record.action}{' to' * (record.action == 'rolled back')} version {record.version}"
    failed = f"It failed {', '.join(record.failed)}. " * bool(record.failed)
    why = failed + f"Reason: {record.reason}" * (record.action != "refused")
    if len(why) > _LONGEST_REASON:
        why = why[: _LONGEST_REASON - 1] + "…"
    when = record.time[:16].replace("T", " ")
    return "- " + as_text(f"{when} UTC, {record.user}: {what}. {why}")


def _after_scores(store: Store, version: Any, card: str) -> str:
    return "\n\n".join([*_headline(store, version).paragraphs(), card])


def _headline(store: Store, version: Any) -> Headline:
    """A version may have been registered by hand without a run, or have outlived its run."""
    try:
        if version.run_id:
            return headline_of(store.client.get_run(version.run_id))
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
    return Headline({}, {}, {})


def _signed(text: str) -> str:
    return f"{text}\n\n<!-- eegops {sha256_json(text)[:8]} -->"


def _is_signed(description: str) -> bool:
    return description == _signed(description.rpartition("\n\n")[0])
