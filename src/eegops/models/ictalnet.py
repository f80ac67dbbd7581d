"""ictalnet: one encoder for every channel, pooled across channels by attention."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegops.dsp.preparation import Preparation
from eegops.dsp.scaling import fit_scale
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
)
from eegops.settings import Count, Fraction, Positive

_SCALP_RATE_HZ = 128
_SCALP_LOWPASS_HZ = 40.0
_MIN_SAMPLES = 64
_LARGEST_DEVIATIONS = 5.0
_MASKING_LOGIT = 50.0
_NEEDS_COPIES = NoEffect(
    "no disturbed copy is stored while models.ictalnet.copies is 1",
    when=lambda params: params.copies == 1 and params.disturbed > 0,
)


class IctalNet(Family):
    """Input: (any number of channels, descriptors). Its second output scores each channel."""

    name = "ictalnet"
    summary = "Any channels in any order: a shared encoder, pooled by attention."
    source = "eegops"
    any_channels = True
    paper_holds_out = "groups"
    decision = Family.decision.model_copy(update={"smoothing_steps": 21})
    smoothings = (9, 15, 21)
    fast_layers = True

    class Params(TrainingParams):
        bands: Count = 48
        top_hz: Positive = 128.0
        floor: Fraction = 0.0
        filters: Annotated[int, Field(ge=0, le=16)] = 12
        # Groups of descriptors to withhold from the network, to see what each is worth.
        without: tuple[Literal["amplitude", "spectrum", "rhythm", "shape"], ...] = ()
        copies: Count = 3
        disturbed: Annotated[Fraction, _NEEDS_COPIES] = 0.1
        gain_spread: NonNegative = 0.05
        dropped_channels: Share = 0.0
        units: Annotated[int, Field(ge=1, le=256)] = 256
        input_dropout: Share = 0.2
        dropout: Share = 0.3
        attention: bool = True
        steps: Count = 4000
        weight_decay: NonNegative = 0.1
        label_smoothing: Share = 0.05
        overlap: Share = 0.875

    # There are few patients to learn from, and the finer descriptors only tell them apart.
    continuous_defaults: ClassVar = {
        **{"bands": 13, "top_hz": 45.0, "floor": 0.05, "filters": 0, "copies": 1},
        **{"gain_spread": 0.3, "dropped_channels": 0.1, "overlap": 0.75},
        **{"units": 64, "input_dropout": 0.5, "dropout": 0.0},
        **{"steps": 600, "weight_decay": 3.0, "label_smoothing": 0.1},
    }
    space: ClassVar = {
        "learning_rate": Range(1e-3, 6e-3, log=True),
        "weight_decay": (0.1, 1.0, 3.0),
        "input_dropout": (0.2, 0.5),
    }

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        if unit_samples < _MIN_SAMPLES:
            return f"it needs segments of {_MIN_SAMPLES} samples or more, not {unit_samples}"
        return None

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        if not continuous:
            return usual
        rate_hz = min(usual.rate_hz, _SCALP_RATE_HZ)
        lowpass_hz = min(usual.lowpass_hz or rate_hz, _SCALP_LOWPASS_HZ, 0.45 * rate_hz)
        return replace(usual, rate_hz=rate_hz, lowpass_hz=lowpass_hz)

    def stored_steps(self, params: Params) -> tuple[Step, ...]:
        chosen = params.model_dump(include={"bands", "top_hz", "floor", "filters"})
        return Step("disturbed_copies", {"copies": params.copies}), Step("descriptors", chosen)

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        clean = sample.batch[:, 0].reshape(-1, sample.batch.shape[-1])
        live = clean[clean[:, 0] > 0]
        fitted = fit_scale(live if len(live) else clean, axis=0).params
        # The first column marks live channels, and must stay 0 or 1.
        fitted["mean"][0], fitted["deviation"][0] = 0.0, 1.0
        return FrontEnd((Step("take", {"indices": 0, "axis": 1}), Step("scale", fitted)))

    def served_steps(self, stored: tuple[Step, ...], fitted: tuple[Step, ...]) -> tuple[Step, ...]:
        """Leave out the disturbed copies, which are for training alone."""
        return stored[1:] + fitted[1:]

    def augment(self, params: Params, batch: Batch, rng: np.random.Generator) -> Batch:
        count, copies, channels, _ = batch.shape
        pick = rng.integers(1, max(copies, 2), count) * (rng.random(count) < params.disturbed)
        chosen = batch[np.arange(count), pick % copies]
        scaled = np.isin(_descriptor_groups(params), ("amplitude", "spectrum"))
        chosen[..., scaled] += rng.normal(0, params.gain_spread, (count, 1, 1)).astype(np.float32)
        live = chosen[..., 0] * (rng.random((count, channels)) >= params.dropped_channels)
        chosen[..., 0] = np.where(live.any(axis=1, keepdims=True), live, chosen[..., 0])
        return chosen[:, None]

    def architecture(self, params: Params) -> Hashable:
        names = {"bands", "filters", "without", "units", "input_dropout", "dropout", "attention"}
        return params.model_dump_json(include=names)

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Model, layers, ops

        inputs = Input((None, shape[-1]))
        live = inputs[:, :, :1]
        shown = ~np.isin(_descriptor_groups(params), ("live", *params.without))
        encoded = ops.clip(inputs, -_LARGEST_DEVIATIONS, _LARGEST_DEVIATIONS)
        encoded = layers.Dropout(params.input_dropout)(encoded * shown.astype(np.float32))
        encoded = layers.Dense(params.units, activation="relu")(encoded)
        encoded = layers.Dropout(params.dropout)(encoded)
        logits = layers.Dense(classes)(encoded)

        flat = (1 - live) * _MASKING_LOGIT
        weights = ops.softmax(-flat, axis=1)
        if params.attention:
            # Half the weight stays even, so that one odd electrode cannot carry a decision.
            attention = layers.Dense(1, kernel_initializer="zeros")(encoded)
            weights = (weights + ops.softmax(attention - flat, axis=1)) / 2
        evidence = ops.softmax(logits, axis=-1)[:, :, -1:] * weights * live
        return Model(inputs, [ops.sum(weights * logits, axis=1), evidence[:, :, 0]])


def _descriptor_groups(params: IctalNet.Params) -> Any:
    """Name the group of each descriptor."""
    from eegops.dsp.features.descriptors import feature_group_sizes

    sizes = feature_group_sizes(params.bands, params.filters)
    return np.repeat(list(sizes), list(sizes.values()))
