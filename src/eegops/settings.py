"""Validated settings: the defaults here, then `params.yaml`, then `--set key=value`."""

import codecs
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from eegops.errors import EegopsError, unknown
from eegops.workspace import Workspace, find_root, in_dvc_stage

Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
NoteMeaning = Literal["seizure", "start", "end", "background", "uncertain", "detection"]
ColumnRole = Literal[
    "onset", "onset_ms", "onset_min", "onset_samples",
    "offset", "offset_ms", "offset_min", "offset_samples",
    "duration", "duration_ms", "duration_min", "duration_samples",
    "date", "label", "seizure", "confidence", "channels",
    "file", "patient", "site", "rater", "rate_hz", "ignore",
]  # fmt: skip
SectionT = TypeVar("SectionT", bound=BaseModel)


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise ValueError("give a text encoding, such as cp1252, cp1251, gbk or shift_jis") from None
    return codecs.lookup(encoding).name


class Section(BaseModel):
    """A frozen group of settings that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


class SimulatedSettings(Section):
    seed: Seed = 0
    recordings_per_class: Annotated[int, Field(ge=3)] = 100
    patients: Count = 8
    hours: Positive = 4.0
    seizure_share: Annotated[float, Field(gt=0, le=0.2)] | None = None
    faint_share: Annotated[float, Field(ge=0, le=0.8)] = 0.0


class Credit(Section):
    terms: str
    citation: str = ""


class DataSettings(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]{0,59}$")] | None = None
    patients: tuple[str, ...] = ()
    distinct_patients: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()
    rate_hz: Positive | None = None
    seizure_words: tuple[str, ...] = ("seizure", "sz", "ictal")
    ignore_notes: tuple[str, ...] = ()
    notes: dict[str, NoteMeaning] = Field(default_factory=dict)
    columns: dict[str, ColumnRole] = Field(default_factory=dict)
    channels: dict[str, str] = Field(default_factory=dict)
    encoding: Annotated[str, AfterValidator(_codec_name)] | None = None
    seizure_duration_s: Annotated[float, Field(ge=1)] | None = None
    rater_rule: Literal["unanimous", "majority", "any"] = "unanimous"
    manifest_times: Literal["clock", "elapsed"] | None = None
    credits: dict[str, Credit] = Field(default_factory=dict)
    limits: tuple[str, ...] = ()
    simulated: SimulatedSettings = SimulatedSettings()


class SplitSettings(Section):
    seed: Seed = 0
    validation: Annotated[float, Field(gt=0, lt=1)] = 0.2
    test: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _leaves_training_groups(self) -> Self:
        if self.validation + self.test >= 1:
            raise ValueError("validation and test must add up to less than 1")
        return self


class PrepareSettings(Section):
    """How continuous recordings are prepared. Short ones get at most the notch."""

    montage: Literal["double-banana", "average"] = "double-banana"
    rate_hz: Annotated[int, Field(ge=32, le=2048)] = 256
    highpass_hz: Positive | None = 0.5
    lowpass_hz: Positive | None = 40.0
    notch_hz: Literal[50, 60] | None = 50

    @model_validator(mode="after")
    def _has_a_pass_band(self) -> Self:
        nyquist_hz = self.rate_hz / 2
        if (self.lowpass_hz or 0) >= nyquist_hz:
            raise ValueError("lowpass_hz must be below half of rate_hz")
        if (self.highpass_hz or 0) >= (self.lowpass_hz or nyquist_hz):
            raise ValueError("highpass_hz must be below lowpass_hz and half of rate_hz")
        return self


class TrainSettings(Section):
    trials: Count = 6
    steps: Count | None = None
    storage: str | None = None
    false_alarms_per_day: Annotated[float, Field(ge=0)] = 5.0
    candidates_per_day: Annotated[float, Field(ge=0)] = 40.0
    distillation: Annotated[float, Field(ge=0)] = 1.0
    weight_interpolation: Annotated[float, Field(gt=0, le=1)] = 0.7
    decision_folds: Annotated[int, Field(ge=2)] | None = None


class EnsembleSettings(Section):
    rule: Literal["mean", "majority"] = "mean"
    rounds: Count = 8


class FloorSettings(Section):
    sensitivity: Fraction | None = 0.8
    specificity: Fraction | None = 0.8
    f1: Fraction | None = None
    false_alarms_per_day: Annotated[float, Field(ge=0)] | None = 100.0


class DisturbanceSettings(Section):
    gain: Annotated[float, Field(ge=0, lt=1)] = 0.1
    hum: Annotated[float, Field(ge=0)] = 0.05
    noise: Annotated[float, Field(ge=0)] = 0.05
    max_drop: Fraction = 0.05


class GateSettings(Section):
    floors: FloorSettings = FloorSettings()
    measure: Literal["accuracy", "f1", "auroc", "g_mean"] = "f1"
    max_loss: Fraction = 0.01
    require_gain: bool = False
    require_judged: bool = False
    seizure_free: tuple[str, ...] = ()
    max_false_alarm_ratio: Annotated[float, Field(ge=1, le=1000)] | None = 1.5
    max_latency_ms: Positive = 250.0
    disturbances: DisturbanceSettings = DisturbanceSettings()


class Settings(Section):
    """Everything that a command can be told. `docs/settings.md` describes each key."""

    dataset: str | Annotated[tuple[str, ...], Field(min_length=1)] = "bonn"
    task: str | None = None
    seed: Seed = 0
    data_folder: str | None = None
    data: DataSettings = DataSettings()
    split: SplitSettings = SplitSettings()
    prepare: PrepareSettings = PrepareSettings()
    train: TrainSettings = TrainSettings()
    families: tuple[str, ...] = ("p1dcnn",)
    papers: dict[str, str] = Field(default_factory=dict)
    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    ensemble: EnsembleSettings = EnsembleSettings()
    gate: GateSettings = GateSettings()

    _root: Path = PrivateAttr(default_factory=find_root)
    _dataset_set: bool = PrivateAttr(default=False)

    @property
    def workspace(self) -> Workspace:
        return Workspace.at(self._root, self.data_folder or "data")

    @property
    def names_data(self) -> bool:
        """Whether the user chose `dataset` or `task`, and they are not merely the defaults."""
        untouched = self.dataset == Settings.model_fields["dataset"].default and self.task is None
        return self._dataset_set or not untouched or in_dvc_stage()

    def task_of(self, dataset: str | tuple[str, ...]) -> str | None:
        """Give the setting `task` if this is its data set. Another keeps its own default."""
        return self.task if dataset == self.dataset else None


def load_settings(
    overrides: Sequence[str] | Mapping[str, Any] = (), base: Mapping[str, Any] | None = None
) -> Settings:
    """Load the settings, with overrides as `key=value` texts or a mapping with dotted keys.

    A `params.yaml` in the current folder of the workspace wins over the one at its top,
    which is how each pipeline has its own. The sections in `base` replace those of that file.
    """
    root, here = find_root(), Path.cwd().resolve()
    folders = (here, root) if here.is_relative_to(root) else (root,)
    path = next((f / "params.yaml" for f in folders if (f / "params.yaml").is_file()), None)
    values = _read_yaml(path) if path else {}
    validated(Settings, values, origin=f" in {path}")
    values |= deepcopy(dict(base or {}))
    pairs = list(overrides.items() if isinstance(overrides, Mapping) else map(_parse, overrides))
    for key, value in pairs:
        _assign(values, key, value)
    settings = validated(Settings, values)
    settings._dataset_set = any(key == "dataset" for key, _ in pairs)
    return settings


def validated(
    section: type[SectionT], values: Mapping[str, Any], prefix: str = "", origin: str = ""
) -> SectionT:
    """Build `section`, turning the first fault into a message that names its key."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = prefix + ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            raise _unknown_key(section, fault["loc"], prefix, origin) from None
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "tuple_type":
            cause = f"it takes a list, such as [{fault['input']}]"
        raise EegopsError(
            f"The setting '{key.rstrip('.')}'{origin} cannot be {fault['input']!r}: {cause}."
        ) from None


