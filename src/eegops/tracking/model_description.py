"""Write the MLflow descriptions of a registered model and its versions, with the scores first.

A model's description ends in a hash of its own text, which the UI does not show. One without it,
or that no longer matches it, is the user's and is left alone.
"""

from collections.abc import Sequence
from typing import Any

from eegops.files import sha256_json
from eegops.tracking.markdown import escape_markdown
from eegops.tracking.run_log import CAUTION_TAG
from eegops.tracking.run_summary import RunSummary, summarise_run
from eegops.tracking.store import BUNDLE_TAG, CHAMPION, FALLBACK_TAG, Store, get_or_none

CARD_FILE = "model_card.md"

# The list of models shows their first tag. This one is made before those of the history.
CHAMPION_TAG, NO_CHAMPION = "Champion", "none"

# The width of MLflow's column, which PostgreSQL and MySQL enforce.
_MAX_LENGTH = 5000
_TRUNCATION_NOTE = f"\n\nThe rest is in the run's artifact {CARD_FILE}."
_DECISIONS_SHOWN = 5


def describe_version(store: Store, version: Any, card: str) -> None:
    """Set a version's description to its scores and its card, cut to fit."""
    text = _with_scores(store, version, card)
    if len(text) > _MAX_LENGTH:
        text = text[: _MAX_LENGTH - len(_TRUNCATION_NOTE)].rpartition("\n")[0] + _TRUNCATION_NOTE
    store.client.update_model_version(version.name, version.version, text)


def backfill_version(store: Store, version: Any) -> None:
    """Put the scores before the card that an older release wrote, if no text is lost by it."""
    card = version.description or ""
    if BUNDLE_TAG not in version.tags or not card.startswith("# "):
        return
    if card.endswith(_TRUNCATION_NOTE) or len(_with_scores(store, version, card)) <= _MAX_LENGTH:
        describe_version(store, version, card)


def describe_model(store: Store, model: Any, decisions: Sequence[str]) -> None:
    """Describe a model by its champion's scores and its latest `decisions`, given oldest first."""
    parts, champion_tag = ["There is no champion."], NO_CHAMPION
    if CHAMPION in model.aliases:
        version = store.client.get_model_version(model.name, model.aliases[CHAMPION])
        label = ", ".join(filter(None, [f"version {version.version}", version.tags.get("model")]))
        summary = _run_summary(store, version)
        parts = [f"The champion is {escape_markdown(label)}.", *summary.paragraphs()]
        if not summary.sentence() and CAUTION_TAG in summary.tags:
            parts.append(escape_markdown(summary.tags[CAUTION_TAG]))
        champion_tag = f"{label}. {summary.sentence()}".strip()
    elif FALLBACK_TAG in model.tags:
        parts = ["The champion was rolled back to `pretrained`, which comes with eegops."]
    if model.tags.get(CHAMPION_TAG) != champion_tag:
        store.client.set_registered_model_tag(model.name, CHAMPION_TAG, champion_tag)
    before = model.description
    if before and before != _with_hash(before.rpartition("\n\n")[0]):
        return
    if lines := [f"- {escape_markdown(text)}" for text in reversed(decisions[-_DECISIONS_SHOWN:])]:
        parts += ["Decisions, newest first:", "\n".join(lines)]
    if len(decisions) > _DECISIONS_SHOWN:
        parts.append("`eegops registry` lists the earlier decisions.")
    if (text := _with_hash("\n\n".join(parts))) != before:
        store.client.update_registered_model(model.name, text)


def _with_scores(store: Store, version: Any, card: str) -> str:
    return "\n\n".join([*_run_summary(store, version).paragraphs(), card])


def _run_summary(store: Store, version: Any) -> RunSummary:
    """Summarise a version's run. It may have none, if registered by hand or if the run is gone."""
    run = get_or_none(store.client.get_run, version.run_id) if version.run_id else None
    return summarise_run(run) if run else RunSummary({}, {}, {})


def _with_hash(text: str) -> str:
    return f"{text}\n\n<!-- eegops {sha256_json(text)[:8]} -->"
