"""The out-of-distribution check: whether one recording is like a model's training data.

`docs/warnings.md` has how often each rule fires on real EEG.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import BANDS
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Layout
from eegops.inference.manifest import Baseline
from eegops.inference.monitoring.baseline import window_statistics
from eegops.recordings.arrays import named_channels
from eegops.recordings.channels import scalp_channels
from eegops.recordings.recording import Channel

_AMPLITUDE_FACTOR = 2.0
_SPECTRUM_SHARE = 0.1
_KURTOSIS_FACTOR = 1.5

# Quantiles of scalp EEG from seven sites, for a baseline that lacks its own.
_DEFAULT_AMPLITUDE_UV = (5.0, 11.0, 18.0, 31.0, 95.0)
_DEFAULT_KURTOSIS = (2.7, 3.1, 3.6, 4.4, 7.9)

_MAX_WINDOWS = 256
_MIN_WINDOWS_WHILE_LIVE = 5
_UNLIKE = "This recording is unlike the training data"
_CAUTION = "Until then, trust neither its events nor their absence."


class OutOfDistributionCheck:
    """Compares a few hundred windows, spread evenly over a recording, with the `Baseline`."""

    def __init__(self, baseline: Baseline, preparation: Preparation) -> None:
        self._preparation = preparation
        self._quantiles = {"kurtosis": _DEFAULT_KURTOSIS, **baseline.quantiles}
        self._n_training_channels = baseline.channels or len(preparation.channels)
        padding = self._quantiles["flat_channels"][2]
        if baseline.channels is None and preparation.any_channels and padding > 0.1:
            # An older baseline took the rows that a recording lacked for flat channels.
            self._n_training_channels = round(self._n_training_channels * (1 - padding))
            self._quantiles |= {f"{band}_power": (0.0, 1.0) for band in BANDS}
            self._quantiles["amplitude_uv"] = _DEFAULT_AMPLITUDE_UV
        self._channel_warnings: dict[str, str] = {}
        self._statistics: dict[str, NDArray[np.float32]] = {}
        self._indices = np.empty(0, np.intp)
        self._n_observed, self._stride = 0, 1

    def check_channels(self, sources: Sequence[Channel], used: Sequence[str]) -> None:
        """Check the recording's channels, `sources`, from which those `used` are derived."""
        if not self._preparation.any_channels:
            return
        if 2 * len(used) <= self._n_training_channels:
            count = f"{len(used)} channels" if len(used) > 1 else f"{len(used)} channel"
            self._channel_warnings["channels"] = (
                f"This recording gives the model {count}, far fewer than the "
                f"{self._n_training_channels} that it was mostly trained on. Seizures "
                "elsewhere on the head will be missed, and artefacts are harder to tell from "
                "them. Give the whole montage if there is one."
            )
        trained = named_channels(self._preparation.channels, self._preparation.rate_hz)
        if _mostly_scalp(trained) and not _mostly_scalp(sources):
            names = ", ".join(c.name for c in sources[:4]) + (", ..." if len(sources) > 4 else "")
            self._channel_warnings["electrodes"] = (
                f"{_UNLIKE}: its channels ({names}) are not named as scalp electrodes. If they "
                "are, give them their 10-20 names. If they are intracranial, or not EEG, use a "
                "model trained on such signals."
            )

    def observe(self, windows: Batch, layout: Layout) -> None:
        """Take the next windows (n_windows, n_channels, n_samples), in µV."""
        self.observe_lazily(len(windows), windows.__getitem__, layout)

    def observe_lazily(
        self, count: int, cut_windows: Callable[[NDArray[np.bool_]], Batch], layout: Layout
    ) -> None:
        """Take the next `count` windows, cutting out only those to be kept, by a mask."""
        indices = self._n_observed + np.arange(count)
        self._n_observed += count
        while self._n_observed > _MAX_WINDOWS * self._stride:
            self._stride *= 2
        if not (wanted := indices % self._stride == 0).any():
            return
        kept = self._indices % self._stride == 0
        self._indices = np.concatenate([self._indices[kept], indices[wanted]])
        self._statistics = {
            name: np.concatenate([self._statistics[name][kept], new]) if len(kept) else new
            for name, new in window_statistics(cut_windows(wanted), layout).items()
        }

    def warnings_by_rule(self, finished: bool = True) -> dict[str, str]:
        """Warn for each rule that fires. A live stream is not checked on its first seconds."""
        if not self._statistics:
            return dict(self._channel_warnings)
        # Flat channels have a warning of their own, and would pass for a low amplitude.
        usable = (self._indices % self._stride == 0) & (self._statistics["flat_channels"] < 0.5)
        if usable.sum() < (1 if finished else _MIN_WINDOWS_WHILE_LIVE):
            return dict(self._channel_warnings)
        statistics = {name: column[usable] for name, column in self._statistics.items()}
        reasons = {
            "amplitude": self._check_amplitude(float(np.median(statistics["amplitude_uv"]))),
            "spectrum": self._check_spectrum(statistics),
            "spikes": self._check_spikes(float(np.quantile(statistics["kurtosis"], 0.25))),
        }
        unlike = {rule: f"{_UNLIKE}: {why} {_CAUTION}" for rule, why in reasons.items() if why}
        return self._channel_warnings | unlike

    def warnings(self, finished: bool = True) -> list[str]:
        return list(self.warnings_by_rule(finished).values())

    def _check_amplitude(self, amplitude_uv: float) -> str | None:
        low_uv, *_, high_uv = self._quantiles["amplitude_uv"]
        if low_uv / _AMPLITUDE_FACTOR <= amplitude_uv <= high_uv * _AMPLITUDE_FACTOR:
            return None
        shown = np.format_float_positional(amplitude_uv, 2, fractional=False, trim="-")
        return (
            f"its amplitude is about {shown} µV, against {low_uv:.0f}-{high_uv:.0f} µV in "
            "training. Check its unit and gain, and that it is scalp EEG."
        )

    def _check_spectrum(self, statistics: dict[str, NDArray[np.float32]]) -> str | None:
        live = 1 - statistics["flat_channels"]
        shares = np.array([np.median(statistics[f"{band}_power"] / live) for band in BANDS])
        low, high = np.array([self._quantiles[f"{band}_power"] for band in BANDS])[:, [0, -1]].T
        # With the eyes shut, healthy alpha can hold most of the power, and leave delta little.
        high[list(BANDS).index("alpha")], low[list(BANDS).index("delta")] = 1, 0
        outside = np.abs(shares - np.clip(shares, low, high))
        if not outside.sum() > _SPECTRUM_SHARE:
            return None
        worst = int(outside.argmax())
        band, (from_hz, to_hz) = list(BANDS.items())[worst]
        lowest, *_, highest = self._quantiles[f"{band}_power"]
        return (
            f"{shares[worst]:.0%} of its power is at {from_hz:g}-{to_hz:g} Hz, against "
            f"{100 * lowest:.0f}-{highest:.0%} in training. Check its sampling rate and "
            "filters, and that it is EEG and not noise."
        )

    def _check_spikes(self, kurtosis: float) -> str | None:
        quantiles = self._quantiles["kurtosis"]
        if not kurtosis > _KURTOSIS_FACTOR * quantiles[3]:
            return None
        return (
            f"it is a train of sharp peaks nearly throughout, as ECG is (kurtosis {kurtosis:.0f} "
            f"or more, against about {quantiles[2]:.0f} in training). Check that it is EEG."
        )


def _mostly_scalp(channels: Sequence[Channel]) -> bool:
    return 2 * len(scalp_channels(channels)) >= len(channels)
