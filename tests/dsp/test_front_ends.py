import numpy as np
import pytest

from eegops.dsp.features import transforms
from eegops.dsp.features.descriptors import descriptors, disturbed_copies, feature_group_sizes
from eegops.dsp.features.scalp_maps import position, scalp_maps
from eegops.dsp.features.spectral import band_powers
from eegops.dsp.features.transforms import concatenated_shapes
from eegops.dsp.scaling import compress
from eegops.dsp.steps import Layout
from eegops.errors import EegopsError
from eegops.recordings.channels import ELECTRODES

LAYOUT = Layout(256, ("#1",))


def sine(hz, samples=1024, rate_hz=256):
    return np.sin(2 * np.pi * hz * np.arange(samples) / rate_hz).astype(np.float32)[None, None]


def noise(*shape):
    return np.random.default_rng(0).normal(0, 30, shape).astype(np.float32)


@pytest.mark.parametrize(("channels", "samples"), [(1, 178), (2, 1024)])
def test_transforms_have_the_papers_shapes_and_take_a_flat_signal(channels, samples):
    batch = noise(2, channels, samples)
    batch[1] = 3
    assert transforms.emd(batch, LAYOUT).shape == (2, 6 * channels, samples)
    assert transforms.wavelet(batch, LAYOUT).shape == (2, channels, 256)
    assert transforms.fourier(batch, LAYOUT).shape == (2, channels, 128)
    joined = transforms.all_transforms(batch, LAYOUT)
    assert np.isfinite(joined).all()
    assert concatenated_shapes(joined.shape[-1])["emd"] == (6, samples)


def test_modes_add_up_to_the_signal_and_come_fastest_first():
    batch = sine(40) + sine(3)
    modes = transforms.emd(batch, LAYOUT)[0]
    np.testing.assert_allclose(modes.sum(axis=0), batch[0, 0], atol=1e-5)
    assert np.corrcoef(modes[0], sine(40)[0, 0])[0, 1] > 0.98


def test_the_wavelet_keeps_energy_and_the_spectrum_stops_at_64_hz():
    short = noise(1, 1, 178)
    energy = np.square(transforms.wavelet(short, LAYOUT)).sum()
    assert energy == pytest.approx(178 * short.var(), rel=1e-4)
    assert transforms.fourier(sine(32, rate_hz=512), Layout(512, ("#1",))).argmax() == 63


def test_the_lowpass_passes_10_hz_and_stops_100():
    assert transforms.lowpass(sine(10), LAYOUT).std() == pytest.approx(0.707, abs=0.01)
    assert transforms.lowpass(sine(100), LAYOUT)[..., 100:].std() < 0.002


@pytest.mark.parametrize(("band", "hz"), list(enumerate((2, 6, 10, 20, 45))))
def test_a_sine_lies_in_its_band(band, hz):
    assert band_powers(50 * sine(hz), LAYOUT)[0, 0, band] > 0.999


def test_positions_follow_the_10_20_system():
    assert position("Cz") == (0, 0)
    assert position("T7") == pytest.approx((-0.8, 0))
    assert position("C4") == pytest.approx((0.4, 0))
    assert position("Fp1") == pytest.approx((-0.247, 0.761), abs=1e-3)
    assert position("O2") == pytest.approx((0.247, -0.761), abs=1e-3)
    assert position("Fz-Cz") == pytest.approx((0, 0.2))
    assert position("ECG") is None


def test_a_map_peaks_at_its_electrode_and_keeps_a_constant():
    layout = Layout(256, ELECTRODES)
    lone, even = scalp_maps(np.array([np.eye(19)[6], np.ones(19)], np.float32), layout, 65)
    assert np.unravel_index(lone.argmax(), lone.shape) == (32, 6)
    np.testing.assert_allclose(even[even != 0], 1, atol=1e-5)
    assert even[0, 0] == 0
    with pytest.raises(EegopsError, match="no place for X1"):
        scalp_maps(np.ones((1, 2), np.float32), Layout(256, ("Cz", "X1")), 8)


def test_a_gain_moves_only_the_descriptors_of_size():
    batch, sizes = noise(1, 2, 512), feature_group_sizes(13, 2)
    batch[0, 1] = 0
    plain, louder = (descriptors(x, LAYOUT, 13, 45.0, 0.05, 2) for x in (batch, 4 * batch))
    scaled = np.repeat([name in ("amplitude", "spectrum") for name in sizes], list(sizes.values()))
    np.testing.assert_allclose(louder[0, 0] - plain[0, 0], np.log(4) * scaled, atol=0.01)
    assert not plain[0, 1].any()


def test_a_windows_copies_do_not_depend_on_its_batch():
    batch = noise(3, 2, 256)
    copies = disturbed_copies(batch, LAYOUT, 3)
    np.testing.assert_array_equal(copies[:, 0], batch)
    np.testing.assert_array_equal(disturbed_copies(batch[2:], LAYOUT, 3), copies[2:])
    assert 0 < (copies[:, 1:] - batch[:, None]).std() < 0.1 * batch.std()


def test_compress_is_the_inverse_hyperbolic_sine():
    values = np.array([-1e15, -700, -0.01, 0, 1e-6, 30, 4e4], np.float32)
    np.testing.assert_allclose(compress(values, None, 30), np.arcsinh(values / 30), 1e-6, 2e-7)
