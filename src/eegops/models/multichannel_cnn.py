"""A reconstruction of the CNN of Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019)."""

from functools import partial, reduce
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from eegops.dsp.steps import Batch, Step
from eegops.dsp.windows import Framing
from eegops.models.family import (
    Family,
    FrontEnd,
    Range,
    Share,
    SlidingLogits,
    TrainingParams,
    TrainingSample,
)
from eegops.settings import Count

_STRIDE = 8
# The samples that the stride and the two temporal poolings make into one place.
_TILE = 64
_KNEE_UV = 30.0
_GAIN_SPREAD = 0.25
_DROPPED_CHANNELS = 0.08


class MultichannelCnn(Family):
    """Temporal convolutions shared by the channels, then a spatial one. Input: (channels, 4 s).

    The paper names the kinds of layer and a size, 7,945 parameters, but not the layers' sizes.
    """

    name = "multichannel-cnn"
    summary = "Temporal, then spatial convolutions over 4 s of all channels."
    source = "Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019)"
    takes = ("continuous",)
    default_dataset = "simulated-scalp"
    fast_layers = True

    class Params(TrainingParams):
        dropout: Share = 0.25
        augment: bool = True
        steps: Count = 800
        batch_size: Annotated[int, Field(ge=2)] = 32
        label_smoothing: Share = 0.05
        even_groups: bool = True

    space: ClassVar = {
        "learning_rate": Range(5e-4, 1e-2, log=True),
        "weight_decay": (0.0, 0.1, 1.0),
        "dropout": (0.25, 0.5),
    }

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        return FrontEnd((Step("compress", {"knee": _KNEE_UV}),))

    def augment(self, params: Params, batch: Batch, rng: np.random.Generator) -> Batch:
        if params.augment:
            each = (len(batch), 1, 1)
            gain = rng.choice([-1, 1], each) * rng.lognormal(0, _GAIN_SPREAD, each)
            # A flat or muted channel must not look like a seizure.
            kept = rng.random((*batch.shape[:2], 1)) >= _DROPPED_CHANNELS
            batch *= (gain * kept).astype(np.float32)
        return batch

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Sequential, layers

        def block(filters: int, kernel: tuple[int, int], pool: int = 1) -> Any:
            yield layers.Conv2D(filters, kernel)
            yield layers.BatchNormalization(momentum=0.9)
            yield layers.ReLU()
            if pool > 1:
                yield layers.MaxPooling2D((1, pool), padding="same")

        return Sequential(
            [
                Input(shape),
                # A kernel of 32 samples at a stride of 8, folded so that it reads memory in order.
                layers.Reshape((*shape, 1)),
                layers.Cropping2D((0, (0, shape[1] % _STRIDE))),
                layers.Reshape((shape[0], shape[1] // _STRIDE, _STRIDE)),
                *block(8, (1, 4), pool=2),
                *block(16, (1, 3), pool=4),
                *block(8, (1, 1)),
                *block(16, (shape[0], 1), pool=4),
                layers.Flatten(),
                layers.Dropout(params.dropout),
                layers.Dense(70, activation="relu"),
                layers.Dense(1),
            ]
        )

    def sliding_logits(self, framing: Framing) -> SlidingLogits | None:
        tiles, hop = framing.window / _TILE, framing.step / _TILE
        if not (tiles.is_integer() and hop.is_integer() and 2 * hop <= tiles and tiles > 2):
            return None
        return partial(_slide, int(tiles), int(hop))


def _slide(tiles: int, hop: int, network: Any, runs: Any) -> Any:
    """Apply the layers of `network` to windows of so many `tiles` that start every `hop` tiles.

    Pooling pads a window's ends, so its first and last tile are its own. The rest are shared.
    """
    import tensorflow as tf

    layers = network.layers
    first, second, spatial, head = layers[3:6], layers[7:10], layers[11:17], layers[17:]
    count, channels = tf.shape(runs)[0], runs.shape[1]
    windows = (tf.shape(runs)[2] // _TILE - tiles) // hop + 1

    def apply(stack: Any, values: Any) -> Any:
        return reduce(lambda inner, layer: layer(inner, training=False), stack, values)

    def pool(values: Any, size: int, stride: int) -> Any:
        return tf.nn.max_pool2d(values, (1, size), (1, stride), "VALID")

    # A tile is 8 places of `fine`, and 4 of `paired` and of `coarse`.
    fine = apply(first, tf.reshape(runs, (count, channels, -1, _STRIDE)))
    paired = pool(fine, 2, 2)
    coarse = apply(second, paired)

    # A window's last place of `fine` has no partner, so its last of `coarse` is its own too.
    end, every = 4 * (tiles - 1), 4 * hop
    ends = [paired[:, :, place::every] for place in (end, end + 1)]
    ends.append(fine[:, :, 2 * end + 4 :: 2 * every])
    last_coarse = apply(second, tf.reshape(tf.concat(ends, 3), (-1, 1, 3, fine.shape[3])))
    last_coarse = tf.reshape(last_coarse, (count, channels, -1, coarse.shape[3]))

    firsts = pool(coarse, 3, every)[:, :, :windows]
    lasts = tf.maximum(coarse[:, :, end - 1 :: every], last_coarse)
    joined = apply(spatial, tf.concat([firsts, lasts, pool(coarse[:, :, 3:], 4, 4)], 2))
    each = tf.range(windows)[:, None]
    places = tf.concat([each, 2 * windows + hop * each + tf.range(tiles - 2), windows + each], 1)
    gathered = tf.gather(joined, places, axis=2)
    return apply(head, tf.reshape(gathered, (-1, 1, tiles, joined.shape[3])))
