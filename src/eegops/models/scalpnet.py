"""Our detector for continuous scalp EEG: any montage, with half a minute of context."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.inference.manifest import Decision
from eegops.models.family import FrontEnd, Range, TrainingSample, WindowSpec
from eegops.models.sequence_family import SequenceFamily, SequenceParams
from eegops.settings import Count, Positive

_RATE_HZ = 64
_WINDOW_S = 8


class ScalpNet(SequenceFamily):
    """Input: (any number of channels, seconds, the features of `dsp.second_frames`)."""

    name = "scalpnet"
    summary = "Continuous scalp EEG in any montage, with 31 s of context. Start here."
    source = "eegops"
    default_dataset = "simulated-scalp"
    history = 23  # as the means of `ScalpLayers` reach back
    fine_tuning_steps = 400
    # Only the threshold is chosen: more freedom would fit the few false alarms of validation.
    decision = Decision(threshold=0.8, smoothing_steps=7, min_duration_s=1)
    smoothings = (7,)
    min_durations_s = (1.0,)

    class Params(SequenceParams):
        units: Annotated[int, Field(ge=4, le=256)] = 48
        # Networks that start apart, learn from the same crops, and whose logits are averaged.
        members: Annotated[int, Field(ge=1, le=16)] = 1
        steps: Count = 1600
        learning_rate: Positive = 4e-3
        weight_decay: Annotated[float, Field(ge=0)] = 0.2
        label_smoothing: Annotated[float, Field(ge=0, lt=1)] = 0.02
        hard_share: Annotated[float, Field(ge=0, lt=1)] = 0.3

    space: ClassVar = {"learning_rate": Range(2e-3, 6e-3, log=True), "artefact_share": (0.1, 0.25)}

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        """Below 28 Hz, amplifiers differ least, and neither mains frequency is left."""
        return replace(usual, rate_hz=_RATE_HZ, highpass_hz=0.5, lowpass_hz=28.0, notch_hz=None)

    def view(self, params: Params, unit_samples: int, rate_hz: float) -> WindowSpec:
        return WindowSpec(_WINDOW_S * _RATE_HZ, _RATE_HZ, _RATE_HZ)

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        return FrontEnd((Step("second_frames"),))

    def architecture(self, params: Params) -> Hashable:
        return params.units, params.members

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Model, ops

        from eegops.models.scalpnet_layers import ScalpLayers

        inputs = Input((None, None, shape[-1]))
        members = [ScalpLayers(params.units)(inputs) for _ in range(params.members)]
        answers, local = (ops.concatenate(own, axis=-1) for own in zip(*members, strict=True))
        return Model(inputs, [ops.mean(answers, axis=-1, keepdims=True), answers, local])
