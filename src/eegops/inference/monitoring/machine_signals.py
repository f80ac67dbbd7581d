"""Whether two seconds of one channel, as recorded, were made by a machine and not by a brain.

A brain never repeats itself exactly, and its activity is still there beneath mains or a seizure.
So each test takes away what repeats, and asks whether what is left could be EEG.
"""

from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import mean_spectrum
from eegops.dsp.filters import Signal

Mask = NDArray[np.bool_]

WINDOW_S = 2.0

# Aliasing does a repeat no harm, so repeats are sought in every n-th sample, at about this rate.
_SEARCH_HZ = 128
_LAGS_S = (0.2, 1.0)
# Between the steps of a slow wave any short lag fits, and this one cancels 50 and 60 Hz too.
_STEP_LAG_S = 0.1
_SUSPECT_CORRELATION = 0.75
_SUSPECT_STEP = 12.0
# Samples at a step fit badly, so only this share counts. Of normal noise it spans 1.04 deviations.
_FITTED_SHARE = 0.7

# Less than this is no EEG, whatever its spectrum. Up to the next, it is none if it is white.
_SILENT_UV = 1.0
_NOISE_UV = 6.0
_IDLE_NOISE_UV = 3.0
_SMALLEST_WAVE_UV = 5.0
# A steady wave of this deviation is larger than any seizure on the scalp.
_HUGE_WAVE_UV = 500.0
_SQUARE_KURTOSIS = 1.25  # that of a square wave is 1, and that of a sine 1.5

_MAINS_HZ = (50.0, 60.0)
_LINE_HZ = 2.25  # half the width of a line under the taper
_EEG_HZ, _FLOOR_HZ = (1.5, 13.0), (15.0, 40.0)
# Noise is as strong in the first band as in the second, and EEG far more than this many times so.
_WHITE_RATIO = 3.0
# A line has this many times the power of the median bin, which no bin of noise reaches.
_LINE_RATIO = 15.0
_FASTEST_TEST_WAVE_HZ = 35.0


class SignalOrigin(IntEnum):
    BRAIN = 0
    NOTHING = 1
    STEPS = 2
    MAINS = 3
    TEST_WAVE = 4


