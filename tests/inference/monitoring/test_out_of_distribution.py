import numpy as np
import pytest

import eegops
from eegops.dsp.steps import Layout
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.recordings.arrays import named_channels
from eegops.recordings.channels import DOUBLE_BANANA
from tests.inference.scalp_bundles import STORED, simulated
from tests.machine_made import heartbeats

RATE_HZ = 128


@pytest.fixture(scope="module")
def stored():
    return eegops.load(STORED)


@pytest.fixture(scope="module")
def eeg(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("eeg"), 60, labels=DOUBLE_BANANA, rate_hz=RATE_HZ)


def warned(detector, signal, names=DOUBLE_BANANA, **options):
    detection = detector.detect(signal, RATE_HZ, names, **options)
    return [text for text in detection.warnings if text.startswith("This recording")]


def test_eeg_like_that_of_training_gives_no_warning(stored, eeg):
    assert warned(stored, eeg) == []
    assert warned(stored, eeg[:14], DOUBLE_BANANA[:14]) == []


@pytest.mark.parametrize("gain", [0.001, 0.1, 10, 1000])
def test_a_wrong_unit_or_gain(stored, eeg, gain):
    (warning,) = warned(stored, gain * eeg)
    assert "against 14-43 µV in training. Check its unit and gain" in warning
    reported_uv = float(warning.split("about ")[1].split()[0])
    assert reported_uv == pytest.approx(gain * np.median(eeg.std(axis=1)), rel=0.3)


def test_noise(stored, eeg):
    (warning,) = warned(stored, np.random.default_rng(0).normal(0, 30, eeg.shape))
    assert "of its power is at" in warning


def test_ecg_under_the_names_of_eeg(stored):
    assert any("as ECG is" in text for text in warned(stored, heartbeats(18, 60, RATE_HZ)))


def test_far_fewer_channels(stored, eeg):
    (warning,) = warned(stored, eeg[:4], DOUBLE_BANANA[:4])
    assert "4 channels, far fewer than the 18" in warning


def test_depth_electrodes(stored, eeg):
    (warning,) = warned(stored, eeg, [f"LH{number}" for number in range(1, 19)])
    assert "(LH1, LH2, LH3, LH4, ...) are not named as scalp electrodes" in warning


def test_a_long_recording_is_judged_on_all_of_it_for_any_block_size(stored, eeg):
    loud = np.tile(eeg[:2], 20) * np.linspace(1, 30, 20 * eeg.shape[1])
    first, second = (warned(stored, loud, DOUBLE_BANANA[:2], block_s=s) for s in (9.7, 5000))
    assert first == second
    reported_uv = float(first[1].split("about ")[1].split()[0])
    assert reported_uv == pytest.approx(15 * np.median(eeg[:2].std(axis=1)), rel=0.3)


def test_a_live_stream_is_warned_once_there_is_enough_to_judge(stored, eeg):
    stream = stored.stream(named_channels(DOUBLE_BANANA, RATE_HZ))
    stream.push(list(10 * eeg[:, : 10 * RATE_HZ]))
    assert stream.warnings() == []
    stream.push(list(10 * eeg[:, 10 * RATE_HZ :]))
    assert "its amplitude is" in stream.warnings()[0]


def test_an_older_baseline_of_padded_recordings_still_judges_sensibly(stored, eeg):
    baseline = stored.manifest.baseline
    padded = {name: tuple(q / 9 for q in values) for name, values in baseline.quantiles.items()}
    padded |= {"amplitude_uv": (0,) * 5, "flat_channels": (16 / 18,) * 5}
    for gain, rules in [(1, []), (1000, ["amplitude"])]:
        check = OutOfDistributionCheck(
            baseline.model_copy(update={"quantiles": padded}), stored.preparation
        )
        check.check_channels(named_channels(DOUBLE_BANANA[:2], RATE_HZ), DOUBLE_BANANA[:2])
        windows = gain * eeg[:2].reshape(2, -1, 512).transpose(1, 0, 2).astype(np.float32)
        check.observe(windows, Layout(RATE_HZ, DOUBLE_BANANA[:2]))
        assert list(check.warnings_by_rule()) == rules
