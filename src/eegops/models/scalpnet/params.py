"""scalpnet's hyperparameters, and the sizes that are fixed."""

from typing import Annotated, Literal

from pydantic import Field

from eegops.models.family import NoEffect, NonNegative, Share, TrainingParams
from eegops.settings import Count, Fraction, Positive

INPUT_WINDOW_S = 8
# How far the network's running means reach back.
HISTORY_STEPS = 23

_CROPS = "scalpnet trains on crops that start anywhere and have a label for each second"


class ScalpNetParams(TrainingParams):
    """A `*_share` is the share of crops that get an augmentation, and a `*_spread` its strength."""

    steps: Count = 1600
    batch_size: Annotated[int, Field(ge=2)] = 16
    learning_rate: Positive = 4e-3
    weight_decay: NonNegative = 0.2
    label_smoothing: Share = 0.02
    overlap: Annotated[Share, NoEffect(_CROPS)] = 0.75
    straddling: Annotated[Literal["centre", "drop"], NoEffect(_CROPS)] = "centre"
    even_groups: Annotated[bool, NoEffect("scalpnet always balances patients and sites")] = False
    hard_share: Share = 0.3
    crop_steps: Annotated[int, Field(ge=8)] = 32
    crop_channels: Annotated[int, Field(ge=1)] = 8
    seizure_share: Annotated[float, Field(gt=0, lt=1)] = 0.4
    # Each crop is trained on about this many times, since making it costs as much as a step.
    reuse: Count = 1
    # How much a crop's loss leans on its most seizure-like seconds: one clear span is enough to
    # find a seizure, and one to raise a false alarm.
    seizure_focus: NonNegative = 0.5
    background_focus: NonNegative = 0.7
    overlaid_share: Fraction = 0.5  # another person's background is added
    artefact_share: Fraction = 0.25
    artefact_size: Annotated[float, Field(ge=1)] = 1.0  # scales the largest that background gets
    bad_electrode_share: Fraction = 0.0  # noise on the channels of one electrode
    # Of the seizure crops, those that are background with a simulated discharge.
    discharge_share: Fraction = 0.0
    # Of the background crops, those that are simulated throughout, and get an artefact.
    synthetic_share: Fraction = 0.0
    amplified_share: Fraction = 0.4  # quiet EEG is raised to 20-55 µV
    unnamed_share: Fraction = 0.2  # the channels' names are hidden
    gain_spread: NonNegative = 0.35
    stretch_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.18  # time stretching
    tilt_spread: Annotated[float, Field(ge=0, le=0.9)] = 0.3  # spectral tilt
    units: Annotated[int, Field(ge=4, le=256)] = 48
    # Networks that start apart, learn from the same crops, and whose logits are averaged. They
    # share one ONNX file, and are not the members of an ensemble bundle.
    members: Annotated[int, Field(ge=1, le=16)] = 1