def origins(windows: Signal, rate_hz: float) -> NDArray[np.intp]:
    """The origin of each of (windows, samples), in µV. A cheap screen clears most at once."""
    stride = max(int(rate_hz // _SEARCH_HZ), 1)
    thin, thin_hz = _centred(windows[:, ::stride]), rate_hz / stride
    found = np.full(len(windows), SignalOrigin.BRAIN, np.intp)
    size_uv = _size(thin)
    quiet = np.flatnonzero(size_uv <= _IDLE_NOISE_UV)
    if len(quiet):
        idle = (np.ptp(thin[quiet], axis=1) == 0) | _is_white(thin[quiet])
        found[quiet[idle]] = SignalOrigin.NOTHING

    lags, correlation = _best_lags(thin, size_uv, thin_hz)
    jumps = np.abs(np.diff(thin, axis=1))
    repeats = correlation >= _SUSPECT_CORRELATION
    steps = jumps.max(axis=1) > _SUSPECT_STEP * jumps.mean(axis=1)
    suspects = np.flatnonzero((repeats | steps) & (size_uv >= _SMALLEST_WAVE_UV))
    if not len(suspects):
        return found

    line_hz, alone = _strongest_line(windows[suspects], rate_hz)
    mains = np.any([abs(line_hz - _alias(hz, rate_hz)) <= 1 for hz in _MAINS_HZ], axis=0)
    found[suspects[alone]] = np.where(mains[alone], SignalOrigin.MAINS, SignalOrigin.TEST_WAVE)
    step_lags = np.full(len(thin), round(_STEP_LAG_S * thin_hz))
    steady = repeats.copy()
    steady[suspects] &= line_hz >= 1
    for suspected, tried in ((repeats, lags), (steps, step_lags)):
        # Beneath mains and other fast interference, only the spectrum can tell what is left.
        undecided = suspected[suspects] & (found[suspects] == SignalOrigin.BRAIN)
        undecided &= ~mains & (line_hz <= _FASTEST_TEST_WAVE_HZ)
        if len(rows := suspects[undecided]):
            made = rows[_is_test_wave(thin[rows], tried[rows], steady[rows])]
            found[made] = np.where(steady[made], SignalOrigin.TEST_WAVE, SignalOrigin.STEPS)
    return found


def _best_lags(windows: Signal, size_uv: Signal, rate_hz: float) -> tuple[NDArray[np.intp], Signal]:
    """The lag at which each window best repeats itself, upright or inverted, and how well."""
    samples = windows.shape[1]
    first, last = (round(lag_s * rate_hz) for lag_s in _LAGS_S)
    length = -(-(samples + last) // 128) * 128  # a quick length, in which no lag wraps
    padded = np.zeros((len(windows), length), np.float32)
    scaled = padded[:, :samples]
    scaled[:] = windows * (1 / np.maximum(size_uv, 1e-12))[:, None]
    spectrum = mean_spectrum(padded)
    products = np.fft.irfft(spectrum * spectrum.conj(), length)[:, first : last + 1]
    energy = np.cumsum(np.square(scaled), axis=1)
    both = energy[:, ::-1][:, first : last + 1] + energy[:, -1:] - energy[:, first - 1 : last]
    correlation = 2 * length**2 * np.abs(products) / both.clip(1e-6, np.inf)
    return first + correlation.argmax(axis=1), correlation.max(axis=1)


def _strongest_line(windows: Signal, rate_hz: float) -> tuple[Signal, Mask]:
    """Its frequency (0 if none stands out), and whether it is a fast tone over mere noise."""
    taper = _taper(windows.shape[1])
    at_hz = np.fft.rfftfreq(len(taper), 1 / rate_hz).astype(np.float64)
    tapered, drifts = windows * taper, _drifts(len(taper))
    power = np.square(np.abs(np.fft.rfft(tapered - tapered @ drifts @ drifts.T)))
    power *= 2 / (len(taper) * np.square(taper).sum())
    peaks = power.argmax(axis=1)
    line_hz, alone = at_hz[peaks], np.zeros(len(windows), bool)
    for peak in np.unique(peaks[line_hz > _FLOOR_HZ[0]]):
        own = power[peaks == peak]
        slow, fast = ((at_hz >= low) & (at_hz <= high) for low, high in (_EEG_HZ, _FLOOR_HZ))
        lines = _lines(
            own, at_hz, rate_hz, float(at_hz[peak]), np.median(own[:, slow | fast], axis=1)
        )
        slow, fast, left = slow & ~lines, fast & ~lines, own * ~lines
        dominant = (own * lines).sum(axis=1) >= 4 * left[:, at_hz >= _EEG_HZ[0]].sum(axis=1)
        slow_power, fast_power = (left * slow).sum(axis=1), (left * fast).sum(axis=1)
        silent = slow_power + fast_power <= _SILENT_UV**2
        white = slow_power * fast.sum(axis=1) < _WHITE_RATIO * fast_power * slow.sum(axis=1)
        alone[peaks == peak] = dominant & (silent | white)
    return np.where(power.max(axis=1) > _LINE_RATIO * np.median(power, axis=1), line_hz, 0), alone


@cache
def _taper(samples: int) -> Signal:
    """One whose leakage is so low that millivolts of mains leave nothing in the EEG's band."""
    return np.kaiser(samples, 12.0)


@cache
def _drifts(samples: int) -> Signal:
    """An orthonormal basis (samples, 3) of what a slow drift looks like under the taper."""
    powers = np.vander(np.linspace(-1, 1, samples), 3)
    return np.linalg.qr(powers * _taper(samples)[:, None])[0]


def _lines(power: Signal, at_hz: Signal, rate_hz: float, peak_hz: float, floor: Signal) -> Mask:
    """The bins, in each window, of a tone and of those of its harmonics that it has."""
    tone_hz = next((hz for hz in _MAINS_HZ if abs(_alias(hz, rate_hz) - peak_hz) <= 1), peak_hz)
    lines = np.zeros(power.shape, bool)
    for harmonic in (1, 2, 3, 5, 7):
        apart_hz = np.abs(at_hz - _alias(harmonic * tone_hz, rate_hz))
        present = power[:, apart_hz <= 1].max(axis=1) > _LINE_RATIO * floor
        lines |= present[:, None] & (apart_hz <= _LINE_HZ)
    return lines


def _alias(frequency_hz: float, rate_hz: float) -> float:
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))


def _is_test_wave(windows: Signal, lags: NDArray[np.intp], steady: Mask) -> Mask:
    left_uv, white = np.empty(len(windows)), np.empty(len(windows), bool)
    for lag in np.unique(lags):
        left_uv[lags == lag], white[lags == lag] = _left_over(windows[lags == lag], int(lag))
    size_uv = _size(windows)
    ratio = size_uv / np.maximum(left_uv, 1e-9)
    square = np.square(np.square(windows)).mean(axis=1) <= _SQUARE_KURTOSIS * size_uv**4
    return (
        ((left_uv <= _SILENT_UV) & (ratio >= 20))
        | (white & (left_uv <= _NOISE_UV) & (ratio >= 3))
        | (steady & (ratio >= 50) & (white | (size_uv >= _HUGE_WAVE_UV)))
        | (steady & square & (ratio >= 3))
    )


def _left_over(windows: Signal, lag: int) -> tuple[Signal, Mask]:
    """The deviation of what the samples `lag` earlier do not predict, and whether it is white.

    Three of them are weighed, since a period is seldom a whole number of samples.
    """
    now = windows[:, lag + 1 :]
    count = now.shape[1]
    earlier = np.stack([*(windows[:, n : n + count] for n in range(3)), np.ones_like(now)], axis=1)
    kept, rank = np.ones(now.shape, bool), round(_FITTED_SHARE * count)
    for _ in range(3):
        fitted = earlier * kept[:, None]
        normal = fitted @ earlier.transpose(0, 2, 1)
        normal += np.eye(4) * (1e-9 * normal[:, :1, :1] + 1e-9)
        weights = np.linalg.solve(normal, fitted @ now[..., None])
        left = now - (weights * earlier).sum(axis=1)
        spread = np.partition(np.abs(left), rank, axis=1)[:, rank, None]
        kept = np.abs(left) <= 2 * spread
    # The earlier samples bring their own noise with them.
    gain = np.sqrt(1 + np.minimum(np.square(weights[:, :3, 0]).sum(axis=1), 1))
    return spread[:, 0] / 1.04 / gain, _is_white(left * kept)


def _is_white(windows: Signal) -> Mask:
    """Whether samples are unrelated to those just before, as those of EEG never are."""
    energy = np.square(windows).sum(axis=1)
    near = [(windows[:, n:] * windows[:, :-n]).sum(axis=1) / (energy + 1e-30) for n in (1, 2)]
    return (np.abs(near[0]) < 0.5) & (np.abs(near[1]) < 0.3)


def _centred(windows: Signal) -> Signal:
    return windows - windows.mean(axis=1, keepdims=True)


def _size(centred: Signal) -> Signal:
    return np.sqrt(np.einsum("ij,ij->i", centred, centred) / centred.shape[1])
