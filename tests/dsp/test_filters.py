"""Our filters and resampler against SciPy's, on signals cut up in any way."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from eegops.dsp.filters import BandFilter
from eegops.dsp.resampling import Resampler

CUTS = st.lists(st.integers(0, 6000), max_size=5).map(sorted)


def noise(samples):
    return np.random.default_rng(0).normal(0, 40, (3, samples))


@given(
    st.sampled_from([64, 173.61, 256, 1024]),
    st.sampled_from([None, 0.1, 0.5, 3]),
    st.sampled_from([None, 12, 30]),
    st.sampled_from([None, 50, 60]),
    CUTS,
)
def test_the_band_filter_is_scipys(rate_hz, highpass_hz, lowpass_hz, notch_hz, cuts):
    wanted = signal = noise(6000)
    for order, hz, kind in ((2, highpass_hz, "highpass"), (4, lowpass_hz, "lowpass")):
        if hz:
            sections = scipy_signal.butter(order, hz, kind, fs=rate_hz, output="sos")
            wanted = scipy_signal.sosfilt(sections, wanted)
    if notch_hz and notch_hz < rate_hz / 2:
        wanted = scipy_signal.lfilter(*scipy_signal.iirnotch(notch_hz, 20, fs=rate_hz), wanted)
    band = BandFilter(3, rate_hz, highpass_hz, lowpass_hz, notch_hz)
    got = np.concatenate([band.push(block) for block in np.split(signal, cuts, axis=1)], axis=1)
    np.testing.assert_allclose(got, wanted, atol=1e-6)


@given(
    st.sampled_from([100, 173.61, 200, 250, 500, 512, 1000, 2048, 5000]),
    st.sampled_from([64, 128, 256]),
    st.integers(1, 6000),
    CUTS,
)
def test_the_resampler_is_scipys(source_hz, target_hz, samples, cuts):
    signal = np.pad(noise(samples), ((0, 0), (0, 1)))  # both then continue it with zeros
    resampler = Resampler(3, source_hz, target_hz)
    blocks = [resampler.push(block) for block in np.split(signal, cuts, axis=1)]
    got = np.concatenate([*blocks, resampler.finish()], axis=1)
    ratio = Fraction(target_hz / source_hz).limit_denominator(1000)
    wanted = scipy_signal.resample_poly(
        signal, ratio.numerator, ratio.denominator, axis=1, window=("kaiser", 7.0)
    )
    np.testing.assert_allclose(got, wanted, atol=1e-3)
