import re
from dataclasses import astuple

import numpy as np
import pytest

from eegops.recordings.arrays import from_array
from eegops.recordings.quality import channel_quality, quality_warnings

TIME_S = np.arange(20 * 256) / 256
NOISE = np.random.default_rng(0).normal(scale=30, size=len(TIME_S))


def hum(hz, amplitude):
    return NOISE + amplitude * np.sin(2 * np.pi * hz * TIME_S)


def test_metrics_over_many_blocks_match_the_whole(monkeypatch):
    monkeypatch.setattr("eegops.recordings.recording.BLOCK_SAMPLES", 700)
    samples = 1e6 + np.where(TIME_S < 5, 0, NOISE + TIME_S)
    (metrics,) = channel_quality(from_array(samples, 256))
    assert (metrics.mean, metrics.std) == pytest.approx((samples.mean(), samples.std()), rel=1e-10)
    assert (metrics.min_uv, metrics.max_uv) == (samples.min(), samples.max())
    assert (metrics.flat_fraction, metrics.saturated_fraction) == (0.25, 0)


@pytest.mark.parametrize(
    ("samples", "fault"),
    [
        (NOISE * 0, "flat in: Cz .100%"),
        (NOISE / 100, "flat in: Cz .standard deviation"),
        (hum(2, 900).clip(-500, 500), "saturated in: Cz"),
        (hum(50, 70), "Mains noise is strong in: Cz.*50 Hz"),
        (hum(60, 900), "disconnected.*Cz.*60 Hz"),
        (NOISE * 1000, "implausible.*Cz"),
    ],
)
def test_each_fault_is_reported_for_eeg_alone(samples, fault):
    recording = from_array([NOISE, samples, samples, NOISE], 256, ["C3", "Cz", "ECG", "C4"])
    (warning,) = quality_warnings(recording, channel_quality(recording))
    assert re.search(fault, warning)
    assert not re.search("C3|ECG", warning)


def test_volts_taken_as_microvolts_are_implausible():
    recording = from_array(NOISE / 1e6, 256)
    assert "check the unit" in quality_warnings(recording, channel_quality(recording))[0]


@pytest.mark.parametrize("block_samples", [100, 700])
def test_the_block_size_changes_no_metric(monkeypatch, block_samples):
    monkeypatch.setattr("eegops.recordings.quality._MAX_SPECTRA", 6)
    samples = np.where(TIME_S < 5, 0, hum(2, 900) + hum(50, 10 * TIME_S)).clip(-500, 500)
    (whole,) = channel_quality(from_array(samples, 256))
    monkeypatch.setattr("eegops.recordings.recording.BLOCK_SAMPLES", block_samples)
    (cut_up,) = channel_quality(from_array(samples, 256))
    np.testing.assert_allclose(astuple(cut_up)[3:], astuple(whole)[3:], rtol=1e-9)
    assert min(whole.flat_fraction, whole.saturated_fraction, whole.mains_50_share) > 0
