"""The schema of a bundle's `manifest.json`. `docs/formats.md` describes each field."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.dsp.windows import Framing
from eegops.errors import EegopsError
from eegops.files import sha256_json

FORMAT_VERSION = 1
# That of a manifest whose model has a `history`.
SEQUENCE_FORMAT_VERSION = 2
# A network with this in its metadata also takes a run of windows that start so many samples apart.
STEP_PROPERTY = "eegops.step"

# One plain name, so that a manifest cannot point outside its folder.
FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$")]
Rule = Literal["mean", "vote"]

_INHERITED = "Of a model that it was made from: "
_SEEN = ("trained_groups", "tuned_groups", "trained_recordings", "tuned_recordings")


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Network(_Part):
    """An ONNX file, and the front end that makes its input from a window."""

    name: FileName
    sha256: str
    front_end: tuple[Step, ...]
    parameters: int
    hyperparameters: dict[str, Any] = Field(default_factory=dict)

    @property
    def file(self) -> str:
        return f"{self.name}.onnx"


class Model(_Part):
    """Networks that share a view of the signal. `rule` joins their answers for a unit.

    With a `history`, a network takes a run of signal and answers for every step along it. Each
    answer rests on its unit's window, and on the windows of that many steps before.
    """

    preparation: Preparation
    framing: Framing
    networks: Annotated[tuple[Network, ...], Field(min_length=1)]
    rule: Rule
    history: Annotated[int, Field(ge=0, le=3600)] | None = None


class Member(_Part):
    """A bundle in the folder `members/<name>`."""

    name: FileName
    digest: str
    weight: Annotated[float, Field(gt=0)]


class Ensemble(_Part):
    """Members joined by `rule`, then calibrated: softmax(scale × log probability + bias)."""

    members: Annotated[tuple[Member, ...], Field(min_length=1)]
    rule: Rule
    scale: float = 1.0
    bias: tuple[float, ...] | None = None


class Decision(_Part):
    """From probabilities to decisions and events. Without a threshold the likeliest class wins."""

    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None
    smoothing_steps: Annotated[int, Field(ge=1, le=601)] = 1
    smoothing_rule: Rule = "mean"
    min_duration_s: Annotated[float, Field(ge=0)] = 0.0

    def overruled(self, threshold: float | None, min_duration_s: float | None) -> Self:
        """With the user's values in place of its own, where they are given."""
        if threshold is not None and not 0 < threshold < 1:
            raise EegopsError(
                f"The threshold is a probability above 0 and below 1, such as 0.8, not {threshold}."
            )
        if min_duration_s is not None and not 0 <= min_duration_s < math.inf:
            raise EegopsError(f"The shortest event is 0 or more seconds, not {min_duration_s}.")
        given = {"threshold": threshold, "min_duration_s": min_duration_s}
        return self.model_copy(update={k: float(v) for k, v in given.items() if v is not None})

    def in_words(self, step_s: float = 1.0) -> str:
        rule = f"threshold {self.threshold:g}" if self.threshold else "the likeliest class"
        smoothing = "no smoothing"
        if self.smoothing_steps > 1:
            smoothing = f"smoothed by a {self.smoothing_steps * step_s:g} s {self.smoothing_rule}"
        return f"{rule}, {smoothing}, shortest event {self.min_duration_s:g} s"


class Provenance(_Part):
    """What made the bundle. Groups are listed by `datasets.splits.group_hash`.

    Weights were fitted on `trained_groups`. Trials, thresholds and members were chosen on
    `tuned_groups`. The `*_recordings` are short hashes of the same groups' files, which still
    tell when a patient has been renamed. The references and `settings` open the data again.
    """

    dataset: str
    reference: str
    further_references: tuple[str, ...] = ()
    settings: dict[str, Any]
    data_sha256: str
    split_sha256: str
    terms: str
    citation: str
    simulated: bool
    validated: bool
    leaky: bool
    trained_groups: tuple[str, ...]
    tuned_groups: tuple[str, ...]
    trained_recordings: tuple[str, ...]
    tuned_recordings: tuple[str, ...]
    seed: int
    command: str
    eegops_version: str
    code_sha256: str
    git_commit: str | None

    def inheriting(self, earlier: Sequence["Provenance"]) -> Self:
        """A model has seen all that the models it is made from have seen, and owes their credit."""
        origins: list[Provenance] = [self, *earlier]
        seen = {
            field: tuple(sorted({mark for one in origins for mark in getattr(one, field)}))
            for field in _SEEN
        }
        credit = {
            field: " ".join(dict.fromkeys(filter(None, (getattr(one, field) for one in origins))))
            for field in ("terms", "citation")
        }
        simulated = any(one.simulated for one in origins)
        settings = self.settings
        if limits := self._limits_with(earlier):
            settings = settings | {"data": settings.get("data", {}) | {"limits": limits}}
        return self.model_copy(
            update={**seen, **credit, "simulated": simulated, "settings": settings}
        )

    def _limits_with(self, earlier: Sequence["Provenance"]) -> list[str]:
        """Its own, then the others', each marked once as inherited."""
        theirs = [limit for one in earlier for limit in one.limits if limit not in self.limits]
        marked = [_INHERITED + limit.removeprefix(_INHERITED) for limit in theirs]
        return list(dict.fromkeys([*self.limits, *marked]))

    @property
    def limits(self) -> Sequence[str]:
        """What the card should say of the data."""
        return tuple(self.settings.get("data", {}).get("limits", ()))


class Baseline(_Part):
    """What ordinary input looked like: `dsp.profile` of training windows, and the alarm rate.

    `alarm_share` is the share of validation units that were decided positive. `channels` is
    how many the median training window had.
    """

    quantiles: dict[str, tuple[float, ...]]
    means: dict[str, float]
    alarm_share: float | None = None
    channels: Annotated[int, Field(ge=1)] | None = None


class Manifest(_Part):
    format_version: int = FORMAT_VERSION
    family: str
    task: str
    classes: Annotated[tuple[str, ...], Field(min_length=2)]
    positive: Annotated[int, Field(ge=0)]
    continuous: bool
    model: Model | None = None
    ensemble: Ensemble | None = None
    decision: Decision = Decision()
    baseline: Baseline
    provenance: Provenance

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.model is None) == (self.ensemble is None):
            raise ValueError("it must hold either a model or an ensemble")
        if self.positive >= len(self.classes):
            raise ValueError("the positive class is not among its classes")
        return self

    @property
    def digest(self) -> str:
        """The bundle's identity. It covers the networks and members through their hashes."""
        return sha256_json(self.model_dump(mode="json", exclude_defaults=True))

    @property
    def registered_name(self) -> str:
        return registered_name(self.provenance.dataset, self.task)


def registered_name(dataset: str, task: str) -> str:
    """The name of a task's experiment and registered model, safe in an MLflow URI or query."""
    name = f"{dataset}-{task}"
    safe = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return safe if safe == name else f"{safe}-{sha256_json(name)[:6]}"
