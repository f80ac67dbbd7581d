"""Five CNNs on scalp maps of band power, which vote. Its paper gives no title or authors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegops.datasets.windows.tables import WindowTable
from eegops.dsp.features.spectral import BANDS
from eegops.dsp.preparation import Preparation
from eegops.dsp.scaling import fit_scale
from eegops.dsp.steps import Layout, Step, apply_steps
from eegops.errors import EegopsError
from eegops.inference import decisions
from eegops.models.family import (
    Family,
    FrontEnd,
    Range,
    RunReport,
    Share,
    TrainingParams,
    TrainingSample,
    WindowSpec,
    overlap_stride,
)
from eegops.settings import Count, Positive

if TYPE_CHECKING:
    from eegops.evaluation.scored_set import ScoredSet

_WINDOW_S = 5
_HIGHPASS_HZ = 0.1
_BEFORE_SEIZURE_S = (60, 300)
# The colour scale spans this many deviations of the training maps.
_COLOUR_SPAN = 6.0


class TopomapEnsemble(Family):
    """A CNN for each band, the majority vote, and MAF5. Input of each: (size, size)."""

    name = "topomap-ensemble"
    summary = "Five CNNs on scalp maps of relative band power, a vote, and a moving average."
    source = "An ensemble of CNNs on topographic maps (our copy has no title or authors)"
    takes = ("continuous",)
    default_dataset = "simulated-scalp"
    parts = tuple(BANDS)
    rule = "vote"
    decision = Family.decision.model_copy(update={"smoothing_rule": "vote"})
    smoothings = (5,)
    fast_layers = True

    class Params(TrainingParams):
        # Study 1 draws background at random; study 2 takes it from 5 to 1 minutes before onsets.
        background: Literal["random", "before-seizures"] = "random"
        overlap: Share = 0.8
        map_size: Annotated[int, Field(ge=8, le=256)] = 16
        dropout: Share = 0.25
        steps: Count = 1000
        batch_size: Annotated[int, Field(ge=2)] = 16
        optimizer: Literal["adam", "rmsprop"] = "rmsprop"
        learning_rate: Positive = 1e-3

    space: ClassVar = {"learning_rate": Range(2e-4, 5e-3, log=True), "dropout": (0.25, 0.5)}

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        from eegops.dsp.features.scalp_maps import electrode_positions

        if len(layout.channels) < 2:
            return "a scalp map needs two channels or more"
        try:
            electrode_positions(layout.channels)
        except EegopsError:
            return "a scalp map needs channels of the 10-20 system"
        return None

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        return replace(usual, highpass_hz=_HIGHPASS_HZ, lowpass_hz=None)

    def view(self, params: Params, unit_samples: int, rate_hz: float) -> WindowSpec:
        window = round(_WINDOW_S * rate_hz)
        return WindowSpec(window, window, overlap_stride(window, params.overlap))

    def stored_steps(self, params: Params) -> tuple[Step, ...]:
        return (Step("band_powers"),)

    def training_windows(
        self, params: Params, table: WindowTable, rng: np.random.Generator
    ) -> WindowTable:
        """Keep every seizure window, and as many of background, topped up at random."""
        seizure, background = np.flatnonzero(table.label == 1), np.flatnonzero(table.label == 0)
        background = rng.permutation(background)
        if params.background == "before-seizures":
            nearest_s, furthest_s = _BEFORE_SEIZURE_S
            lead_s = table.to_onset_s[background]
            elsewhere = (lead_s < nearest_s) | (lead_s > furthest_s)
            background = background[np.argsort(elsewhere, kind="stable")]
        return table[np.sort(np.concatenate([seizure, background[: len(seizure)]]))]

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        steps = (
            Step("take", {"indices": self.parts.index(part), "axis": 2}),
            Step("scalp_maps", {"size": params.map_size}),
        )
        maps = apply_steps(steps, sample.batch[:512], sample.layout)
        by_class = [maps[sample.labels[:512] == label] for label in (0, 1)]
        examples = np.concatenate([(of_class[0], of_class.mean(axis=0)) for of_class in by_class])
        return FrontEnd((*steps, fit_scale(maps)), {"examples": examples.tolist()})

    def architecture(self, params: Params) -> float:
        return params.dropout

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Model, layers, ops

        inputs = Input(shape)
        # The paper's maps are colour pictures: red, green and blue as in the "jet" scale.
        level = ops.expand_dims(inputs, -1) * (4 / _COLOUR_SPAN)
        peaks = np.array([1, 0, -1], np.float32)
        maps = ops.clip(1.5 - ops.abs(level - peaks), 0, 1)

        def block(filters: int, kernel: int, stride: int = 1) -> Any:
            yield layers.Conv2D(filters, kernel, stride, padding="same")
            yield layers.BatchNormalization(momentum=0.9)
            yield layers.ReLU()

        for layer in (
            *block(16, 3, stride=2),
            layers.MaxPooling2D(2, strides=1, padding="same"),
            *block(8, 2),
            layers.Dropout(params.dropout),
            layers.MaxPooling2D(2, padding="same"),
            *block(4, 2),
            layers.Dropout(params.dropout),
            layers.Flatten(),
            layers.Dense(32, activation="relu"),
            layers.Dense(classes),
        ):
            maps = layer(maps)
        return Model(inputs, maps)

    def report(
        self, front_ends: Mapping[str, FrontEnd], test: "ScoredSet", title: str
    ) -> RunReport:
        from eegops.evaluation.metrics import compute_metrics
        from eegops.evaluation.plots import scalp_map_grid

        rows, metrics = [], {}
        for (voter, maf5), scored in self.voters(test).items():
            scores = compute_metrics(scored.predictions)
            rows.append({"voter": voter, "maf5": maf5, **scores})
            key = f"{voter}_maf5" if maf5 else voter
            for name in scores.keys() & {"accuracy", "auroc"}:
                metrics[f"test_by_band/{key}/{name}"] = scores[name]
        maps = np.stack([front_ends[band].findings["examples"] for band in self.parts], axis=1)
        names = ["background, one", "background, mean", "seizure, one", "seizure, mean"]
        figure = scalp_map_grid(maps, names, self.parts, title)
        return RunReport({"example_maps": figure}, {"scores_by_band": rows}, metrics)

    def voters(self, scored: "ScoredSet") -> dict[tuple[str, bool], "ScoredSet"]:
        """Score each band and their vote, without and with MAF5, the moving average of 5 steps."""
        choices = {band: [column] for column, band in enumerate(self.parts)}
        results = {}
        votes = np.concatenate([d.trace.votes for d in scored.detections if len(d.trace)])
        for voter, columns in {**choices, "ensemble": list(range(len(self.parts)))}.items():
            joined = decisions.join(votes[:, columns], self.rule)
            for steps in (1, 5):
                decision = self.decision.model_copy(update={"smoothing_steps": steps})
                results[voter, steps > 1] = scored.with_probabilities(joined, decision)
        return results
