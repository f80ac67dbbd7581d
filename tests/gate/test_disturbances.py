import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.gate.disturbances import disturbances, flat_like, with_gain, with_hum, with_noise
from eegops.recordings.arrays import from_array
from eegops.settings import DisturbanceSettings

RATE_HZ = 173.61
SIGNAL = np.random.default_rng(0).normal(0, [[10], [80]], (2, 9000))
RECORDING = from_array(SIGNAL, RATE_HZ)


def in_blocks(recording, block_s):
    blocks = recording.blocks([0, 1], recording.segments[0], block_s)
    return np.concatenate([np.stack(rows) for rows in blocks], axis=1)


@given(block_s=st.floats(1, 60))
def test_the_block_size_does_not_matter(block_s):
    for disturbance in disturbances(DisturbanceSettings(), 50).values():
        whole = np.stack(disturbance.apply(RECORDING).read())
        np.testing.assert_allclose(
            in_blocks(disturbance.apply(RECORDING), block_s), whole, atol=1e-9
        )


def test_sizes_follow_each_channels_deviation():
    np.testing.assert_allclose(with_gain(RECORDING, 1.1).read(), 1.1 * SIGNAL)
    for disturbed in (with_hum(RECORDING, 0.05, 60), with_noise(RECORDING, 0.05)):
        assert (disturbed.read() - SIGNAL).std(axis=1) == pytest.approx([0.5, 4], rel=0.05)


def test_hum_is_at_the_mains_frequency_and_survives_a_bipolar_montage():
    twins = np.stack([SIGNAL[0], SIGNAL[0]])
    first, second = with_hum(from_array(twins, RATE_HZ), 0.05, 60).read()
    spectrum = np.abs(np.fft.rfft(first - second))
    assert np.fft.rfftfreq(9000, 1 / RATE_HZ)[spectrum.argmax()] == pytest.approx(60, abs=0.1)


def test_a_size_of_zero_leaves_a_disturbance_out():
    assert list(disturbances(DisturbanceSettings(gain=0, hum=0), 50)) == ["noise"]


def test_a_flat_input_holds_only_its_offset_and_noise():
    rows = np.stack(flat_like(RECORDING, 60, offset_uv=100, noise_uv=0.2).read())
    assert rows.shape == (2, round(60 * RATE_HZ))
    assert rows.mean(axis=1) == pytest.approx([100, 150], abs=0.05)
    assert rows.std(axis=1) == pytest.approx([0.2, 0.2], rel=0.05)
