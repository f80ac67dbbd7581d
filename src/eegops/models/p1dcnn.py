"""The pyramidal one-dimensional CNN of Ullah, Hussain, Qazi and Aboalsamh (2018)."""

from collections.abc import Hashable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from eegops.dsp.steps import Batch, Layout, Step
from eegops.models.family import (
    Family,
    FrontEnd,
    NoEffect,
    NonNegative,
    Range,
    Share,
    TrainingParams,
    TrainingSample,
    WindowSpec,
)
from eegops.settings import Count

WINDOW = 512

# Filters of the three convolutions, units of the first dense layer, dropout.
VARIANTS = {
    "M1": ((8, 16, 24), 20, 0.0),
    "M2": ((8, 16, 24), 20, 0.5),
    "M3": ((8, 16, 24), 40, 0.0),
    "M4": ((8, 16, 24), 40, 0.5),
    "M5": ((24, 16, 8), 20, 0.0),
    "M6": ((24, 16, 8), 20, 0.5),
    "M7": ((24, 16, 8), 40, 0.0),
    "M8": ((24, 16, 8), 40, 0.5),
}
SCHEMES = {
    1: WindowSpec(WINDOW, vote_stride=256, training_stride=64),
    2: WindowSpec(WINDOW, vote_stride=128, training_stride=128),
}
_KERNELS_AND_STRIDES = ((5, 3), (3, 2), (3, 2))


class P1dCnn(Family):
    """One network votes over the input windows of a scored window. Input: (1, 512)."""

    name = "p1dcnn"
    summary = "A pyramidal 1-D CNN on 512 samples of one channel, voting over windows."
    source = "Ullah, Hussain, Qazi and Aboalsamh (2018)"
    rule = "vote"
    paper_holds_out = "groups"
    notches_short_recordings = True
    fast_layers = True

    class Params(TrainingParams):
        variant: Literal["M1", "M2", "M3", "M4", "M5", "M6", "M7", "M8"] = "M5"
        scheme: Literal[1, 2] = 1
        # `training-set` removes each window's mean and keeps its amplitude; `window` does not.
        normalisation: Literal["training-set", "window"] = "training-set"
        flip_sign: bool = True
        # The most white noise added to a training window, as a share of its deviation.
        noise: NonNegative = 0.0
        weight_decay: NonNegative = 0.05
        steps: Count = 4000
        overlap: Annotated[Share, NoEffect("p1dcnn takes its stride from `scheme`")] = 0.75

    space: ClassVar = {
        "variant": tuple(VARIANTS),
        "scheme": tuple(SCHEMES),
        "learning_rate": Range(5e-4, 1e-2, log=True),
        "weight_decay": (0.0, 0.05, 0.2),
    }

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        if len(layout.channels) != 1:
            return f"it takes one channel, not {len(layout.channels)}"
        if unit_samples < WINDOW:
            return f"it needs segments of {WINDOW} samples or more, not {unit_samples}"
        return None

    def view(self, params: Params, unit_samples: int, rate_hz: float) -> WindowSpec:
        return SCHEMES[params.scheme]

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        if params.normalisation == "window":
            return FrontEnd((Step("zscore"),))
        return super().front_end(params, sample, part)

    def architecture(self, params: Params) -> Hashable:
        return params.variant

    def augment(self, params: Params, batch: Batch, rng: np.random.Generator) -> Batch:
        if params.flip_sign:
            batch *= rng.choice(np.array([-1, 1], np.float32), (len(batch), 1, 1))
        if params.noise:
            # Half the windows stay clean. Uniform noise is several times quicker to draw.
            share = params.noise * rng.uniform(-1, 1, (len(batch), 1, 1)).clip(min=0)
            size = (np.sqrt(12) * share).astype(np.float32) * batch.std(axis=-1, keepdims=True)
            batch += size * (rng.random(batch.shape, np.float32) - 0.5)
        return batch

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Sequential, layers

        filters, units, dropout = VARIANTS[params.variant]
        # One row high, and flattened filter by filter: ONNX Runtime then fuses each block whole.
        stack = [Input(shape), layers.Reshape((1, WINDOW, 1))]
        for index, (kernel, stride) in enumerate(_KERNELS_AND_STRIDES):
            start = "glorot_uniform" if index else _differencing_filters
            stack += [
                layers.Conv2D(filters[index], (1, kernel), (1, stride), kernel_initializer=start),
                layers.BatchNormalization(momentum=0.9),
                layers.ReLU(),
            ]
        stack += [
            layers.Permute((3, 1, 2)),
            layers.Flatten(),
            layers.Dense(units, activation="relu"),
            layers.Dropout(dropout),
            layers.Dense(classes),
        ]
        return Sequential(stack)


def _differencing_filters(shape: tuple[int, ...], dtype: Any = None) -> Any:
    """Draw random filters, differenced up to three times.

    Slow waves dwarf fast ones in EEG, so plain random filters all start out seeing the same thing.
    """
    from keras import random

    filters = np.array(random.normal(shape, dtype=dtype))
    for index in range(shape[-1]):
        order = index % 4
        taps = np.diff(np.pad(filters[0, order:, 0, index], order), order)
        filters[0, :, 0, index] = taps / np.linalg.norm(taps)
    return filters
