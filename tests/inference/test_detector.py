import json

import numpy as np
import pytest

import eegops
from eegops.inference import decisions
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Segment
from tests.bundles import (
    RATE_HZ,
    SCALP_CHANNELS,
    make_bundle,
    make_ensemble,
    scalp_signal,
    scalp_task,
    short_task,
    wave,
)


def test_the_majority_wins_and_the_mean_breaks_a_tie():
    majority = [[0.51, 0.49, 0], [0.51, 0.49, 0], [0, 1, 0]]
    tie = [[0.5, 0.3, 0.2], [0, 0.6, 0.4], [0, 0, 1]]
    assert decisions.join(np.array([majority, tie]), "vote").argmax(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize("rule", ["mean", "vote"])
def test_a_row_is_joined_alone_as_it_is_among_others(rule):
    votes = np.random.default_rng(0).dirichlet(np.ones(3), (20, 5)).astype(np.float32)
    alone = np.concatenate([decisions.join(row[None], rule) for row in votes])
    np.testing.assert_allclose(alone, decisions.join(votes, rule), rtol=1e-12)


def test_maf5_removes_a_pair_of_alarms_and_keeps_three():
    said = np.array([0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0])
    smoothed = decisions.smooth(np.column_stack([1 - said, said]).astype(float), 5, "vote")
    assert np.flatnonzero(smoothed[:, 1] > 0.5).tolist() == [8, 9, 10]


def test_only_runs_that_last_become_events():
    said = np.array([0, 1, 0, 0, 1, 1, 1, 0.0])
    trace = Trace(np.arange(2.0, 10), np.column_stack([1 - said, said]), said, np.empty((8, 0)))
    decision = Decision(threshold=0.5, min_duration_s=3)
    (event,) = decisions.find_events(trace, Segment(0, 0, 11), 1, decision, 1)
    assert (event.onset_s, event.duration_s) == (5.5, 3)


def test_any_block_size_gives_the_same_detection(home):
    task = scalp_task(home / "scalp")
    members = [make_bundle(home / f"m{slope}", task, slope=slope) for slope in (2, 8)]
    detector = eegops.Detector(make_ensemble(home / "both", task, members))
    whole, *others = (
        detector.detect(scalp_signal(), RATE_HZ, SCALP_CHANNELS, block_s=block_s)
        for block_s in (1000, 7.3, 0.11)
    )
    assert whole.events[0].onset_s == pytest.approx(20, abs=2.5)
    for other in others:
        assert [(e.onset_s, e.duration_s, e.channels) for e in other.events] == [
            (e.onset_s, e.duration_s, e.channels) for e in whole.events
        ]
        np.testing.assert_allclose(other.trace.probabilities, whole.trace.probabilities, atol=1e-6)


@pytest.mark.parametrize("rates_hz", [(200, 100), (100, 200)])
def test_members_answer_for_the_same_time_when_only_one_resamples(home, rates_hz):
    task = scalp_task(home / "scalp")
    members = [make_bundle(home / f"m{hz}", task, rate_hz=hz) for hz in rates_hz]
    detector = eegops.Detector(make_ensemble(home / "both", task, members))
    # By the seizure, the rows of one number are 3 s apart.
    signal = scalp_signal(3600, (3500, 3540)), 200.17, SCALP_CHANNELS
    joined = detector.detect(*signal).trace
    for column, member in enumerate(members):
        alone = eegops.Detector(member).detect(*signal).trace
        nearest = np.abs(alone.time_s - joined.time_s[3400:, None]).argmin(axis=1)
        np.testing.assert_allclose(
            joined.votes[3400:, column], alone.probabilities[nearest], atol=1e-6
        )
    assert joined.time_s[-1] > 3600 * 200 / 200.17 - 4


@pytest.fixture
def folder(home):
    return make_bundle(home / "model", short_task(home / "short")).folder


@pytest.mark.parametrize(
    ("signal", "cause"),
    [([1.0] * 50, "too short"), ([], "no samples|empty"), (["a"] * 2000, "number")],
)
def test_a_bad_signal_is_refused(folder, signal, cause):
    with pytest.raises(eegops.EegopsError, match=cause):
        eegops.load(folder).predict(signal)


def test_another_rate_is_resampled(folder):
    assert eegops.load(folder).predict(np.repeat(wave(True), 2), 2 * RATE_HZ).label == "seizure"


def edit(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda f: (f / "unit.onnx").write_bytes(b"x"), "unit.onnx is missing or damaged"),
        (lambda f: (f / "manifest.json").write_text("{"), "manifest.json is damaged"),
        (lambda f: (f / "manifest.json").unlink(), "not a bundle"),
        (lambda f: edit(f, lambda m: m.update(format_version=99)), "Upgrade eegops"),
        (lambda f: edit(f, lambda m: m["model"]["networks"][0].update(name="../x")), "damaged"),
        (lambda f: edit(f, lambda m: m["model"]["framing"].update(step=0)), "damaged"),
    ],
)
def test_a_damaged_or_newer_bundle_is_refused(folder, harm, cause):
    harm(folder)
    with pytest.raises(eegops.EegopsError, match=cause):
        eegops.load(folder)
