"""Blocks of any size, threads and ensembles give the probabilities of a plain stream."""

import numpy as np
import pytest

import eegops
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array
from tests.bundles import (
    RATE_HZ,
    SCALP_CHANNELS,
    make_bundle,
    make_ensemble,
    scalp_signal,
    scalp_task,
)
from tests.inference.scalp_bundles import sequence_bundle, unsmoothed_bundle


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
def test_members_predict_for_the_same_time_when_only_one_resamples(home, rates_hz):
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


@pytest.mark.parametrize("make", [unsmoothed_bundle, sequence_bundle])
def test_a_long_recording_gets_the_probabilities_of_a_live_stream(home, make):
    detector = eegops.Detector(make(home))
    signal = scalp_signal(2400, (1500, 1560))
    signal += np.random.default_rng(0).normal(0, 15, signal.shape).cumsum(axis=1) % 40
    signal[0, 700 * RATE_HZ : 720 * RATE_HZ] = 3000
    signal[:, 900 * RATE_HZ : 960 * RATE_HZ] = scalp_signal(60, None)  # as from a machine
    recording = from_array(signal, RATE_HZ, SCALP_CHANNELS)
    stream = detector.stream(recording.channels)
    blocks = np.array_split(signal[list(stream.sources)], 300, axis=1)
    live = Trace.join([*(stream.push(list(block)) for block in blocks), stream.finish()])
    detection = detector.detect(recording)
    assert any(1490 < event.onset_s < 1530 for event in detection.events)
    np.testing.assert_array_equal(detection.trace.time_s, live.time_s)
    np.testing.assert_allclose(detection.trace.probabilities, live.probabilities, atol=1e-5)
    np.testing.assert_allclose(detection.trace.channel_scores, live.channel_scores, 1e-3, 1e-2)
    assert set(stream.warnings()) <= set(detection.warnings)
