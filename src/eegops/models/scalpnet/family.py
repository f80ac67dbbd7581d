"""The scalpnet family, which joins its front end, network and sampler, and its loss."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.inference.manifest import Decision
from eegops.models.family import Family, FrontEnd, Range, TrainingSample, WindowSpec
from eegops.models.loss import Loss
from eegops.models.sampling import Sampler
from eegops.models.scalpnet.params import HISTORY_STEPS, RATE_HZ, WINDOW_S, ScalpNetParams
from eegops.models.scalpnet.sampler import CropSampler
from eegops.models.training_data import TrainingData

# A class counts in full in a crop that has this many steps of it.
_FULL_STEPS = 8
# Lower logits are those of steps with no live channel, which are fixed and teach nothing.
_LOWEST_LIVE_LOGIT = -100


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
    # Only the threshold is chosen: more freedom would fit the few false alarms of validation.
    decision = Decision(threshold=0.8, smoothing_steps=7, min_duration_s=1)
    smoothings = (7,)
    min_durations_s = (1.0,)

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        # Below 28 Hz, amplifiers differ least, and neither mains frequency is left.
        return replace(usual, rate_hz=RATE_HZ, highpass_hz=0.5, lowpass_hz=28.0, notch_hz=None)

    def view(self, params: ScalpNetParams, unit_samples: int, rate_hz: float) -> WindowSpec:
        return WindowSpec(WINDOW_S * RATE_HZ, RATE_HZ, RATE_HZ)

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
        return FocusedLoss(params.seizure_focus, params.background_focus)


@dataclass(frozen=True)
class FocusedLoss:
    """Binary cross-entropy that weights each crop's most seizure-like steps most, in each class.

    Each member of the network is trained alone, with its auxiliary loss at half the weight.
    """

    seizure_focus: float
    background_focus: float

    def __call__(self, outputs: Any, labels: Any, smoothing: Any) -> Any:
        import tensorflow as tf

        def mean_loss(head: Any) -> Any:
            members = tf.unstack(head, axis=-1)
            return tf.reduce_mean([self._member_loss(each, labels, smoothing) for each in members])

        main, auxiliary = map(mean_loss, outputs[1:])
        return main + auxiliary / 2

    def _member_loss(self, logits: Any, labels: Any, smoothing: Any) -> Any:
        """Compute the loss of `logits` and `labels`, both of shape (crops, steps)."""
        import tensorflow as tf

        target = tf.cast(labels == 1, tf.float32) * (1 - smoothing)
        losses = tf.nn.sigmoid_cross_entropy_with_logits(target, logits)
        clipped, total = tf.stop_gradient(tf.clip_by_value(logits, -6, 4)), 0.0
        for label, focus in ((1, self.seizure_focus), (0, self.background_focus)):
            in_class = tf.cast((labels == label) & (logits > _LOWEST_LIVE_LOGIT), tf.float32)
            weights = in_class * tf.exp(focus * clipped)
            sums = tf.reduce_sum(weights * losses, axis=1)
            means = sums / (tf.reduce_sum(weights, axis=1) + 1e-6)
            fullness = tf.minimum(tf.reduce_sum(in_class, axis=1) / _FULL_STEPS, 1)
            total += tf.reduce_mean(means * fullness)
        return total
