"""The result of one check of the gate, and the tags that keep it on a model version.

The checks themselves are in `eegops.gate`. Their results are here because model cards show them.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from eegops.errors import EegopsError

Bound = Literal["at least", "above", "at most"]

FORMAT_VERSION = 1
CHECK_TAG_PREFIX = "check."
# The check that is not judged if an imported network's training data is unknown.
INDEPENDENT = "independent"

_CHECKS_TAG = "eegops.checks"
_RESULTS_IN_TAGS = {"pass": "passed", "FAIL": "FAILED"}
# A value that equals its limit must not fail by a rounding error.
_ROUNDING = 1e-9
_NOT_JUDGED = "Not judged."


@dataclass(frozen=True)
class Check:
    """The result of one check of the gate.

    Attributes
    ----------
    name : str
        The check's name, such as ``"sensitivity"`` or ``"latency_ms"``.
    passed : bool
        False if the check stops the model from being promoted.
    detail : str
        What was measured, or why the check failed.
    value : float or None
        The measured value. None for a yes-or-no check, or if it could not be measured.
    limit : float or None
        What `value` is compared with. None for a yes-or-no check.
    bound : {"at least", "above", "at most"} or None
        How `value` must compare with `limit`.
    judged : bool
        False if there was too little data. `passed` then only says whether that stops the model.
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
        """The outcome as a word or two, in capitals if it stops the model."""
        if not self.judged:
            return "not judged" if self.passed else "NOT JUDGED"
        return "pass" if self.passed else "FAIL"

    @property
    def figure(self) -> str:
        """`value` to four digits, or an empty string."""
        return "" if self.value is None else f"{self.value:.4g}"

    @property
    def requirement(self) -> str:
        """`bound` and `limit` as text, such as "at least 0.8", or an empty string."""
        return "" if self.limit is None else f"{self.bound} {self.limit:.4g}"

    def __str__(self) -> str:
        figures = f"{self.figure}, must be {self.requirement}. " if self.figure else ""
        return f"{self.name}: {figures}{self.detail}"


def limit_check(name: str, value: float | None, bound: Bound, limit: float, detail: str) -> Check:
    """Compare a value with its limit. A missing value fails."""
    if value is None:
        return Check(name, False, detail, None, limit, bound)
    margin = float(limit - value if bound == "at most" else value - limit)
    passed = margin > _ROUNDING if bound == "above" else margin >= -_ROUNDING
    return Check(name, passed, detail, float(value), limit, bound)


def unjudged_check(name: str, bound: Bound | None, limit: float | None, reason: str) -> Check:
    """Make a check that had too little data, and does not stop the model."""
    return Check(name, True, f"{_NOT_JUDGED} {reason}", None, limit, bound, judged=False)


def check_tags(checks: Sequence[Check]) -> dict[str, str]:
    """Return a model version's tags: one for each check, for the UI, and one of all as JSON."""
    tags = {
        CHECK_TAG_PREFIX + check.name: f"{_RESULTS_IN_TAGS.get(check.result, check.result)} {check}"
        for check in checks
    }
    stored = {"format_version": FORMAT_VERSION, "checks": [asdict(check) for check in checks]}
    return {**tags, _CHECKS_TAG: json.dumps(stored)}


def load_checks(version: Any) -> tuple[Check, ...]:
    """Load the latest checks of an MLflow `ModelVersion`. One registered by hand has none."""
    if _CHECKS_TAG not in version.tags:
        return ()
    try:
        return tuple(
            # The first release stored no `judged`, and said so only in the detail.
            Check(**{"judged": not check["detail"].startswith(_NOT_JUDGED), **check})
            for check in json.loads(version.tags[_CHECKS_TAG])["checks"]
        )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EegopsError(
            f"The tag {_CHECKS_TAG} of {version.name} version {version.version} is damaged, or of "
            "a newer eegops. Upgrade eegops, or delete the tag in the MLflow UI."
        ) from error
