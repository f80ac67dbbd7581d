"""The request and response models of the public routes and of the stream."""

import math
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from eegops.errors import EegopsError
from eegops.inference.monitoring.drift import AlarmDrift, FeatureDrift
from eegops.recordings.limits import MAX_CHANNELS, MAX_DURATION_S, MAX_RATE_HZ

# Without `fail_fast`, a million wrong samples would make a million errors.
_Samples = Annotated[list[float], Field(fail_fast=True)]
_Signal = _Samples | Annotated[list[_Samples], Field(fail_fast=True)]
_Rate = Annotated[float, Field(gt=0, le=MAX_RATE_HZ, description="The sampling rate.")]
_Names = Annotated[
    list[Annotated[str, Field(max_length=80)]],
    Field(min_length=1, max_length=MAX_CHANNELS, fail_fast=True),
]

# Six seconds of a 10 Hz rhythm: enough for a single-channel model to predict.
_EXAMPLE: Any = [round(30 * math.sin(2 * math.pi * 10 * sample / 173.61)) for sample in range(1042)]

InputT = TypeVar("InputT", bound=BaseModel)


class _Input(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")


class PredictRequest(_Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"rate_hz": 173.61, "signal": _EXAMPLE}]}
    )

    signal: _Signal = Field(description="Samples in µV, or a list of them for each channel.")
    rate_hz: _Rate
    channels: _Names | None = Field(None, description="A name for each channel, such as Fp1-F7.")


class StreamHeader(_Input):
    rate_hz: _Rate
    channels: _Names | None = None
    onset_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] = 0.0
    name: Annotated[str, Field(max_length=200)] | None = None
    patient: Annotated[str, Field(max_length=200)] | None = None
    threshold: float | None = None
    min_duration_s: float | None = None


class StreamBlock(_Input):
    signal: _Signal | None = None
    end: bool = False


class ServedModel(BaseModel):
    """The model that handled the request."""

    name: str = Field(examples=["bonn-AB-CD-E"])
    version: int | None = Field(description="In the registry; null for a bundle.", examples=[3])
    digest: str = Field(description="The SHA-256 that identifies the bundle.")
    family: str = Field(examples=["p1dcnn"])
    simulated: bool = Field(description="Whether it learnt from simulated EEG.", examples=[False])


class PredictReply(BaseModel):
    label: str = Field(examples=["AB"])
    probabilities: dict[str, float] = Field(examples=[{"AB": 0.9, "CD": 0.08, "E": 0.02}])
    warnings: list[str] = Field(examples=[[]])
    model: ServedModel


class Seizure(BaseModel):
    onset_s: float = Field(examples=[2996.0])
    duration_s: float = Field(examples=[40.0])
    confidence: float | None = Field(examples=[0.9])
    channels: list[str] = Field(examples=[["F7-T7"]])


class ProbabilityTrace(BaseModel):
    time_s: list[float] = Field(description="The centre of each window.", examples=[[2.0, 3.0]])
    probability: list[float] = Field(examples=[[0.01, 0.02]])


class DetectReply(BaseModel):
    events: list[Seizure]
    candidates: list[Seizure] = Field(
        description="Possible seizures below the threshold, best first, by peak probability."
    )
    channels_used: list[str] = Field(description="What the model read.", examples=[["Fp1-F7"]])
    warnings: list[str] = Field(examples=[[]])
    duration_s: float = Field(description="To the end, gaps included.", examples=[3600.0])
    start: str | None = Field(description="The header's time.", examples=["2001-01-01 11:42:54"])
    threshold: float | None = Field(description="Null: the likeliest class wins.", examples=[0.5])
    decision: dict[str, Any] = Field(description="The rule from probabilities to events.")
    trace: ProbabilityTrace | None = Field(default=None, description="Only with `?trace=true`.")
    model: ServedModel


class CardReply(BaseModel):
    """The model card, of which these are the main fields."""

    model_config = ConfigDict(extra="allow")

    model: ServedModel
    name: str
    version: int | None
    classes: list[str] = Field(examples=[["AB", "CD", "E"]])
    input: dict[str, Any]
    data: dict[str, Any]
    scores: dict[str, Any]
    limits: list[str]


class DriftReply(BaseModel):
    drifted: bool
    windows: int = Field(description="How many recent windows the features rest on.")
    distance_limit: float = Field(description="Lower for many recordings than for few.")
    features: dict[str, FeatureDrift]
    alarms: AlarmDrift
    model: ServedModel


class ErrorReply(BaseModel):
    error: str = Field(examples=["The signal is empty. Give at least one sample."])
    model: ServedModel | None


def parse(schema: type[InputT], text: str | bytes | bytearray) -> InputT:
    """Validate JSON against a model, or raise an `EegopsError` that names the wrong field."""
    try:
        return schema.model_validate_json(text)
    except ValidationError as error:
        details = error.errors(include_url=False, include_input=False, include_context=False)
    # Of a union's branches, the one that got furthest is the one that was meant.
    deepest = max(details, key=lambda detail: (len(detail["loc"]), detail["type"] != "list_type"))
    field, *indices = deepest["loc"] or ("The JSON",)
    where = f"{field!s:.40}" + "".join(f"[{part}]" for part in indices if isinstance(part, int))
    raise EegopsError(
        f"{where}: {deepest['msg']}. Send a JSON object with {', '.join(schema.model_fields)}."
    )
