"""The schema of a bundle's `manifest.json`. `docs/formats.md` describes each field."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, SupportsFloat

from pydantic import BaseModel, ConfigDict, Field, model_validator

from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.dsp.windows import Framing
from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.reporting import argument

FORMAT_VERSION = 1
# A network with this in its ONNX metadata also takes uncut signal, and predicts a window of it at
# each step. The value is that step, in samples.
STEP_PROPERTY = "eegops.step"

# One plain name, so that a manifest cannot point outside its folder.
FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$")]
Rule = Literal["mean", "vote"]
Threshold = Annotated[float, Field(gt=0, lt=1)]

# Hysteresis extends an event no further. Or a patient whose background is over the low threshold
# would have one endless alarm, and no new one for the next seizure.
MAX_EXTENSION_S = 60.0

# No data set's name has a dot, so an import's experiment is never that of a task.
IMPORT_PREFIX = "imported."

_INHERITED_PREFIX = "Of a model that it was made from: "
_SEEN_FIELDS = ("trained_groups", "tuned_groups", "trained_recordings", "tuned_recordings")


class _Schema(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Network(_Schema):
    """An ONNX file, and the front end that makes its input from a window."""

    name: FileName
    sha256: str
    front_end: tuple[Step, ...]
    parameters: int
    hyperparameters: dict[str, Any] = Field(default_factory=dict)

    @property
    def file(self) -> str:
        return f"{self.name}.onnx"


class InputAdapter(_Schema):
    """How a window (n_channels, n_samples) becomes the input of an imported network.

    It is transposed if `samples_first`, and then given the `shape`. `batch` is the number of
    windows that the network takes at once, or None if it takes any.
    """

    name: str
    dtype: Literal["float16", "float32", "float64"]
    shape: tuple[int, ...]
    samples_first: bool
    batch: Annotated[int, Field(ge=1)] | None


class OutputAdapter(_Schema):
    """How an imported network's output becomes the probability of a seizure.

    A window gives values (steps, classes), or the transpose if `classes_first`. The probabilities
    of the `seizure_classes` are added.
    """

    name: str
    steps: Annotated[int, Field(ge=1)]
    classes: Annotated[int, Field(ge=1)]
    classes_first: bool
    logits: bool
    seizure_classes: Annotated[tuple[int, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not set(self.seizure_classes) <= set(range(self.classes)):
            raise ValueError("a seizure class is not among its classes")
        return self

    def in_words(self) -> str:
        kind = "logit" if self.logits else "probability"
        what = f"one {kind}"
        if self.classes > 1:
            positions = ", ".join(map(str, self.seizure_classes))
            what = f"a {kind} for each of {self.classes} classes (seizure: {positions})"
        when = "the window" if self.steps == 1 else f"each of {self.steps:,} time steps"
        return f"{what} for {when}"


class Adapter(_Schema):
    input: InputAdapter
    output: OutputAdapter


class Model(_Schema):
    """Networks that share one preparation and framing. `rule` joins their votes on a window.

    With a `history` it is a sequence model: a network takes uncut signal and predicts every step
    along it. Each prediction rests on its input window, and on those of that many steps before.

    With an `adapter` it is one imported network, whose windows start every `framing.stride`.
    """

    preparation: Preparation
    framing: Framing
    networks: Annotated[tuple[Network, ...], Field(min_length=1)]
    rule: Rule
    history: Annotated[int, Field(ge=0, le=3600)] | None = None
    adapter: Adapter | None = None

    @property
    def history_steps(self) -> int | None:
        """The stored field `history`, by the name that `Family` has for it."""
        return self.history

    def import_in_words(self) -> str:
        """Say what an imported network is given, and how its output is read."""
        assert self.adapter
        preparation, framing = self.preparation, self.framing
        rate_hz, scaled = preparation.rate_hz, bool(self.networks[0].front_end)
        return (
            f"The network reads {framing.window / rate_hz:g} s of {len(preparation.channels)} "
            f"channel(s) at {rate_hz:g} Hz, {'as z-scores' if scaled else 'in µV'}, every "
            f"{framing.stride / rate_hz:g} s. Its output is read as "
            f"{self.adapter.output.in_words()}."
        )


class Member(_Schema):
    """A bundle in the folder `members/<name>`."""

    name: FileName
    digest: str
    weight: Annotated[float, Field(gt=0)]


class Ensemble(_Schema):
    """Members joined by `rule`, then calibrated: softmax(scale × log probability + bias)."""

    members: Annotated[tuple[Member, ...], Field(min_length=1)]
    rule: Rule
    scale: float = 1.0
    bias: tuple[float, ...] | None = None


class Decision(_Schema):
    """The rule from probabilities to classes and events.

    Attributes
    ----------
    threshold : float or None
        The probability from which a window is positive. With None, the likeliest class wins.
    smoothing_steps : int
        The length of the centred moving mean or vote over the probabilities. 1 is none.
    smoothing_rule : {"mean", "vote"}
        Which of the two it is.
    min_duration_s : float
        The shortest run of positive windows that is an event, in seconds.
    low_threshold : float or None
        For hysteresis: an event extends, by up to a minute each way, over the windows whose
        probability reaches this. With None, it is only its positive windows.
    merge_gap_s : float
        An event goes on through a dip that is no longer than this, in seconds.
    candidate_threshold : float or None
        The probability from which a span that is no event is a candidate. With None, it is at a
        quarter of the threshold's odds.
    """

    threshold: Threshold | None = None
    smoothing_steps: Annotated[int, Field(ge=1, le=601)] = 1
    smoothing_rule: Rule = "mean"
    min_duration_s: Annotated[float, Field(ge=0)] = 0.0
    low_threshold: Threshold | None = None
    merge_gap_s: Annotated[float, Field(ge=0, le=MAX_EXTENSION_S)] = 0.0
    candidate_threshold: Threshold | None = None

    def at_threshold(self, threshold: float | None) -> Self:
        """Return a copy with another threshold."""
        return self.model_copy(update={"threshold": threshold})

    def for_candidates(self) -> Self:
        """Give the rule whose events, less those of this one, are the candidates."""
        threshold = self.threshold or 0.5
        lower = self.candidate_threshold or threshold / (4 - 3 * threshold)
        return self.model_copy(update={"threshold": min(lower, threshold), "min_duration_s": 0.0})

    def with_overrides(self, threshold: float | None, min_duration_s: float | None) -> Self:
        """Validate the user's values, and return a copy with those that are not None."""
        for name, value in (("threshold", threshold), ("min_duration_s", min_duration_s)):
            is_number = isinstance(value, SupportsFloat) and not getattr(value, "ndim", 0)
            if value is not None and not is_number:
                raise EegopsError(f"{argument(name)} takes a number, not {value!r}.")
        if threshold is not None and not 0 < threshold < 1:
            raise EegopsError(
                f"The threshold is a probability above 0 and below 1, such as 0.8, not {threshold}."
            )
        if min_duration_s is not None and not 0 <= min_duration_s < math.inf:
            raise EegopsError(
                f"The shortest event, {argument('min_duration_s')}, is 0 or more seconds, not "
                f"{min_duration_s}."
            )
        overrides = {"threshold": threshold, "min_duration_s": min_duration_s}
        return self.model_copy(update={k: float(v) for k, v in overrides.items() if v is not None})

    def in_words(self, step_s: float = 1.0) -> str:
        """Describe the rule in a phrase, for messages and model cards."""
        rule = f"threshold {self.threshold:g}" if self.threshold else "the likeliest class"
        smoothing = "no smoothing"
        if self.smoothing_steps > 1:
            smoothing = f"smoothed by a {self.smoothing_steps * step_s:g} s {self.smoothing_rule}"
        words = f"{rule}, {smoothing}, shortest event {self.min_duration_s:g} s"
        if self.low_threshold and self.low_threshold < (self.threshold or 1):
            words += f", extended while over {self.low_threshold:g}"
        if self.merge_gap_s:
            words += f", joined across dips of up to {self.merge_gap_s:g} s"
        return words


