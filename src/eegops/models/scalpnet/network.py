"""The network of `scalpnet`. Importing this loads Keras.

Convolutions are written as matrix products over shifted slices, which XLA runs well on a CPU.
"""

from typing import Any

import keras
import numpy as np
from keras import ops

from eegops.dsp.features.second_frames import WAVE_SAMPLES
from eegops.models.scalpnet.params import HISTORY_STEPS

_KERNEL, _HOP, _FILTERS = 24, 8, 32
_SHAPES = 32
_SECOND_PARTS = 4
_CONTEXT_UNITS, _HEAD_UNITS = 24, 32
# How many frames the encoder reaches on each side.
_REACH = 3
# So low a logit is a probability of exactly 0.
_MASKING_LOGIT = 200.0


def build_network(features: int, units: int, members: int) -> keras.Model:
    """Build the network on (batch, channels, frames, features). It has three outputs.

    The first, (batch, steps, 1), is the members' mean logit. The others, (batch, steps, members),
    are what is trained: each member's logits, and those of its auxiliary loss head.
    """
    inputs = keras.Input((None, None, features))
    by_member = [ScalpLayers(units)(inputs) for _ in range(members)]
    logits, auxiliary = (ops.concatenate(head, axis=-1) for head in zip(*by_member, strict=True))
    return keras.Model(inputs, [ops.mean(logits, axis=-1, keepdims=True), logits, auxiliary])


# Stored weights are filed under this class's name, in the order in which `build` adds them.
class ScalpLayers(keras.layers.Layer):
    """One member: from (batch, channels, frames, features) to two logits (batch, frames − 6, 1).

    The first uses 23 earlier steps. The second, for the auxiliary loss, uses its own 8 s alone.
    """

    def __init__(self, units: int) -> None:
        super().__init__()
        self._units = units

    def build(self, shape: tuple[int | None, ...]) -> None:
        units, described = self._units, int(shape[-1] or 0) - WAVE_SAMPLES
        # Inputs, outputs, and the gain of the first weights.
        sizes = {
            "filters": (_KERNEL, _FILTERS, 1.4),
            "shapes": (2 * _FILTERS, _SHAPES, 1.4),
            "frame": (described + _SHAPES, units, 1.4),
            "near": (3 * units, units, 1.0),
            "far": (3 * units, units, 0.7),
            "attention": (units, 1, 0.3),
            "pooled": (2 * units, units, 0.7),
            "auxiliary": (units, 1, 0.3),
            "memory": (units, _CONTEXT_UNITS, 1.0),
            "context": (4 * (_CONTEXT_UNITS + 1), _HEAD_UNITS, 1.0),
            "output": (_HEAD_UNITS, 1, 0.3),
        }
        self._weight_indices = {name: 2 * index for index, name in enumerate(sizes)}
        for name, (inputs, outputs, gain) in sizes.items():
            start = keras.initializers.RandomNormal(stddev=gain / np.sqrt(inputs))
            self.add_weight((inputs, outputs), start, name=f"{name}_kernel")
            self.add_weight((outputs,), "zeros", name=f"{name}_bias")

    def compute_output_shape(self, shape: tuple[int | None, ...]) -> list[tuple[int | None, ...]]:
        return [(shape[0], None, 1), (shape[0], None, 1)]

    def call(self, frames: Any) -> list[Any]:
        live = frames[:, :, _REACH:-_REACH, :1]
        encoded = self._encode(frames) * live
        count = ops.sum(live, axis=1)
        present = ops.minimum(count, 1)
        mean = ops.sum(encoded, axis=1) / ops.maximum(count, 1)
        attention = self._dense("attention", encoded)
        weights = ops.softmax(attention - (1 - live) * _MASKING_LOGIT, axis=1)
        both = ops.concatenate([mean, ops.sum(weights * encoded, axis=1)], axis=-1)
        pooled = ops.relu(self._dense("pooled", both))
        remembered = ops.concatenate([ops.relu(self._dense("memory", pooled)), present], axis=-1)
        context = ops.relu(self._dense("context", self._running_means(remembered * present)))
        logits = self._dense("output", context), self._dense("auxiliary", pooled)
        return [logit * present - (1 - present) * _MASKING_LOGIT for logit in logits]

    def _encode(self, frames: Any) -> Any:
        """Encode each channel alike: a frame, then its neighbours, then its change over 8 s."""
        described = [frames[..., :-WAVE_SAMPLES], self._wave_shapes(frames[..., -WAVE_SAMPLES:])]
        frame = ops.relu(self._dense("frame", ops.concatenate(described, -1))) * frames[..., :1]
        before, now, after = frame[:, :, :-2], frame[:, :, 1:-1], frame[:, :, 2:]
        near = now + ops.relu(self._dense("near", ops.concatenate([before, now, after], axis=-1)))
        before, now, after = near[:, :, :-4], near[:, :, 2:-2], near[:, :, 4:]
        around = ops.concatenate([now, before + after, ops.abs(before - after)], axis=-1)
        return now + ops.relu(self._dense("far", around))

    def _wave_shapes(self, waves: Any) -> Any:
        """Apply two learnt convolutions to the wave itself, and average over the second."""
        rows = ops.reshape(waves, (-1, WAVE_SAMPLES))
        starts = range(0, WAVE_SAMPLES - _KERNEL + 1, _HOP)
        patches = ops.concatenate([rows[:, at : at + _KERNEL] for at in starts], axis=-1)
        filtered = ops.relu(self._dense("filters", ops.reshape(patches, (-1, _KERNEL))))
        shapes = ops.relu(self._dense("shapes", ops.reshape(filtered, (-1, 2 * _FILTERS))))
        averaging = np.tile(np.eye(_SHAPES, dtype=np.float32), (_SECOND_PARTS, 1))
        means = ops.matmul(ops.reshape(shapes, (-1, len(averaging))), averaging / _SECOND_PARTS)
        return ops.reshape(means, (*ops.shape(waves)[:-1], _SHAPES))

    def _running_means(self, steps: Any) -> Any:
        """Average over the last 2 steps, and over the 4, 6 and 12 before those."""
        padded = ops.pad(steps, ((0, 0), (HISTORY_STEPS, 0), (0, 0)))
        twos = (padded[:, 1:] + padded[:, :-1]) / 2
        fours = (twos[:, 2:] + twos[:, :-2]) / 2
        sixes = (2 * fours[:, 2:] + twos[:, :-4]) / 3
        twelves = (sixes[:, 6:] + sixes[:, :-6]) / 2
        means = twos[:, 22:], fours[:, 18:-2], sixes[:, 12:-6], twelves[:, :-12]
        return ops.concatenate(means, axis=-1)

    def _dense(self, name: str, inputs: Any) -> Any:
        kernel, bias = self.weights[self._weight_indices[name] : self._weight_indices[name] + 2]
        rows = ops.matmul(ops.reshape(inputs, (-1, kernel.shape[0])), kernel) + bias
        return ops.reshape(rows, (*ops.shape(inputs)[:-1], kernel.shape[1]))
