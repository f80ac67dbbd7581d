"""A family whose network answers for every second along a run of signal, with context."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from eegops.models.family import Family, TrainingParams
from eegops.settings import Count, Fraction

Spread = Annotated[float, Field(ge=0)]


class SequenceParams(TrainingParams):
    """How training crops are drawn and varied. A share is that of the crops that get something."""

    batch_size: Annotated[int, Field(ge=2)] = 16
    crop_steps: Annotated[int, Field(ge=8)] = 32
    crop_channels: Annotated[int, Field(ge=1)] = 8
    seizure_share: Annotated[float, Field(gt=0, lt=1)] = 0.4
    # Each crop is trained on about this many times, since making it costs as much as a step.
    reuse: Count = 1
    # How much a crop's loss leans on its most seizure-like seconds: one plain stretch is enough
    # to find a seizure, and one to raise a false alarm.
    seizure_focus: Spread = 0.5
    background_focus: Spread = 0.7
    overlaid_share: Fraction = 0.5
    artefact_share: Fraction = 0.25
    # Of the seizure crops, those that are background with a simulated discharge.
    discharge_share: Fraction = 0.0
    amplified_share: Fraction = 0.4
    unnamed_share: Fraction = 0.2
    gain_spread: Spread = 0.35
    stretch_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.18
    tilt_spread: Annotated[float, Field(ge=0, le=0.9)] = 0.3


class SequenceFamily(Family):
    """Its network maps the front end's (channels, frames, features) to logits (steps, 1).

    The front end treats each channel alone.
    A run of one window gives one step. Two further outputs (steps, members) are what is trained,
    each member alone: its logits, and at half the weight, logits that only steady training.
    An answer may rest on `history` earlier steps, and zeros mean that there is no signal.
    """

    takes = ("continuous",)
    any_channels = True
    paper_holds_out = "groups"
    Params: ClassVar[Any] = SequenceParams
    history: ClassVar[int]
    fine_tuning_steps: ClassVar[int]
