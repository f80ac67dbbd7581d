import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.windows import Framing, cut
from eegops.recordings.channels import make_channel

USUAL = Preparation(256, ("Fp1-F7",), 0.5, 40, 50, mute_saturated=True)


def prepared(signal, rate_hz, block=10**9, preparation=USUAL):
    channels = [make_channel(n, name, rate_hz) for n, name in enumerate(("Fp1", "F7"))]
    preparer = Preparer(preparation, channels, "x")
    blocks = [preparer.push(signal[:, n : n + block]) for n in range(0, signal.shape[1], block)]
    return np.concatenate([*blocks, preparer.finish()], axis=1)[0]


def sine(hz, rate_hz, seconds=12):
    wave = 50 * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)
    return np.stack([wave + 900, 0 * wave])


@given(st.sampled_from([128, 200, 256, 500]), st.integers(7, 3000))
def test_the_block_size_changes_nothing(rate_hz, block):
    signal = np.random.default_rng(0).normal(0, 30, (2, 8 * rate_hz))
    signal[0, 2 * rate_hz : 3 * rate_hz] = 3000
    whole = prepared(signal, rate_hz)
    assert len(whole) == 8 * 256
    assert not whole[2 * 256 : 5 * 256].any()
    np.testing.assert_allclose(prepared(signal, rate_hz, block), whole, atol=1e-3)


@pytest.mark.parametrize(("hz", "gain"), [(10, 1), (50, 0), (246, 0)])
def test_eeg_passes_and_mains_and_aliases_do_not(hz, gain):
    assert prepared(sine(hz, 512), 512)[1024:-256].std() == pytest.approx(gain * 35.36, abs=0.3)


def test_resampling_shifts_nothing_in_time():
    result = prepared(sine(5, 500), 500, preparation=Preparation(256, ("Fp1-F7",)))
    np.testing.assert_allclose(result[64:-64], sine(5, 256)[0, 64:-64], atol=0.1)


@given(st.integers(1, 40), st.integers(-20, 60), st.integers(10, 20), st.integers(1, 25))
def test_a_window_never_reaches_outside_its_segment(length, start, first, samples):
    signal = np.arange(100, dtype=np.float32)[None]
    window = cut(signal, np.array([start]), length, first, first + samples)[0, 0]
    assert first <= window.min() <= window.max() < first + samples
    wanted = np.arange(start, start + length)
    inside = (wanted >= first) & (wanted < first + samples)
    np.testing.assert_array_equal(window[inside], wanted[inside])


@given(st.integers(1, 50), st.integers(1, 50), st.integers(0, 300))
def test_scored_windows_fill_a_segment_and_do_not_overrun_it(unit, step, samples):
    count = Framing(unit, step, unit, unit).count(samples)
    assert count == len(range(0, samples - unit + 1, step))


def test_the_papers_schemes_give_three_and_five_votes():
    assert Framing(1024, 1024, 512, 256).offsets.tolist() == [0, 256, 512]
    assert len(Framing(1024, 1024, 512, 128).offsets) == 5


def test_channels_of_two_rates_stay_in_step_when_one_rate_is_a_little_off():
    rates_hz = {"Fp1": 256.2, "F7": 512.4}
    channels = [make_channel(n, *own) for n, own in enumerate(rates_hz.items())]
    preparer = Preparer(Preparation(256, ("Fp1-F7",)), channels, "x")
    alike = [50 * np.sin(2 * np.pi * 5 * np.arange(60 * hz) / hz) for hz in rates_hz.values()]
    assert np.abs(preparer.push(alike)[0, 64:]).max() < 0.5
