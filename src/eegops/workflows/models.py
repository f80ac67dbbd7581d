"""`eegops models`: list the model families."""

from dataclasses import dataclass
from typing import Any

from eegops.models.families import families


@dataclass(frozen=True)
class FamilySummary:
    """A family, its hyperparameters' `defaults`, and the names of those that tuning searches."""

    name: str
    summary: str
    source: str
    takes: list[str]
    default_dataset: str
    defaults: dict[str, Any]
    searched: list[str]


def list_families() -> list[FamilySummary]:
    """List our families, and those of installed plug-ins."""
    return [
        FamilySummary(
            name=family.name,
            summary=family.summary,
            source=family.source,
            takes=list(family.takes),
            default_dataset=family.default_dataset,
            defaults=family.Params().model_dump(mode="json"),
            searched=list(family.space),
        )
        for family in families().values()
    ]
