"""An electrode that is far noisier than its neighbours gives a warning and no event."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import eegops
from eegops.dsp.steps import Layout
from eegops.inference.monitoring.noisy_spans import NoisySpanFinder
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array, named_channels
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES, electrode_position
from eegops.recordings.montage import derivable_channels, derive_montage
from tests.electrode_noise import KINDS, electrode_noise, on_electrode
from tests.inference.scalp_bundles import STORED, fixed_channel_bundle, simulated

RATE_HZ = 128
CHANNELS = named_channels(ELECTRODES, RATE_HZ)


@pytest.fixture(scope="module")
def pretrained():
    return eegops.load("pretrained")


@pytest.fixture(scope="module")
def stored():
    return eegops.load(STORED)


@pytest.fixture(scope="module")
def background(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("background"), 80, rate_hz=RATE_HZ)


@pytest.fixture(scope="module")
def seizure(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("seizure"), 100, (45, 90), rate_hz=RATE_HZ)


def with_noise(signal, electrode, kind="1-6 Hz", start_s=0, end_s=None, names=ELECTRODES):
    samples = signal.shape[1] - round(start_s * RATE_HZ)
    noise = 300 * electrode_noise(kind, samples, RATE_HZ, np.random.default_rng(round(start_s)))
    if end_s:
        noise[round((end_s - start_s) * RATE_HZ) :] = 0
    return on_electrode(signal, names, electrode, noise)


def derive(signal, names, channels=CHANNELS):
    montage = derive_montage(names, channels, "a test")
    return (montage.weights @ signal[list(montage.sources)]).astype(np.float32)


def named(warnings):
    found = (re.match(r"\w+ (\S+) is far noisier .*? at (.*?)\. ", text) for text in warnings)
    return {m[1]: [int(n) for n in re.findall(r"\d+(?=-| s)", m[2])] for m in found if m}


def found_in(signal, channels=CHANNELS, names=None, onset_s=0):
    names = names or derivable_channels(channels)
    finder = NoisySpanFinder(channels, Layout(RATE_HZ, names), onset_s, leaves_out=True)
    finder.push(derive(signal, names, channels))
    return named(finder.warnings())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start_s", [0, 30.4])
def test_noise_is_named_with_its_times_and_raises_no_event(stored, background, kind, start_s):
    detection = stored.detect(with_noise(background, "C3", kind, start_s), RATE_HZ, ELECTRODES)
    assert detection.events == ()
    assert named(detection.warnings) == {"C3": pytest.approx([start_s, 80], abs=3)}


def test_that_noise_is_an_event_where_the_montage_is_too_sparse_to_tell(stored, background):
    names = ["Fp1", "Fp2", "T7", "C3", "Cz", "C4", "T8", "O1", "O2"]
    signal = with_noise(background, "C3", "rhythm")[[ELECTRODES.index(e) for e in names]]
    detection = stored.detect(signal, RATE_HZ, names)
    assert detection.events
    assert named(detection.warnings) == {}


def test_even_the_wave_of_a_seizure_is_noise_if_it_has_no_field(pretrained, background, home):
    discharge = simulated(home, 80, (30, 75), rate_hz=RATE_HZ) - background
    signal = on_electrode(background, ELECTRODES, "C3", 4 * max(discharge, key=np.std))
    detection = pretrained.detect(signal, RATE_HZ, ELECTRODES)
    assert (detection.events, list(named(detection.warnings))) == ((), ["C3"])
    detection = pretrained.detect(background + 4 * discharge, RATE_HZ, ELECTRODES)
    assert (len(detection.events), named(detection.warnings)) == (1, {})


@pytest.mark.parametrize("electrode", ELECTRODES)
def test_any_electrode_is_named_in_any_montage(background, electrode):
    # Clipping takes out the simulator's own pops, which would lengthen the span.
    signal = with_noise(background.clip(-50, 50), electrode, start_s=20, end_s=50)
    expected = {electrode: pytest.approx([120, 150], abs=1)}
    for names in (DOUBLE_BANANA, ELECTRODES, derivable_channels(CHANNELS, "average")):
        assert found_in(signal, names=names, onset_s=100) == expected
    pairs = named_channels(DOUBLE_BANANA, RATE_HZ)
    assert found_in(derive(signal, DOUBLE_BANANA), pairs, onset_s=100) == expected


def test_one_noisy_channel_of_a_bipolar_file_is_named(background):
    signal = derive(background, DOUBLE_BANANA)
    signal[DOUBLE_BANANA.index("C3-P3")] += with_noise(np.zeros_like(background), "Fp1")[0]
    assert found_in(signal, named_channels(DOUBLE_BANANA, RATE_HZ)) == {"C3-P3": [0, 80]}


def test_two_electrodes_are_each_named(background):
    signal = with_noise(with_noise(background, "C3"), "T8", "1-30 Hz", 40)
    assert found_in(signal) == {"C3": [0, 80], "T8": [40, 80]}


def test_a_moment_of_noise_is_not_named(background):
    assert found_in(with_noise(background, "C3", start_s=20, end_s=23)) == {}


@pytest.mark.parametrize("focus", ELECTRODES)
def test_a_rhythm_with_a_narrow_field_is_not_noise(background, focus):
    places = np.array([electrode_position(electrode) for electrode in ELECTRODES])
    # An adjacent electrode, two steps away, has three tenths of it.
    field = 0.3 ** (np.square(places - electrode_position(focus)).sum(axis=1) / 4)
    rhythm = electrode_noise("rhythm", background.shape[1], RATE_HZ, np.random.default_rng(0))
    assert found_in(background + 200 * np.outer(field, rhythm)) == {}


def test_intracranial_contacts_are_not_judged(background):
    contacts = [replace(channel, kind="intracranial") for channel in CHANNELS]
    assert found_in(with_noise(background, "C3"), contacts, ELECTRODES) == {}


def test_a_seizure_is_found_while_an_electrode_is_noisy(pretrained, seizure):
    clean = pretrained.detect(seizure, RATE_HZ, ELECTRODES)
    noisy = pretrained.detect(with_noise(seizure, "P4", "rhythm"), RATE_HZ, ELECTRODES)
    assert (named(clean.warnings), list(named(noisy.warnings))) == ({}, ["P4"])
    (event,), (expected,) = noisy.events, clean.events
    assert event.onset_s == pytest.approx(expected.onset_s, abs=3)
    assert not any("P4" in channel for channel in event.channels)


def test_an_electrode_is_read_again_once_it_is_quiet(pretrained, background):
    clean = pretrained.detect(background, RATE_HZ, ELECTRODES)
    noisy = pretrained.detect(with_noise(background, "C3", end_s=20), RATE_HZ, ELECTRODES)
    assert noisy.probability[-10:] == pytest.approx(clean.probability[-10:], rel=1e-3)


def test_a_model_with_fixed_channels_keeps_them_and_warns(home, background):
    detector = eegops.Detector(fixed_channel_bundle(home, DOUBLE_BANANA))
    detection = detector.detect(with_noise(background, "C3", start_s=40), RATE_HZ, ELECTRODES)
    assert named(detection.warnings) == {"C3": pytest.approx([40, 80], abs=1)}
    assert "may be only that noise" in detection.warnings[0]
    assert [event.onset_s for event in detection.events] == [pytest.approx(40, abs=3)]


def test_a_live_stream_predicts_as_detect_does_and_no_later(pretrained, background):
    signal = with_noise(background, "C3", start_s=10.3, end_s=25)
    signal = with_noise(with_noise(signal, "C3", "pops", 50), "O2", "white", 33.6)
    whole = pretrained.detect(signal, RATE_HZ, ELECTRODES)
    assert [len(times) for times in named(whole.warnings).values()] == [4, 2]
    for size in (203, 1500):
        stream, parts = pretrained.stream(from_array(signal, RATE_HZ, ELECTRODES).channels), []
        for at in range(0, signal.shape[1], size):
            parts.append(stream.push(list(signal[:, at : at + size])))
            assert (at / RATE_HZ - parts[-1].time_s < stream.delay_s).all()
        trace = Trace.join([*parts, stream.finish()])
        np.testing.assert_allclose(trace.probabilities, whole.trace.probabilities, atol=1e-5)
        assert stream.warnings() == list(whole.warnings)


def test_memory_and_the_warning_stay_bounded(background):
    block = derive(with_noise(background, "C3", end_s=10)[:, : 40 * RATE_HZ], DOUBLE_BANANA)
    finder, sizes = NoisySpanFinder(CHANNELS, Layout(RATE_HZ, DOUBLE_BANANA), 0, True), []
    for start in range(0, 40 * block.shape[1], block.shape[1]):
        finder.push(block)
        finder.without_noise(block, start, start + block.shape[1])
        sizes.append(len(pickle.dumps(finder)))
    assert sizes[-1] < sizes[19] + 100
    assert "1560-1570 s, and in 30 earlier spans" in finder.warnings()[0]


def test_noise_on_real_background_raises_no_event(pretrained, real_data):
    paths = sorted(real_data("scalp/siena-17ch").rglob("PN0[09]*_background.edf"))
    assert len(paths) >= 5
    for path in paths:
        recording = eegops.read(path)
        signal, names = np.stack(recording.read()), [c.name for c in recording.channels]
        noise = 400 * electrode_noise("1-6 Hz", signal.shape[1], 500, np.random.default_rng(0))
        detection = pretrained.detect(on_electrode(signal, names, "C3", noise), 500, names)
        assert (detection.events, named(detection.warnings)["C3"]) == ((), [0, 60]), path
