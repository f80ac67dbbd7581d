"""One check of the gate: a figure beside its limit."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from eegops.errors import EegopsError

Bound = Literal["at least", "above", "at most"]

CHECKS_TAG = "eegops.checks"

# A figure that equals its limit must not fail by a rounding error.
_ROUNDING = 1e-9
_NOT_JUDGED = "Not judged."


@dataclass(frozen=True)
class Check:
    """`value` must be `bound` the `limit`. A check of a plain fact has none of the three.

    A check is not `judged` if there was too little data. `passed` then only says that it did not
    stop the model.
    """

    name: str
    passed: bool
    detail: str
    value: float | None = None
    limit: float | None = None
    bound: Bound | None = None
    judged: bool = True

    @property
    def result(self) -> str:
        if not self.judged:
            return "not judged" if self.passed else "NOT JUDGED"
        return "pass" if self.passed else "FAIL"

    @property
    def figure(self) -> str:
        return "" if self.value is None else f"{self.value:.4g}"

    @property
    def demand(self) -> str:
        return "" if self.limit is None else f"{self.bound} {self.limit:.4g}"

    def __str__(self) -> str:
        figures = f"{self.figure}, must be {self.demand}. " if self.figure else ""
        return f"{self.name}: {figures}{self.detail}"


def measured(name: str, value: float | None, bound: Bound, limit: float, detail: str) -> Check:
    """A figure that the model failed to give is a failure."""
    if value is None:
        return Check(name, False, detail, None, limit, bound)
    margin = float(limit - value if bound == "at most" else value - limit)
    passed = margin > _ROUNDING if bound == "above" else margin >= -_ROUNDING
    return Check(name, passed, detail, float(value), limit, bound)


def not_judged(name: str, bound: Bound, limit: float, why: str) -> Check:
    return Check(name, True, f"{_NOT_JUDGED} {why}", None, limit, bound, judged=False)


def stored_checks(version: Any) -> tuple[Check, ...]:
    """Those of an MLflow `ModelVersion`'s last verdict. One registered by hand has none."""
    if CHECKS_TAG not in version.tags:
        return ()
    try:
        return tuple(
            # The first release told of a check that was not judged in its detail alone.
            Check(**{"judged": not check["detail"].startswith(_NOT_JUDGED), **check})
            for check in json.loads(version.tags[CHECKS_TAG])["checks"]
        )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EegopsError(
            f"The tag {CHECKS_TAG} of {version.name} version {version.version} is damaged, or of "
            "a newer eegops. Upgrade eegops, or delete the tag in the MLflow UI."
        ) from error
