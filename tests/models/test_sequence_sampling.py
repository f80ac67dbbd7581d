"""A sequence model that sets `history_steps`, writes `network`, and nothing else."""

import re

import numpy as np
import pytest

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.inference.trace import Trace
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.settings import load_settings
from eegops.training.fit import fit
from eegops.training.problem import Problem
from eegops.training.suitability import choose_preparation
from tests.bundles import SEIZURE_S, scalp_task, split_of
from tests.own_families import edit
from tests.processes import CHECKOUT
from tests.tiny import SCALP

SETTINGS = {"prepare.rate_hz": 64, "prepare.lowpass_hz": 25, "prepare.notch_hz": None}
MODEL = "small_tcn.py:SmallTcn"


@pytest.fixture
def example(home):
    page = (CHECKOUT / "docs/extending.md").read_text()
    (source,) = re.findall(r"`small_tcn.py`:\n\n```python\n(.*?)```", page, re.DOTALL)
    (home / "small_tcn.py").write_text(source)
    return home / "small_tcn.py"


def problem_of(task):
    family, settings = get_family(MODEL), load_settings(SETTINGS)
    return Problem(
        family, task, choose_preparation(family, task, settings), split_of(task), settings
    )


def test_the_manuals_example_detects_and_streams_alike(mlflow_home, example):
    settings = SETTINGS | SCALP | {"train.steps": 150}
    run = eegops.train(MODEL, "simulated-scalp", trials=1, settings=settings)
    assert run.metrics["auroc"] > 0.8
    detector = eegops.load(run.model_uri)
    assert detector.manifest.model.history == 8
    write_scalp_recording(mlflow_home / "night.edf", 200, [eegops.Event(100, 50)], patient=2)
    recording = eegops.read("night.edf")
    detection = detector.detect(recording)
    assert any(event.onset_s < 125 < event.offset_s for event in detection.events)

    stream, signal = detector.stream(recording.channels), np.stack(recording.read())
    blocks = np.array_split(signal[list(stream.sources)], 97, axis=1)
    trace = Trace.join([*(stream.push(block) for block in blocks), stream.finish()])
    np.testing.assert_allclose(trace.probabilities, detection.trace.probabilities, atol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_each_labelled_step_has_the_class_and_the_signal_of_its_window(home, example, seed):
    problem = problem_of(scalp_task(home / "scalp"))
    params = problem.params()
    data = problem.training_data(problem.windowed_data(params, Workers()), "train")
    table, framing = data.windows(), data.framing
    known = {
        window[:, 96:160].tobytes(): (label, time_s)
        for window, label, time_s in zip(
            data.read(table.start), table.label, table.time_s, strict=True
        )
    }
    sampler = problem.family.sampler(params, data, np.random.default_rng(seed))
    seen = []
    for runs, labels in sampler.batches(5, lambda runs, channels: runs):
        assert (labels[:, :8] == -1).all()
        for row, step in np.argwhere(labels != -1):
            middle = runs[row, :, step * framing.step :][:, 96:160].tobytes()
            # The outermost steps of a recording are in no table, since they lack a whole window.
            if middle in known:
                label, time_s = known[middle]
                assert label == labels[row, step]
                assert label or not SEIZURE_S[0] - 3 < time_s < SEIZURE_S[1] + 8
                seen.append(label)
    assert len(seen) > 400
    assert 0.35 < np.mean(seen) < 0.65


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"causal"', '"same"', "depend on later signal"),
        ("history_steps + 1", "history_steps + 2", "more than 8 earlier steps"),
        ("(channels, None)", "shape", "make that axis of its Input None"),
        ("window // 64", "window // 32", r"shape \(2, 8, 2\).*must be \(2, 15, 2\)"),
        ("Dense(classes)", "Dense(3)", r"SmallTcn.network \(.*small_tcn.py, line 11\) gives"),
        ("Dense(classes)", "Dense(classes, size=1)", r"small_tcn.py, line 23\): ValueError"),
        ("Input((channels, None)),", "", "one declared input"),
        ("return Sequential", "Sequential", "returned NoneType"),
    ],
)
def test_a_faulty_network_is_refused_with_its_place(home, example, old, new, message):
    edit(example, old, new)
    problem = problem_of(scalp_task(home / "scalp"))
    with pytest.raises(eegops.EegopsError, match=message):
        fit(problem, "network", problem.params())
