"""A reconstruction of the CNN of Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019)."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from eegops.dsp.steps import Batch, Step
from eegops.models.family import Family, FrontEnd, Range, Sample, TrainingParams
from eegops.settings import Count

_STRIDE = 8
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

    class Params(TrainingParams):
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.25
        augment: bool = True
        steps: Count = 800
        batch_size: Annotated[int, Field(ge=2)] = 32
        label_smoothing: Annotated[float, Field(ge=0, lt=1)] = 0.05
        even_groups: bool = True

    space: ClassVar = {
        "learning_rate": Range(5e-4, 1e-2, log=True),
        "weight_decay": (0.0, 0.1, 1.0),
        "dropout": (0.25, 0.5),
    }

    def front_end(self, params: Params, sample: Sample, part: str) -> FrontEnd:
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
