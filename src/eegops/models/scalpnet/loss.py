"""scalpnet's loss."""

from dataclasses import dataclass
from typing import Any

# A class counts in full in a crop that has this many steps of it.
_FULL_STEPS = 8
# Lower logits are those of steps with no live channel, which are fixed and teach nothing.
_LOWEST_LIVE_LOGIT = -100


@dataclass(frozen=True)
class PeakWeightedLoss:
    """Binary cross-entropy that weights each crop's most seizure-like steps most, in each class.

    Each member of the network is trained alone, with its auxiliary loss at half the weight.
    Label smoothing is one-sided: a seizure's target becomes 1 - smoothing, and background stays 0.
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