class ImportRecord(_Schema):
    """An imported network. `trained_on` names the data that its spec lists, if it lists any."""

    name: str
    trained_on: tuple[str, ...]

    @property
    def caution(self) -> str:
        """What a reader of any score of it must be told."""
        if not self.trained_on:
            return (
                f"What the imported model {self.name} was trained on is unknown, so its "
                "independence of the patients that it is scored on is unknown."
            )
        return (
            f"By its spec, the imported model {self.name} was trained on "
            f"{', '.join(self.trained_on)}. Patients recognised as part of that are not scored."
        )


class Calibration(_Schema):
    """How a model's decision was fitted anew, to a site or a patient.

    `parent` is the digest of the model that was trained or imported. `held_out` says what its
    score is of, if it has one. A recording that was fitted on only up to some second is in
    `fitted_until_s`, by its short hash, and not among the provenance's recordings.
    """

    parent: str
    held_out: Literal["patients", "later time"] | None
    one_patient: bool = False
    fitted_until_s: dict[str, float] = Field(default_factory=dict)


class Provenance(_Schema):
    """The data, code and command that made a bundle. Groups are listed by their hashes.

    Weights were fitted on `trained_groups`. Trials, thresholds and members were chosen on
    `tuned_groups`. The `*_recordings` are short hashes of the same groups' files, which still
    match when a patient has been renamed. The references and `settings` open the data again.
    `imports` lists the networks in it that were trained elsewhere.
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
    imports: tuple[ImportRecord, ...] = ()
    calibration: Calibration | None = None

    def inherit_from(self, parents: Sequence["Provenance"]) -> Self:
        """Add the seen groups, terms, citations and limits of the models that it is made from."""
        provenances: list[Provenance] = [self, *parents]
        seen = {
            field: tuple(sorted({item for p in provenances for item in getattr(p, field)}))
            for field in _SEEN_FIELDS
        }
        in_part = (recording for p in parents for recording in p.fitted_until_s)
        seen["tuned_recordings"] = tuple(sorted({*seen["tuned_recordings"], *in_part}))
        credit = {
            field: " ".join(dict.fromkeys(filter(None, (getattr(p, field) for p in provenances))))
            for field in ("terms", "citation")
        }
        # Its own limits come first, then the parents', each marked once as inherited.
        inherited = [limit for p in parents for limit in p.limits if limit not in self.limits]
        marked = [_INHERITED_PREFIX + limit.removeprefix(_INHERITED_PREFIX) for limit in inherited]
        settings, simulated = self.settings, any(p.simulated for p in provenances)
        if limits := list(dict.fromkeys([*self.limits, *marked])):
            settings = settings | {"data": settings.get("data", {}) | {"limits": limits}}
        imports = tuple(dict.fromkeys(record for p in provenances for record in p.imports))
        return self.model_copy(
            update=dict(seen, **credit, simulated=simulated, settings=settings, imports=imports)
        )

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The names of the data that its imported networks are said to have been trained on."""
        return tuple(name for record in self.imports for name in record.trained_on)

    @property
    def fitted_until_s(self) -> Mapping[str, float]:
        """The recordings of which only the start was seen, by their short hashes."""
        return self.calibration.fitted_until_s if self.calibration else {}

    @property
    def limits(self) -> Sequence[str]:
        """The limitations of the data, for the model card."""
        return tuple(self.settings.get("data", {}).get("limits", ()))


