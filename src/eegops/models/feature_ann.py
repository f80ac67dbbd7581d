"""The network on selected features of Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from eegops.dsp.scaling import fit_scale
from eegops.dsp.steps import Layout, Step, apply_steps
from eegops.models.family import Family, FrontEnd, Range, RunReport, TrainingParams, TrainingSample
from eegops.settings import Count

if TYPE_CHECKING:
    from eegops.evaluation.scored_set import ScoredSet

_HIDDEN_LAYERS = 7
_HIDDEN_UNITS = 8
_MIN_SAMPLES = 128


class FeatureAnn(Family):
    """Seven hidden layers of eight units. Input: (channels, features)."""

    name = "feature-ann"
    summary = "A small dense network on features chosen by their Bayes error."
    source = "Boonyakitanont, Lek-uthai, Chomtho and Songsiri (2019)"
    notches_short_recordings = True

    class Params(TrainingParams):
        # `selected` ranks all 76 on the training groups; `paper` takes the paper's ten.
        features: Literal["selected", "paper"] = "selected"
        compress: bool = True
        steps: Count = 3000
        even_groups: bool = True

    space: ClassVar = {
        "features": ("selected", "paper"),
        "learning_rate": Range(1e-3, 1e-2, log=True),
        "weight_decay": (0.0, 0.1, 1.0),
    }

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        if unit_samples < _MIN_SAMPLES:
            return f"its wavelet features need {_MIN_SAMPLES} samples or more, not {unit_samples}"
        return None

    def stored_steps(self, params: Params) -> tuple[Step, ...]:
        from eegops.dsp.features.handcrafted import FEATURE_NAMES, PAPER_FEATURES

        names = PAPER_FEATURES if params.features == "paper" else FEATURE_NAMES
        return (Step("features", {"names": list(names)}),)

    def stored_variants(self) -> Sequence[dict[str, str]]:
        return {"features": "selected"}, {"features": "paper"}

    def front_end(self, params: Params, sample: TrainingSample, part: str) -> FrontEnd:
        from eegops.dsp.features.selection import rank_features, select_features

        names = self.stored_steps(params)[0].params["names"]
        chosen, findings = names, {}
        if params.features == "selected":
            ranking = rank_features(sample.batch, sample.labels, sample.layout.channels)
            chosen = list(select_features(ranking, sample.batch))
            findings["ranking"] = [{**asdict(r), "selected": r.name in chosen} for r in ranking]
        indices = [names.index(name) for name in chosen]
        steps = [Step("take", {"indices": indices, "axis": 2})]
        if params.compress:
            typical = np.median(np.abs(sample.batch[:, :, indices]), axis=(0, 1))
            steps.append(Step("compress", {"knee": np.maximum(typical / 2, 1e-6).tolist()}))
        steps.append(fit_scale(apply_steps(steps, sample.batch, sample.layout), axis=0))
        return FrontEnd(tuple(steps), findings)

    def served_steps(self, stored: tuple[Step, ...], fitted: tuple[Step, ...]) -> tuple[Step, ...]:
        """Compute only the features that were chosen."""
        names = [stored[0].params["names"][index] for index in fitted[0].params["indices"]]
        return Step("features", {"names": names}), *fitted[1:]

    def architecture(self, params: Params) -> Hashable:
        return None

    def network(self, params: Params, shape: tuple[int, ...], classes: int) -> Any:
        from keras import Input, Sequential, layers

        # In layers this narrow, plain ReLU units die and take the whole network with them.
        hidden = [
            layers.Dense(_HIDDEN_UNITS, activation="leaky_relu", kernel_initializer="orthogonal")
            for _ in range(_HIDDEN_LAYERS)
        ]
        output = layers.Dense(1 if classes == 2 else classes)
        return Sequential([Input(shape), layers.Flatten(), *hidden, output])

    def report(
        self, front_ends: Mapping[str, FrontEnd], test: "ScoredSet", title: str
    ) -> RunReport:
        from eegops.evaluation.plots import bars

        ranking = front_ends[self.parts[0]].findings.get("ranking")
        if not ranking:
            return RunReport()
        rates = {}
        for row in ranking:
            label = f"{row['name']} *" if row["selected"] else row["name"]
            rates[label] = max(row["left"], row["right"])
        figure = bars(rates, "Improvement rate on the better side (* selected)", title)
        return RunReport({"feature_ranking": figure}, {"feature_ranking": ranking})
