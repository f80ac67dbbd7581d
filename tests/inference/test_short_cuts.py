"""Clips in one piece and long recordings on threads get the answers of a plain stream."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import eegops
from eegops.dsp.faults import FaultWatch, clip_warnings
from eegops.dsp.filters import BandFilter, ClipFilter
from eegops.inference.bundle import write_manifest
from eegops.inference.decisions import join, joined_mean
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, short_task, wave
from tests.inference.scalp_bundles import jumpy_bundle, remembering_bundle

# Where a fault starts, how long it lasts, and the value that the signal sticks at.
FAULTS = st.lists(
    st.tuples(st.integers(0, 4000), st.integers(1, 2000), st.sampled_from([0.0, 7.0, 3000.0])),
    max_size=2,
)


def spoilt(signal, faults):
    for first, count, value in faults:
        signal[..., first : first + count] = value
    return signal


def prepared_with(bundle, **changes):
    model = bundle.manifest.model
    model = model.model_copy(update={"preparation": replace(model.preparation, **changes)})
    write_manifest(bundle.folder, bundle.manifest.model_copy(update={"model": model}))
    return bundle.folder


@pytest.mark.parametrize(
    "changes",
    [{}, {"notch_hz": 50}, {"highpass_hz": 0.5, "lowpass_hz": 40}, {"channels": ("Fp1-F7",)}],
)
def test_predict_gives_the_mean_of_what_detect_finds(home, changes):
    bundle = make_bundle(home / "model", short_task(home / "short"), slope=1)
    detector = eegops.Detector(prepared_with(bundle, **changes))
    names = ["F7", "Fp1", "O2"] if "channels" in changes else ["Cz"]

    @settings(suppress_health_check=list(HealthCheck))
    @given(st.booleans(), st.integers(1024, 5000), FAULTS, st.sampled_from([1e-6, 1, 1e3]))
    def compare(seizure, samples, faults, gain):
        signal = np.stack([wave(seizure, samples, seed) + 80 for seed in range(len(names))])
        arguments = gain * spoilt(signal, faults), RATE_HZ, names
        detection = detector.detect(*arguments, min_duration_s=0)
        wanted = detection.trace.probabilities.mean(axis=0)
        for prediction in detector.predict(*arguments), detector.predict(from_array(*arguments)):
            assert list(prediction.probabilities.values()) == pytest.approx(wanted, abs=1e-5)
            assert prediction.warnings == detection.warnings

    compare()


@pytest.mark.parametrize("level", [0, 70, 3001, 8_388_607])
def test_a_flat_clip_is_no_seizure_at_any_level(home, level):
    bundle = make_bundle(home / "model", short_task(home / "short"), slope=-1)
    detector = eegops.Detector(prepared_with(bundle, notch_hz=50))
    for samples in 1024, 1100, 2048:
        assert detector.predict(np.full(samples, level, np.float32)).probabilities["seizure"] == 0


def test_an_array_of_any_type_and_order_gets_one_answer_and_stays_as_it_was(home):
    detector = eegops.Detector(make_bundle(home / "model", short_task(home / "short"), slope=1))
    signal = wave(True, 2048).round()
    wanted = detector.predict(signal.tolist()).probabilities
    for same in *map(signal.astype, (">i2", "f", ">f", "g")), signal.repeat(2)[::2], signal[None]:
        assert detector.predict(same).probabilities == pytest.approx(wanted)
        np.testing.assert_array_equal(same.ravel(), signal)
    for kind, bad in ("f", np.nan), ("d", -np.inf), ("f", 1e13), ("f", 1e30), ("d", 1e200):
        with pytest.raises(eegops.EegopsError, match="Sample 6 of channel 1"):
            detector.predict(spoilt(signal.astype(kind), [(5, 1, bad)]))


@given(st.integers(1, 700), st.sampled_from([(None, None, 50), (None, 40, 60), (0.5, 40, None)]))
def test_a_clip_is_filtered_as_after_a_long_time_at_its_first_sample(samples, bands):
    clip = np.random.default_rng(0).normal(300, 50, (2, samples))
    longer = np.pad(clip, ((0, 0), (20_000, 0)), mode="edge")
    wanted = BandFilter(2, 256, *bands).push(longer)[:, -samples:]
    np.testing.assert_allclose(ClipFilter(samples, 256, *bands)(clip), wanted, atol=1e-6)


@given(st.integers(1, 5), st.integers(1, 6), st.integers(2, 4), st.sampled_from(["vote", "mean"]))
def test_a_clips_votes_are_joined_as_a_streams(units, voters, classes, rule):
    votes = np.random.default_rng(units).dirichlet(np.ones(classes), (units, voters))
    found = joined_mean(votes.reshape(-1, classes).tolist(), units, rule)
    assert found == pytest.approx(join(votes, rule).mean(axis=0))


@given(FAULTS, st.floats(-4, 4), st.integers(30, 5000))
def test_a_clip_gets_the_warnings_of_a_watch(faults, log_gain, samples):
    clip = np.random.default_rng(0).normal(0, 10**log_gain, (2, samples))
    spoilt(clip[1], faults)
    watch = FaultWatch(["a", "b"], RATE_HZ)
    for block in np.array_split(clip, 7, axis=1):
        watch.push(block)
    assert clip_warnings(clip, ["a", "b"], RATE_HZ) == watch.warnings()


@pytest.mark.parametrize("make", [jumpy_bundle, remembering_bundle])
def test_a_long_recording_gets_the_answers_of_a_live_stream(home, make):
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
