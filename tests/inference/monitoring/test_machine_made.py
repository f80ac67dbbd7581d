"""Calibration waves, impedance checks and bare mains give a warning and no event."""

import pickle
import re

import numpy as np
import pytest
from scipy.signal import lfilter

import eegops
from eegops.inference.alarms import AlarmTracker
from eegops.inference.monitoring.machine_spans import MachineSpanFinder
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array, named_channels
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES
from tests.bundles import SCALP_CHANNELS
from tests.inference.scalp_bundles import STORED, sequence_bundle, simulated, unsmoothed_bundle
from tests.machine_made import KINDS, machine_made, sine, square

RATE_HZ = 200
TIME_S = np.arange(80 * RATE_HZ) / RATE_HZ


@pytest.fixture(scope="module")
def stored():
    return eegops.load(STORED)


def background(channels=4, deviation_uv=8.0):
    noise = np.random.default_rng(1).normal(size=(channels, len(TIME_S)))
    coloured = lfilter([1], [1, -0.95], noise)
    return deviation_uv * coloured / coloured.std()


def with_machine(signal, kind, start_s=25.0, end_s=55.0, noise_uv=1.0):
    made = machine_made(kind, len(signal), end_s - start_s, RATE_HZ, noise_uv)
    first = round(start_s * RATE_HZ)
    signal[:, first : first + made.shape[1]] = made
    return signal


def times(warnings):
    joined = " ".join(text for text in warnings if text.startswith("Machine-made"))
    return sorted((int(start), int(end)) for start, end in re.findall(r"(\d+)-(\d+) s", joined))


def span_finder(signal, rate_hz=RATE_HZ):
    finder = MachineSpanFinder([rate_hz] * len(signal))
    finder.push(list(signal))
    return finder


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_known_at_any_rate_with_or_without_noise(kind):
    for rate_hz, noise_uv in [(128, 0), (173.61, 1), (256, 2), (1000, 0.5)]:
        signal = machine_made(kind, 4, 20, rate_hz, noise_uv)
        assert times(span_finder(signal, rate_hz).warnings()) == [pytest.approx((0, 20), abs=1)]


@pytest.mark.parametrize(
    ("kind", "words"),
    [("square 1 Hz", "calibration"), ("impedance 31.25 Hz", "impedance"), ("mains 60 Hz", "mains")],
)
def test_a_span_gives_its_times_and_no_event(stored, kind, words):
    detection = stored.detect(with_machine(background(), kind), RATE_HZ, SCALP_CHANNELS)
    assert detection.events == ()
    assert times(detection.warnings) == [pytest.approx((25, 55), abs=1)]
    assert words in detection.warnings[0]


def test_a_wave_that_cancels_in_every_pair_is_still_reported(stored):
    signal = machine_made("sine 10 Hz", len(ELECTRODES), 30, RATE_HZ)
    detection = stored.detect(signal, RATE_HZ, ELECTRODES)
    assert (detection.events, times(detection.warnings)) == ((), [(0, 30)])


def test_not_even_its_edges_reach_a_model_that_does_not_smooth(home):
    detector = eegops.Detector(unsmoothed_bundle(home))
    for start_s in (25.0, 25.3, 25.6, 25.9):
        signal = with_machine(background(), "impedance 7.8 Hz", start_s, start_s + 20)
        assert detector.detect(signal, RATE_HZ, SCALP_CHANNELS).events == ()


def test_a_model_with_a_history_forgets_it(home):
    detector = eegops.Detector(sequence_bundle(home))
    signal = with_machine(background(), "impedance 7.8 Hz", 10, 30)
    whole, cut_up = (detector.detect(signal, RATE_HZ, SCALP_CHANNELS, block_s=s) for s in (99, 0.7))
    assert whole.events == ()
    assert (whole.trace.probabilities[whole.trace.time_s > 40, 1] > 0).all()
    np.testing.assert_allclose(cut_up.trace.probabilities, whole.trace.probabilities, atol=1e-5)
    assert detector.detect(20 * background(), RATE_HZ, SCALP_CHANNELS).events


def test_a_seizure_elsewhere_in_the_file_is_found_as_it_was(stored, home):
    signal = simulated(home, 120, (70, 110))
    (plain,) = stored.detect(signal, RATE_HZ, ELECTRODES).events
    detection = stored.detect(with_machine(signal, "square 3.3 Hz", 0, 30), RATE_HZ, ELECTRODES)
    assert times(detection.warnings) == [(0, 30)]
    assert [(e.onset_s, e.duration_s) for e in detection.events] == [
        (plain.onset_s, plain.duration_s)
    ]


