"""The CNN on transformed signals of San-Segundo, Gil-Martín, D'Haro and Pardo (2019)."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegops.dsp.scaling import fit_scale
from eegops.dsp.steps import Layout, Step
from eegops.models.family import Family, FrontEnd, Range, Share, TrainingParams, TrainingSample
from eegops.settings import Count, Positive

INPUTS = ("raw", "emd", "wavelet", "fourier", "all")

_DROPOUT = 0.2
_POOL = 3
_MIN_SAMPLES = 32
# EMD is nearly all the cost of `all`, so the two inputs share one stored table.
_STEP_OF = {"emd": "all_transforms", "all": "all_transforms"}


class TransformCnn(Family):
    """Input: (rows, length) of one transform, or (channels, every transform end to end)."""

    name = "transform-cnn"
    summary = "A CNN on the raw signal, its EMD, wavelet or Fourier transform, or all four."
    source = "San-Segundo, Gil-Martín, D'Haro and Pardo (2019)"
    takes = ("short",)
    notches_short_recordings = True
    fast_layers = True

    class Params(TrainingParams):
        input: Literal["raw", "emd", "wavelet", "fourier", "all"] = "fourier"
        steps: Count = 1500
        batch_size: Annotated[int, Field(ge=2)] = 50
        optimizer: Literal["adam", "rmsprop"] = "rmsprop"
        learning_rate: Positive = 1e-3
        overlap: Share = 0.5

    space: ClassVar = {"input": INPUTS, "learning_rate": Range(3e-4, 3e-3, log=True)}

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        if unit_samples < _MIN_SAMPLES:
            return f"it needs segments of {_MIN_SAMPLES} samples or more, not {unit_samples}"
        return None

    def stored_steps(self, params: Params) -> tuple[Step, ...]:
        if params.input == "raw":
            return (Step("lowpass"),)
        return Step("lowpass"), Step(_STEP_OF.get(params.input, params.input))

    def stored_variants(self) -> Sequence[dict[str, str]]:
        return [{"input": name} for name in INPUTS]

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        if params.input not in _STEP_OF:
            return FrontEnd((fit_scale(sample.batch),))
        lengths = [rows * length for rows, length in _shapes(sample.batch.shape[-1]).values()]
        pieces = np.split(sample.batch, np.cumsum(lengths)[:-1], axis=-1)
        scales = [fit_scale(piece.ravel()).params for piece in pieces]
        fitted = {name: [scale[name] for scale in scales] for name in ("mean", "deviation")}
        return FrontEnd((Step("scale", fitted | {"repeats": lengths}),))

    def architecture(self, params: Params) -> Hashable:
        return params.input if params.input in _STEP_OF else None

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Model, layers

        inputs = Input(shape)
        images = [inputs]
        if params.input in _STEP_OF:
            images, first = [], 0
            for name, (rows, length) in _shapes(shape[-1]).items():
                piece = inputs[:, :, first : first + rows * length]
                first += rows * length
                if params.input in (name, "all"):
                    images.append(layers.Reshape((shape[0] * rows, length))(piece))
        branches = [_branch(image) for image in images]
        joined = layers.Concatenate()(branches) if len(branches) > 1 else branches[0]
        for units in (128, 32):
            joined = layers.Dropout(_DROPOUT)(layers.Dense(units, activation="relu")(joined))
        return Model(inputs, layers.Dense(1 if classes == 2 else classes)(joined))


def _branch(image: Any) -> Any:
    from keras import layers

    for layer in (
        layers.Reshape((*image.shape[1:], 1)),
        layers.Conv2D(32, (1, 5), padding="same", activation="relu"),
        layers.MaxPooling2D((min(_POOL, image.shape[1]), _POOL)),
        layers.Dropout(_DROPOUT),
        layers.Conv2D(32, (1, 5), padding="same", activation="relu"),
        layers.Dropout(_DROPOUT),
        layers.Flatten(),
    ):
        image = layer(image)
    return image


def _shapes(length: int) -> dict[str, tuple[int, int]]:
    from eegops.dsp.features.transforms import concatenated_shapes

    return concatenated_shapes(length)
