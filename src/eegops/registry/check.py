"""One check of the gate: a figure beside its limit."""

from dataclasses import dataclass
from typing import Literal

Bound = Literal["at least", "above", "at most"]

# A figure that equals its limit must not fail by a rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Check:
    """`value` must be `bound` the `limit`. A check of a plain fact has none of the three."""

    name: str
    passed: bool
    detail: str
    value: float | None = None
    limit: float | None = None
    bound: Bound | None = None

    @property
    def figure(self) -> str:
        return "" if self.value is None else f"{self.value:.4g}"

    @property
    def demand(self) -> str:
        return "" if self.limit is None else f"{self.bound} {self.limit:g}"

    def __str__(self) -> str:
        figures = f"{self.figure}, must be {self.demand}. " if self.figure else ""
        return f"{self.name}: {figures}{self.detail}"


def measured(name: str, value: float | None, bound: Bound, limit: float, detail: str) -> Check:
    """A figure that could not be measured fails."""
    if value is None:
        return Check(name, False, detail, None, limit, bound)
    margin = float(limit - value if bound == "at most" else value - limit)
    passed = margin > _ROUNDING if bound == "above" else margin >= -_ROUNDING
    return Check(name, passed, detail, float(value), limit, bound)
