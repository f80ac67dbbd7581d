"""`eegops card`: make a model's card."""

from dataclasses import dataclass
from typing import Any

from eegops.tracking.card import card_markdown, model_card
from eegops.tracking.references import resolve


@dataclass(frozen=True)
class ModelCard:
    content: dict[str, Any]
    markdown: str


def load_card(reference: str | None = None) -> ModelCard:
    """Make the card of a model, by default the champion, with the gate's checks if it has any."""
    model = resolve(reference)
    content = model_card(model.bundle, model.checks)
    content |= {"name": model.name, "version": model.version}
    return ModelCard(content, card_markdown(content).rstrip())