@pytest.mark.parametrize(
    "added",
    [
        3000 * sine(TIME_S, 50),
        100 * sine(TIME_S, 60),
        100 * sine(TIME_S, 3),
        300 * sine(TIME_S, 5),
        60 * sine(TIME_S, 20),
        100 * sine(TIME_S, 4) + 1000 * sine(TIME_S, 50),
    ],
)
def test_eeg_beneath_mains_or_a_clean_rhythm_is_not_machine_made(added):
    assert span_finder(background() + added).warnings() == []


def test_a_square_wave_is_machine_made_even_over_eeg():
    assert times(span_finder(background() + 100 * square(TIME_S, 2)).warnings()) == [(0, 80)]


def test_leads_that_are_off_on_some_channels_leave_the_others_to_the_model():
    signal = background(18)
    with_machine(signal[:14], "mains 50 Hz")
    assert span_finder(signal).warnings() == []
    with_machine(signal[:17], "mains 50 Hz")
    assert times(span_finder(signal).warnings()) == [pytest.approx((25, 55), abs=1)]


def test_an_amplifier_that_blanks_for_a_moment_mutes_nothing():
    assert span_finder(with_machine(background(), "nothing", 25, 28, 0)).warnings() == []


def test_channels_of_different_rates_are_checked_together():
    finder = MachineSpanFinder([128, 256], onset_s=100)
    finder.push([machine_made("sine 10 Hz", 1, 20, rate_hz)[0] for rate_hz in (128, 256)])
    assert times(finder.warnings()) == [(100, 120)]


def test_a_live_stream_predicts_as_detect_does_for_any_block_size(stored, home):
    signal = with_machine(simulated(home, 100, (60, 95)), "mains 60 Hz", 10.4, 30)
    signal = with_machine(signal, "nothing", 40, 43)
    whole = stored.detect(signal, RATE_HZ, ELECTRODES)
    for size in (37, 1500):
        stream = stored.stream(named_channels(ELECTRODES, RATE_HZ))
        starts = range(0, signal.shape[1], size)
        parts = [stream.push(list(signal[:, at : at + size])) for at in starts]
        trace = Trace.join([*parts, stream.finish()])
        np.testing.assert_allclose(trace.probabilities, whole.trace.probabilities, atol=1e-5)
        np.testing.assert_allclose(trace.channel_scores, whole.trace.channel_scores, atol=0.05)
        assert stream.warnings() == list(whole.warnings)
    alarms = AlarmTracker(stored.manifest.decision, 1, 1.0, 0.0).push(trace)
    assert [alarm.onset_s for alarm in alarms if alarm.state == "start"] == [
        pytest.approx(60, abs=8)
    ]


@pytest.mark.parametrize(("smoothed", "delay_s"), [(True, 9.5), (False, 4.5)])
def test_ordinary_eeg_is_predicted_within_the_stated_delay(stored, home, smoothed, delay_s):
    detector = stored if smoothed else eegops.Detector(unsmoothed_bundle(home))
    rate_hz = round(detector.rate_hz)
    signal = simulated(home, 30, labels=DOUBLE_BANANA, rate_hz=rate_hz)
    stream = detector.stream(from_array(signal, rate_hz, DOUBLE_BANANA).channels)
    assert stream.delay_s == pytest.approx(delay_s)
    waits_s = []
    for end in range(rate_hz // 2, signal.shape[1], rate_hz // 2):
        trace = stream.push(list(signal[:, end - rate_hz // 2 : end]))
        waits_s += (end / rate_hz - trace.time_s).tolist()
    assert waits_s == pytest.approx([delay_s] * len(waits_s))
    assert len(waits_s) > 15


def test_memory_and_the_warning_stay_bounded():
    block = with_machine(background(1)[:, : 12 * RATE_HZ], "square 1 Hz", 0, 5)
    finder, sizes = MachineSpanFinder([RATE_HZ]), []
    for _ in range(120):
        finder.push(list(block))
        sizes.append(len(pickle.dumps(finder)))
    assert sizes[-1] < 1.02 * sizes[59]
    assert "and 70 earlier spans" in finder.warnings()[0]


@pytest.mark.parametrize("folder", ["seizure-free/sleep", "scalp/chbmit-2ch-continuous"])
def test_real_seizures_and_real_eeg_beneath_mains_are_not_machine_made(real_data, folder):
    paths = sorted(real_data(folder).rglob("*.edf*"))
    assert len(paths) >= 50
    for path in paths:
        recording = eegops.read(path)
        assert span_finder(recording.read(), recording.channels[0].rate_hz).warnings() == [], path


def test_muscle_beneath_millivolts_of_mains_is_not_mains_alone():
    muscle = np.random.default_rng(0).normal(0, 60, (8, 20 * 256))
    mains = machine_made("mains 50 Hz", 8, 20, 256)
    assert span_finder(muscle + mains, 256).warnings() == []
    assert "mains alone" in span_finder(muscle / 20 + mains, 256).warnings()[0]
