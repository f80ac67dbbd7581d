"""A user's family can do what scalpnet does: bring its own sampler and loss, and see context."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest

import eegops
from eegops.models.families import families
from eegops.settings import load_settings
from eegops.tracking.store import open_store
from tests.tiny import SCALP

RATE_HZ, CROP_STEPS = 32, 4


class SpanSampler(eegops.Sampler):
    """Cuts crops that lie wholly in a seizure, or wholly in background."""

    def __init__(self, params, data, rng, calls):
        self.params, self.data, self.rng, self.calls = params, data, rng, calls
        self.windows = data.windows()

    def front_end_sample(self):
        rows = self.rng.integers(len(self.windows), size=16)
        return self.data.read(self.windows.start[rows]), self.windows.label[rows]

    def crops(self, data, rng, transform):
        samples = data.framing.window + (CROP_STEPS - 1) * data.framing.step
        seizures, background, _ = data.spans()
        labels, crops = np.arange(self.params.batch_size) % 2, []
        for label in labels:
            spans = [s for s in (seizures if label else background) if s.samples > samples]
            span = spans[rng.integers(len(spans))]
            first = rng.integers(span.first, span.end - samples)
            crops.append(span.signal[:, first : first + samples])
        return transform(np.stack(crops)), np.repeat(labels[:, None], CROP_STEPS, axis=1)

    def batches(self, steps, transform):
        for _ in range(steps):
            yield self.crops(self.data, self.rng, transform)

    def validation_batches(self, data, transform):
        self.calls["shared groups"] = set(data.windows().group) & set(self.windows.group)
        return [self.crops(data, np.random.default_rng(0), transform)]

    def hard_negative_candidates(self, epoch):
        return self.windows.start if epoch == 8 else super().hard_negative_candidates(epoch)

    def set_hard_negatives(self, starts, probabilities):
        by_class = [probabilities[self.windows.label == label].mean() for label in (0, 1)]
        self.calls.setdefault("mined", []).append(by_class)


class PowerSequence(eegops.Family):
    name = "power-sequence"
    takes = ("continuous",)
    history_steps = 1
    space: ClassVar = {"learning_rate": eegops.Range(0.05, 0.2)}

    class Params(eegops.TrainingParams):
        batch_size: int = 16
        learning_rate: float = 0.1
        offset: float = 100.0

    def __init__(self):
        self.calls = {}

    def preparation(self, usual, continuous):
        return replace(usual, rate_hz=RATE_HZ, lowpass_hz=12.0, notch_hz=None)

    def front_end(self, params, sample, part):
        return eegops.FrontEnd((eegops.Step("compress", {"knee": 30.0}),))

    def network(self, params, shape, classes):
        from keras import Input, Model, layers, ops

        inputs = Input((shape[0], None))
        power = ops.transpose(ops.square(inputs), (0, 2, 1))
        steps = layers.AveragePooling1D(4 * RATE_HZ, RATE_HZ)(power)
        return Model(inputs, layers.Conv1D(1, 2, padding="causal")(steps))

    def sampler(self, params, data, rng):
        return SpanSampler(params, data, rng, self.calls)

    def loss(self, params):
        from keras import ops

        def squared_error(outputs, labels, smoothing):
            errors = ops.sigmoid(outputs[..., 0]) - ops.cast(labels, "float32")
            return ops.mean(ops.square(errors)) + params.offset

        return squared_error


def test_a_users_sequence_family_trains_with_its_own_sampler_and_loss(mlflow_home, monkeypatch):
    family = PowerSequence()
    monkeypatch.setitem(families(), family.name, family)
    settings = SCALP | {"train.steps": 100}
    run = eegops.train(family.name, "simulated-scalp", trials=1, settings=settings)

    assert run.metrics["auroc"] > 0.8
    assert eegops.load(run.model_uri).manifest.model.history == 1
    logged = open_store(load_settings().workspace).client.get_run(run.run_id).data.metrics
    assert [logged["loss"], logged["val_loss"]] == pytest.approx([100, 100], abs=0.5)
    assert family.calls["shared groups"] == set()
    ((background, seizure),) = family.calls["mined"]
    assert background < 0.5 < seizure


def test_a_sampler_that_runs_dry_is_refused(mlflow_home, monkeypatch):
    monkeypatch.setitem(families(), PowerSequence.name, PowerSequence())
    monkeypatch.setattr(SpanSampler, "batches", lambda *_: iter(()))
    with pytest.raises(eegops.EegopsError, match="The sampler gave 0 of the 100 batches"):
        eegops.train(PowerSequence.name, "simulated-scalp", trials=1, settings=SCALP)
