"""Classifying two seconds of one channel, as recorded, as EEG or as a machine-made signal.

A brain never repeats itself exactly, and its activity is still there beneath mains or a seizure.
So each test subtracts what repeats, and asks whether the residual could be EEG.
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
_INLIER_SHARE = 0.7

# Less than this is no EEG, whatever its spectrum. Up to the next, it is none if it is white.
_SILENT_UV = 1.0
_NOISE_UV = 6.0
# Muscle is white too, as in a tonic seizure, but larger than an amplifier's noise.
_NOISE_UNDER_TONE_UV = 8.0
_IDLE_NOISE_UV = 3.0
_SMALLEST_WAVE_UV = 5.0
# A steady wave of this deviation is larger than any seizure on the scalp.
_HUGE_WAVE_UV = 500.0
_SQUARE_KURTOSIS = 1.25  # that of a square wave is 1, and that of a sine 1.5
_CLIPPED_KURTOSIS = 1.4

_MAINS_HZ = (50.0, 60.0)
_LINE_HZ = 2.25  # half the width of a line under the taper
_EEG_HZ, _FLOOR_HZ = (1.5, 13.0), (15.0, 40.0)
# Noise is as strong in the first band as in the second, and EEG far more than this many times so.
_WHITE_RATIO = 3.0
# A line has this many times the power of the median bin, which no bin of noise reaches.
_LINE_RATIO = 15.0
_FASTEST_TEST_WAVE_HZ = 35.0


class SignalKind(IntEnum):
    BRAIN = 0
    NOTHING = 1
    STEPS = 2
    MAINS = 3
    TEST_WAVE = 4


def classify_windows(windows: Signal, rate_hz: float) -> NDArray[np.intp]:
    """Find the `SignalKind` of each window (n_windows, n_samples), in µV. A screen clears most."""
    stride = max(int(rate_hz // _SEARCH_HZ), 1)
    decimated, decimated_hz = windows[:, ::stride], rate_hz / stride
    decimated = decimated - decimated.mean(axis=1, keepdims=True)
    kinds = np.full(len(windows), SignalKind.BRAIN, np.intp)
    rms_uv = _rms(decimated)
    if len(quiet := np.flatnonzero(rms_uv <= _IDLE_NOISE_UV)):
        idle = (np.ptp(decimated[quiet], axis=1) == 0) | _is_white(decimated[quiet])
        kinds[quiet[idle]] = SignalKind.NOTHING

    lags, correlation = _best_lags(decimated, rms_uv, decimated_hz)
    jumps = np.abs(np.diff(decimated, axis=1))
    repeats = correlation >= _SUSPECT_CORRELATION
    steps = jumps.max(axis=1) > _SUSPECT_STEP * jumps.mean(axis=1)
    suspects = np.flatnonzero((repeats | steps) & (rms_uv >= _SMALLEST_WAVE_UV))
    if not len(suspects):
        return kinds

    line_hz, pure = _strongest_line(windows[suspects], rate_hz)
    mains = np.any([abs(line_hz - _alias(hz, rate_hz)) <= 1 for hz in _MAINS_HZ], axis=0)
    kinds[suspects[pure]] = np.where(mains[pure], SignalKind.MAINS, SignalKind.TEST_WAVE)
    step_lags = np.full(len(decimated), round(_STEP_LAG_S * decimated_hz))
    steady = repeats.copy()
    steady[suspects] &= line_hz >= 1
    for suspected, trial_lags in ((repeats, lags), (steps, step_lags)):
        # Beneath mains and other fast interference, only the spectrum can tell what is left.
        undecided = suspected[suspects] & (kinds[suspects] == SignalKind.BRAIN)
        undecided &= ~mains & (line_hz <= _FASTEST_TEST_WAVE_HZ)
        if len(rows := suspects[undecided]):
            artificial = rows[_is_test_wave(decimated[rows], trial_lags[rows], steady[rows])]
            kinds[artificial] = np.where(steady[artificial], SignalKind.TEST_WAVE, SignalKind.STEPS)
    return kinds


def _best_lags(windows: Signal, rms_uv: Signal, rate_hz: float) -> tuple[NDArray[np.intp], Signal]:
    """Find the lag at which each window best repeats, upright or inverted, and the correlation."""
    samples = windows.shape[1]
    first, last = (round(lag_s * rate_hz) for lag_s in _LAGS_S)
    length = -(-(samples + last) // 128) * 128  # a quick length, in which no lag wraps
    padded = np.zeros((len(windows), length), np.float32)
    scaled = padded[:, :samples]
    scaled[:] = windows * (1 / np.maximum(rms_uv, 1e-12))[:, None]
    spectrum = mean_spectrum(padded)
    products = np.fft.irfft(spectrum * spectrum.conj(), length)[:, first : last + 1]
    energy = np.cumsum(np.square(scaled), axis=1)
    overlap = energy[:, ::-1][:, first : last + 1] + energy[:, -1:] - energy[:, first - 1 : last]
    correlation = 2 * length**2 * np.abs(products) / overlap.clip(1e-6, np.inf)
    return first + correlation.argmax(axis=1), correlation.max(axis=1)


def _strongest_line(windows: Signal, rate_hz: float) -> tuple[Signal, Mask]:
    """Find the strongest spectral line (0 Hz if none), and whether it is a fast tone over noise."""
    taper, drifts = _taper_and_drifts(windows.shape[1])
    bins_hz = np.fft.rfftfreq(len(taper), 1 / rate_hz).astype(np.float64)
    tapered = windows * taper
    power = np.square(np.abs(np.fft.rfft(tapered - tapered @ drifts @ drifts.T)))
    power *= 2 / (len(taper) * np.square(taper).sum())
    peaks = power.argmax(axis=1)
    line_hz, pure = bins_hz[peaks], np.zeros(len(windows), bool)
    for peak in np.unique(peaks[line_hz > _FLOOR_HZ[0]]):
        spectra = power[peaks == peak]
        slow, fast = ((bins_hz >= low) & (bins_hz <= high) for low, high in (_EEG_HZ, _FLOOR_HZ))
        floor = np.median(spectra[:, slow | fast], axis=1)
        lines = _line_bins(spectra, bins_hz, rate_hz, float(bins_hz[peak]), floor)
        slow, fast, residual = slow & ~lines, fast & ~lines, spectra * ~lines
        residual_power = residual[:, bins_hz >= _EEG_HZ[0]].sum(axis=1)
        dominant = (spectra * lines).sum(axis=1) >= 4 * residual_power
        slow_power, fast_power = (residual * slow).sum(axis=1), (residual * fast).sum(axis=1)
        silent = slow_power + fast_power <= _SILENT_UV**2
        white = slow_power * fast.sum(axis=1) < _WHITE_RATIO * fast_power * slow.sum(axis=1)
        faint = slow_power + fast_power <= _NOISE_UNDER_TONE_UV**2
        # Clipping leaves overtones all over the spectrum, and nothing of any EEG.
        clipped = _kurtosis(windows[peaks == peak]) <= _CLIPPED_KURTOSIS
        pure[peaks == peak] = dominant & (silent | (white & (faint | clipped)))
    stands_out = power.max(axis=1) > _LINE_RATIO * np.median(power, axis=1)
    return np.where(stands_out, line_hz, 0), pure


@cache
def _taper_and_drifts(samples: int) -> tuple[Signal, Signal]:
    """Make a taper, and an orthonormal basis (n_samples, 3) of slow drifts under it."""
    # Its leakage is so low that millivolts of mains leave nothing in EEG's band.
    taper = np.kaiser(samples, 12.0)
    return taper, np.linalg.qr(np.vander(np.linspace(-1, 1, samples), 3) * taper[:, None])[0]


def _line_bins(
    power: Signal, bins_hz: Signal, rate_hz: float, peak_hz: float, floor: Signal
) -> Mask:
    """Mask the bins, in each window, of a tone and of those of its harmonics that are present."""
    tone_hz = next((hz for hz in _MAINS_HZ if abs(_alias(hz, rate_hz) - peak_hz) <= 1), peak_hz)
    lines = np.zeros(power.shape, bool)
    for harmonic in (1, 2, 3, 5, 7):
        distance_hz = np.abs(bins_hz - _alias(harmonic * tone_hz, rate_hz))
        present = power[:, distance_hz <= 1].max(axis=1) > _LINE_RATIO * floor
        lines |= present[:, None] & (distance_hz <= _LINE_HZ)
    return lines


def _alias(frequency_hz: float, rate_hz: float) -> float:
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))


def _is_test_wave(windows: Signal, lags: NDArray[np.intp], steady: Mask) -> Mask:
    residual_uv, white = np.empty(len(windows)), np.empty(len(windows), bool)
    for lag in np.unique(lags):
        residual_uv[lags == lag], white[lags == lag] = _residual(windows[lags == lag], int(lag))
    rms_uv = _rms(windows)
    ratio = rms_uv / np.maximum(residual_uv, 1e-9)
    square = _kurtosis(windows) <= _SQUARE_KURTOSIS
    return (
        ((residual_uv <= _SILENT_UV) & (ratio >= 20))
        | (white & (residual_uv <= _NOISE_UV) & (ratio >= 3))
        | (steady & (ratio >= 50) & (white | (rms_uv >= _HUGE_WAVE_UV)))
        | (steady & square & (ratio >= 3))
    )


def _residual(windows: Signal, lag: int) -> tuple[Signal, Mask]:
    """Predict from the samples `lag` earlier: return the residual's deviation, and if it is white.

    Three neighbouring lags are fitted, since a period is seldom a whole number of samples.
    """
    target = windows[:, lag + 1 :]
    count = target.shape[1]
    shifted = [windows[:, n : n + count] for n in range(3)]
    lagged = np.stack([*shifted, np.ones_like(target)], axis=1)
    inliers, rank = np.ones(target.shape, bool), round(_INLIER_SHARE * count)
    for _ in range(3):
        fitted = lagged * inliers[:, None]
        normal = fitted @ lagged.transpose(0, 2, 1)
        normal += np.eye(4) * (1e-9 * normal[:, :1, :1] + 1e-9)
        weights = np.linalg.solve(normal, fitted @ target[..., None])
        residual = target - (weights * lagged).sum(axis=1)
        spread = np.partition(np.abs(residual), rank, axis=1)[:, rank, None]
        inliers = np.abs(residual) <= 2 * spread
    # The earlier samples bring their own noise with them.
    gain = np.sqrt(1 + np.minimum(np.square(weights[:, :3, 0]).sum(axis=1), 1))
    return spread[:, 0] / 1.04 / gain, _is_white(residual * inliers)


def _is_white(windows: Signal) -> Mask:
    """Tell whether samples are uncorrelated with those just before, as those of EEG never are."""
    energy = np.square(windows).sum(axis=1)
    acf = [(windows[:, n:] * windows[:, :-n]).sum(axis=1) / (energy + 1e-30) for n in (1, 2)]
    return (np.abs(acf[0]) < 0.5) & (np.abs(acf[1]) < 0.3)


def _kurtosis(windows: Signal) -> Signal:
    power = np.square(windows - windows.mean(axis=1, keepdims=True), dtype=np.float64)
    return np.asarray(np.square(power).mean(axis=1) / (np.square(power.mean(axis=1)) + 1e-30))


def _rms(centred: Signal) -> Signal:
    return np.sqrt(np.einsum("ij,ij->i", centred, centred) / centred.shape[1])