def _unknown_key(section: Any, path: Sequence[int | str], prefix: str, origin: str) -> EegopsError:
    for part in path[:-1]:
        section, prefix = section.model_fields[part].annotation, f"{prefix}{part}."
    choices = [prefix + name for name in section.model_fields]
    # A bare "trials" most likely means "train.trials".
    choices += [
        f"{prefix}{name}.{path[-1]}"
        for name, field in section.model_fields.items()
        if path[-1] in getattr(field.annotation, "model_fields", ())
    ]
    return unknown(f"setting{origin}", f"{prefix}{path[-1]}", choices)


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise EegopsError(f"{path} is not valid YAML in UTF-8: {cause}. Correct it.") from error
    if not isinstance(values, dict):
        raise EegopsError(f"{path} must hold 'key: value' lines. Correct it.")
    return values


def _parse(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise EegopsError(f"--set takes key=value, such as train.trials=4, not '{override}'.")
    try:
        return key.strip(), yaml.safe_load(text)
    except yaml.YAMLError:
        return key.strip(), text


def _assign(values: dict[str, Any], key: str, value: Any) -> None:
    *parents, leaf = key.split(".")
    for parent in parents:
        if not isinstance(values.get(parent), dict):
            values[parent] = {}
        values = values[parent]
    values[leaf] = value