class Baseline(_Schema):
    """Statistics of the training windows, from `compute_baseline`, and the alarm rate.

    `alarm_share` is the share of validation windows that were decided positive. `channels` is
    the number of channels in the median training window.
    """

    quantiles: dict[str, tuple[float, ...]]
    means: dict[str, float]
    alarm_share: float | None = None
    channels: Annotated[int, Field(ge=1)] | None = None


class Manifest(_Schema):
    """A bundle's description: its classes, its model or ensemble, its decision and provenance."""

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
        """The hash that identifies the bundle. It covers networks and members by their hashes."""
        return sha256_json(self.model_dump(mode="json", exclude_defaults=True))

    @property
    def imported(self) -> bool:
        """Whether it is an imported network, which has no data set or scores of its own."""
        return bool(self.model and self.model.adapter and not self.provenance.calibration)

    @property
    def model_name(self) -> str:
        """What a comparison calls it."""
        return f"{self.family}-calibrated" if self.provenance.calibration else self.family

    @property
    def registered_name(self) -> str:
        if self.imported:
            return IMPORT_PREFIX + self.family
        return registered_name(self.provenance.dataset, self.task)


def registered_name(dataset: str, task: str) -> str:
    """Name a task's experiment and registered model, safely for an MLflow URI or query."""
    name = f"{dataset}-{task}"
    safe = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return safe if safe == name else f"{safe}-{sha256_json(name)[:6]}"
