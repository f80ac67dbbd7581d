"""The scalpnet family, which joins its front end, network, sampler and loss."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from eegops.dsp.features.second_frames import RATE_HZ
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.inference.manifest import Decision
from eegops.models.family import Family, FrontEnd, Range, TrainingSample, WindowSpec
from eegops.models.loss import Loss
from eegops.models.sampling import Sampler
from eegops.models.scalpnet.loss import PeakWeightedLoss
from eegops.models.scalpnet.params import HISTORY_STEPS, INPUT_WINDOW_S, ScalpNetParams
from eegops.models.scalpnet.sampler import CropSampler
from eegops.models.training_data import TrainingData


class ScalpNet(Family):
    """A sequence model. Input: (any number of channels, seconds, features of `second_frames`)."""

    name = "scalpnet"
    summary = "Continuous scalp EEG in any montage, with 31 s of context. Start here."
    source = "eegops"
    Params = ScalpNetParams
    space: ClassVar = {"learning_rate": Range(2e-3, 6e-3, log=True), "artefact_share": (0.1, 0.25)}
    takes = ("continuous",)
    default_dataset = "simulated-scalp"
    any_channels = True
    paper_holds_out = "groups"
    history_steps = HISTORY_STEPS
    fine_tuning_steps = 400
    # A few patients' background is too narrow to keep it quiet on anyone else's.
    fine_tuning_defaults: ClassVar = {"synthetic_share": 0.1}
    # Only the threshold is chosen: more freedom would fit the few false alarms of validation.
    decision = Decision(
        threshold=0.8, smoothing_steps=7, min_duration_s=1, low_threshold=0.47, merge_gap_s=30
    )
    smoothings = (7,)
    min_durations_s = (1.0,)

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        # Below 28 Hz, amplifiers differ least, and neither mains frequency is left.
        return replace(usual, rate_hz=RATE_HZ, highpass_hz=0.5, lowpass_hz=28.0, notch_hz=None)

    def view(self, params: ScalpNetParams, unit_samples: int, rate_hz: float) -> WindowSpec:
        return WindowSpec(INPUT_WINDOW_S * RATE_HZ, RATE_HZ, RATE_HZ)

    def front_end(self, params: ScalpNetParams, sample: TrainingSample, part: str) -> FrontEnd:
        return FrontEnd((Step("second_frames"),))

    def architecture(self, params: ScalpNetParams) -> Hashable:
        return params.units, params.members

    def network(self, params: ScalpNetParams, shape: tuple[int, ...], classes: int) -> Any:
        from eegops.models.scalpnet.network import build_network

        return build_network(shape[-1], params.units, params.members)

    def sampler(
        self, params: ScalpNetParams, data: TrainingData, rng: np.random.Generator
    ) -> Sampler:
        return CropSampler(params, data, rng)

    def loss(self, params: ScalpNetParams) -> Loss:
        return PeakWeightedLoss(params.seizure_focus, params.background_focus)
